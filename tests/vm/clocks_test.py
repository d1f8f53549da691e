"""Frequency hints, the timer tick, and isolated CPUs."""

import re
import subprocess
import time
from pathlib import Path

from cgroups import CgroupTest
from guest import GuestTest, shares, wait_for, write

TRACING = Path("/sys/kernel/tracing")
FULL_SPEED = 1024


class FrequencyTest(GuestTest):
    """The guest has no governor, so a kprobe reads the hints."""

    def watch_hints(self):
        if not (TRACING / "trace").exists():
            subprocess.run(["mount", "-t", "tracefs", "tracing", TRACING], check=True)
        write(TRACING / "kprobe_events", "p:hint scx_bpf_cpuperf_set on=%di:s32 level=%si:u32")
        write(TRACING / "events/kprobes/hint/enable", 1)
        self.addCleanup(write, TRACING / "events/kprobes/hint/enable", 0)

    def hints(self):
        trace = (TRACING / "trace").read_text()
        return [int(level) for level in re.findall(r"on=1 level=(\d+)", trace)]

    def await_hint(self, holds):
        wait_for(lambda: (hints := self.hints()) and holds(hints[-1]), "for a hint")

    def test_the_hint_follows_the_load_and_a_lent_core_runs_at_full_speed(self):
        self.load()
        driver = self.driver()
        self.watch_hints()
        self.stay_on({0})
        with self.scope() as case:
            case.tenant(cpus={1})
            self.await_hint(lambda level: level == FULL_SPEED)
        self.await_hint(lambda level: level <= FULL_SPEED / 4)
        # Far too short to count as load.
        write(TRACING / "trace", "")
        self.assertEqual(driver.ask("run 1")["lend"], "scx")
        self.assertIn(FULL_SPEED, self.hints())


class TicklessTest(CgroupTest):
    """Booted with nohz_full=1."""

    def ticks_a_second(self):
        def ticks():
            return int(re.search(r"LOC: +\d+ +(\d+)", Path("/proc/interrupts").read_text())[1])

        before = ticks()
        time.sleep(1)
        return ticks() - before

    def test_the_tick_stops_for_a_lone_task_and_not_for_longer(self):
        scheduler = self.load()
        self.stay_on({0})
        lone = self.tenant(cpus={1})
        self.assert_settles(self.ticks_a_second, lambda ticks: ticks < 25)
        with self.scope() as case:
            rival = case.tenant(cpus={1})
            self.assert_settles(lambda: shares([lone, rival], 0.7), lambda got: min(got) > 0.4)
        self.assert_settles(self.ticks_a_second, lambda ticks: ticks < 25)

        self.stay_on({0, 1})
        driver = self.driver()
        driver.ask("start")
        self.assert_settles(lambda: shares([lone], 0.7)[0], lambda part: 0.15 < part < 0.35)
        self.assertEqual(driver.ask("stop")["lend"], "scx")

        group = self.group("a")
        group.add(lone.pid)
        self.assert_settles(self.ticks_a_second, lambda ticks: ticks < 25)
        group.set(max="30000 100000")
        self.assert_settles(lambda: shares([lone], 1)[0], lambda part: 0.2 < part < 0.4)
        self.assert_still_loaded(scheduler)


class IsolationTest(GuestTest):
    """Booted with isolcpus=1."""

    def test_the_loader_and_the_doctor_name_the_parameter(self):
        self.assert_fails(("scx_egang",), 1, "isolcpus= isolates CPU 1")
        advice = self.output_of("egang", "doctor")
        self.assertRegex(advice, r"no +scx .*\n.*isolcpus= isolates CPU 1")
        self.assertNotIn("Load it", advice)
