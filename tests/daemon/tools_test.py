"""Calls and thoughts on the chat route."""

import json

from harness import CHAT, ProgramTest
from scripted_model import CHATML, THINKING, scripted_model
from transformers_model import TransformersModel

ASK = [{"role": "user", "content": "Light the hall."}]
SCHEMA = {
    "type": "object",
    "properties": {"on": {"type": "boolean"}, "room": {"type": "string", "maxLength": 9}},
    "required": ["on", "room"],
    "additionalProperties": False,
}
TOOLS = [
    {"type": "function", "function": {"name": name, "parameters": SCHEMA}}
    for name in ("lamp", "fan")
]
HALL = ("lamp", {"on": True, "room": "hall"})
CALL = [
    "<tool",
    '_call>\n{"name": "lamp", "arg',
    'uments": {"on": true, "room": "hall"}',
    "}\n</tool_call>",
]
SECOND = ['\n<tool_call>\n{"name": "fan", "arguments": {"on": false, "room": ""}}\n</tool_call>']
THOUGHT = ["<think>", "\nFirst", " this.", " Then that.\n", "</think>", "\n\n", "Done", ". Bye"]


def calls_in(message):
    calls = [call["function"] for call in message.get("tool_calls", [])]
    return [(call["name"], json.loads(call["arguments"])) for call in calls]


class ToolsTest(ProgramTest):
    def serve(self, pieces, template=CHATML, controls=(), *options):
        self.model = scripted_model(self.folder / f"model-{id(pieces)}", pieces, template, controls)
        self.daemon = self.start_daemon(*options)

    def reply(self, **body):
        """The thoughts, the text, the calls and why it ended. A stream must give the same."""
        body = {"messages": ASK, "temperature": 0, "max_tokens": 300, **body}
        choice = self.daemon.complete(CHAT, **body)["choices"][0]
        message = choice["message"]
        whole = message.get("reasoning_content", ""), message["content"] or "", calls_in(message)
        chunks = [event["choices"][0] for event in self.daemon.stream(CHAT, **body)]
        deltas = [chunk["delta"] for chunk in chunks]
        calls = {}
        for call in (call for delta in deltas for call in delta.get("tool_calls", [])):
            known = calls.setdefault(
                call["index"], {**call, "function": {**call["function"], "arguments": ""}}
            )
            known["function"]["arguments"] += call["function"]["arguments"]
        texts = [
            "".join(delta.get(key, "") for delta in deltas)
            for key in ("reasoning_content", "content")
        ]
        self.assertEqual((*texts, calls_in({"tool_calls": calls.values()})), whole)
        self.assertEqual(chunks[-1]["finish_reason"], choice["finish_reason"])
        self.assertEqual(len({call["id"] for call in calls.values()}), len(calls))
        return (*whole, choice["finish_reason"])

    def test_calls_follow_tool_choice_and_parallel_tool_calls(self):
        self.serve(["Yes.\n", *CALL, *SECOND])
        fan = ("fan", {"on": False, "room": ""})
        self.assertEqual(self.reply(tools=TOOLS), ("", "Yes.", [HALL, fan], "tool_calls"))
        self.assertEqual(self.reply(tools=TOOLS, stop=['"', "}"])[2], [HALL, fan])
        self.assertEqual(
            self.reply(tools=TOOLS, parallel_tool_calls=False)[2:], ([HALL], "tool_calls")
        )
        self.assertEqual(self.reply(tools=TOOLS, tool_choice="none")[2], [])
        self.assertEqual(self.reply()[1:], ("".join(["Yes.\n", *CALL, *SECOND]), [], "stop"))
        named = {"type": "function", "function": {"name": "fan"}}
        _, text, calls, reason = self.reply(tools=TOOLS, tool_choice=named)
        self.assertEqual((text, [name for name, _ in calls], reason), ("", ["fan"], "tool_calls"))

    def test_a_call_that_is_cut_is_never_handed_over(self):
        self.serve([*CALL, *SECOND])
        for tokens in range(2, len(CALL)):
            self.assertEqual(self.reply(tools=TOOLS, max_tokens=tokens), ("", "", [], "length"))
        self.assertEqual(self.reply(tools=TOOLS, max_tokens=len(CALL)), ("", "", [HALL], "length"))

    def test_a_template_with_no_tools_gets_them_in_its_system_message_and_the_log_says_so_once(
        self,
    ):
        self.serve(CALL)
        message = self.daemon.complete(CHAT, messages=ASK, tools=TOOLS)["choices"][0]["message"]
        self.assertIsNone(message["content"])
        result = {"role": "tool", "tool_call_id": message["tool_calls"][0]["id"], "content": "Lit."}
        body = {
            "messages": [{"role": "system", "content": "Be brief."}, *ASK, message, result],
            "tools": TOOLS,
        }
        prompt = self.daemon.call("/apply-template", body)[1]["prompt"]
        self.assertRegex(prompt, r'(?s)^<\|im_start\|>system\nBe brief.\n\n[^|]*"name": "fan"')
        self.assertIn(
            "".join(CALL) + "<|im_end|>\n<|im_start|>user\n<tool_response>\nLit.\n", prompt
        )
        self.daemon.complete(CHAT, **body)
        self.daemon.stop()
        self.assertEqual(self.daemon.process.stderr.read().count(b"cannot show tools"), 1)

    def test_a_model_that_goes_on_to_make_up_the_result_ends_with_its_call(self):
        for rest in (["\n<", "tool_", "response>", "\nIt is on."], ["\n  "]):
            self.serve([*CALL, *rest])
            self.assertEqual(self.reply(tools=TOOLS), ("", "", [HALL], "tool_calls"))
            self.daemon.stop()

    def test_each_family_calls_in_its_own_syntax_with_its_control_tokens(self):
        arguments = '{"on": true, "room": "hall"}'
        scripts = {
            "Qwen3.5-4B": [
                "Hm",
                "</think>",
                "\n\n",
                "<tool_call>",
                "\n<function=lamp>\n<parameter=on>\nTrue\n</parameter>\n"
                "<parameter=room>\nhall\n</parameter>\n</function>\n",
                "</tool_call>",
            ],
            "google-gemma-4-31B-it": [
                "<|tool_call>",
                "call:lamp{on:true,room:",
                '<|"|>',
                "hall",
                '<|"|>',
                "}",
                "<tool_call|>",
            ],
            "LFM2.5-Instruct": [
                "<|tool_call_start|>",
                "[lamp(on=True, room='hall')]",
                "<|tool_call_end|>",
            ],
            "ibm-granite-granite-3.3-2B-Instruct": [
                "<|tool_call|>",
                f'[{{"name": "lamp", "arguments": {arguments}}}]',
            ],
            "mistralai-Ministral-3-14B-Reasoning-2512": [
                "[THINK]",
                "Hm",
                "[/THINK]",
                "[TOOL_CALLS]",
                "lamp",
                "[ARGS]",
                arguments,
            ],
            "openai-gpt-oss-120b": [
                "<|channel|>analysis<|message|>Hm",
                "<|end|>",
                "<|start|>",
                "assistant to=functions.lamp<|channel|>commentary ",
                "<|constrain|>",
                "json<|message|>{",
                arguments[1:],
            ],
            "meta-llama-Llama-3.1-8B-Instruct": [
                "<|python_tag|>",
                f'{{"name": "lamp", "parameters": {arguments}}}',
            ],
        }
        for name, pieces in scripts.items():
            template = self.outside_data(f"templates/{name}.jinja").read_text()
            controls = [
                piece
                for piece in pieces
                if piece[0] + piece[-1] in ("<>", "[]") and " " not in piece
            ]
            # Beside these, <|end|> ends only a message.
            self.serve(pieces, template, [*controls, "<|return|>", "<|call|>"])
            with self.subTest(name):
                thought = "Hm" if "Hm" in "".join(pieces) else ""
                self.assertEqual(self.reply(tools=TOOLS), (thought, "", [HALL], "tool_calls"))
            self.daemon.stop()

    def test_a_random_models_required_calls_fit_their_schema_in_every_syntax(self):
        validate = self.library("jsonschema").validate
        schema = {
            "properties": {
                **SCHEMA["properties"],
                "n": {"type": ["integer", "null"], "minimum": 3, "maximum": 40},
                "kind": {"enum": ["12", "a'b\"", 5]},
                "more": {"type": "array", "items": SCHEMA, "maxItems": 2},
                "code": {"type": "string", "pattern": r"^\d{2}['\\]?$"},
            },
            "required": ["n", "code"],
            "additionalProperties": False,
        }
        tools = [
            {"type": "function", "function": {"name": "f", "parameters": schema, "strict": True}}
        ]
        self.model = TransformersModel(max_position_embeddings=8192).save(self.folder / "model")
        for name in ("Qwen-Qwen3-0.6B", "Qwen3.5-4B", "google-gemma-4-31B-it", "LFM2.5-Instruct",
                     "ibm-granite-granite-3.3-2B-Instruct", "Mistral-Small-3.2-24B-Instruct-2506",
                     "mistralai-Mistral-Nemo-Instruct-2407", "openai-gpt-oss-120b",
                     "meta-llama-Llama-3.2-3B-Instruct"):  # fmt: skip
            daemon = self.start_daemon(
                "--chat-template-file", self.outside_data(f"templates/{name}.jinja")
            )
            body = {
                "tools": tools,
                "tool_choice": "required",
                "reasoning_effort": "none",
                "seed": 1,
            }
            for choice in daemon.complete(CHAT, messages=ASK, n=20, temperature=1.5, **body)[
                "choices"
            ]:
                with self.subTest(name, choice=choice):
                    self.assertEqual(
                        (choice["finish_reason"], choice["message"]["content"]),
                        ("tool_calls", None),
                    )
                    for _, arguments in calls_in(choice["message"]):
                        validate(arguments, schema)
            daemon.stop()

    def test_thoughts_are_split_inline_or_closed_at_their_budget(self):
        self.serve(THOUGHT, THINKING)
        self.assertEqual(self.reply(), ("First this. Then that.", "Done. Bye", [], "stop"))
        self.assertEqual(
            self.reply(stop=["\n", "."]), ("First this. Then that.", "Done", [], "stop")
        )
        self.assertEqual(self.reply(reasoning_format="inline")[:2], ("", "".join(THOUGHT)))
        self.assertEqual(self.reply(max_tokens=3), ("First this.", "", [], "length"))
        self.assertEqual(self.reply(reasoning_budget=1, max_tokens=11)[:2], ("First", ""))
        usage = self.daemon.complete(CHAT, messages=ASK)["usage"]
        self.assertEqual(usage["completion_tokens_details"]["reasoning_tokens"], 4)
        for effort, closed in (("none", True), ("high", False)):
            prompt = self.daemon.call(
                "/apply-template", {"messages": ASK, "reasoning_effort": effort}
            )[1]["prompt"]
            self.assertEqual(prompt.endswith("</think>"), closed)
        status, output, errors = self.execute("egang", "ask", "Hi")
        self.assertEqual((status, output, errors), (0, "Done. Bye\n", "First this. Then that.\n\n"))

    def test_a_thinking_model_thinks_before_its_schema(self):
        self.serve(
            [*THOUGHT[:-2], '{"a": "<think>"}'],
            THINKING,
            ["<think>", "</think>"],
            "--reasoning-budget",
            "2",
        )
        shape = {"response_format": {"type": "json_object"}}
        self.assertEqual(self.reply(**shape), ("First this.", '{"a": "<think>"}', [], "stop"))

    def test_thoughts_are_split_in_qwen3s_format_and_in_any_other_on_request(self):
        self.serve(THOUGHT, CHATML, (), "--chat-format", "qwen3")
        self.assertEqual(self.reply()[:2], ("First this. Then that.", "Done. Bye"))
        self.daemon.stop()
        self.daemon = self.start_daemon("--reasoning-format", "split")
        self.assertEqual(self.reply()[1], "Done. Bye")

    def test_no_text_of_a_callers_becomes_a_turn_marker_of_any_type(self):
        template = (
            "{{ tools | tojson }}{{ note }}"
            "{% for m in messages %}<|open|>{{ m | tojson }}<|shut|></result>{% endfor %}"
        )
        words = ["<|open|>", "<|shut|>", "</result>"]
        self.model = TransformersModel(words=words, template=template).save(self.folder / "model")
        daemon = self.start_daemon()

        def prompt_tokens(text):
            call = {"id": text, "function": {"name": "f", "arguments": json.dumps({text: text})}}
            messages = [
                {"role": "user", "content": text, "name": text},
                {
                    "role": "assistant",
                    "content": text,
                    "reasoning_content": text,
                    "tool_calls": [call],
                },
                {"role": "tool", "content": text, "tool_call_id": text},
            ]
            tools = [
                {"function": {"name": "f", "description": text, "parameters": {"title": text}}}
            ]
            body = {"messages": messages, "tools": tools, "chat_template_kwargs": {"note": text}}
            return daemon.complete(CHAT, max_tokens=1, **body)["usage"]["prompt_tokens"]

        markers = "".join(words) + "</s>"
        self.assertEqual(prompt_tokens(markers), prompt_tokens("x" * len(markers)))

    def test_wrong_tools_and_calls_are_refused_by_field(self):
        daemon = self.start_daemon()
        call = {
            "role": "assistant",
            "tool_calls": [{"id": "a", "function": {"name": "f", "arguments": 1}}],
        }
        cases = {
            "tools[0].type": {"tools": [{"type": "web_search"}]},
            "tools[0].function.name": {"tools": [{"function": {"name": "a b"}}]},
            "tools[1].function.name": {"tools": TOOLS[:1] * 2},
            "tools[0].function.parameters": {
                "tools": [{"function": {"name": "f", "parameters": {"type": "string"}}}]
            },
            "tools": {"tools": [{"function": {"name": f"f{n}"}} for n in range(513)]},
            "tool_choice": {
                "tools": TOOLS,
                "tool_choice": {"type": "function", "function": {"name": "x"}},
            },
            "messages[1].tool_calls[0].function.arguments": {"messages": [*ASK, call]},
            "chat_template_kwargs.enable_thinking": {
                "chat_template_kwargs": {"enable_thinking": "false"}
            },
            "reasoning_effort": {"reasoning_effort": "utmost"},
        }
        for field, body in cases.items():
            status, reply = daemon.call(CHAT, {"messages": ASK, **body})
            self.assertEqual((status, reply["error"]["param"]), (400, field))
