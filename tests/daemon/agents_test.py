"""Agents, through the unchanged clients of OpenAI and Anthropic, which check each reply's types."""

import json

from harness import ProgramTest
from scripted_model import THINKING, scripted_model

ASK = {"role": "user", "content": "What is the weather in Paris?"}
SCHEMA = {
    "type": "object",
    "properties": {"city": {"type": "string", "enum": ["Paris", "Rome"]}},
    "required": ["city"],
    "additionalProperties": False,
}
FUNCTION = {"name": "weather", "description": "Gives a city's weather", "parameters": SCHEMA}
ANTHROPIC_TOOL = {"name": "weather", "description": FUNCTION["description"], "input_schema": SCHEMA}
CALL = '<tool_call>\n{"name": "weather", "arguments": {"city": "Paris"}}\n</tool_call>'
SCRIPT = ["<think>", "Look", " it up.", "</think>", "One", " moment.\n", CALL]


class AgentsTest(ProgramTest):
    def connect(self):
        self.environment["EGANG_API_KEY"] = "secret"
        self.daemon = self.start_daemon("--listen", "127.0.0.1:0")
        common = {"api_key": "secret", "max_retries": 0, "_strict_response_validation": True}
        address = f"http://{self.daemon.address()}"
        self.openai = self.enterContext(
            self.library("openai").OpenAI(base_url=f"{address}/v1", **common)
        )
        self.anthropic = self.enterContext(
            self.library("anthropic").Anthropic(base_url=address, **common)
        )
        pydantic = self.library("pydantic")
        self.report = pydantic.create_model(
            "Report", sunny=(bool, ...), degrees=(int, pydantic.Field(ge=-50, le=50))
        )

    def loop(self, step):
        """step(history, must_call) adds a call and its result, if any, and returns figures."""
        history, before = [ASK], None
        for must_call in (True, True, False):
            figures = step(history, must_call)
            if before:
                # All of the last prompt comes from the cache.
                self.assertGreaterEqual(figures["cached_tokens"], before["prompt_tokens"])
            before = figures

    def test_a_tool_loop_and_a_typed_result_work_with_the_real_model_on_each_api(self):
        self.model = self.real_model()
        self.connect()
        options = {"model": "any", "extra_body": {"temperature": 0}}

        def chat(history, must_call):
            tools = [{"type": "function", "function": {**FUNCTION, "strict": True}}]
            choice = {
                "tool_choice": "required" if must_call else "none",
                "parallel_tool_calls": False,
            }
            reply = self.openai.chat.completions.parse(
                messages=history, tools=tools, response_format=self.report, **choice, **options
            )
            message = reply.choices[0].message
            if must_call:
                [call] = message.tool_calls
                self.assertIn(call.function.parsed_arguments["city"], ("Paris", "Rome"))
                history += [
                    message,
                    {"role": "tool", "tool_call_id": call.id, "content": "Sunny, 21"},
                ]
            else:
                self.assertIsInstance(message.parsed, self.report)
            return reply.egang

        def respond(history, must_call):
            tools = [{"type": "function", **FUNCTION, "strict": True}]
            choice = {
                "tool_choice": "required" if must_call else "none",
                "parallel_tool_calls": False,
            }
            reply = self.openai.responses.parse(
                input=history, tools=tools, text_format=self.report, **choice, **options
            )
            if must_call:
                [call] = reply.output
                history += [
                    call,
                    {
                        "type": "function_call_output",
                        "call_id": call.call_id,
                        "output": "Sunny, 21",
                    },
                ]
            else:
                self.assertIsInstance(reply.output_parsed, self.report)
            return reply.egang

        def converse(history, must_call):
            choice = {"type": "tool", "name": "weather"} if must_call else {"type": "none"}
            reply = self.anthropic.messages.parse(
                messages=history,
                tools=[ANTHROPIC_TOOL],
                tool_choice=choice,
                output_format=self.report,
                max_tokens=99,
                **options,
            )
            if must_call:
                [call] = reply.content
                result = {"type": "tool_result", "tool_use_id": call.id, "content": "Sunny, 21"}
                history += [
                    {"role": "assistant", "content": reply.content},
                    {"role": "user", "content": [result]},
                ]
            else:
                self.assertIsInstance(reply.parsed_output, self.report)
            return reply.egang

        for step in (chat, respond, converse):
            self.loop(step)

    def test_responses_has_thoughts_text_and_calls_whole_and_streamed(self):
        self.model = scripted_model(self.folder / "model", SCRIPT, THINKING)
        self.connect()
        request = {
            "model": "any",
            "input": [ASK],
            "tools": [{"type": "function", **FUNCTION, "strict": False}],
        }
        with self.openai.responses.stream(**request) as stream:
            events = list(stream)
            streamed = stream.get_final_response()
        self.assertEqual([event.sequence_number for event in events], list(range(len(events))))
        self.assertEqual(
            "".join(event.delta for event in events if event.type == "response.output_text.delta"),
            "One moment.",
        )
        for reply in (self.openai.responses.create(**request), streamed):
            thought, _, call = reply.output
            self.assertEqual(
                (thought.content[0].text, reply.output_text), ("Look it up.", "One moment.")
            )
            self.assertEqual(
                (call.name, json.loads(call.arguments)), ("weather", {"city": "Paris"})
            )
            self.assertEqual(
                (reply.status, reply.usage.output_tokens), ("completed", len(SCRIPT) + 1)
            )
        cut = self.openai.responses.create(**request, max_output_tokens=2)
        self.assertEqual(
            (cut.status, cut.incomplete_details.reason), ("incomplete", "max_output_tokens")
        )

    def test_messages_has_thoughts_text_and_calls_whole_and_streamed(self):
        self.model = scripted_model(self.folder / "model", SCRIPT, THINKING)
        self.connect()
        request = {"model": "any", "messages": [ASK], "tools": [ANTHROPIC_TOOL]}
        with self.anthropic.messages.stream(**request, max_tokens=99) as stream:
            streamed = stream.get_final_message()
        counted = self.anthropic.messages.count_tokens(**request).input_tokens
        for reply in (self.anthropic.messages.create(**request, max_tokens=99), streamed):
            thought, text, call = reply.content
            self.assertEqual(
                (thought.thinking, text.text, call.input),
                ("Look it up.", "One moment.", {"city": "Paris"}),
            )
            self.assertEqual(reply.stop_reason, "tool_use")
            self.assertEqual(
                reply.usage.input_tokens + reply.usage.cache_read_input_tokens, counted
            )
        stopped = self.anthropic.messages.create(
            **request, max_tokens=99, stop_sequences=["up", "mom"]
        )
        self.assertEqual((stopped.stop_reason, stopped.stop_sequence), ("stop_sequence", "mom"))
        short = self.anthropic.messages.create(
            **request, max_tokens=12, thinking={"type": "enabled", "budget_tokens": 1}
        )
        self.assertEqual((short.content[0].thinking, short.stop_reason), ("Look", "max_tokens"))

    def test_the_three_apis_make_one_prompt_of_one_conversation(self):
        template = "{{ tools | tojson }}{{ messages | tojson }}"
        self.model = scripted_model(self.folder / "model", ["Hi"], template)
        daemon = self.start_daemon()
        arguments = '{"city": "Paris"}'
        chat = [
            {"role": "system", "content": "S"},
            ASK,
            {
                "role": "assistant",
                "content": "A",
                "reasoning_content": "T",
                "tool_calls": [
                    {"id": "c", "function": {"name": "weather", "arguments": arguments}}
                ],
            },
            {"role": "tool", "tool_call_id": "c", "content": "R"},
        ]
        items = [
            ASK,
            {
                "type": "reasoning",
                "summary": [],
                "content": [{"type": "reasoning_text", "text": "T"}],
            },
            {"role": "assistant", "content": [{"type": "output_text", "text": "A"}]},
            {"type": "function_call", "call_id": "c", "name": "weather", "arguments": arguments},
            {"type": "function_call_output", "call_id": "c", "output": "R"},
        ]
        blocks = [
            {"type": "thinking", "thinking": "T", "signature": ""},
            {"type": "text", "text": "A"},
            {"type": "tool_use", "id": "c", "name": "weather", "input": json.loads(arguments)},
        ]
        result = {
            "type": "tool_result",
            "tool_use_id": "c",
            "content": [{"type": "text", "text": "R"}],
        }
        turns = [
            ASK,
            {"role": "assistant", "content": blocks},
            {"role": "user", "content": [result]},
        ]
        bodies = {
            "/v1/chat/completions": {"messages": chat, "tools": [{"function": FUNCTION}]},
            "/v1/responses": {
                "instructions": "S",
                "input": items,
                "tools": [{"type": "function", **FUNCTION}],
            },
            "/v1/messages": {"system": "S", "messages": turns, "tools": [ANTHROPIC_TOOL]},
        }
        first, *others = (daemon.complete(route, **body)["egang"] for route, body in bodies.items())
        for figures in others:
            self.assertEqual(figures["prompt_tokens"], first["prompt_tokens"])
            self.assertEqual(figures["cached_tokens"], first["prompt_tokens"] - 1)

    def test_each_api_refuses_state_and_unknown_tools_in_its_own_form(self):
        self.connect()
        openai, anthropic = self.library("openai"), self.library("anthropic")
        for field, more in {
            "previous_response_id": {"previous_response_id": "r"},
            "tools[0].type": {"tools": [{"type": "telepathy"}]},
        }.items():
            with self.assertRaises(openai.BadRequestError) as caught:
                self.openai.responses.create(model="any", input="Hi", **more)
            self.assertEqual(caught.exception.param, field)
        request = {"model": "any", "max_tokens": 1, "messages": [ASK]}
        cases = [
            (
                self.anthropic,
                {"tools": [{"type": "telepathy", "name": "guess"}]},
                "invalid_request_error",
                "telepathy",
            ),
            (
                self.anthropic,
                {"system": "x " * 5000},
                "invalid_request_error",
                "prompt is too long",
            ),
            (
                self.anthropic,
                {"extra_body": {"thread": {"type": "create"}}},
                "invalid_request_error",
                "thread=False",
            ),
            (self.anthropic.with_options(api_key="wrong"), {}, "authentication_error", "key"),
        ]
        for client, more, kind, words in cases:
            with self.assertRaises(anthropic.APIStatusError) as caught:
                client.messages.create(**request, **more)
            self.assertEqual(
                (caught.exception.body["type"], caught.exception.body["error"]["type"]),
                ("error", kind),
            )
            self.assertIn(words, caught.exception.body["error"]["message"])
