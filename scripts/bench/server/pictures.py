"""The time to encode a picture, against llama.cpp's, and the time of a second question."""

import base64
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from bench.programs import BenchmarkError, Json, output_of
from bench.server.client import CHAT, Server, server

QUESTIONS = ("What is in this picture?", "Which colours does it have?")


def question(picture: Path, text: str, user: str) -> Json:
    """Each `user` has caches of its own."""
    address = "data:;base64," + base64.b64encode(picture.read_bytes()).decode()
    parts = [{"type": "image_url", "image_url": {"url": address}}, {"type": "text", "text": text}]
    return {"messages": [{"role": "user", "content": parts}], "max_tokens": 1, "user": user}


def two_questions(running: Server, picture: Path, user: str) -> Iterator[tuple[float, Json]]:
    for text in QUESTIONS:
        body, start = question(picture, text, user), time.monotonic()
        report = running.call(CHAT, body)["egang"]
        yield time.monotonic() - start, report


def llama_seconds(files: list[str | Path], setting: str, tokens: int) -> float:
    """As its own log has them, which leaves out loading, decoding the file and resizing."""
    options = ["-t", str(len(os.sched_getaffinity(0))), "-fa", setting, "-n", "1", "-c", "4096"]
    log = output_of([*files, *options, "--jinja", "-v", "-p", QUESTIONS[0]])
    seen = sum(map(int, re.findall(r"decoding image batch .*n_tokens_batch = (\d+)", log)))
    if seen != tokens:
        raise BenchmarkError(f"llama.cpp makes {seen} tokens of this picture, and we make {tokens}")
    return sum(map(int, re.findall(r"encoding done in (\d+) ms", log))) / 1000


def measure_pictures(model: Path, tower: Path, picture: Path, llama: Path, rounds: int) -> None:
    files: list[str | Path] = [llama, "-m", model, "--mmproj", tower, "--image", picture]
    with server("-m", model, "--mmproj", tower) as running:
        tokens = running.call(CHAT, question(picture, "", "warm-up"))["egang"]["picture_tokens"]
        trials = {setting: llama_seconds(files, setting, tokens) for setting in ("on", "off")}
        best = min(trials, key=trials.__getitem__)
        print(f"{tokens} tokens. llama.cpp's seconds, by its setting of flash attention: {trials}")
        figures: dict[str, list[float]] = {}
        for index in range(rounds):
            (first, report), (second, _) = two_questions(running, picture, str(index))
            ours = report["picture_ns"] / 1e9
            for name, value in {
                "seconds to encode": ours,
                "over llama.cpp": llama_seconds(files, best, tokens) / ours,
                "seconds to the first token": first,
                "times sooner for a second question": first / second,
            }.items():
                figures.setdefault(name, []).append(value)
    for name, values in figures.items():
        print(f"{name}: {median(values):.2f} ({min(values):.2f} to {max(values):.2f})")
