"""Writes the tiny embedders and rerankers that tests/oracle/encoders describes."""

import json
import math
import random
import struct
from pathlib import Path

import gguf_files

ANSWERS = Path(__file__).resolve().parents[1] / "oracle/encoders"
FULL_WIDTH = "\uff46\uff55\uff4c\uff4c"
WORDS = f"the cat sat on a mat, and Dogs run. What is café? 42 yes no naïve {FULL_WIDTH} 猫".split()
QUERY = "What sat on the mat?"


def texts():
    """From one token to several pages of attention, and past every tiny model's limit."""
    chance = random.Random(1)
    return ["a", *(" ".join(chance.choices(WORDS, k=count)) for count in (2, 7, 30, 70, 150, 900))]


def prose():
    """For the published models. The last is past their limits."""
    essay = (ANSWERS.parent / "text.txt").read_text()
    return [
        "a",
        "The cat sat on the mat.",
        "\uff23\uff52è\uff4d\uff45 brûlée à Zürich, 東京タワー, "
        + "Привет 👩‍🔬\u00ad\x07 [SEP] "
        + "x" * 120,
        "for (int i = 0; i < n; ++i) {\n\tsum += a[i] * 1e-3;\n}",
        essay[:600],
        essay * 2,
    ]


def read_case(name):
    return json.loads((ANSWERS / f"{name}.json").read_text())


def seeded(name, shape, centre, spread):
    """With a spread that is a power of two, each value is exact in F16."""
    noise = random.Random(name).randbytes(math.prod(shape))
    return [centre + spread * (byte - 128) / 128 for byte in noise]


def write_folder(case, folder):
    for name, content in case["files"].items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    files = {}
    for place, seeding in case["tensors"].items():
        file, name = place.split(":")
        header, data = files.setdefault(file, ({"__metadata__": {"format": "pt"}}, bytearray()))
        values = seeded(place, *seeding)
        ends = [len(data), len(data) + 4 * len(values)]
        header[name] = {"dtype": "F32", "shape": seeding[0], "data_offsets": ends}
        data += struct.pack(f"<{len(values)}f", *values)
    for file, (header, data) in files.items():
        text = json.dumps(header).encode()
        text += b" " * (-len(text) % 8)
        (folder / file).write_bytes(struct.pack("<Q", len(text)) + text + data)
    return folder


def gguf_tensor(case, shape, kind, source, first_values, added):
    """It is runs of one of the folder's tensors, which begin at `first_values`."""
    values = seeded(source, *case["tensors"][source])
    run = math.prod(shape) // len(first_values)
    values = [value + added for first in first_values for value in values[first : first + run]]
    return shape, kind, values


def write_gguf(case, path, without=()):
    """The file that llama.cpp's converter made of the folder, but for names that begin so."""
    keys, tensors = (
        {name: value for name, value in case[part].items() if not name.startswith(without)}
        for part in ("gguf_metadata", "gguf_tensors")
    )
    made = {name: gguf_tensor(case, *origin) for name, origin in tensors.items()}
    return gguf_files.write(path, keys, made)
