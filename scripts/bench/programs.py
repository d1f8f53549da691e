"""The processes of a benchmark. Each ends with its `with` block, or else with this process."""

import ctypes
import http.client
import json
import os
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

Json = dict[str, Any]
Command = Sequence[str | Path]

BIN = Path(os.environ["BUILD"]) / "bin"
SCHEDULER_SOCKET = Path("/run/egang/scheduler.sock")
LOAD_LIMIT_SECONDS = 900
MOST_TOKENS = 1000
PR_SET_PDEATHSIG = 1


class BenchmarkError(Exception):
    """A failure whose message is fit for the user."""


def _bind_to_parent(parent: int, limit_seconds: int) -> None:
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    # A parent that died just before that sends no signal.
    if os.getppid() != parent:
        os._exit(1)
    signal.alarm(limit_seconds)


class Process:
    def __init__(self, command: Command, limit_seconds: int = 0) -> None:
        self.name = Path(command[0]).name
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._child = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            preexec_fn=partial(_bind_to_parent, os.getpid(), limit_seconds),  # noqa: PLW1509
        )
        self.pid = self._child.pid

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *failure: object) -> None:
        self._child.terminate()
        self._child.wait()
        self._log.close()

    def is_running(self) -> bool:
        return self._child.poll() is None

    def timed_out(self) -> bool:
        return self._child.wait() == -signal.SIGALRM

    def output(self) -> str:
        return os.pread(self._log.fileno(), 1 << 24, 0).decode(errors="replace")

    def wait_until(self, is_ready: Callable[[], bool]) -> None:
        while not is_ready():
            if not self.is_running():
                raise BenchmarkError(f"{self.name} ended: {self.output().strip()}")
            time.sleep(0.02)

    def finish(self) -> str:
        if self._child.wait() != 0:
            raise BenchmarkError(f"{self.name} failed: {self.output().strip()}")
        return self.output()


def output_of(command: Command) -> str:
    with Process(command, LOAD_LIMIT_SECONDS) as process:
        return process.finish()


@contextmanager
def busy_loops(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(count):
            stack.enter_context(Process(["sh", "-c", "while :; do :; done"], LOAD_LIMIT_SECONDS))
        time.sleep(0.2)
        yield


@contextmanager
def scheduler(*options: str) -> Iterator[Process]:
    with Process([BIN / "scx_egang", *options]) as process:
        process.wait_until(lambda: "loaded." in process.output() and SCHEDULER_SOCKET.exists())
        try:
            yield process
        finally:
            if "unloaded" in process.output() or not process.is_running():
                raise BenchmarkError(f"the scheduler did not stay loaded: {process.output()}")


class Daemon:
    def __init__(self, path: Path) -> None:
        self._path = path

    def call(self, route: str, body: Json | None = None) -> Json:
        connection = http.client.HTTPConnection("localhost")
        with socket.socket(socket.AF_UNIX) as connection.sock:
            connection.sock.connect(str(self._path))
            if body is None:
                connection.request("GET", route)
            else:
                connection.request("POST", route, json.dumps(body))
            reply: Json = json.load(connection.getresponse())
        if "error" in reply:
            raise BenchmarkError(f"egangd refused a request: {reply['error']['message']}")
        return reply

    def generate(self, tokens: int, lend: str) -> Json:
        """Continues a one-token prompt, and checks that this lender served it."""
        request = {"prompt": [1], "max_tokens": tokens, "temperature": 0, "ignore_eos": True}
        report: Json = self.call("/v1/completions", request)["egang"]
        if report["lend"] != lend:
            reason = self.call("/status")["lend_reason"]
            raise BenchmarkError(f"the lender was {report['lend']}, not {lend} ({reason})")
        return report

    def tokens_in(self, seconds: float, lend: str) -> int:
        """About how many tokens a generation of this length has."""
        tokens = 3
        while (speed := self.generate(tokens, lend)["decode_tok_s"]) * seconds > tokens * 3:
            if tokens >= MOST_TOKENS:
                break
            tokens = min(tokens * 3, MOST_TOKENS)
        return min(max(round(float(speed) * seconds), 3), MOST_TOKENS)


@contextmanager
def daemon(model: Path, *options: str, prefix: Command = ()) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "egang.sock"
        with Process([*prefix, BIN / "egangd", "-m", model, "--socket", path, *options]) as process:
            process.wait_until(lambda: "serving" in process.output())
            yield Daemon(path)
