"""The chat formats, against Jinja2's rendering of the templates."""

import random
import re
import struct
import time

import scripted_model
from harness import CHAT, ProgramTest
from transformers_model import BOS, TransformersModel

CHATML = ["<|im_start|>", "<|im_end|>"]
LLAMA3 = ["<|start_header_id|>", "<|end_header_id|>", "<|eot_id|>"]
MISTRAL = ["[INST]", "[/INST]"]
TEXTS = [
    "Hello",
    "",
    " \n padded \t\n\n",
    "\u00a0\u3000Grüße, 世界\u2003\x1f",
    "two\nlines {{ braces }} \\n 'quotes'",
    "<think>\nhm\n</think>\n\nSo.",
    "\n<think>a<think>\n\nb\n\n</think>c</think>\n d",
    "</think>",
    "<tool_response>x</tool_response>",
]

# Our own short templates, with the layout of models whose templates are not in the test data.
ZEPHYR = """{% for message in messages %}
{% if message['role'] == 'user' %}
{{ '<|user|>\\n' + message['content'] + eos_token }}
{% elif message['role'] == 'assistant' %}
{{ '<|assistant|>\\n'  + message['content'] + eos_token }}
{% else %}
{{ '<|system|>\\n' + message['content'] + eos_token }}
{% endif %}
{% endfor %}
{{ '<|assistant|>\\n' }}"""
LLAMA3_0 = """{{ bos_token }}{% for message in messages %}{{ '<|start_header_id|>' + message.role
+ '<|end_header_id|>\\n\\n' + message['content'] | trim + '<|eot_id|>' }}{% endfor %}
{{ '<|start_header_id|>assistant<|end_header_id|>\\n\\n' }}"""


def older_mistral(opening, closing, place, answer):
    template = """{% set has = messages[0].role == 'system' %}
{% set system_message = messages[0].content %}
{{ bos_token }}{% for message in messages[has | int:] %}
{% if message.role != ['user', 'assistant'][loop.index0 % 2] %}{{ raise_exception('') }}
{%- elif message.role == 'assistant' %}{{ ' ' + message['content']FILTER + eos_token }}
{%- elif has and loop.PLACE %}
{{ 'OPEN' + system_message + '\\n\\n' + message['content'] + 'CLOSE' }}
{%- else %}{{ 'OPEN' + message.content + 'CLOSE' }}{% endif %}{% endfor %}"""
    for name, text in {"OPEN": opening, "CLOSE": closing, "PLACE": place, "FILTER": answer}.items():
        template = template.replace(name, text)
    return template


def conversations():
    chance = random.Random(1)
    for trial in range(120):
        length = chance.randint(1, 5)
        roles = ["system"] * (trial % 2) + (["user", "assistant"] * 3)[:length]
        if trial % 4 == 3:
            roles = ["user", *chance.choices(["system", "user", "assistant"], k=length)]
        yield [{"role": role, "content": chance.choice(TEXTS)} for role in roles]


def refuse(message):
    raise ValueError(message)


class ChatFormatsTest(ProgramTest):
    def shared_template(self, name):
        return self.outside_data(f"templates/{name}").read_text()

    def serve(self, template, controls, *options):
        model = TransformersModel(
            controls=controls, words=["<think>", "</think>"], template=template
        )
        model.settings["add_bos_token"] = "bos_token" in (template or "")
        self.model = model.save(self.folder / "model")
        return self.start_daemon(*options)

    def assert_renders(self, daemon, template, name="jinja", **variables):
        """Wherever the template shows every message. Equal hashes mean equal tokens."""
        jinja = self.library("jinja2").Environment(trim_blocks=True, lstrip_blocks=True)
        render = jinja.from_string(template).render
        known = {"bos_token": "<s>", "eos_token": "</s>", "raise_exception": refuse, **variables}
        known.update(add_generation_prompt=True, strftime_now=time.strftime)
        self.assertEqual(daemon.call("/status")[1]["chat_format"], name)
        hashes = set()
        for messages in conversations():
            body = {"messages": messages, "chat_template_kwargs": variables}
            body["continue_final_message"] = False
            outline = [{**one, "content": f"word{n}"} for n, one in enumerate(messages)]
            try:
                words = re.findall(r"word\d", render(messages=outline, **known))
                text = render(messages=messages, **known)
            except ValueError:
                words = []
            prompt = daemon.complete("/apply-template", **body)["prompt"]
            if len(words) < len(messages):
                continue
            self.assertEqual(prompt.removeprefix("<s>"), text.removeprefix("<s>"))
            # Only in an answer is this tag a token, as it is anywhere in a raw prompt.
            if not any("think>" in m["content"] for m in messages if m["role"] != "assistant"):
                hashes.add(expected := daemon.hash_of(prompt=text))
                self.assertEqual(daemon.hash_of(CHAT, **body), expected, text)
        self.assertGreater(len(hashes), 25)

    def assert_format(self, template, controls, **variables):
        daemon = self.serve(template, controls)
        self.assert_renders(daemon, template)
        if variables:
            self.assert_renders(daemon, template, **variables)
        # As control tokens, the markers would be far fewer tokens than their bytes.
        markers = "".join([*controls, "</s>", "<s>"])
        counts = [
            daemon.complete(CHAT, messages=[{"role": "user", "content": text}], max_tokens=1)
            for text in ("", markers)
        ]
        empty, marked = (reply["usage"]["prompt_tokens"] for reply in counts)
        self.assertEqual(marked - empty, len(markers))
        daemon.stop()

    def test_the_real_models_chat_equals_its_template(self):
        self.model = self.real_model()
        data = self.model.read_bytes()[: 4 << 20]
        start = re.search(b"tokenizer.chat_template....", data).end()
        template = data[start + 8 :][: struct.unpack_from("<Q", data, start)[0]].decode()
        self.assert_renders(self.start_daemon(), template)

    def test_qwen_chats_equal_their_templates(self):
        self.assert_format(self.shared_template("Qwen-Qwen2.5-7B-Instruct.jinja"), CHATML)
        template = self.shared_template("Qwen-Qwen3-0.6B.jinja")
        self.assert_format(template, CHATML, enable_thinking=False)

    def test_llama_3_chats_equal_their_templates(self):
        self.assert_format(LLAMA3_0, LLAMA3)
        template = self.shared_template("meta-llama-Llama-3.2-3B-Instruct.jinja")
        self.assert_format(template, LLAMA3, date_string="1 May 2030")

    def test_mistral_chats_equal_their_templates(self):
        self.assert_format(older_mistral("[INST] ", "[/INST]", "last", "|trim"), MISTRAL)
        self.assert_format(older_mistral(" [INST] ", " [/INST]", "first", ""), [])
        template = self.shared_template("mistralai-Mistral-Nemo-Instruct-2407.jinja")
        self.assert_format(template, MISTRAL)

    def test_a_zephyr_chat_equals_its_template(self):
        self.assert_format(ZEPHYR, [])

    def test_the_built_in_formats_equal_the_templates_that_they_stand_for(self):
        daemon = self.serve(None, [*CHATML, *LLAMA3, *MISTRAL])
        self.assert_fails(
            ["egang", "ask", "--system", "S", "Hi"], 1, "no chat template.*--chat-format"
        )
        daemon.stop()
        templates = {
            "zephyr": ZEPHYR,
            "llama3": LLAMA3_0.removeprefix("{{ bos_token }}"),
            "chatml": scripted_model.CHATML,
        }
        for name, template in templates.items():
            daemon = self.start_daemon("--chat-format", name)
            self.assert_renders(daemon, template, name)
            daemon.stop()
        daemon = self.start_daemon("--chat-format", "qwen3")
        template = self.shared_template("Qwen-Qwen3-0.6B.jinja")
        self.assert_renders(daemon, template, "qwen3", enable_thinking=False)

    def test_a_format_needs_its_tokens_and_a_file_needs_to_be_jinja(self):
        daemon = self.serve("\n{% if %}", [])
        self.assert_fails(["egang", "ask", "Hi"], 1, "cannot be read: line 2.* --chat-format")
        daemon.stop()
        self.assert_fails(["egangd", "-m", self.model, "--chat-format", "llama3"], 1, "lacks")
        path = self.folder / "own.jinja"
        command = ["egangd", "-m", self.model, "--chat-template-file", path]
        self.assert_fails(command, 1, "own.jinja")
        path.write_text("{{ 1 +")
        self.assert_fails(command, 1, "own.jinja cannot be read: line 1")
        path.write_bytes(ZEPHYR.replace("\n", "\r\n").encode("utf-16"))
        self.assert_renders(self.start_daemon(*command[-2:]), ZEPHYR)

    def test_bos_comes_once_whoever_asks_for_it(self):
        for index, (start, by_metadata, count) in enumerate(
            [
                ("", False, 0),
                ("", True, 1),
                ("{{ bos_token }}", False, 1),
                ("<s>{{ bos_token }}", True, 1),
            ]
        ):
            model = TransformersModel(template=start + "{{ messages[0].content }}")
            model.settings["add_bos_token"] = by_metadata
            self.model = model.save(self.folder / str(index))
            daemon = self.start_daemon()
            hashed = daemon.hash_of(CHAT, messages=[{"role": "user", "content": "a"}])
            self.assertEqual(hashed, daemon.hash_of(prompt=[BOS] * count + [ord("a")]))
            daemon.stop()

    def test_a_template_gets_its_variables_its_date_and_its_tools(self):
        usual = "{{ strftime_now('%d %b %Y') }} {{ mood }}{{ messages[0].content }}"
        usual += "{{ raise_exception('No ' + no) if no }}"
        named = [
            {"name": "default", "template": usual},
            {
                "name": "tool_use",
                "template": "{{ tools[0].function.name }}{{ messages[0].content }}",
            },
        ]
        self.model = TransformersModel(template=named).save(self.folder / "model")
        daemon = self.start_daemon()

        def apply(tools=None, **variables):
            body = {"messages": [{"role": "user", "content": "a"}], "tools": tools}
            status, reply = daemon.call(
                "/apply-template", {**body, "chat_template_kwargs": variables}
            )
            return reply["prompt"] if status == 200 else (status, reply["error"]["message"])

        self.assertEqual(
            apply(now="2031-02-03", mood={"a": [1, None]}), "03 Feb 2031 {'a': [1, None]}a"
        )
        self.assertIn(time.strftime("%Y"), apply())
        self.assertEqual(apply(no="way"), (400, "No way"))
        self.assertEqual(apply(now="2031-02-30")[0], 400)
        self.assertEqual(apply([{"function": {"name": "lamp"}}]), "lampa")

    def test_llama_3_gets_todays_date_unless_the_caller_gives_one(self):
        daemon = self.serve(self.shared_template("meta-llama-Llama-3.2-3B-Instruct.jinja"), LLAMA3)
        for variables, date in (({}, time.strftime("%Y")), ({"now": "2031-02-03"}, "03 Feb 2031")):
            body = {
                "messages": [{"role": "user", "content": "a"}],
                "chat_template_kwargs": variables,
            }
            self.assertIn(date, daemon.call("/apply-template", body)[1]["prompt"])

    def test_an_endless_or_exploding_template_is_refused_and_the_daemon_serves_on(self):
        template = """{% if messages[0].content == 'endless' %}
{% for a in range(99999) %}{% for b in range(a) %}{{ '' if b }}{% endfor %}{% endfor %}
{% elif messages[0].content == 'exploding' %}{% set all = namespace(text='ab') %}
{% for a in range(99) %}{% set all.text = all.text + all.text %}{% endfor %}{% endif %}
{{ messages[0].content }}"""
        daemon = self.serve(template, []).cap_memory()
        for kind, words in (("endless", "limit of 10010000 steps"), ("exploding", "limit")):
            status, reply = daemon.call(CHAT, {"messages": [{"role": "user", "content": kind}]})
            self.assertEqual(status, 400)
            self.assertIn(words, reply["error"]["message"])
            daemon.complete(prompt="a", max_tokens=1)
