"""What an open page costs decode."""

import os
import signal
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import mean, stdev

from bench.programs import BenchmarkError, Command, Process
from bench.server.client import TEXT, Server, completion, server

SECONDS = 1
SETTLING_SECONDS = 0.1
# A new session would have a scheduling group of its own, which changes the result.
OWN_GROUP = "import os, sys; os.setpgrp(); os.execvp(sys.argv[1], sys.argv[1:])"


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
    """One long answer goes on while the viewer is stopped, runs twice, and is stopped again."""

    def window(how: signal.Signals) -> float:
        os.killpg(viewer.pid, how)
        time.sleep(SETTLING_SECONDS)
        start, before = time.monotonic(), running.call("/status")["generated"]
        time.sleep(SECONDS)
        status = running.call("/status")
        if not status["active"]:
            raise BenchmarkError("the answer filled the context. Give fewer --rounds")
        return float(status["generated"] - before) / (time.monotonic() - start)

    open_seconds = 2 * rounds * (SETTLING_SECONDS + SECONDS)
    with Process([sys.executable, "-c", OWN_GROUP, *command], int(60 + 3 * open_seconds)) as viewer:
        time.sleep(10)
        ratios, used = [], -seconds_of_group(viewer.pid)
        try:
            for _ in range(rounds):
                with closing(running.send(TEXT, completion([1000], -1))):
                    order = (signal.SIGSTOP, signal.SIGCONT, signal.SIGCONT, signal.SIGSTOP)
                    first, second, third, fourth = map(window, order)
                ratios.append((second + third) / (first + fourth))
            used += seconds_of_group(viewer.pid)
        finally:
            os.killpg(viewer.pid, signal.SIGKILL)
    error = stdev(ratios) / len(ratios) ** 0.5
    print(
        f"{name}: decode at {mean(ratios):.3f} of its speed, with a standard error of {error:.3f}; "
        f"the viewer takes {100 * used / open_seconds:.2f}% of one CPU",
        flush=True,
    )


def daemon_share(running: Server) -> float:
    """The percentage of one CPU that an idle daemon takes to answer the page."""
    clock = (~running.process.pid << 3) | 2  # as clock_getcpuclockid() makes it
    start, before = time.monotonic(), time.clock_gettime(clock)
    for _ in range(5):
        running.call("/activity")
    return 100 * (time.clock_gettime(clock) - before) / (time.monotonic() - start)


def measure_page(model: Path, rounds: int) -> None:
    with server("-m", model, "--listen", "127.0.0.1:0") as running:
        print(f"The lender is {running.call('/status')['lend']}.")
        address = f"127.0.0.1:{running.port()}"
        print(f"The daemon takes {daemon_share(running):.2f}% of one CPU for an open page.")
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
            options = ["--headless", "--no-sandbox", "--disable-gpu", "--window-size=1280,800"]
            options += ["--disable-background-networking", f"--user-data-dir={home}"]
            # Without this, a headless browser leaves once the page has loaded.
            options += ["--remote-debugging-port=0"]
            for name, place in (
                ("an empty tab", "about:blank"),
                ("the page", f"http://{address}/"),
            ):
                compare(running, f"Chromium with {name}", ["chromium", *options, place], rounds)
