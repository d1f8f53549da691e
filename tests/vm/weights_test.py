"""cpu.weight, cpu.idle and cpu.max divide the CPUs as they do under EEVDF, in the same boot."""

import sys
import time
from statistics import median

from cgroups import CgroupTest
from guest import Scheduler, debug_file, shares, write

TREES = {
    "weights": {"a": {"weight": 100, "loops": 4}, "b": {"weight": 300, "loops": 4}},
    "one against seven": {"a": {"loops": 1}, "b": {"loops": 7}},
    "quota": {"a": {"max": "35000 100000", "loops": 2}},
    "idle": {"a": {"idle": 1, "loops": 2}, "b": {"loops": 2}},
    "three levels": {
        "a": {"weight": 100, "loops": 2},
        "b": {"weight": 300},
        "b/c": {"weight": 100, "loops": 2},
        "b/d": {"weight": 200},
        "b/d/e": {"weight": 100, "loops": 2},
        "b/d/f": {"weight": 400, "loops": 2},
    },
}
TOLERANCE = 0.10  # of one CPU
CONTROLS = {}


def is_close(got, expected, tolerance=TOLERANCE):
    return all(abs(ours - theirs) <= tolerance for ours, theirs in zip(got, expected, strict=True))


def proportions(parts):
    return [part / sum(parts) for part in parts]


def percents(parts):
    return "/".join(f"{100 * part:.0f}" for part in parts)


def matches(got, control):
    """The emulator's interrupts belong to no group, and can take more from the control."""
    gain = max(sum(got) / sum(control), 1) if len(control) > 1 else 1
    gain = min(gain, 1.15)
    return is_close(got, [part * gain for part in control])


class WeightsTest(CgroupTest):
    def shares_under_eevdf(self, name):
        self.use_eevdf()
        # Linux 7.3 by default multiplies a group's weight by the number of CPUs that it can use.
        if (mode := debug_file("sched/cgroup_mode")).exists():
            write(mode, "smp")
        with self.scope() as case:
            leaves = case.plant(TREES[name])
            samples = [shares(leaves, 0.7) for _ in range(3)]
        return [median(column) for column in zip(*samples, strict=True)]

    def assert_as_eevdf(self, name):
        # All at once, since changing the scheduler takes seconds.
        if not CONTROLS:
            CONTROLS.update({each: self.shares_under_eevdf(each) for each in TREES})
        try:
            with self.scope() as case:
                case.compare(name, CONTROLS[name])
        except AssertionError:
            self.assert_still_loaded(Scheduler.current)
            # EEVDF can take seconds to spread new loops, and then the control was wrong.
            again = self.shares_under_eevdf(name)
            if is_close(again, CONTROLS[name], TOLERANCE / 4):
                raise
            self.compare(name, again)

    def compare(self, name, expected):
        scheduler = self.load()
        leaves = self.plant(TREES[name])
        got = self.assert_settles(lambda: shares(leaves, 0.8), lambda got: matches(got, expected))
        print(f"EEVDF {percents(expected)}, ours {percents(got)} ... ", end="", file=sys.stderr)
        driver = self.driver()
        driver.ask("start")
        # A lone group is under its quota, which the one CPU that is left can fill.
        scaled = proportions if len(leaves) > 1 else list
        got = self.assert_settles(
            lambda: shares(leaves, 0.6),
            lambda got: sum(got) < 1.1 and is_close(scaled(got), scaled(expected)),
        )
        self.assertEqual(driver.ask("stop")["lend"], "scx")
        print(f"on loan {percents(got)} ... ", end="", file=sys.stderr)
        self.assert_still_loaded(scheduler)

    def test_weights(self):
        self.assert_as_eevdf("weights")

    def test_one_loop_against_seven(self):
        self.assert_as_eevdf("one against seven")

    def test_a_quota(self):
        self.assert_as_eevdf("quota")

    def test_an_idle_group(self):
        self.assert_as_eevdf("idle")

    def test_three_levels(self):
        self.assert_as_eevdf("three levels")

    def test_weights_under_a_quota(self):
        # EEVDF is no control for this: in Linux 7.3 it gives b and c nearly the same.
        scheduler = self.load()
        tree = {
            "a": {"max": "60000 100000"},
            # Each of these has a turn less often than once in a period.
            "a/b": {"weight": 100, "loops": 6},
            "a/c": {"weight": 300, "loops": 2},
            "d": {"loops": 2},
        }
        leaves = self.plant(tree)
        self.assert_settles(
            lambda: shares(leaves, 0.8), lambda got: is_close(got, [0.15, 0.45, 1.36])
        )
        self.assert_still_loaded(scheduler)

    def test_a_crowd_gains_nothing_by_starving(self):
        # Each of the crowd has a turn coming in minutes, and the watchdog allows 10 s.
        scheduler = self.load()
        crowd, pair = self.group("a", idle=1), self.group("b")
        self.loops_in(crowd, 60)
        self.loops_in(pair, 2)
        time.sleep(1)
        # The emulator takes about 0.05 to switch to them all. A tick a second for each is 0.24.
        self.assert_settles(lambda: shares([crowd], 2.5)[0], lambda part: 0 < part < 0.15)
        self.assert_still_loaded(scheduler)

    def test_values_change_tasks_move_and_groups_vanish(self):
        scheduler = self.load()
        first, second = self.group("a"), self.group("b")
        loops = self.loops_in(first, 2)
        self.loops_in(second, 2)

        def expect(groups, *parts):
            self.assert_settles(lambda: shares(groups, 1), lambda got: is_close(got, parts))

        first.set(weight=400)
        expect([first, second], 1.58, 0.4)
        first.set(max="20000 100000")
        expect([first, second], 0.2, 1.78)
        # The kernel may give the new group the old one's id.
        first.remove()
        third = self.group("c", weight=25)
        for loop in loops:
            third.add(loop.pid)
        expect([third, second], 0.4, 1.58)
        second.set(idle=1)
        expect([third, second], 1.96, 0.02)
        self.assert_still_loaded(scheduler)
