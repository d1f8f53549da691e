"""What the pages, the sharing of prefixes and the disk cache cost and give."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from bench.programs import BIN, BenchmarkError, Json
from bench.report import show, show_ratio
from bench.server.client import TEXT, Server, completion, prompt_of, seconds_for, server

PREFILL, DECODE, DEPTH = 512, 64, 4096
CALLERS, SYSTEM_TOKENS, QUESTION_TOKENS = 8, 2000, 20
LONG_PROMPT = 8000


def compare_speed(model: Path, baseline: Path, rounds: int) -> None:
    options = ("-m", model, "--ctx", "8192", "--cache", "4096")
    with server(*options, programs=BIN) as ours, server(*options, programs=baseline) as theirs:
        for depth in (0, DEPTH):
            start = prompt_of(0, depth)
            reports: dict[int, list[Json]] = {id(ours): [], id(theirs): []}
            for turn in range(rounds + 1):
                request = completion(start + prompt_of(turn + 1, PREFILL), DECODE)
                for side in (ours, theirs)[:: 1 if turn % 2 else -1]:
                    reports[id(side)].append(side.call(TEXT, request)["egang"])
            # The first round fills the cache, and lets the width controller settle.
            new, old = (side[1:] for side in reports.values())
            if [one["logits_hash"] for one in new] != [one["logits_hash"] for one in old]:
                raise BenchmarkError("the two daemons give different hashes")
            for phase in ("prefill", "decode"):
                speeds = ([one[f"{phase}_tok_s"] for one in side] for side in (new, old))
                show_ratio(f"{phase} after {depth} positions", next(speeds), next(speeds), "tok/s")


def ask_together(running: Server, callers: int) -> float:
    """Until all of them have their first token."""
    system = prompt_of(0, SYSTEM_TOKENS)
    requests = [completion(system + prompt_of(n + 1, QUESTION_TOKENS), 1) for n in range(callers)]
    with ThreadPoolExecutor(callers) as pool:
        return seconds_for(lambda: list(pool.map(partial(running.call, TEXT), requests)))


def measure_sharing(model: Path, rounds: int) -> None:
    times: dict[int, list[float]] = {CALLERS: [], 1: []}
    growths: dict[int, list[float]] = {CALLERS: [], 1: []}
    for _ in range(rounds):
        for callers in times:
            with server("-m", model) as running:
                running.call(TEXT, completion(prompt_of(9, 128), 1, cache_prompt=False))
                before = running.mebibytes()
                times[callers].append(ask_together(running, callers))
                growths[callers].append(running.mebibytes("VmHWM") - before)
    show_ratio(f"{CALLERS} callers against one, first tokens", times[CALLERS], times[1], "s")
    show_ratio(f"{CALLERS} callers against one, growth", growths[CALLERS], growths[1], "MiB")


def measure_disk(model: Path, rounds: int) -> None:
    """The time begins when the new daemon listens, so it has the load of the model in it."""
    request = completion(prompt_of(0, LONG_PROMPT), 1)
    times, reports = [], []
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        for _ in range(rounds + 1):
            with server("-m", model, "--disk-cache", folder, waits=False) as running:
                times.append(seconds_for(lambda: reports.append(running.call(TEXT, request))))
    if len({report["egang"]["logits_hash"] for report in reports}) > 1:
        raise BenchmarkError("the disk cache has changed the hash")
    show_ratio(f"{LONG_PROMPT} tokens, cold against the disk", times[:1] * rounds, times[1:], "s")
    show("tokens from the disk", [one["egang"]["cached_tokens"] for one in reports[1:]], "")
