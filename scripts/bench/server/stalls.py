"""How much longer a short request takes beside each thing that another caller can do."""

import http.client
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.programs import LOAD_LIMIT_SECONDS, Json
from bench.report import show_ratio
from bench.server.client import CHAT, TEXT, Server, completion, prompt_of, seconds_for, server

SAMPLES = 7
KEY = "key"
ENDLESS = completion([1000], 4000)
AMBIGUOUS = 'root ::= w+ "\\u0001"\nw ::= '
SLOW_TEMPLATE = (
    "{% if messages[0].content == 'slow' %}"
    "{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}"
    "{% endif %}{% for m in messages %}{{ m.content }}{% endfor %}"
)

# One round of what the other caller does. It is repeated until the event is set.
Load = Callable[[Server, threading.Event], None]


def asking(route: str, body: Json, patience: float = LOAD_LIMIT_SECONDS, count: int = 1) -> Load:
    def load(running: Server, stop: threading.Event) -> None:
        with ExitStack() as stack:
            sent = [stack.enter_context(closing(running.send(route, body))) for _ in range(count)]
            deadline = time.monotonic() + patience
            for connection in sent:
                read_until(connection, lambda: stop.is_set() or time.monotonic() > deadline)

    return load


def read_until(connection: http.client.HTTPConnection, gives_up: Callable[[], bool]) -> None:
    """The daemon closes the connection after its reply, once we have finished sending."""
    connection.sock.shutdown(socket.SHUT_WR)
    connection.sock.settimeout(0.05)
    while not gives_up():
        with suppress(TimeoutError):
            if not connection.sock.recv(1 << 20):
                return


def flooding(port: int) -> Load:
    def load(_: Server, stop: threading.Event) -> None:
        address = ("127.0.0.1", port)
        held = deque(socket.create_connection(address) for _ in range(128))
        while not stop.wait(1 / 140):
            held.append(socket.create_connection(address))
            if len(held) > 500:
                held.popleft().close()
        for connection in held:
            connection.close()

    return load


def chat(text: str, **fields: object) -> Json:
    return {"messages": [{"role": "user", "content": text}], "max_tokens": 1, **fields}


def loads(port: int, other: str) -> dict[str, Load]:
    story = {"prompt": "Once", "max_tokens": 2000, "seed": 1}
    field = {"type": "string", "pattern": "^[a-zA-Z ]{1,60}$"}
    schema = {"type": "object", "properties": {f"field{n}": field for n in range(10)}}
    return {
        "a long answer with a trace": asking(TEXT, {**ENDLESS, "egang": {"trace": True}}),
        "a long answer with a width": asking(TEXT, {**ENDLESS, "egang": {"width": 1}}),
        "an ambiguous grammar": asking(TEXT, {**story, "grammar": AMBIGUOUS + "[a-zA-Z ]+"}),
        "a grammar whose masks are all late": asking(
            TEXT, {**story, "grammar": AMBIGUOUS + "[a-m]+ | [g-z]+ | [a-zA-Z ] w w?"}
        ),
        "a schema with ten patterns": asking(CHAT, chat("Fill it.", json_schema=schema)),
        "four messages of 4 MB, and leaving": asking(CHAT, chat("a b " * 1_000_000), 0.3, 4),
        "a flood of connections with no key": flooding(port),
        "an expensive template": asking(CHAT, chat("slow")),
        "another model's long prompt": asking(
            TEXT, completion(prompt_of(1, 8000), 1, model=other, cache_prompt=False)
        ),
    }


@contextmanager
def beside(running: Server, load: Load) -> Iterator[None]:
    stop = threading.Event()

    def repeat() -> None:
        deadline = time.monotonic() + LOAD_LIMIT_SECONDS
        while not stop.is_set() and time.monotonic() < deadline:
            load(running, stop)

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        running.await_rest()


def short_request_ms(running: Server) -> float:
    time.sleep(0.1)
    request = completion(prompt_of(0, 20), 8, cache_prompt=False)
    return 1000 * seconds_for(lambda: replace(running, key=KEY).call(TEXT, request))


def samples_beside_large_reply(running: Server, tokens: int) -> tuple[list[float], list[float]]:
    """While the answers are made, and while their reply is written."""
    body = completion([1000], tokens, n=32, logprobs=20)
    with beside(running, asking(TEXT, body)):
        time.sleep(1)
        making = [short_request_ms(running) for _ in range(SAMPLES)]
    with closing(running.send(TEXT, body)) as connection:
        response = connection.getresponse()
        reader = threading.Thread(target=response.read)
        reader.start()
        writing = [short_request_ms(running)]
        while reader.is_alive():
            writing.append(short_request_ms(running))
    return making, writing


def measure_stalls(model: Path, other: Path, reply_tokens: int) -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "keys").write_text(KEY)
        (folder / "template").write_text(SLOW_TEMPLATE)
        (folder / "config").write_text(f'[models.other]\nsource = "{other}"\nkeep = true\n')
        options: list[str | Path] = ["-m", model, "--chat-template-file", folder / "template"]
        options += ["--listen", "127.0.0.1:0", "--api-key-file", folder / "keys"]
        with server(*options, "--config", folder / "config") as running:

            def report(name: str, times: list[float]) -> None:
                alone = [short_request_ms(running) for _ in times]
                show_ratio(f"beside {name}", times, alone, "ms")

            short_request_ms(running)
            for title, load in loads(running.port(), "other").items():
                with beside(running, load):
                    time.sleep(2)
                    times = [short_request_ms(running) for _ in range(SAMPLES)]
                report(title, times)
            making, writing = samples_beside_large_reply(running, reply_tokens)
            report("32 answers with logprobs", making)
            report("the writing of their reply", writing)
