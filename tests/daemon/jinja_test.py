"""The interpreter and the chat templates, against Jinja2."""

import copy
import json
import os
import random
import re
import warnings

import jinja_oracle
import jinja_samples
from harness import BUILD, ProgramTest
from transformers_model import TransformersModel

LAMP = {
    "name": "set_lamp",
    "description": 'Switches a "lamp"',
    "parameters": {
        "type": "object",
        "properties": {
            "room": {
                "type": "string",
                "description": "Where, as in Küche",
                "enum": ["hall", "den"],
            },
            "level": {"type": "number", "description": "How bright", "default": 0.5},
            "tags": {"type": "array", "description": "Any", "items": {"type": "string"}},
        },
        "required": ["room"],
    },
}
TOOLS = [{"type": "function", "function": {**LAMP, "name": name}} for name in ("set_lamp", "dim")]
SYSTEM = {"role": "system", "content": " Be brief.\n"}
QUESTION = {"role": "user", "content": "Grüße, 世界 {{ x }} \\n"}
ANSWER = {"role": "assistant", "content": "An answer. "}
THOUGHT = {"reasoning_content": "A thought."}


def step(number, count=1, **more):
    ids = [f"call{number}000{index}" for index in range(count)]
    calls = [
        {"name": "set_lamp", "arguments": {"room": f"room-{one}", "level": 0.25, "tags": ["é"]}}
        for one in ids
    ]
    calls = [
        {"id": one, "type": "function", "function": call}
        for one, call in zip(ids, calls, strict=True)
    ]
    results = [{"role": "tool", "content": f"result-{one}", "tool_call_id": one} for one in ids]
    return [{"role": "assistant", "content": "", **more, "tool_calls": calls}, *results]


def conversations():
    for start in ([], [SYSTEM]):
        yield [*start, QUESTION], None
        yield [*start, QUESTION, ANSWER, QUESTION], None
        yield [*start, QUESTION, {**ANSWER, **THOUGHT}, QUESTION], None
        yield (
            [*start, QUESTION, {**ANSWER, "content": "<think>\nHm\n</think>\n\nSo"}, QUESTION],
            None,
        )
        yield [*start, QUESTION], TOOLS
        yield [*start, QUESTION, *step(1)], TOOLS
        yield [*start, QUESTION, *step(1, 2)], TOOLS
        yield [*start, QUESTION, *step(1, **THOUGHT), *step(2)], TOOLS
        yield [*start, QUESTION, *step(1), ANSWER, QUESTION], TOOLS


def as_sent(messages):
    messages = copy.deepcopy(messages)
    for call in (call for message in messages for call in message.get("tool_calls", [])):
        call["function"]["arguments"] = json.dumps(
            call["function"]["arguments"], ensure_ascii=False
        )
    return messages


class JinjaTest(ProgramTest):
    def ours(self, jobs):
        given = "".join(json.dumps(job) + "\n" for job in jobs).encode()
        output = self.output_of(BUILD / "tests/bin/render_template", given=given)
        return [json.loads(line) for line in output.split("\n")[:-1]]

    def theirs(self, template, variables):
        try:
            return template.render(**variables)
        except Exception as error:
            return error

    def test_random_templates_render_as_in_jinja2(self):
        jinja = jinja_oracle.environment(self)
        self.enterContext(warnings.catch_warnings(action="ignore"))
        # Its optimizer folds constants in ways of its own.
        jinja.optimized = False
        chance = random.Random(int(os.environ.get("EGANG_TEST_SEED", "1")))
        jobs = [jinja_samples.sample(chance) for _ in range(2500)]
        rendered = 0
        for job, ours in zip(jobs, self.ours(jobs), strict=True):
            try:
                theirs = jinja.from_string(job["template"]).render(**job["variables"])
            except Exception as error:
                theirs = error
            # Python prints an object's address, and its whole numbers have no limit.
            if re.search(" at 0x|100 bits", f"{theirs} {ours}", re.IGNORECASE):
                continue
            rendered += isinstance(theirs, str)
            with self.subTest(job=job, ours=ours, theirs=theirs):
                self.assertEqual(ours.get("text"), theirs if isinstance(theirs, str) else None)
        self.assertGreater(rendered, 1500)

    def published(self):
        folders = self.outside_data("templates"), self.outside_data("cases")
        return sorted(path for folder in folders for path in folder.glob("*.jinja"))

    def test_letters_of_any_script_change_case_and_are_classed_as_in_jinja2(self):
        methods = "upper lower title capitalize isalpha isalnum isdigit isdecimal isnumeric"
        methods += " isupper islower isspace split splitlines"
        source = "|".join(f"{{{{ text.{name}() }}}}" for name in methods.split()) + "{{ [text] }}"
        texts = ["Straße", "ǆ ǅ", "İı", "ΟΔΟΣ ς", "Բարեւ", "ﬁn", "𐐨", "²", "٣", "½", "四", "Ⅷ"]
        texts += ["a\u2028b\x85c\x1cd", "\u00a0\u3000", "\u200b\u00ad", "e\u0301"]
        jobs = [{"template": source, "variables": {"text": text}} for text in texts]
        template = jinja_oracle.environment(self).from_string(source)
        for text, ours in zip(texts, self.ours(jobs), strict=True):
            self.assertEqual(ours, {"text": template.render(text=text)})

    def test_published_templates_render_as_in_jinja2(self):
        """The interpreter alone, with arguments in both forms and thinking on and off."""
        jinja = jinja_oracle.environment(self)
        for path in self.published():
            # The program has no clock.
            source = path.read_text().replace("strftime_now(", "'{}'.format(")
            template = jinja.from_string(source)
            jobs = [
                {"messages": form, "tools": tools, "bos_token": "<s>", "eos_token": "</s>", **more}
                for messages, tools in conversations()
                for form in (messages, as_sent(messages))
                for more in (
                    {"add_generation_prompt": True},
                    {"add_generation_prompt": True, "enable_thinking": False, "thinking": True},
                    {"add_generation_prompt": False, "enable_thinking": True},
                )
            ]
            results = self.ours([{"template": source, "variables": job} for job in jobs])
            for job, ours in zip(jobs, results, strict=True):
                theirs = self.theirs(template, job)
                with self.subTest(template=path.name, job=job, ours=ours, theirs=theirs):
                    self.assertEqual(ours.get("text"), theirs if isinstance(theirs, str) else None)

    def test_the_daemon_renders_published_templates_as_jinja2_does_and_loses_nothing(self):
        jinja = jinja_oracle.environment(self)
        self.model = TransformersModel().save(self.folder / "model")
        known = {"bos_token": "<s>", "eos_token": "</s>", "add_generation_prompt": True}
        compared = 0
        for path in self.published():
            template = jinja.from_string(path.read_text())
            daemon = self.start_daemon("--chat-template-file", path)
            for messages, tools in conversations():
                body = {"messages": as_sent(messages), "tools": tools}
                body["chat_template_kwargs"] = {"now": jinja_oracle.NOW}
                status, reply = daemon.call("/apply-template", body)
                theirs = self.theirs(template, {"messages": messages, "tools": tools, **known})
                needed = re.findall(r"room-\w+|result-\w+", json.dumps(messages))
                needed += ["dim"] * bool(tools)
                needed += [m["content"].split()[0] for m in messages if m in (SYSTEM, ANSWER)]
                with self.subTest(template=path.name, body=body, reply=reply):
                    if isinstance(theirs, str) and all(word in theirs for word in needed):
                        compared += 1
                        # gpt-oss has its own key for a thought.
                        if "gpt-oss" not in path.name or "A thought." not in reply["prompt"]:
                            self.assertEqual(reply.get("prompt"), theirs)
                    elif status == 200 or isinstance(theirs, str | jinja_oracle.Raised):
                        self.assertEqual(
                            [word for word in needed if word not in reply["prompt"]], []
                        )
            daemon.stop()
        self.assertGreater(compared, 700)
