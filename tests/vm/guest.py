"""What the guest tests share: the scheduler, tenants and gangs, and the kernel's view of them."""

import atexit
import json
import os
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "daemon"))

from harness import BUILD, PATIENCE, TEXT, Daemon, ProgramTest

STATE = Path("/sys/kernel/sched_ext/state")
GATE = Path("/run/egang/scheduler.sock")
STRESS_SECONDS = int(os.environ.get("EGANG_STRESS_SECONDS", "10"))
TENANT_LIFETIME = 600 + STRESS_SECONDS

# tests/vm/run asks the same on the host, and passes on the hash.
QUESTION = {"prompt": "abc", "max_tokens": 300, "temperature": 0, "ignore_eos": True}


def wait_for(condition, what=""):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"still waiting after {PATIENCE} seconds {what}")
        time.sleep(0.03)
    return result


def write(path, text):
    Path(path).write_text(f"{text}\n")


def debug_file(name):
    debugfs = Path("/sys/kernel/debug")
    if debugfs.exists() and not debugfs.is_mount():
        subprocess.run(["mount", "-t", "debugfs", "debug", debugfs], check=True)
    return debugfs / name


def spin():
    while True:
        pass


class Task:
    """A process or a thread, as /proc shows it."""

    def __init__(self, pid, tid=None):
        self.pid = pid
        self.tid = tid or pid

    def field(self, number):
        stat = Path(f"/proc/{self.pid}/task/{self.tid}/stat").read_text()
        return int(stat.rpartition(")")[2].split()[number - 3])

    def cpu(self):
        return self.field(39)

    def seconds(self):
        """Its time on a CPU. Only a whole process's can be read exactly."""
        if self.tid == self.pid:
            return time.clock_gettime(~self.pid << 3 | 2)
        return (self.field(14) + self.field(15)) / os.sysconf("SC_CLK_TCK")


def workers_of(pid):
    names = {}
    for task in Path(f"/proc/{pid}/task").iterdir():
        # A request's thread may end while the threads are listed.
        with suppress(FileNotFoundError, ProcessLookupError):
            names[(task / "comm").read_text().strip()] = int(task.name)
    return [Task(pid, names[name]) for name in sorted(names) if name.startswith("egang-w")]


def shares(tasks, seconds=1.5):
    """Each task's part of a CPU over the next while."""
    start = time.monotonic()
    before = [task.seconds() for task in tasks]
    time.sleep(seconds)
    used = [task.seconds() - earlier for task, earlier in zip(tasks, before, strict=True)]
    return [part / (time.monotonic() - start) for part in used]


class Scheduler:
    """Loading takes seconds in a guest, so tests that ask for the same options share one."""

    current = None

    def __init__(self, options):
        self.options = options
        self.path = Path(f"/tmp/scheduler-{time.monotonic_ns()}.log")
        self.baseline = {}
        with self.path.open("ab") as output:
            command = [BUILD / "bin/scx_egang", "--stats", "0.25", *options]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        atexit.register(self.stop)

    @classmethod
    def fresh(cls, options):
        """One that has been loaded once, with its counters at 0."""
        old = cls.current
        if old and old.options == options and old.is_untouched():
            old.baseline = {}
            old.baseline = old.counters()
            return old
        if old:
            old.stop()
        cls.current = cls(options)
        cls.current.await_load(1)
        return cls.current

    @classmethod
    def unload(cls):
        if cls.current:
            cls.current.stop()

    def is_untouched(self):
        return self.process.poll() is None and "unloaded" not in self.log()

    def log(self):
        return self.path.read_text(errors="replace")

    def loads(self):
        return self.log().count("scx_egang: loaded")

    def await_load(self, count):
        def is_ready():
            assert self.process.poll() is None, self.log()[-4000:]
            return self.loads() >= count and GATE.exists()

        wait_for(is_ready, "for the scheduler")

    def counters(self):
        """The next line of --stats."""
        seen = self.log().count("loans=")
        wait_for(lambda: self.log().count("loans=") > seen and self.log().endswith("\n"))
        line = [line for line in self.log().splitlines() if "loans=" in line][-1]
        pairs = (pair.split("=") for pair in line.split())
        # They start again with each load.
        baseline = self.baseline if self.loads() == 1 else {}
        return {name: int(value) - baseline.get(name, 0) for name, value in pairs}

    def stop(self, how=signal.SIGTERM):
        if self.process.poll() is None:
            self.process.send_signal(how)
            self.process.wait(PATIENCE)
            wait_for(lambda: STATE.read_text() == "disabled\n")
        return self.process.returncode


class Driver:
    """tests/vm/gang_driver.cpp"""

    def __init__(self, case, process):
        self.case = case
        self.process = process
        self.ask("status")
        self.workers = workers_of(process.pid)

    def tell(self, command):
        self.process.stdin.write(f"{command}\n".encode())
        self.process.stdin.flush()

    def has_answer(self, within=0):
        return bool(select.select([self.process.stdout], [], [], within)[0])

    def hear(self):
        self.case.assertTrue(self.has_answer(PATIENCE), "the driver does not answer")
        reply = json.loads(self.process.stdout.readline())
        self.case.assertEqual(reply.get("faults", 0), 0)
        return reply

    def ask(self, command):
        self.tell(command)
        return self.hear()

    def await_progress(self, steps=20):
        goal = self.ask("status")["steps"] + steps
        wait_for(lambda: self.ask("status")["steps"] >= goal, "for steps")

    def await_loan(self):
        """Returns the report of a generation that borrowed its cores from the scheduler."""
        return wait_for(
            lambda: (report := self.ask("run 10"))["lend"] == "scx" and report, "for a loan"
        )


class GuestTest(ProgramTest):
    def setUp(self):
        self.assertTrue(os.environ.get("EGANG_GUEST"), "run these tests with tests/vm/run")
        super().setUp()

    @contextmanager
    def scope(self):
        """A test like this one, whose tenants and groups end with the block."""
        case = type(self)()
        case.environment = self.environment
        try:
            yield case
        finally:
            self.assertTrue(case.doCleanups())

    def stay_on(self, cpus):
        """For this process, and what it starts from now on."""
        self.addCleanup(os.sched_setaffinity, 0, os.sched_getaffinity(0))
        os.sched_setaffinity(0, cpus)

    def load(self, *options):
        # A third of the usual watchdog, so that a near stall shows too.
        return Scheduler.fresh(options or ("--watchdog", "10"))

    def assert_still_loaded(self, scheduler):
        self.assertNotIn("unloaded", scheduler.log())
        self.assertIsNone(scheduler.process.poll(), scheduler.log()[-4000:])
        self.assertEqual(STATE.read_text(), "enabled\n")

    def tenant(self, work=spin, cpus=None, nice=0):
        pid = os.fork()
        if pid == 0:
            try:
                signal.alarm(TENANT_LIFETIME)
                work()
            finally:
                os._exit(0)
        self.addCleanup(os.waitpid, pid, 0)
        self.addCleanup(os.kill, pid, signal.SIGKILL)
        if cpus:
            os.sched_setaffinity(pid, cpus)
        os.setpriority(os.PRIO_PROCESS, pid, nice)
        return Task(pid)

    def real_time_hog(self, cpu, seconds):
        def hog():
            end = time.monotonic() + seconds
            os.sched_setaffinity(0, {cpu})
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
            while time.monotonic() < end:
                pass

        task = self.tenant(hog)
        wait_for(lambda: os.sched_getscheduler(task.pid) == os.SCHED_FIFO)
        return task

    def await_progress(self, tasks, seconds=0.02):
        goals = [(task, task.seconds() + seconds) for task in tasks]
        wait_for(lambda: all(task.seconds() >= goal for task, goal in goals), "for the tenants")

    def assert_settles(self, measure, holds):
        """The emulator can stall a CPU for a while, so it goes by the majority: two more
        measurements must hold than do not, before three have missed. Returns the last."""
        seen = []
        misses = 0
        while misses < 3:
            seen.append(measure())
            misses += not holds(seen[-1])
            if len(seen) - 2 * misses == 2:
                return seen[-1]
        raise self.failureException(f"too few of these are as expected: {seen}")

    def result_of(self, work):
        """Runs it in a tenant."""
        reader, writer = os.pipe()
        self.tenant(lambda: os.write(writer, json.dumps(work()).encode()))
        os.close(writer)
        with open(reader, "rb") as result:
            self.assertTrue(select.select([result], [], [], PATIENCE)[0], "it is starved")
            return json.loads(os.read(reader, 1 << 16))

    def lateness(self, cpus, wakeups=100, sleep=0.002, policy=os.SCHED_OTHER):
        """The median delay, in seconds, of a task that sleeps again and again."""

        def sleep_often():
            os.sched_setaffinity(0, cpus)
            os.sched_setscheduler(0, policy, os.sched_param(0))
            delays = []
            for _ in range(wakeups):
                due = time.monotonic() + sleep
                time.sleep(sleep)
                delays.append(time.monotonic() - due)
            return sorted(delays)[wakeups // 2]

        return self.result_of(sleep_often)

    def driver(self, threads=1):
        return Driver(self, self.spawn(BUILD / "tests/bin/gang_driver", str(threads)))

    def daemon(self, *options, command=("egangd",)):
        process = self.spawn(*command, "-m", self.model, *options)
        daemon = Daemon(self, process, self.socket)
        wait_for(daemon.is_listening)
        daemon.call("/health")  # which waits until the model is loaded
        return daemon

    def begin_answer(self, daemon, **question):
        """Returns, once the first token has come, a function that waits for the whole report."""
        response = daemon.send(TEXT, {**QUESTION, **question, "stream": True}).getresponse()
        self.assertEqual(response.status, 200)
        first = response.readline()

        def finish():
            lines = [first, *response.read().splitlines()]
            reports = [line for line in lines if b'"logits_hash"' in line]
            return json.loads(reports[-1].removeprefix(b"data: "))["egang"]

        return finish

    def assert_right_answer(self, report, lend):
        self.assertEqual(report["logits_hash"], os.environ["EGANG_HOST_HASH"])
        self.assertEqual(report["lend"], lend)
