"""What callers get from the daemon, as they would time it."""

import os
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

from bench.programs import BenchmarkError, Daemon, Json, daemon, encode_request
from bench.report import show, show_ratio

TEXT, CHAT = "/v1/completions", "/v1/chat/completions"
CALLERS = 4
TOKENS = 128
CHAT_TOKENS = 2000
NEW_TOKENS = 48


def total_speed(server: Daemon, callers: int) -> float:
    def ask(caller: int) -> None:
        request = {"prompt": [100 + caller], "max_tokens": TOKENS, "ignore_eos": True}
        with closing(Daemon(server.path)) as own:
            own.call(TEXT, {**request, "temperature": 0})

    start = time.monotonic()
    with ThreadPoolExecutor(callers) as pool:
        list(pool.map(ask, range(callers)))
    return callers * TOKENS / (time.monotonic() - start)


def first_token_ms(server: Daemon, body: Json, route: str = CHAT) -> float:
    start = time.monotonic()
    server.call(route, {**body, "max_tokens": 1})
    return (time.monotonic() - start) * 1000


def second_turn(server: Daemon, key: str) -> Json:
    """Holds a first turn of about CHAT_TOKENS, and returns the request for the next."""
    # SmolLM2 takes about 13 tokens for a line.
    lines = [f"Line {n} of the report says that all is well." for n in range(CHAT_TOKENS // 13)]
    messages = [{"role": "user", "content": " ".join(lines)}]
    body = {"messages": messages, "temperature": 0, "prompt_cache_key": key}
    reply = server.call(CHAT, {**body, "max_tokens": 32})
    messages += [reply["choices"][0]["message"], {"role": "user", "content": "Say it in a word."}]
    return body


def measure_turns(model: Path, rounds: int) -> None:
    """In token ids, so that it needs no chat template. The second turn has another answer than the
    model gave, as when a template drops its thoughts."""
    with daemon(model) as server:
        cold, warm = [], []
        for turn in range(rounds):
            tokens = random.Random(turn).choices(range(100, 250), k=CHAT_TOKENS)
            body = {"temperature": 0, "ignore_eos": True, "prompt_cache_key": str(turn)}
            server.call(TEXT, {**body, "prompt": tokens[:-NEW_TOKENS], "max_tokens": 32})
            body["prompt"] = tokens
            warm.append(first_token_ms(server, body, TEXT))
            cold.append(first_token_ms(server, {**body, "cache_prompt": False}, TEXT))
        show_ratio(f"second turn of {CHAT_TOKENS} tokens, cold against warm", cold, warm, "ms")


def worker_is_running(pid: int) -> bool:
    for task in Path(f"/proc/{pid}/task").iterdir():
        # A request's thread may end while the threads are listed.
        with suppress(FileNotFoundError, ProcessLookupError):
            name, _, rest = (task / "stat").read_text().rpartition(") ")
            if "(egang-w" in name and rest[0] == "R":
                return True
    return False


def release_ms(server: Daemon, prompt: int, delay: float) -> float:
    """From closing a connection until the loan has ended and every worker sleeps."""
    request = {"prompt": [100] * prompt, "ignore_eos": True, "cache_prompt": False}
    pid = server.call("/status")["pid"]
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(server.path))
        connection.sendall(encode_request(TEXT, request))
        time.sleep(delay)
        if not server.call("/status")["active"]:
            raise BenchmarkError("the model is so fast that a request ended before its client left")
        start = time.monotonic()
    while server.call("/status")["active"] or worker_is_running(pid):
        os.sched_yield()
    return (time.monotonic() - start) * 1000


def measure_serving(model: Path, rounds: int) -> None:
    with daemon(model) as server:
        print(f"The lender is {server.call('/status')['lend']}.")
        total_speed(server, CALLERS)
        speeds = [(total_speed(server, CALLERS), total_speed(server, 1)) for _ in range(rounds)]
        many, one = map(list, zip(*speeds, strict=True))
        show_ratio(f"{CALLERS} callers against one", many, one, "tok/s")

        cold, warm = [], []
        for turn in range(rounds):
            body = second_turn(server, str(turn))
            warm.append(first_token_ms(server, body))
            cold.append(first_token_ms(server, {**body, "cache_prompt": False}))
        length = server.call(CHAT, {**body, "max_tokens": 1})["usage"]["prompt_tokens"]
        show_ratio(f"second turn of {length} tokens, cold against warm", cold, warm, "ms")

        for phase, prompt in (("decode", 1), ("prefill", CHAT_TOKENS)):
            times = [release_ms(server, prompt, 0.2 + step * 0.013) for step in range(4 * rounds)]
            show(f"from a disconnect in {phase} until the cores are back", times, "ms")
