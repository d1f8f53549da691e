"""Tasks with no gang about."""

import os
import time

from guest import GuestTest, Task, shares, wait_for


class Family(Task):
    """A process, with the children that it has waited for."""

    def seconds_of_children(self):
        return (self.field(16) + self.field(17)) / os.sysconf("SC_CLK_TCK")

    def seconds(self):
        return super().seconds() + self.seconds_of_children()


class GeneralTest(GuestTest):
    def test_cpu_time_follows_nice_weights(self):
        self.load()
        # Five nice levels are a factor of 3.06, whether the tasks can move or not.
        pinned = [self.tenant(cpus={1}, nice=nice) for nice in (0, 5)]
        self.assert_settles(lambda: shares(pinned), lambda got: 2.4 < got[0] / got[1] < 3.9)
        for task in pinned:
            os.sched_setaffinity(task.pid, {0, 1})
        free = pinned + [self.tenant(nice=nice) for nice in (0, 5, 0, 5)]
        self.assert_settles(
            lambda: shares(free), lambda got: 2.4 < sum(got[::2]) / sum(got[1::2]) < 3.9
        )

    def test_no_cpu_idles_while_a_task_that_may_run_on_it_waits(self):
        self.load()
        narrow = [self.tenant(cpus={0}) for _ in range(3)]
        free = self.tenant()
        self.assert_settles(lambda: shares([free]), lambda got: got[0] > 0.85)
        os.sched_setaffinity(free.pid, {0})
        os.sched_setaffinity(narrow[0].pid, {1})
        self.assert_settles(lambda: shares(narrow[:1]), lambda got: got[0] > 0.85)

    def test_a_waking_task_does_not_wait_for_a_background_build(self):
        # A task that waited for the end of a slice would be far later than any emulator makes it.
        self.load("--slice", "50000")
        for nice in (19, 19, 0, 0):
            self.tenant(nice=nice)
        for cpus in ({0, 1}, {1}):
            self.assert_settles(lambda cpus=cpus: self.lateness(cpus, 40), lambda late: late < 0.01)

    def test_a_waking_batch_task_waits_for_the_end_of_the_slice(self):
        self.load("--slice", "50000")
        self.tenant(cpus={1})
        self.assertGreater(self.lateness({1}, 15, policy=os.SCHED_BATCH), 0.02)

    def test_a_light_fork_loop_gets_no_more_than_its_share(self):
        self.load()
        # Beside nice 10, nice 19 has 12% coming. Beside nice 19, SCHED_IDLE has 17%.
        for prefix, rival_nice, share in (("nice -n 19", 10, 0.12), ("chrt --idle 0", 19, 0.17)):
            with self.scope() as case:
                rival = case.tenant(cpus={1}, nice=rival_nice)
                command = f"env {prefix} taskset -c 1 sh -c".split()
                loop = case.tenant(lambda c=command: os.execvp(c[0], [*c, "while :; do (:); done"]))
                forks = Family(loop.pid)
                wait_for(lambda f=forks: f.seconds_of_children() > 0.1)
                self.assert_settles(
                    lambda tasks=(forks, rival): shares(tasks),
                    lambda got, s=share: 0.5 < got[0] / sum(got) / s < 1.4,
                )

    def test_no_task_starves_with_or_without_a_generation(self):
        # By their weights alone, the light tasks would wait for minutes.
        scheduler = self.load()
        driver = self.driver()
        os.setpriority(os.PRIO_PROCESS, 0, -20)
        self.addCleanup(os.setpriority, os.PRIO_PROCESS, 0, 0)
        light = [self.tenant(cpus=cpus, nice=19) for cpus in (None, {0}, {1})]
        for cpus in (None, None, {0}, {1}):
            self.tenant(cpus=cpus, nice=-20)
        self.await_progress(light, 0.008)
        driver.ask("start")
        self.await_progress(light, 0.008)
        driver.ask("stop")
        self.assertGreater(scheduler.counters()["promotions"], 0)
        self.assert_still_loaded(scheduler)

    def test_hackbench_leaves_the_scheduler_loaded(self):
        scheduler = self.load()
        for kind in ("--process", "--threads"):
            self.output_of("/usr/bin/hackbench", kind, "--groups", "2", "--loops", "10")
        self.assert_still_loaded(scheduler)

    def test_a_task_leaves_a_cpu_that_a_real_time_task_takes(self):
        self.load()
        tenants = [self.tenant() for _ in range(2)]
        self.real_time_hog(cpu=1, seconds=4)
        time.sleep(0.2)
        self.assert_settles(lambda: shares(tenants, 0.5), lambda got: min(got) > 0.3)
