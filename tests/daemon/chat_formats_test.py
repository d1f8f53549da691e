"""The chat formats, against Jinja2's rendering of the templates."""

import os
import random
import re
import struct
from pathlib import Path

from harness import CHAT, ROOT, ProgramTest
from transformers_model import TransformersModel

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
            roles = chance.choices(["system", "user", "assistant"], k=length + 1)
        yield [{"role": role, "content": chance.choice(TEXTS)} for role in roles]


def refuse(message):
    raise ValueError(message)


class ChatFormatsTest(ProgramTest):
    def shared_template(self, name):
        path = Path(os.environ.get("EGANG_TEST_DATA", ROOT.parent / "shared")) / "templates" / name
        if not path.exists():
            self.skipTest(f"{path} is absent; EGANG_TEST_DATA names the folder")
        return path.read_text()

    def serve(self, template, controls, *options):
        model = TransformersModel(
            controls=controls, words=["<think>", "</think>"], template=template
        )
        model.settings["add_bos_token"] = "bos_token" in (template or "")
        self.model = model.save(self.folder / "model")
        return self.start_daemon(*options)

    def assert_renders(self, daemon, template, name, **variables):
        """Equal hashes mean equal tokens."""
        jinja = self.library("jinja2").Environment(trim_blocks=True, lstrip_blocks=True)
        render = jinja.from_string(template).render
        known = {"bos_token": "<s>", "eos_token": "</s>", "raise_exception": refuse, **variables}
        self.assertEqual(daemon.call("/status")[1]["chat_format"], name)
        hashes = set()
        for messages in conversations():
            body = {"messages": messages, "chat_template_kwargs": variables}
            try:
                text = render(messages=messages, add_generation_prompt=True, **known)
            except ValueError:
                status, reply = daemon.call(CHAT, body)
                self.assertEqual((status, reply["error"]["param"]), (400, "messages"))
                continue
            hashes.add(expected := daemon.hash_of(prompt=text))
            self.assertEqual(daemon.hash_of(CHAT, **body), expected, text)
        self.assertGreater(len(hashes), 50)

    def assert_format(self, template, controls, name, **variables):
        daemon = self.serve(template, controls)
        self.assert_renders(daemon, template, name)
        if variables:
            self.assert_renders(daemon, template, name, **variables)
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
        self.assert_renders(self.start_daemon(), template, "chatml")

    def test_qwen_chats_equal_their_templates(self):
        self.assert_format(self.shared_template("Qwen-Qwen2.5-7B-Instruct.jinja"), CHATML, "chatml")
        template = self.shared_template("Qwen-Qwen3-0.6B.jinja")
        self.assert_format(template, CHATML, "qwen3", enable_thinking=False)

    def test_llama_3_chats_equal_their_templates(self):
        self.assert_format(LLAMA3_0, LLAMA3, "llama3")
        template = self.shared_template("meta-llama-Llama-3.2-3B-Instruct.jinja")
        self.assert_format(template, LLAMA3, "llama3", date_string="1 May 2030")

    def test_mistral_chats_equal_their_templates(self):
        self.assert_format(older_mistral("[INST] ", "[/INST]", "last", "|trim"), MISTRAL, "mistral")
        self.assert_format(older_mistral(" [INST] ", " [/INST]", "first", ""), [], "mistral")
        template = self.shared_template("mistralai-Mistral-Nemo-Instruct-2407.jinja")
        self.assert_format(template, MISTRAL, "mistral")

    def test_a_zephyr_chat_equals_its_template(self):
        self.assert_format(ZEPHYR, [], "zephyr")

    def test_an_unknown_template_is_reported_and_a_flag_chooses_a_format(self):
        unknown = ZEPHYR.replace("eos_token", "'<|end|>'")
        daemon = self.serve(unknown, [])
        self.assert_fails(["egang", "ask", "Hi"], 1, "template is not one that .* --chat-format")
        daemon.stop()
        self.assert_fails(["egangd", "-m", self.model, "--chat-format", "llama3"], 1, "lacks")
        self.assert_renders(self.start_daemon("--chat-format", "zephyr"), ZEPHYR, "zephyr")
