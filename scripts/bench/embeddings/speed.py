"""Our speed and accuracy beside each peer's at its best settings, in interleaved rounds."""

import itertools
import json
import math
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

from bench.embeddings.workloads import Requests, Run, Writer, embed_with
from bench.programs import Json, busy_loops, daemon, llama_server
from bench.report import show_ratio

Embed = Callable[[Requests], Run]
CORES = len(os.sched_getaffinity(0))
BUSY_LOOPS = 3
# Threads that spin after their work would take the cores from whoever is measured next.
REST_SECONDS = 0.2


@dataclass
class Setup:
    unquantized: Path
    quantized: Path
    folder: Path
    python: Path
    onnx_f32: list[Path]
    onnx_int8: list[Path]
    llama_server: Path | None


@contextmanager
def python_peer(setup: Setup) -> Iterator[Callable[[Json, Requests], Run]]:
    command = [setup.python, Path(__file__).with_name("python_peer.py"), setup.folder]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:

        def ask(settings: Json, requests: Requests) -> Run:
            assert peer.stdin and peer.stdout
            print(json.dumps({**settings, "requests": requests}), file=peer.stdin, flush=True)
            seconds, vectors = json.loads(peer.stdout.readline())
            return seconds, vectors

        yield ask


def onnx_settings(models: list[Path], is_batch: bool) -> Iterator[Json]:
    ways = [(CORES, True, 1), (CORES, False, 1), (1, False, CORES if is_batch else 1)]
    for model, (threads, spins, streams), batch in itertools.product(
        models, ways, (1, 4, 16) if is_batch else (1,)
    ):
        way = {"threads": threads, "spins": spins, "streams": streams, "batch": batch}
        yield {"model": str(model), **way}


def llama_settings() -> Iterator[tuple[str, ...]]:
    for threads, attention in {(CORES, "on"), (CORES, "off"), (1, "off")}:
        yield "--embeddings", "-t", str(threads), "-fa", attention, "--cache-ram", "0"


def fastest(choices: dict[str, Embed], requests: Requests) -> tuple[str, Embed]:
    """The best three of a first trial get two more each."""
    sample = [texts[:32] for texts in requests[:50]]

    def seconds(name: str) -> float:
        time.sleep(REST_SECONDS)
        return choices[name](sample)[0]

    best = min(sorted(choices, key=seconds)[:3], key=lambda name: seconds(name) + seconds(name))
    return best, choices[best]


def cosine(left: Sequence[float], right: Sequence[float]) -> float:
    dot = sum(one * other for one, other in zip(left, right, strict=True))
    return dot / math.hypot(*left) / math.hypot(*right)


def compare(
    runners: dict[str, Embed], requests: Requests, tokens: int, reference: Run, rounds: int
) -> None:
    speeds: dict[str, list[float]] = {name: [] for name in runners}
    lowest = {}
    for _ in range(rounds):
        for name, embed in runners.items():
            time.sleep(REST_SECONDS)
            seconds, vectors = embed(requests)
            speeds[name].append(tokens / seconds)
            lowest[name] = min(map(cosine, vectors, reference[1]))
    for name, values in speeds.items():
        print(f"  {name:<12}{median(values):>8.0f} tok/s, lowest cosine {lowest[name]:.6f}")
    for ours, theirs in (("F16", "ONNX F32"), ("Q8_0", "ONNX int8"), ("Q8_0", "llama.cpp")):
        if theirs in speeds:
            show_ratio(f"  {ours} over {theirs}", speeds[ours], speeds[theirs], "tok/s")


def compare_speed(setup: Setup, wanted: list[str], rounds: int) -> None:
    with ExitStack() as stack:
        ask = stack.enter_context(python_peer(setup))
        servers = {
            "F16": stack.enter_context(daemon(setup.unquantized)),
            "Q8_0": stack.enter_context(daemon(setup.quantized)),
        }
        llamas: dict[str, Embed] = {}
        for options in llama_settings() if setup.llama_server else ():
            assert setup.llama_server
            peer = stack.enter_context(llama_server(setup.llama_server, setup.quantized, *options))
            llamas[" ".join(options)] = partial(embed_with, peer)
        workloads = Writer(servers["F16"]).workloads()
        for name in wanted:
            is_busy = name == "busy"
            requests, tokens = workloads["passages" if is_busy else name]
            reference = ask({}, requests)
            peers: dict[str, dict[str, Embed]] = {
                peer: {
                    json.dumps(settings): partial(ask, settings)
                    for settings in onnx_settings(models, len(requests[0]) > 1)
                }
                for peer, models in (("ONNX F32", setup.onnx_f32), ("ONNX int8", setup.onnx_int8))
            }
            peers["llama.cpp"] = {} if is_busy else llamas
            runners: dict[str, Embed] = {
                ours: partial(embed_with, one) for ours, one in servers.items()
            }
            print(f"{name}:")
            with busy_loops(BUSY_LOOPS) if is_busy else nullcontext():
                for peer_name, choices in peers.items():
                    if choices:
                        settings, runners[peer_name] = fastest(choices, requests)
                        print(f"  {peer_name} is fastest with {settings}", flush=True)
                compare(runners, requests, tokens, reference, rounds)
