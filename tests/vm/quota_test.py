"""Throttling, and the daemon's own quota."""

import os
import signal
import sys
import time
from pathlib import Path

from cgroups import CgroupTest
from guest import shares, wait_for
from harness import ENDLESS, TEXT

PERIOD = 0.3


def run_until_stopped():
    """Spins until it has been kept off the CPU for long. Returns the CPU time before that."""
    start = used = time.process_time()
    last = time.monotonic()
    while (now := time.monotonic()) - last < PERIOD / 4:
        last, used = now, time.process_time()
    return used - start


class ThrottlingTest(CgroupTest):
    def run_after_a_rest(self, burst):
        """How long a task may run at the start of a period, after two in which it slept."""

        def measure():
            group.add(os.getpid())
            for _ in range(2):
                run_until_stopped()
            time.sleep(2.02 * PERIOD)
            return run_until_stopped()

        with self.scope() as case:
            group = case.group("a", max=f"60000 {PERIOD * 1e6:.0f}", max_burst=burst)
            return case.result_of(measure)

    def test_a_period_and_a_burst_are_those_of_eevdf(self):
        for use in (self.use_eevdf, self.load):
            use()
            self.assert_settles(lambda: self.run_after_a_rest(0), lambda ran: 0.04 < ran < 0.08)
            self.assert_settles(lambda: self.run_after_a_rest(60000), lambda ran: 0.1 < ran < 0.14)

    def test_a_throttled_task_exits_at_once_and_none_is_left_behind(self):
        scheduler = self.load()
        group = self.group("a", max="1000 1000000")
        doomed, *others = self.loops_in(group, 4)
        wait_for(lambda: sum(shares([group], 0.3)) == 0)
        self.assertGreater(scheduler.counters()["throttled"], 0)
        # Exiting takes the quota of many seconds.
        start = time.monotonic()
        os.kill(doomed.pid, signal.SIGKILL)
        wait_for(lambda: ") Z " in Path(f"/proc/{doomed.pid}/stat").read_text())
        self.assertLess(time.monotonic() - start, 1.5)
        self.assertEqual(scheduler.stop(), 0)
        group.set(max="max")
        self.await_progress(others, 0.1)


class DaemonInGroupTest(CgroupTest):
    def generate_in(self, group, lend):
        daemon = self.daemon("--lend", lend, "--threads", "2", *self.endless_options())
        group.add(daemon.process.pid)
        daemon.send(TEXT, ENDLESS)
        daemon.await_status(running=1)
        return daemon

    def assert_uses(self, group, quota):
        time.sleep(0.5)
        used = self.assert_settles(
            lambda: shares([group], 1.2)[0], lambda used: 0.75 * quota < used <= 1.1 * quota
        )
        print(f"{100 * used:.0f} of {100 * quota:.0f} ... ", end="", file=sys.stderr)

    def assert_keeps_quotas(self, lend):
        outer, own = self.group("a"), self.group("a/b", max="30000 100000")
        daemon = self.generate_in(own, lend)
        self.assert_uses(own, 0.3)
        daemon.await_status(lend=lend, cpu_quota=0.3, quota_limited=True)
        own.set(max="max")
        daemon.await_status(cpu_quota=None, quota_limited=False)
        wait_for(lambda: shares([own], 0.4)[0] > 0.8)
        outer.set(max="60000 100000")
        self.assert_uses(outer, 0.6)


class DaemonQuotaTest(DaemonInGroupTest):
    def test_under_scx(self):
        scheduler = self.load()
        self.assert_keeps_quotas("scx")
        self.assertGreater(scheduler.counters()["loans"], 20)

    def test_under_scx_a_gang_that_ignores_its_quota_is_held_to_it(self):
        self.load()
        group = self.group("a", max="30000 100000")
        hoarder = self.driver()
        group.add(hoarder.process.pid)
        hoarder.tell("hoard 30")
        self.assert_uses(group, 0.3)

    def test_with_eevdf_and_rt(self):
        self.use_eevdf()
        self.assert_keeps_quotas("rt")


class StockLenderTest(DaemonInGroupTest):
    """Under EEVDF, where the kernel's version matters little."""

    def test_with_eevdf_and_nice(self):
        self.use_eevdf()
        self.assert_keeps_quotas("nice")

    def test_with_eevdf_and_none(self):
        self.use_eevdf()
        self.assert_keeps_quotas("none")

    def test_with_eevdf_rt_gives_way_where_others_share_the_quota(self):
        self.use_eevdf()
        outer, own = self.group("a", max="60000 100000"), self.group("a/b")
        self.loops_in(self.group("a/c"), 2)
        daemon = self.generate_in(own, "rt")
        daemon.await_status_where(lambda status: "share the CPU quota" in status["lend_reason"])
        self.assert_uses(outer, 0.6)
        self.assertGreater(shares([own], 1)[0], 0.1)

    def test_with_eevdf_rt_takes_over_where_another_group_outweighs_nice(self):
        self.use_eevdf()
        self.loops_in(self.group("a", weight=400), 4)
        daemon = self.generate_in(self.group("b"), "auto")
        daemon.await_status(lend="rt")
        self.assertIn(
            "no nice: its workers were kept waiting", daemon.call("/status")[1]["lend_reason"]
        )
