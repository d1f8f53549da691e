"""Lent cores, and the tasks around them."""

import ctypes
import json
import mmap
import os
import re
import struct
import subprocess
import time
from itertools import pairwise
from pathlib import Path

from guest import BUILD, QUESTION, TEXT, GuestTest, debug_file, shares, wait_for, workers_of, write


def add_slow_filters():
    """Has each system call spend long in seccomp, which runs with migration disabled."""
    load_argument, scramble, allow = (0x20, 16), (0x34, 3), (0x06, 0x7FFF0000)
    steps = [load_argument, *[scramble] * 3000, allow]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HxxI", *step) for step in steps))
    program = struct.pack("HP", len(steps), ctypes.addressof(code))
    for _ in range(8):
        assert ctypes.CDLL(None).prctl(22, 2, program) == 0  # PR_SET_SECCOMP, with a filter


class LendingTest(GuestTest):
    def assert_holds_cpu_1(self, driver, tenants):
        worker = driver.workers[0]
        self.assert_settles(
            lambda: (shares([worker], 0.7)[0], worker.cpu(), {task.cpu() for task in tenants}),
            lambda seen: seen[0] > 0.85 and seen[1:] == (1, {0}),
        )
        self.await_progress(tenants)

    def test_the_quantum_policy_lends_and_returns_a_core(self):
        self.load("--acquire", "quantum")
        driver = self.driver()
        tenants = [self.tenant() for _ in range(3)]
        driver.ask("start")
        self.assert_holds_cpu_1(driver, tenants)
        self.assertEqual(driver.ask("stop")["lend"], "scx")
        wait_for(lambda: 1 in {task.cpu() for task in tenants})

    def test_a_hybrid_and_a_model_of_experts_give_the_hosts_hashes_on_lent_cores(self):
        self.load()
        for _ in range(2):
            self.tenant()
        expected = dict(pair.split("=") for pair in os.environ["EGANG_HOST_FAMILY_HASHES"].split())
        for family in ("qwen35", "gpt-oss"):
            subprocess.run([BUILD / "tests/bin/make_test_model", self.model, family], check=True)
            daemon = self.daemon("--lend", "scx", "--threads", "2")
            question = QUESTION | {"prompt": "A hybrid, or experts", "max_tokens": 200}
            # The second answer starts from a checkpoint, or from the ring.
            reports = [daemon.complete(**question)["egang"] for _ in range(2)]
            daemon.stop()
            self.assertEqual(
                [(report["lend"], report["logits_hash"]) for report in reports],
                [("scx", expected[family])] * 2,
            )

    def test_a_pinned_busy_task_gets_its_share(self):
        scheduler = self.load()
        driver = self.driver()
        busy = self.tenant(cpus={1})
        driver.ask("start")
        self.assert_settles(
            lambda: shares([busy, driver.workers[0]]),
            lambda got: 0.2 < got[0] < 0.3 and got[1] > 0.6,
        )
        self.assertEqual(driver.ask("stop")["lend"], "scx")
        counters = scheduler.counters()
        self.assertGreater(counters["recalls"], counters["forced"])

    def test_a_pinned_task_that_wakes_does_not_wait_for_the_workers_slice(self):
        # One that waited for the end of a slice would be 25 ms late at the median.
        self.load("--slice", "50000")
        driver = self.driver()
        driver.ask("start")
        self.assert_settles(lambda: self.lateness({1}, 30, 0.013), lambda late: late < 0.004)
        self.assertEqual(driver.ask("stop")["lend"], "scx")

    def test_kernel_work_on_a_lent_core_needs_no_share(self):
        scheduler = self.load("--pinned-share", "1")
        driver = self.driver()
        self.tenant(cpus={1})
        driver.ask("start")
        before = scheduler.counters()["recalls"]
        # Each write waits for a kernel worker on every CPU. On the share that would take minutes.
        deadline = time.monotonic() + 20
        for _ in range(300):
            write("/proc/sys/vm/stat_refresh", 1)
            self.assertLess(time.monotonic(), deadline)
        self.assertGreater(scheduler.counters()["recalls"], before + 100)
        self.assertEqual(driver.ask("stop")["lend"], "scx")

    def test_a_helper_uses_the_reserved_cpu_only_while_nobody_wants_it(self):
        self.load()
        driver = self.driver(2)
        helper = driver.workers[1]
        driver.ask("start")
        self.assert_settles(lambda: shares([helper], 0.7), lambda got: got[0] > 0.6)
        tenant = self.tenant(nice=19)
        self.assert_settles(
            lambda: shares([helper, tenant], 0.7), lambda got: got[0] < 0.05 and got[1] > 0.8
        )
        driver.await_progress()
        self.assertEqual(driver.ask("stop")["width"], 2)
        # The helper, which was waiting for its CPU, has been let go.
        stat = Path(f"/proc/{helper.pid}/task/{helper.tid}/stat")
        wait_for(lambda: ") S " in stat.read_text())

    def test_a_static_cpu_stays_empty_between_generations_but_for_pinned_tasks(self):
        self.load("--static", "1")
        daemon = self.daemon("--threads", "2")
        tenants = [self.tenant() for _ in range(3)]
        self.assertLess(sum(shares(tenants, 0.7)), 1.05)
        self.assertEqual({task.cpu() for task in tenants}, {0})
        report = daemon.complete(**QUESTION)["egang"]
        self.assert_right_answer(report, "scx")
        self.assertEqual(report["width"], 1)
        self.await_progress([self.tenant(cpus={1})], 0.3)

    def test_with_every_cpu_reserved_nothing_is_lent(self):
        scheduler = self.load("--reserve", "0-1")
        self.assertEqual(self.driver(2).ask("run 20")["lend"], "none")
        self.assertEqual(scheduler.counters()["loans"], 0)

    def test_with_no_cpu_reserved_tenants_live_on_their_share(self):
        self.load("--reserve", "none")
        driver = self.driver(2)
        tenants = [self.tenant() for _ in range(3)]
        driver.ask("start")
        self.assert_settles(
            lambda: shares(tenants + driver.workers),
            lambda got: min(got[:3]) > 0.03 and min(got[3:]) > 0.6,
        )
        self.assertEqual(driver.ask("stop")["lend"], "scx")
        self.assert_settles(lambda: sum(shares(tenants, 0.7)), lambda total: total > 1.6)

    def test_a_task_that_loses_its_core_while_it_cannot_migrate_soon_runs_again(self):
        self.make_kernel_preemptible()
        self.load()
        driver = self.driver()
        self.stay_on({0})
        calls = memoryview(mmap.mmap(-1, 16)).cast("d")

        def call_often():
            add_slow_filters()
            while True:
                os.getppid()
                calls[1] = max(calls[1], time.monotonic() - calls[0])
                calls[0] = time.monotonic()

        task = self.tenant(call_often, cpus={1})
        wait_for(lambda: calls[0])
        os.sched_setaffinity(task.pid, {0, 1})

        def longest_wait():
            wait_for(lambda: task.cpu() == 1)
            calls[1] = 0
            driver.ask("start")
            time.sleep(0.15)
            driver.ask("stop")
            return calls[1]

        waits = sorted(longest_wait() for _ in range(9))
        self.assertLess(waits[6], 0.05, waits)

    def make_kernel_preemptible(self):
        if (mode := debug_file("sched/preempt")).exists():
            self.addCleanup(write, mode, re.search(r"\((\w+)\)", mode.read_text())[1])
            write(mode, "full")

    def test_changing_affinities_and_cpusets_during_a_loan_is_harmless(self):
        scheduler = self.load()
        driver = self.driver(2)
        tenants = [self.tenant() for _ in range(2)]
        write("/sys/fs/cgroup/cgroup.subtree_control", "+cpuset")
        group = Path("/sys/fs/cgroup/egang-test")
        group.mkdir(exist_ok=True)
        for pid in (driver.process.pid, tenants[0].pid):
            write(group / "cgroup.procs", pid)
        driver.ask("start")
        for turn in range(45):
            task = (driver.workers + tenants)[turn % 4]
            os.sched_setaffinity(task.tid, ({0}, {1}, {0, 1})[turn % 3])
            time.sleep(0.01)
        for task in driver.workers + tenants:
            os.sched_setaffinity(task.tid, {0, 1})
        for cpus in ("0", "1", "0-1") * 2:
            write(group / "cpuset.cpus", cpus)
            driver.await_progress(5)
            self.await_progress(tenants)
        driver.ask("stop")
        driver.await_loan()
        self.assert_still_loaded(scheduler)

    def test_two_models_take_turns_on_one_gang(self):
        first, self.model = self.model, self.folder / "second.gguf"
        self.make_model("qwen2")
        second, self.model = self.model, first
        scheduler = self.load()
        daemon = self.daemon("-m", second, "--lend", "scx", "--threads", "2")
        self.tenant()
        alone = daemon.complete(**QUESTION, model="second")["egang"]
        traced = {"egang": {"trace": True}, "cache_prompt": False}
        bodies = [{**QUESTION, "model": name, **traced} for name in ("tiny", "second")]
        connections = [daemon.send(TEXT, body) for body in bodies]
        reports = [json.load(connection.getresponse())["egang"] for connection in connections]

        self.assert_right_answer(reports[0], "scx")
        self.assertEqual(reports[1]["logits_hash"], alone["logits_hash"])
        loans = sorted(
            (loan["asked_ns"], loan["ended_ns"], index, loan["lend"])
            for index, report in enumerate(reports)
            for loan in report["trace"]["loans"]
        )
        self.assertEqual({loan[3] for loan in loans}, {"scx"})
        self.assertTrue(all(one[1] <= after[0] for one, after in pairwise(loans)))
        self.assertGreaterEqual(sum(one[2] != after[2] for one, after in pairwise(loans)), 3)
        self.assertEqual(len(workers_of(daemon.process.pid)), 2)
        self.assert_still_loaded(scheduler)
