"""Mixed callers and abandoned requests, for three models in a cgroup that fits two."""

import json
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.memory_group import memory_group
from bench.programs import BenchmarkError, Json
from bench.report import show
from bench.server.client import MIB, TEXT, Server, completion, prompt_of, server

CLIENTS = 6
KEEP_ALIVE = 10


@dataclass
class Tally:
    waits: list[float] = field(default_factory=list)
    abandoned: int = 0
    faults: list[str] = field(default_factory=list)


def questions(models: int) -> list[Json]:
    chance = random.Random(1)
    bodies = []
    for index in range(10 * models):
        start = prompt_of(index % 2, chance.choice([0, 150, 600]))
        prompt = start + prompt_of(index + 2, chance.randrange(1, 200))
        tokens = chance.choice([1, 10, 40, 150])
        fields = {"temperature": index % 2, "seed": index, "n": chance.choice([1, 1, 1, 3])}
        bodies.append(completion(prompt, tokens, model=f"model{index % models}", **fields))
    return bodies


def hashes_of(reply: Json) -> list[str]:
    return [choice.get("egang", reply["egang"])["logits_hash"] for choice in reply["choices"]]


def keep_asking(
    running: Server, known: list[tuple[Json, list[str]]], client: int, until: float, tally: Tally
) -> None:
    chance = random.Random(client)
    caller = replace(running, key=f"key{client % 4}")
    while time.monotonic() < until:
        body, hashes = chance.choice(known)
        start = time.monotonic()
        with closing(caller.send(TEXT, body)) as link:
            if chance.random() < 0.25:
                time.sleep(chance.random() * 3)
                tally.abandoned += 1
                continue
            reply = json.load(link.getresponse())
        tally.waits.append(time.monotonic() - start)
        if "error" in reply or hashes_of(reply) != hashes:
            tally.faults.append(str(reply.get("error", "a wrong hash")))


def soak(models: list[Path], limit_mib: int, minutes: float) -> None:
    with TemporaryDirectory() as folder, memory_group(limit_mib) as group:
        config, keys = Path(folder, "config"), Path(folder, "keys")
        sections = (f'[models.model{n}]\nsource = "{path}"\n' for n, path in enumerate(models))
        config.write_text("".join(sections))
        keys.write_text("".join(f"key{n}\n" for n in range(4)))
        # With empty stores, so that it has these models alone.
        alone = [
            "env",
            *(f"{name}={folder}" for name in ("EGANG_CACHE", "HF_HOME", "OLLAMA_MODELS")),
        ]
        with server("--config", config, prefix=alone) as unhurried:
            known = [(one, hashes_of(unhurried.call(TEXT, one))) for one in questions(len(models))]

        options: list[str | Path] = ["--config", config, "--keep-alive", str(KEEP_ALIVE)]
        options += ["--listen", "127.0.0.1:0", "--api-key-file", keys]
        with server(*options, prefix=[*group.prefix, *alone]) as running:
            at_start = running.mebibytes()
            tally, counts, most_loaded = Tally(), [], 0
            until = time.monotonic() + 60 * minutes
            with ThreadPoolExecutor(CLIENTS) as pool:
                clients = [
                    pool.submit(keep_asking, running, known, n, until, tally)
                    for n in range(CLIENTS)
                ]
                while not all(client.done() for client in clients):
                    status, resident = running.call("/status"), running.mebibytes()
                    states = [model["state"] for model in status["models"]]
                    most_loaded = max(most_loaded, states.count("loaded"))
                    # A load reserves all of its memory before it has any.
                    if "loading" not in states:
                        counts.append(status["memory_bytes"] / MIB / resident)
                    time.sleep(0.5)
                for client in clients:
                    client.result()
            time.sleep(KEEP_ALIVE + 2)
            status, at_end = running.call("/status"), running.mebibytes()

            print(f"{len(tally.waits)} answers, {tally.abandoned} abandoned requests")
            print(f"{sum(model['loads'] for model in status['models'])} loads, ", end="")
            print(f"{most_loaded} models at most, {status['pauses']} pauses")
            show("time for an answer", tally.waits, "s")
            show("the budget's count over resident memory", counts, "x")
            within = sum(0.9 <= count <= 1.1 for count in counts)
            print(f"{within} of {len(counts)} samples are within 10%")
            print(f"resident: {at_start:.1f} MiB at the start, ", end="")
            print(f"{running.mebibytes('VmHWM'):.1f} at most, {at_end:.1f} with no model")
            if tally.faults:
                raise BenchmarkError(f"{len(tally.faults)} requests failed: {tally.faults[0]}")
