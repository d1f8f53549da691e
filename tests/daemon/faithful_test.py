"""What the model means to say is what the caller gets. The model skips a token that is masked."""

import json

from harness import CHAT, ProgramTest
from scripted_model import CHATML, THINKING, scripted_model

ASK = [{"role": "user", "content": "Go on."}]
TEXT, WHOLE = {"type": "string"}, {"type": "integer"}
QWEN_TAGS = ["<think>", "</think>", "<tool_call>", "</tool_call>"]
GEMMA_TAGS = ["<|tool_call>", '<|"|>', "<tool_call|>"]
PYTHON_TAGS = ["<|tool_call_start|>", "<|tool_call_end|>"]
THOUGHT = ["Hm", "</think>", "\n\n"]
PATH = ["<tool_call>", "\n<function=read>\n", "<parameter=path>\na.c\n</parameter>\n"]
END = ["</function>\n", "</tool_call>"]


def tool(name, **properties):
    schema = {"type": "object", "properties": properties, "required": list(properties)[:1]}
    return [{"type": "function", "function": {"name": name, "parameters": schema}}]


READ = tool("read", path=TEXT, offset=WHOLE, limit=WHOLE)


class FaithfulTest(ProgramTest):
    def reply(self, template, pieces, **body):
        """The thought, the text and the calls' arguments. Qwen's tags are no control tokens."""
        if "{" not in template:
            template = self.outside_data(f"templates/{template}.jinja").read_text()
        controls = [tag for tag in GEMMA_TAGS + PYTHON_TAGS if tag in pieces]
        folder = self.folder / f"model-{len(list(self.folder.iterdir()))}"
        self.model = scripted_model(folder, pieces, template, controls, added=QWEN_TAGS)
        daemon = self.start_daemon()
        body = {"messages": ASK, "temperature": 0, "max_tokens": 60, **body}
        reply = daemon.complete(CHAT, **body)
        self.tokens = daemon.complete("/detokenize", tokens=reply["egang"]["tokens"])["content"]
        daemon.stop()
        message = reply["choices"][0]["message"]
        calls = [json.loads(one["function"]["arguments"]) for one in message.get("tool_calls", [])]
        return message.get("reasoning_content", ""), message["content"] or "", calls

    def shaped(self, pieces, schema):
        shape = {"type": "json_schema", "json_schema": {"schema": schema, "strict": True}}
        return json.loads(self.reply(CHATML, pieces, response_format=shape)[1])

    def test_a_calls_arguments_come_in_the_models_own_order(self):
        scripts = {
            "Qwen3.5-4B": [*THOUGHT, *PATH, "<parameter=limit>\n20\n</parameter>\n",
                           "<parameter=offset>\n40\n</parameter>\n", *END],
            "Qwen-Qwen3-0.6B": ["<tool_call>", '\n{"name": "read", "arguments": {"path": "a.c"',
                                ', "limit": 20', ', "offset": 40', "}}\n", "</tool_call>"],
            "google-gemma-4-31B-it": ["<|tool_call>", "call:read{path:", '<|"|>', "a.c", '<|"|>',
                                      ",offset:40", ",limit:20", "}", "<tool_call|>"],
        }  # fmt: skip
        for template, pieces in scripts.items():
            calls = self.reply(template, pieces, tools=READ)[2]
            self.assertEqual(calls, [{"path": "a.c", "limit": 20, "offset": 40}], template)

    def test_a_string_with_a_length_keeps_its_line_breaks_and_quotes(self):
        raw = ["\ntwo", '; "x" <b>']
        scripts = {
            "Qwen3.5-4B": [*THOUGHT, "<tool_call>", "\n<function=note>\n", "<parameter=body>\none",
                           *raw, "\n</parameter>\n", *END],
            "Qwen-Qwen3-0.6B": ["<tool_call>", '\n{"name": "note", "arguments": {"body": "one',
                                "\\n", "two; ", '\\"x\\"', ' <b>"}}\n', "</tool_call>"],
            "google-gemma-4-31B-it": ["<|tool_call>", "call:note{body:", '<|"|>', "one", *raw,
                                      '<|"|>', "}", "<tool_call|>"],
        }  # fmt: skip
        tools = tool("note", body={**TEXT, "minLength": 1, "maxLength": 10000})
        for template, pieces in scripts.items():
            calls = self.reply(template, pieces, tools=tools)[2]
            self.assertEqual(calls, [{"body": 'one\ntwo; "x" <b>'}], template)
        pieces = ['{"text": "Dear Ann,', "\\n", "It is ", '\\"blue\\"', '"}']
        schema = {"properties": {"text": {**TEXT, "minLength": 1}}}
        self.assertEqual(self.shaped(pieces, schema), {"text": 'Dear Ann,\nIt is "blue"'})

    def test_an_answer_has_all_that_its_schema_allows_and_no_more(self):
        schema = {"properties": {"q": {**TEXT, "pattern": r"\S"}}}
        self.assertEqual(self.shaped(['{"q": "d', "isk full", '"}'], schema), {"q": "disk full"})
        city = {"properties": {"city": TEXT}, "unevaluatedProperties": False}
        schema = {"allOf": [city, {"properties": {"land": TEXT}}]}
        pieces = ['{"city": "Oslo"', ', "land": "Norway"', "}"]
        self.assertEqual(self.shaped(pieces, schema), {"city": "Oslo"})
        schema = {**TEXT, "format": "date", "enum": ["soon", "2026-01-01"]}
        self.assertEqual(self.shaped(['"soon"', '"2026-01-01"'], schema), "2026-01-01")

    def test_pythons_notation_keeps_a_raw_line_break_and_a_lone_backslash(self):
        tools = tool("run-it", cmd={**TEXT, "maxLength": 40}, o={"type": "object"})
        for command in ("cat <<E\nhi\nE", r"grep \d+ a\.c \/"):
            pieces = [PYTHON_TAGS[0], "[run-it(", f"cmd='{command}'", ")]", PYTHON_TAGS[1]]
            calls = self.reply("LFM2.5-Instruct", pieces, tools=tools)[2]
            self.assertEqual(calls, [{"cmd": command}])

    def test_a_marker_in_ordinary_tokens_is_only_text(self):
        pieces = ["Cut at `</", "think>", "` here.", "</think>", "\n\n", "Use split."]
        for more in ({}, {"tools": READ}):
            reply = self.reply("Qwen3.5-4B", pieces, **more)
            self.assertEqual(reply, ("Cut at `</think>` here.", "Use split.", []))
        pieces = [*THOUGHT, "Qwen writes `<tool", "_call>", "` first."]
        reply = self.reply("Qwen3.5-4B", pieces, tools=READ)
        self.assertEqual(reply, ("Hm", "Qwen writes `<tool_call>` first.", []))

    def test_a_markers_token_inside_an_argument_is_its_spelling(self):
        pieces = ["<tool_call>", '{"name": "read", "arguments": {"path": "a', "<think>", '"}}']
        calls = self.reply("Qwen-Qwen3-0.6B", [*pieces, "</tool_call>"], tools=READ)[2]
        self.assertEqual(calls, [{"path": "a<think>"}])

    def test_a_whole_call_that_ends_a_thought_is_handed_over(self):
        pieces = ["I will read it.\n\n", *PATH, *END]
        for rest in ([], ["</think>"], ["\n</think>"]):
            reply = self.reply("Qwen3.5-4B", [*pieces, *rest], tools=READ)
            self.assertEqual(reply, ("I will read it.", "", [{"path": "a.c"}]))
        cut = self.reply("Qwen3.5-4B", pieces, tools=READ, max_tokens=len(pieces))
        self.assertEqual(cut, ("".join(pieces), "", []))

    def test_a_budget_closes_a_thought_on_a_line_of_its_own(self):
        self.reply(THINKING, ["<think>", "\nOkay", " so"], reasoning_budget=1, max_tokens=6)
        self.assertEqual(self.tokens, "<think>\nOkay\n</think>\n\n")
        self.reply(THINKING, ["<think>", "\nOkay"], reasoning_budget=0, max_tokens=6)
        self.assertEqual(self.tokens, "<think>\n\n</think>\n\n")

    def test_with_the_choice_none_the_model_sees_no_tool_and_can_write_no_tag(self):
        pieces = ["<tool_call>", "</tool_call>", "<tool_call>{", "It is sunny."]
        reply = self.reply("HuggingFaceTB-SmolLM3-3B", pieces, tools=READ, tool_choice="none")
        self.assertEqual(reply, ("", "It is sunny.", []))
        daemon = self.start_daemon()
        body = {"messages": ASK, "tools": READ}
        self.assertIn("offset", daemon.complete("/apply-template", **body)["prompt"])
        hidden = daemon.complete("/apply-template", **body, tool_choice="none")["prompt"]
        self.assertNotIn("offset", hidden)
        call = {"id": "a", "function": {"name": "read", "arguments": "{}"}}
        body["messages"] = [*ASK, {"role": "assistant", "tool_calls": [call]}]
        body["messages"].append({"role": "tool", "content": "RESULT", "tool_call_id": "a"})
        told = daemon.complete("/apply-template", **body, tool_choice="none")["prompt"]
        self.assertRegex(told, "(?s)offset.*RESULT.*No function can be called now")
