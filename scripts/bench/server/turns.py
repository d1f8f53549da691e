"""Two models at once, against each alone: in our daemon, and in Ollama."""

import json
import socket
import time
import urllib.request
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.programs import LOAD_LIMIT_SECONDS, Process, busy_loops, output_of
from bench.report import show, show_ratio
from bench.server.client import TEXT, server

SECONDS = 6
PROMPT = "Here is a very long story, told in a hundred chapters. Chapter one. Once upon a time"

# Asks the model with this index for a short answer, and returns the tokens that it had.
Ask = Callable[[int], int]
ANSWER_TOKENS = 24


def speed_of(ask: Ask, model: int, until: float) -> float:
    """The last answer overlaps the other model's in part only, so it does not count."""
    start = last = time.monotonic()
    tokens = 0
    while True:
        count = ask(model)
        if time.monotonic() > until and tokens > 0:
            return tokens / (last - start)
        tokens, last = tokens + count, time.monotonic()


def speeds_of(ask: Ask, models: tuple[int, ...]) -> list[float]:
    until = time.monotonic() + SECONDS * len(models)
    with ThreadPoolExecutor(len(models)) as pool:
        return list(pool.map(lambda model: speed_of(ask, model, until), models))


@contextmanager
def ours(models: list[Path]) -> Iterator[Ask]:
    with server("-m", models[0], "-m", models[1]) as running:

        def ask(index: int) -> int:
            body = {"model": str(models[index]), "prompt": PROMPT, "max_tokens": ANSWER_TOKENS}
            return int(running.call(TEXT, {**body, "temperature": 0})["usage"]["completion_tokens"])

        yield ask


@contextmanager
def ollama(program: Path, models: list[Path], threads: int) -> Iterator[Ask]:
    """With 0 threads, Ollama chooses."""
    with socket.create_server(("127.0.0.1", 0)) as unused:
        host = f"127.0.0.1:{unused.getsockname()[1]}"
    with TemporaryDirectory(dir="/var/tmp") as home:
        command = ["env", f"HOME={home}", f"OLLAMA_HOST={host}", "OLLAMA_NO_CLOUD=1", str(program)]
        with Process([*command, "serve"]) as process:
            process.wait_until(lambda: "Listening on" in process.output())
            for index, model in enumerate(models):
                Path(home, "Modelfile").write_text(f"FROM {model}\n")
                output_of([*command, "create", f"model{index}", "-f", f"{home}/Modelfile"])
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

            def ask(index: int) -> int:
                options = {"num_predict": ANSWER_TOKENS, "temperature": 0, "num_thread": threads}
                body = {"model": f"model{index}", "prompt": PROMPT, "raw": True, "stream": False}
                data = json.dumps({**body, "options": options}).encode()
                with opener.open(f"http://{host}/api/generate", data, LOAD_LIMIT_SECONDS) as reply:
                    return int(json.load(reply)["eval_count"])

            yield ask


def measure_turns(models: list[Path], program: Path | None, threads: int, rounds: int) -> None:
    with ExitStack() as stack:
        sides = {"ours": stack.enter_context(ours(models))}
        if program:
            sides["Ollama"] = stack.enter_context(ollama(program, models, threads))
        for ask in sides.values():
            ask(0)
            ask(1)
        for loops in (0, 3):
            # For each side and round: the two models' speeds together, and then alone.
            speeds: dict[str, list[list[float]]] = {name: [] for name in sides}
            for _ in range(rounds):
                for name, ask in sides.items():
                    with busy_loops(loops):
                        runs = [speeds_of(ask, chosen) for chosen in ((0, 1), (0,), (1,))]
                    speeds[name].append([speed for run in runs for speed in run])
            for index, model in enumerate(models):
                title = f"{loops} loops, {model.stem}"
                together = {name: [row[index] for row in rows] for name, rows in speeds.items()}
                for name, rows in speeds.items():
                    halves = [row[2 + index] / 2 for row in rows]
                    show_ratio(
                        f"{title}, {name}, to half of alone", together[name], halves, "tok/s"
                    )
                if program:
                    ratios = [a / b for a, b in zip(*together.values(), strict=True)]
                    show(f"{title}, together, ours against Ollama", ratios, "x")
