"""A running server, as these benchmarks call it."""

import http.client
import json
import random
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench.programs import BIN, LOAD_LIMIT_SECONDS, BenchmarkError, Command, Json, Process

TEXT, CHAT = "/v1/completions", "/v1/chat/completions"
MIB = 1 << 20


def prompt_of(seed: int, length: int) -> list[int]:
    return random.Random(seed).choices(range(1000, 20000), k=length)


def completion(prompt: list[int], tokens: int, **fields: object) -> Json:
    return {"prompt": prompt, "max_tokens": tokens, "temperature": 0, "ignore_eos": True, **fields}


def seconds_for(work: Callable[[], object]) -> float:
    start = time.monotonic()
    work()
    return time.monotonic() - start


@dataclass
class Server:
    process: Process
    path: Path
    key: str = ""  # with one, it is called over TCP, and so by another caller

    def port(self) -> int:
        return int(self.process.output().partition("127.0.0.1:")[2].partition(":")[0])

    def send(self, route: str, body: Json | None = None) -> http.client.HTTPConnection:
        """Closing the connection abandons the request."""
        if self.key:
            connection = http.client.HTTPConnection("127.0.0.1", self.port(), LOAD_LIMIT_SECONDS)
        else:
            connection = http.client.HTTPConnection("localhost")
            connection.sock = socket.socket(socket.AF_UNIX)
            connection.sock.settimeout(LOAD_LIMIT_SECONDS)
            connection.sock.connect(str(self.path))
        method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
        connection.request(method, route, text, {"X-Api-Key": self.key})
        return connection

    def call(self, route: str, body: Json | None = None) -> Json:
        with closing(self.send(route, body)) as connection:
            reply: Json = json.load(connection.getresponse())
        if "error" in reply:
            raise BenchmarkError(f"egangd refused a request: {reply['error']['message']}")
        return reply

    def mebibytes(self, kind: str = "VmRSS") -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{kind}:")[2].split()[0]) / 1024

    def await_rest(self) -> None:
        while (status := self.call("/status"))["active"] or status["queued"]:
            time.sleep(0.02)


@contextmanager
def server(
    *options: str | Path, programs: Path = BIN, prefix: Command = (), waits: bool = True
) -> Iterator[Server]:
    """Speculation is off, since a benchmark's text repeats itself."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "egang.sock"
        command = [*prefix, programs / "egangd", "--socket", path, "--speculate", "off", *options]
        with Process(command) as process:
            process.wait_until(lambda: "serving" in process.output())
            running = Server(process, path)
            if waits:
                running.call("/health")
            yield running
