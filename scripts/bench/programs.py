"""The processes of a benchmark. Each ends with its `with` block, or else with this process."""

import ctypes
import json
import os
import re
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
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
# Well within the times after which the daemon and llama-server close an idle connection.
REUSE_SECONDS = 10
LLAMA_REUSE_SECONDS = 2
REPLY_HEAD = re.compile(rb".*?Content-Length: (\d+).*?\r\n\r\n", re.DOTALL)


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

    def peak_mib(self) -> float:
        """Waits for its end."""
        _, status, usage = os.wait4(self.pid, 0)
        self._child.returncode = os.waitstatus_to_exitcode(status)
        return usage.ru_maxrss / 1024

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


def encode_request(route: str, body: Json | None = None) -> bytes:
    method, text = ("GET", "") if body is None else ("POST", json.dumps(body))
    head = f"{method} {route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(text)}"
    return f"{head}\r\n\r\n{text}".encode()


def parse_reply(body: bytes) -> Json:
    reply: Json = json.loads(body)
    if "error" in reply:
        raise BenchmarkError(f"egangd refused a request: {reply['error']['message']}")
    return reply


class Daemon:
    """One connection, and no more HTTP than it needs: this script's time is the tenants' loss."""

    def __init__(self, path: Path, reuse_seconds: float = REUSE_SECONDS) -> None:
        self.path = path
        self._reuse_seconds = reuse_seconds
        self._socket: socket.socket | None = None
        self._used = 0.0

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def _connection(self) -> socket.socket:
        if time.monotonic() - self._used > self._reuse_seconds:
            self.close()
        if self._socket is None:
            self._socket = socket.socket(socket.AF_UNIX)
            self._socket.connect(str(self.path))
        return self._socket

    def exchange(self, request: bytes) -> bytes:
        """Returns the reply's body."""
        received = b""
        try:
            connection = self._connection()
            connection.sendall(request)
            while block := connection.recv(1 << 16):
                received += block
                head = REPLY_HEAD.match(received)
                if head and len(received) - head.end() >= int(head[1]):
                    # llama-server ends a connection after so many requests.
                    self._used = 0 if b"Connection: close" in head[0] else time.monotonic()
                    return received[head.end() :]
        except OSError as error:
            raise BenchmarkError(f"cannot talk to the server at {self.path}: {error}") from error
        raise BenchmarkError(f"the server at {self.path} closed the connection")

    def call(self, route: str, body: Json | None = None) -> Json:
        return parse_reply(self.exchange(encode_request(route, body)))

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
def daemon(
    model: Path, *options: str, prefix: Command = (), speculate: str = "off"
) -> Iterator[Daemon]:
    """Speculation is off unless it is asked for, since a benchmark's text repeats itself."""
    options += ("--speculate", speculate)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "egang.sock"
        with Process([*prefix, BIN / "egangd", "-m", model, "--socket", path, *options]) as process:
            process.wait_until(lambda: "serving" in process.output())
            with closing(Daemon(path)) as server:
                server.call("/health")  # which waits until the model is loaded
                yield server


@contextmanager
def llama_server(program: Path, model: Path, *options: str | Path) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "llama.sock"
        command: Command = [program, "-m", model, "--host", path, "--jinja", "-c", "4096", *options]
        with Process(command) as process:
            process.wait_until(lambda: "model loaded" in process.output() and path.exists())
            with closing(Daemon(path, LLAMA_REUSE_SECONDS)) as server:
                yield server
