"""Starts the real programs, each test in a folder of its own."""

import codecs
import http.client
import importlib
import json
import os
import re
import resource
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
import unittest
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("EGANG_BUILD_DIR", ROOT / "build"))
CACHES = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
CACHE = Path(os.environ.get("EGANG_CACHE") or CACHES / "egang")
PATIENCE = 120  # seconds; only a failing test waits this long

CHAT = "/v1/chat/completions"
TEXT = "/v1/completions"

# With a context this long, the tiny model would go on for far longer than any test waits.
ENDLESS_CONTEXT = 500_000
ENDLESS = {"prompt": "a", "ignore_eos": True, "temperature": 0}


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise AssertionError(f"still waiting after {PATIENCE} seconds")
        time.sleep(0.01)


def patch(model, after, skip, replacement):
    """Overwrites the bytes that lie `skip` past a GGUF key's or a tensor's name."""
    data = bytearray(model.read_bytes())
    marker = struct.pack("<Q", len(after)) + after.encode()
    start = data.index(marker) + len(marker) + skip
    data[start : start + len(replacement)] = replacement
    model.write_bytes(data)


def events(response):
    """The payloads of a stream of server-sent events. Each must be valid UTF-8 by itself."""
    *blocks, rest = response.read().split(b"\n\n")
    blocks = [block for block in blocks if not block.startswith(b":")]
    assert rest == b"" and all(block.startswith(b"data: ") for block in blocks)
    payloads = [block.removeprefix(b"data: ").decode() for block in blocks]
    return [text if text == "[DONE]" else json.loads(text) for text in payloads]


def read_reply(stream):
    response = http.client.HTTPResponse(stream)
    response.begin()
    return response.status, json.loads(response.read())


class Daemon:
    def __init__(self, case, process, path):
        self.case = case
        self.process = process
        self.path = path
        self.tcp = None

    def address(self):
        """The HOST:PORT of --listen, from the log."""
        while not self.tcp:
            line = self.process.stderr.readline().decode()
            assert line, "the daemon ended"
            self.tcp = re.search(r"http://(\S+):", line)
        return self.tcp[1]

    def connect(self, tcp=False):
        if tcp:
            host, _, port = self.address().rpartition(":")
            return self.case.enterContext(socket.create_connection((host, port), PATIENCE))
        stream = self.case.enterContext(socket.socket(socket.AF_UNIX))
        stream.settimeout(PATIENCE)
        stream.connect(str(self.path))
        return stream

    def is_listening(self):
        if self.process.poll() is not None:
            raise AssertionError(f"the daemon ended: {self.process.stderr.read()}")
        with socket.socket(socket.AF_UNIX) as stream:
            return stream.connect_ex(str(self.path)) == 0

    def send(self, route, body=None, headers=None, tcp=False, method="POST"):
        connection = http.client.HTTPConnection(
            self.address() if tcp else "localhost", timeout=PATIENCE
        )
        self.case.addCleanup(connection.close)
        connection.sock = None if tcp else self.connect()
        data = json.dumps(body) if isinstance(body, dict) else body
        connection.request("GET" if body is None else method, route, data, headers or {})
        return connection

    def call(self, route, body=None):
        connection = self.send(route, body)
        response = connection.getresponse()
        result = response.status, json.loads(response.read())
        connection.close()
        return result

    def complete(self, route=TEXT, **body):
        status, reply = self.call(route, body)
        self.case.assertEqual(status, 200, reply)
        return reply

    def hash_of(self, route=TEXT, **body):
        return self.complete(route, max_tokens=1, **body)["egang"]["logits_hash"]

    def stream(self, route=TEXT, **body):
        response = self.send(route, {**body, "stream": True}).getresponse()
        self.case.assertEqual(response.getheader("Content-Type"), "text/event-stream")
        *objects, last = events(response)
        self.case.assertEqual(last, "[DONE]")
        return objects

    def await_status(self, **wanted):
        self.await_status_where(lambda status: wanted.items() <= status.items())

    def await_status_where(self, holds):
        wait_for(lambda: holds(self.call("/status")[1]))

    def resident_bytes(self):
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * resource.getpagesize()

    def cap_memory(self, more=1 << 30):
        """From now on it can map only so many more bytes."""
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[0])
        cap = pages * resource.getpagesize() + more
        resource.prlimit(self.process.pid, resource.RLIMIT_AS, (cap, resource.RLIM_INFINITY))
        return self

    def tell_of_crash(self):
        if self.process.poll() in (-signal.SIGABRT, -signal.SIGSEGV, -signal.SIGILL):
            self.case.fail(f"the daemon crashed: {self.process.stderr.read().decode()[-2000:]}")

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)


class ProgramTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="egang-test-")))
        self.socket = self.folder / "egang.sock"
        self.model = self.folder / "tiny.gguf"
        # No default may lead to a daemon that the test did not start.
        self.environment = {**os.environ, "EGANG_SOCKET": str(self.socket), "EGANG_API_KEY": ""}
        self.cache = self.folder / "cache"
        self.environment["EGANG_CACHE"] = str(self.cache)
        # Nor to the user's own models and token.
        self.environment.update(
            HF_HOME=str(self.folder / "hf"), OLLAMA_MODELS=str(self.folder / "ollama")
        )
        for name in ("HF_HUB_CACHE", "HUGGINGFACE_HUB_CACHE", "HF_TOKEN_PATH", "HF_HUB_OFFLINE"):
            self.environment.pop(name, None)
        self.make_model()

    def make_model(self, *variant):
        subprocess.run([BUILD / "tests/bin/make_test_model", self.model, *variant], check=True)

    def outside_data(self, name):
        path = Path(os.environ.get("EGANG_TEST_DATA", ROOT.parent / "shared")) / name
        if not path.exists():
            self.skipTest(f"{path} is absent; EGANG_TEST_DATA names the folder")
        return path

    def real_model(self):
        default = CACHE / "models/SmolLM2-135M-Instruct.Q4_1.gguf"
        path = Path(os.environ.get("EGANG_TEST_MODEL") or default)
        if not path.exists():
            self.skipTest(f"the test model is not at {path}; scripts/test fetches it")
        return path

    def skip_under_asan(self):
        if "ASAN_OPTIONS" in self.environment:
            self.skipTest("ASan's own memory would count against the limit")

    def library(self, name):
        """A Python module that scripts/test has installed."""
        sys.path += map(str, CACHE.glob("venv/lib/python*/site-packages"))
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError:
            self.skipTest(f"{name} is not installed; scripts/test installs it")

    @contextmanager
    def as_user(self, user, group=4242):
        if os.getuid() != 0:
            self.skipTest("only root can call as another user")
        self.folder.chmod(0o755)
        # Python loads this codec at the first connection, from where that user may not read.
        codecs.lookup("idna")
        try:
            os.setegid(group)
            os.seteuid(user)
            yield
        finally:
            os.seteuid(0)
            os.setegid(0)

    def configure(self, sources, more=""):
        """Options for a daemon that has these models by name, each on demand."""
        sections = [
            f'[models.{json.dumps(name)}]\nsource = "{path}"\n' for name, path in sources.items()
        ]
        (self.folder / "models.toml").write_text("".join(sections) + more)
        return "--config", self.folder / "models.toml"

    def endless_options(self):
        patch(self.model, "llama.context_length", 4, struct.pack("<I", ENDLESS_CONTEXT))
        return "--ctx", str(ENDLESS_CONTEXT)

    def spawn(self, program, *arguments, **options):
        """`program` is one in build/bin, or an absolute path."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [BUILD / "bin" / program, *arguments]
        # The daemon logs every request, and few tests read its log.
        options = {**pipes, "pipesize": 1 << 20, **options}
        process = subprocess.Popen(command, env=self.environment, **options)
        self.enterContext(process)
        self.addCleanup(process.kill)
        return process

    def execute(self, *command, given=b""):
        process = self.spawn(*command)
        output, errors = process.communicate(given, PATIENCE)
        return process.returncode, output.decode(), errors.decode(errors="replace")

    def output_of(self, *command, given=b""):
        status, output, errors = self.execute(*command, given=given)
        self.assertEqual(status, 0, errors)
        return output

    def assert_fails(self, command, status, pattern):
        """It must end with this status, one line on stderr and nothing on stdout."""
        actual, output, errors = self.execute(*command)
        self.assertEqual((actual, output, errors.count("\n")), (status, "", 1), errors)
        self.assertRegex(errors, pattern)

    def start_daemon(self, *options, prefix=(), models=None, **how):
        if "--group" in options and os.getuid() != 0:
            self.skipTest("only root can give a socket to another group")
        command = [BUILD / "bin/egangd", "--lend", "none", *options]
        for model in [self.model] if models is None else models:
            command += ["-m", model]
        process = self.spawn(*prefix, *command, **how)
        daemon = Daemon(self, process, self.socket)
        self.addCleanup(daemon.tell_of_crash)
        wait_for(daemon.is_listening)
        return daemon
