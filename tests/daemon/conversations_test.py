"""Every message reaches the model, whatever its template would drop or refuse."""

import json
import os
import random

from harness import CHAT, ProgramTest
from scripted_model import CHATML
from transformers_model import TransformersModel

READ = {"name": "read", "description": "Reads.", "parameters": {"type": "object", "properties": {}}}
TOOLS = [{"type": "function", "function": READ}]

# FireFunction's template fails without these.
NEEDED = {"functions": "[]", "datetime": "today"}


def said(role, content, **more):
    return {"role": role, "content": content, **more}


def call(number, arguments='{"path": "a.c"}'):
    return {"id": f"call{number}", "function": {"name": "read", "arguments": arguments}}


def generated(chance):
    """A conversation with roles in any order, and the words that its prompt must have."""
    words = []

    def word():
        words.append(f"word{len(words)}z")
        return words[-1]

    messages = []
    for _ in range(chance.randint(1, 7)):
        kind = chance.choice(["system", "developer", "user", "user", "assistant", "empty", "calls"])
        if kind == "empty":
            messages.append(said("assistant", ""))
        elif kind != "calls":
            messages.append(said(kind, word()))
        else:
            count = chance.randint(1, 2)
            calls = [call(len(words), json.dumps({"path": word()})) for _ in range(count)]
            messages.append(said("assistant", chance.choice([str, word])(), tool_calls=calls))
            answered = calls[: chance.choice([0, 2, 2, 2, 2])]
            messages += [said("tool", word(), tool_call_id=one["id"]) for one in answered]
    if messages[-1]["role"] == "assistant" or chance.random() < 0.5:
        messages.append(said("user", word()))
    return messages, words


class ConversationsTest(ProgramTest):
    def serve(self, name):
        if not (self.folder / "model").exists():
            self.model = TransformersModel(max_position_embeddings=8192).save(self.folder / "model")
        template = self.outside_data(f"templates/{name}.jinja")
        self.daemon = self.start_daemon("--chat-template-file", template)

    def prompt(self, messages, **more):
        return self.daemon.complete("/apply-template", messages=messages, **more)["prompt"]

    def test_each_message_of_a_generated_conversation_is_in_every_published_templates_prompt(self):
        chance = random.Random(int(os.environ.get("EGANG_TEST_SEED", "1")))
        paths = sorted(self.outside_data("templates").glob("*.jinja"))
        self.assertGreater(len(paths), 50)
        for path in paths:
            self.serve(path.stem)
            for _ in range(60):
                messages, words = generated(chance)
                tools = TOOLS if chance.random() < 0.6 else None
                with self.subTest(path.name, messages=messages, tools=bool(tools)):
                    prompt = self.prompt(messages, tools=tools, chat_template_kwargs=NEEDED)
                    self.assertEqual([word for word in words if word not in prompt], [])
            self.daemon.stop()

    def test_leading_system_messages_are_joined_and_a_late_one_keeps_its_place(self):
        start = [said("system", "Be brief."), said("developer", "The password is PELICAN.")]
        start += [said("user", "Hi"), said("assistant", "Hello."), said("user", "And?")]
        late = [said("assistant", "Yes."), said("developer", "It changed."), said("user", "More")]
        for name in ("Qwen3.5-4B", "openai-gpt-oss-120b", "HuggingFaceTB-SmolLM3-3B"):
            self.serve(name)
            early, whole = self.prompt(start), self.prompt([*start, *late])
            self.assertIn("Be brief.\n\nThe password is PELICAN.", early)
            self.assertTrue(whole.startswith(early[: early.index("And?") + 4]), name)
            self.assertRegex(whole, r"(?s)Yes\..*user.*It changed\..*More")
            self.daemon.stop()

    def test_all_three_routes_adapt_a_conversation_alike(self):
        system, note = said("system", "Be brief."), said("system", "It changed.")
        turns = [said("user", "<env>"), said("assistant", "Hello."), note, said("user", "More")]
        for name in ("Qwen3.5-4B", "mistralai-Ministral-3-14B-Reasoning-2512"):
            self.serve(name)
            replies = [
                self.daemon.complete(CHAT, messages=[system, *turns], max_tokens=1),
                self.daemon.complete(
                    "/v1/messages", system="Be brief.", messages=turns, max_tokens=1
                ),
                self.daemon.complete("/v1/responses", input=[system, *turns], max_output_tokens=1),
            ]
            self.assertEqual(len({reply["egang"]["logits_hash"] for reply in replies}), 1)
            last = self.daemon.complete("/v1/messages", messages=[turns[0], note], max_tokens=1)
            self.assertEqual(last["role"], "assistant")
            self.daemon.stop()

    def test_mistrals_template_gets_two_questions_as_one_and_a_question_after_a_result(self):
        self.serve("mistralai-Ministral-3-14B-Reasoning-2512")
        self.assertIn(
            "[INST]<note>\n\nHi[/INST]", self.prompt([said("user", "<note>"), said("user", "Hi")])
        )
        loop = [said("user", "Hi"), said("assistant", "Reading.", tool_calls=[call(1)])]
        loop.append(said("tool", "x", tool_call_id="call1"))
        before = self.prompt(loop, tools=TOOLS)
        after = self.prompt([*loop, said("user", "Stop, do b.")], tools=TOOLS)
        self.assertTrue(before.endswith("[TOOL_RESULTS]x[/TOOL_RESULTS]"))
        self.assertEqual(after, before + "OK.</s>[INST]Stop, do b.[/INST]")

    def test_an_earlier_call_whose_arguments_are_not_json_is_shown_as_it_was(self):
        self.serve("Qwen3.5-4B")
        messages = [
            said("user", "Hi"),
            said("assistant", None, tool_calls=[call(1, '{"path": "a')]),
        ]
        messages.append(said("tool", "Error: bad JSON", tool_call_id="call1"))
        self.assertRegex(self.prompt(messages, tools=TOOLS), '(?s){"path": "a\n.*Error: bad JSON')

    def test_a_tools_nested_model_is_shown_whether_or_not_the_template_prints_definitions(self):
        inner = {"type": "object", "properties": {"postcode": {"type": "string"}}}
        optional = {"anyOf": [{"$ref": "#/$defs/Address"}, {"type": "null"}]}
        schema = {"$defs": {"Address": inner}, "type": "object", "properties": {"to": optional}}
        tools = [{"function": {"name": "send", "parameters": schema}}]
        for name in ("google-gemma-4-31B-it", "openai-gpt-oss-120b", "Qwen3.5-4B"):
            self.serve(name)
            self.assertEqual(self.prompt([said("user", "Hi")], tools=tools).count("postcode"), 1)
            self.daemon.stop()

    def test_arguments_that_come_as_an_object_are_written_as_a_model_writes_them(self):
        self.serve("HuggingFaceTB-SmolLM3-3B")
        answer = said("assistant", "", tool_calls=[call(1, {"city": "Røros", "days": [1, 2]})])
        prompt = self.prompt([said("user", "Hi"), answer, said("user", "More")], tools=TOOLS)
        self.assertIn('{"city": "Røros", "days": [1, 2]}', prompt)

    def test_a_template_with_one_message_gets_a_transcript_and_one_with_none_is_refused(self):
        template = "{{ messages[-1].content if not mute }}"
        self.model = TransformersModel(template=template).save(self.folder / "model")
        self.daemon = self.start_daemon()
        messages = [
            said("system", "S"),
            said("user", "A"),
            said("assistant", "B"),
            said("user", "C"),
        ]
        self.assertEqual(self.prompt(messages), "S\n\nA\n\nYou answered:\nB\n\nC")
        body = {"messages": messages, "chat_template_kwargs": {"mute": True}}
        status, reply = self.daemon.call(CHAT, body)
        self.assertEqual(status, 400)
        self.assertIn("leaves out a message", reply["error"]["message"])

    def test_an_effort_becomes_the_nearest_word_that_the_template_takes(self):
        strict = (
            "{% if reasoning_effort | default('low') not in ['low', 'medium', 'xhigh'] %}"
            "{{ raise_exception('Unexpected effort') }}{% endif %}effort {{ reasoning_effort }}."
        )
        self.model = TransformersModel(template=strict + CHATML).save(self.folder / "model")
        self.daemon = self.start_daemon()
        ask = [said("user", "Hi")]
        for given, taken in {
            "none": "low",
            "medium": "medium",
            "high": "xhigh",
            "max": "xhigh",
        }.items():
            self.assertIn(f"effort {taken}.", self.prompt(ask, reasoning_effort=given))
        for name, given, taken in (
            ("openai-gpt-oss-120b", "minimal", "Reasoning: low"),
            ("openai-gpt-oss-120b", "max", "Reasoning: high"),
            ("GLM-5.2", "low", "Effort: High"),
        ):
            self.daemon.stop()
            self.serve(name)
            self.assertIn(taken, self.prompt(ask, reasoning_effort=given))

    def test_a_tag_is_a_token_only_in_what_the_model_said(self):
        tags = ["<tool_call>", "<think>", "</tool_response>"]
        self.model = TransformersModel(words=tags, template=CHATML).save(self.folder / "model")
        daemon = self.start_daemon()

        def tokens_saved(role, tag):
            counts = []
            for text in (tag, "x" * len(tag)):
                messages = [said("user", "Hi"), said(role, text), said("user", "More")]
                counts.append(daemon.complete(CHAT, messages=messages, max_tokens=1)["usage"])
            return counts[1]["prompt_tokens"] - counts[0]["prompt_tokens"]

        for tag in tags:
            saved = [tokens_saved(role, tag) for role in ("user", "system", "tool", "assistant")]
            self.assertEqual(saved, [0, 0, 0, len(tag) - 1], tag)
