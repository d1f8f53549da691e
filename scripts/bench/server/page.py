"""What an open page costs decode."""

import os
import signal
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean, stdev

from bench.programs import Command, Process
from bench.server.client import TEXT, Server, completion, server

SECONDS = 2
# It makes the page's calls and draws nothing, so it stands for a browser on another machine.
POLLER = """
import http.client, sys
connection = http.client.HTTPConnection(sys.argv[1])
while connection.request("GET", "/activity") or connection.getresponse().read():
    pass
"""
# A new session would have a scheduling group of its own, which changes the result.
OWN_GROUP = "import os, sys; os.setpgrp(); os.execvp(sys.argv[1], sys.argv[1:])"


def decode_speed(running: Server, tokens: int) -> float:
    return float(running.call(TEXT, completion([1000], tokens))["egang"]["decode_tok_s"])


def seconds_of_group(group: int) -> float:
    """The CPU time of its threads that are alive."""
    nanoseconds = 0
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if os.getpgid(int(process.name)) == group:
                for task in process.glob("task/*/schedstat"):
                    nanoseconds += int(task.read_text().split()[0])
        except OSError:
            continue
    return nanoseconds / 1e9


def compare(running: Server, name: str, command: Command, rounds: int) -> None:
    """The viewer is stopped for the runs without it. Each round has the order off, on, on, off."""
    tokens = int(SECONDS * decode_speed(running, 32))
    limit = 60 + 8 * SECONDS * rounds
    with Process([sys.executable, "-c", OWN_GROUP, *command], limit) as viewer:
        time.sleep(10)
        ratios, used, open_seconds = [], -seconds_of_group(viewer.pid), 0.0
        try:
            for _ in range(rounds):
                os.killpg(viewer.pid, signal.SIGSTOP)
                time.sleep(1)
                closed = decode_speed(running, tokens)
                os.killpg(viewer.pid, signal.SIGCONT)
                start = time.monotonic()
                opened = decode_speed(running, tokens) + decode_speed(running, tokens)
                open_seconds += time.monotonic() - start
                os.killpg(viewer.pid, signal.SIGSTOP)
                time.sleep(1)
                ratios.append(opened / (closed + decode_speed(running, tokens)))
            used += seconds_of_group(viewer.pid)
        finally:
            os.killpg(viewer.pid, signal.SIGKILL)
    error = stdev(ratios) / len(ratios) ** 0.5
    print(
        f"{name}: decode at {mean(ratios):.4f} of its speed, with a standard error of {error:.4f}; "
        f"the viewer takes {100 * used / open_seconds:.2f}% of one CPU",
        flush=True,
    )


def measure_page(model: Path, rounds: int) -> None:
    with server("-m", model, "--listen", "127.0.0.1:0") as running:
        print(f"The lender is {running.call('/status')['lend']}.")
        address = f"127.0.0.1:{running.port()}"
        compare(running, "a browser elsewhere", [sys.executable, "-c", POLLER, address], rounds)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
            options = ["--headless", "--no-sandbox", "--disable-gpu", "--window-size=1280,800"]
            options += ["--disable-background-networking", f"--user-data-dir={home}"]
            # Without this, a headless browser leaves once the page has loaded.
            options += ["--remote-debugging-port=0"]
            browser = ["chromium", *options, f"http://{address}/"]
            compare(running, "Chromium on the same CPUs", browser, rounds)
