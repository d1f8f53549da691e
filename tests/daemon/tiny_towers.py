"""Tiny seeded models that see, from tests/oracle/pictures/, and drawn pictures to show them."""

import base64
import io
import json
import random
import subprocess
from pathlib import Path

ANSWERS = Path(__file__).resolve().parents[1] / "oracle/pictures"
SPECIALS = [
    "<|end|>",
    "<pad>",
    "<|vision_start|>",
    "<|image_pad|>",
    "<|vision_end|>",
    "<|image>",
    "<|image|>",
    "<image|>",
    "<image>",
    "<fake_token_around_image>",
    "<global-img>",
    *(f"<unused{number}>" for number in range(21)),
]
TOKENS = {spelling: 256 + index for index, spelling in enumerate(SPECIALS)}
MARKS = {
    "qwen3_5": "<|vision_start|><|image_pad|><|vision_end|>",
    "gemma4": "<|image|>",
    "idefics3": "<image>",
}
# Like SmolVLM's own, it knows content only as parts.
TEMPLATE = (
    "{% for message in messages %}{{ message.role }}:{% for part in message.content %}"
    "{% if part.type == 'image' %}MARK{% elif part.type == 'text' %}{{ part.text }}{% endif %}"
    "{% endfor %}<|end|>{% endfor %}{% if add_generation_prompt %}assistant:{% endif %}"
)
# Two pictures, with text before, between and after them.
QUESTION = ["Look: ", (333, 250), " and ", (150, 410), " What do these two have in common?"]


def answers_of(family):
    return json.loads((ANSWERS / f"{family}.json").read_text())


def template_of(model_type):
    return TEMPLATE.replace("MARK", MARKS[model_type])


def save(manifest, folder, make_test_model):
    folder.mkdir(parents=True)
    (folder / "manifest.json").write_text(json.dumps(manifest))
    subprocess.run([make_test_model, "--checkpoint", folder / "manifest.json", folder], check=True)
    tokenizer = json.loads((folder / "tokenizer.json").read_text())
    tokenizer["added_tokens"] = [
        {"id": token, "content": spelling, "special": True} for spelling, token in TOKENS.items()
    ]
    kind = manifest["config"]["model_type"]
    files = {
        "tokenizer": tokenizer,
        "tokenizer_config": {"eos_token": "<|end|>"},
        "preprocessor_config": manifest["processor"],
    }
    # SmolVLM has its template in a file of the processor's.
    holder = files.setdefault("chat_template" if kind == "idefics3" else "tokenizer_config", {})
    holder["chat_template"] = template_of(kind)
    for name, content in files.items():
        (folder / f"{name}.json").write_text(json.dumps(content))
    return folder


def drawn(size, seed=0):
    """Coloured boxes, with sharp edges."""
    from PIL import Image

    chance = random.Random(f"{size} {seed}")
    picture = Image.new("RGB", size, (200, 220, 240))
    for _ in range(40):
        left, right = sorted(chance.choices(range(size[0] + 1), k=2))
        top, bottom = sorted(chance.choices(range(size[1] + 1), k=2))
        picture.paste(tuple(chance.choices(range(256), k=3)), (left, top, right, bottom))
    return picture


def file_of(picture, kind="PNG", **options):
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return buffer.getvalue()


def digits_of(picture):
    """Base64, of a file's bytes or of a picture as PNG."""
    return base64.b64encode(picture if isinstance(picture, bytes) else file_of(picture)).decode()


def part_of(item, **more):
    """A text, a size to draw, a picture or a file's bytes, as the chat API takes it."""
    if isinstance(item, str):
        return {"type": "text", "text": item}
    digits = digits_of(drawn(item) if isinstance(item, tuple) else item)
    return {"type": "image_url", "image_url": {"url": "data:image/png;base64," + digits, **more}}


def asking(*items, **more):
    return [{"role": "user", "content": [part_of(item, **more) for item in items]}]
