"""A daemon, the loader or the machine goes wrong in the middle of a generation."""

import contextlib
import signal
import time
from pathlib import Path

from guest import QUESTION, STATE, GuestTest, debug_file, shares, wait_for, write


class DaemonFaultTest(GuestTest):
    def test_a_second_gang_runs_un_ganged_until_the_owner_is_killed(self):
        scheduler = self.load()
        owner = self.driver(2)
        daemon = self.daemon()
        owner.ask("start")
        self.assertEqual(daemon.complete(**{**QUESTION, "max_tokens": 5})["egang"]["lend"], "none")
        owner.process.kill()
        owner.process.wait()
        # At once: the lease has not run out yet.
        self.assert_right_answer(daemon.complete(**QUESTION)["egang"], "scx")
        self.assertGreaterEqual(scheduler.counters()["reclaims"], 1)

    def test_a_stopped_owner_loses_its_cores_and_goes_on_later(self):
        scheduler = self.load()
        owner, successor = self.driver(2), self.driver()
        owner.ask("start")
        owner.process.send_signal(signal.SIGSTOP)
        successor.await_loan()
        self.assertGreaterEqual(scheduler.counters()["reclaims"], 1)
        successor.ask("start")
        owner.process.send_signal(signal.SIGCONT)
        owner.await_progress()
        self.assertEqual(owner.ask("stop")["lend"], "none")
        self.assertEqual(successor.ask("stop")["lend"], "scx")

    def test_a_hung_owner_loses_its_cores_and_goes_on_later(self):
        self.load()
        owner, successor = self.driver(), self.driver()
        tenants = [self.tenant() for _ in range(3)]
        owner.ask("start")
        owner.ask("hang")
        wait_for(lambda: 1 in {task.cpu() for task in tenants})
        successor.await_loan()
        owner.ask("resume")
        owner.await_progress()
        self.assertGreater(owner.ask("stop")["loans"], 1)

    def test_random_bytes_in_the_region_stop_no_tenant_and_change_no_result(self):
        scheduler = self.load()
        vandal, victim = self.driver(), self.driver(2)
        tenants = [self.tenant(cpus=cpus) for cpus in (None, {0}, {1})]
        vandal.tell("scribble 4")
        while not vandal.has_answer():
            self.await_progress(tenants)
            self.assertEqual(victim.ask("run 10")["steps"], 10)
        self.assertGreater(vandal.hear()["loans"], 0)
        victim.await_loan()
        self.assert_still_loaded(scheduler)

    def test_a_gang_that_ignores_recalls_gets_no_more_than_any_other(self):
        scheduler = self.load()
        hoarder = self.driver()
        reserved, lent = self.tenant(cpus={0}), self.tenant(cpus={1})
        hoarder.tell("hoard 9")
        wait_for(lambda: scheduler.counters()["forced"] > 0)
        periods = []
        while not hoarder.has_answer():
            periods.append(shares([reserved, lent], 0.5))
        # Its helper is one more tenant on the reserved CPU. Each trick lasts a third of the time.
        fair = [on_reserved > 0.3 and on_lent > 0.15 for on_reserved, on_lent in periods]
        self.assertGreater(sum(fair), 0.8 * len(fair), periods)
        self.assertGreater(hoarder.hear()["loans"], 0)
        self.assert_still_loaded(scheduler)


class SchedulerFaultTest(GuestTest):
    def assert_answer_outlives(self, daemon, fault):
        finish = self.begin_answer(daemon)
        # The generation stands still meanwhile, however long the fault takes to land.
        daemon.process.send_signal(signal.SIGSTOP)
        fault()
        wait_for(lambda: STATE.read_text() == "disabled\n")
        daemon.process.send_signal(signal.SIGCONT)
        self.assert_right_answer(finish(), "nice")
        self.assertEqual(daemon.call("/status")[1]["lend"], "nice")

    def test_a_generation_outlives_the_loader_and_the_daemon_attaches_to_the_next(self):
        scheduler = self.load()
        daemon = self.daemon()
        self.assert_answer_outlives(daemon, lambda: scheduler.stop(signal.SIGKILL))

        scheduler = self.load()
        daemon.await_status(lend="scx")
        self.assert_answer_outlives(daemon, lambda: write("/proc/sysrq-trigger", "S"))
        self.assertEqual(scheduler.process.wait(), 0)
        self.assertRegex(scheduler.log(), "unloaded: .*sysrq")

    def test_a_running_gang_changes_lender_both_ways(self):
        scheduler = self.load()
        driver = self.driver(2)
        self.tenant()
        driver.ask("start")
        scheduler.stop(signal.SIGKILL)
        driver.await_progress()
        scheduler = self.load()
        wait_for(lambda: scheduler.counters()["grants"] > 0)
        driver.await_progress()
        report = driver.ask("stop")
        self.assertEqual(report["lend"], "scx")
        self.assertGreaterEqual(report["loans"], 3)

    def test_the_gang_routes_around_a_real_time_hog(self):
        self.load()
        driver = self.driver()
        driver.ask("start")
        hog = self.real_time_hog(cpu=1, seconds=4)
        driver.await_progress()
        self.assertLess(hog.seconds(), 3, "the gang waited for the hog")
        driver.ask("stop")
        driver.await_loan()

    def test_an_ejection_is_explained_and_the_scheduler_comes_back(self):
        self.deny_normal_tasks_their_reserve(cpu=1)
        scheduler = self.load("--watchdog", "3")
        driver = self.driver()
        self.tenant(cpus={1})
        self.real_time_hog(cpu=1, seconds=6)
        scheduler.await_load(2)
        self.assertRegex(scheduler.log(), "unloaded: runnable task stall .*failed to run")
        self.assertRegex(scheduler.log(), "(?s)CPU states.*real-time task")
        driver.await_loan()

    def deny_normal_tasks_their_reserve(self, cpu):
        """Newer kernels keep a little of each CPU for us, and so have no cause to eject."""
        runtime = debug_file(f"sched/ext_server/cpu{cpu}/runtime")
        if runtime.exists():
            self.addCleanup(write, runtime, runtime.read_text().strip())
            write(runtime, 0)

    def test_lending_restarts_by_itself_when_a_cpu_goes_and_comes(self):
        scheduler = self.load()
        daemon = self.daemon()
        finish = self.begin_answer(daemon)
        online = "/sys/devices/system/cpu/cpu1/online"
        self.addCleanup(write, online, 1)
        # The generation stands still meanwhile, so it must end on the third scheduler's cores.
        daemon.process.send_signal(signal.SIGSTOP)
        write(online, 0)
        scheduler.await_load(2)
        self.assertIn("Lendable: none", scheduler.log())
        write(online, 1)
        scheduler.await_load(3)
        daemon.process.send_signal(signal.SIGCONT)
        report = finish()
        self.assert_right_answer(report, "scx")
        self.assertGreater(report["loans"], 1)
        self.assertGreater(scheduler.counters()["grants"], 0)

    def test_lending_carries_on_after_a_suspend(self):
        scheduler = self.load()
        driver = self.driver(2)
        driver.ask("start")
        # The guest's file system refuses to sleep, so this freezes every task and bypasses the
        # scheduler as a real suspend does, and then undoes it.
        attempts = Path("/sys/power/suspend_stats/fail")
        before = int(attempts.read_text())
        with contextlib.suppress(OSError):
            write("/sys/power/state", "freeze")
        self.assertGreater(int(attempts.read_text()), before)
        time.sleep(0.2)
        driver.await_progress()
        driver.ask("stop")
        driver.await_loan()
        self.assertIsNone(scheduler.process.poll())
