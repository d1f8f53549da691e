"""Guests with many CPUs. They are far too slow for anything but correctness."""

import os

from guest import QUESTION, GuestTest, wait_for, write
from harness import ENDLESS, TEXT


class SmtTest(GuestTest):
    """8 CPUs: two nodes, each of two cores with two threads."""

    def test_tenants_take_whole_idle_cores_before_siblings(self):
        self.load()
        tenants = []
        for _ in range(3):
            tenants.append(self.tenant())
            self.await_progress(tenants[-1:])
        wait_for(lambda: len({task.cpu() // 2 for task in tenants}) == 3)

    def test_workers_get_one_thread_of_each_core_and_a_cpuset_of_lent_cores_gets_its_share(self):
        scheduler = self.load()
        driver = self.driver(3)
        captive = self.tenant(cpus={2, 4})
        driver.ask("start")
        # The second node has no reserved CPU, so it is filled first.
        wait_for(lambda: [worker.cpu() for worker in driver.workers] == [4, 6, 2])
        self.await_progress([captive], 0.2)
        self.assertEqual(driver.ask("stop")["width"], 3)
        self.assert_still_loaded(scheduler)

    def test_a_cache_that_is_lent_whole_sends_its_tenants_to_the_other(self):
        self.load("--reserve", "0-3")
        driver = self.driver(8)
        tenants = [self.tenant(cpus={4, 5, 6, 7}) for _ in range(2)]
        driver.ask("start")
        for task in tenants:
            os.sched_setaffinity(task.pid, range(8))
        wait_for(lambda: all(task.cpu() < 4 for task in tenants))
        self.await_progress(tenants)
        driver.ask("stop")

    def test_the_hash_holds_with_siblings_and_with_sparse_cpu_numbers(self):
        scheduler = self.load()
        daemon = self.daemon("--threads", "2")
        self.assert_right_answer(daemon.complete(**QUESTION)["egang"], "scx")
        self.addCleanup(write, "/sys/devices/system/cpu/smt/control", "on")
        write("/sys/devices/system/cpu/smt/control", "off")
        wait_for(lambda: "Lendable: 2,4,6" in scheduler.log())
        daemon.await_status(lend="scx")
        self.assert_right_answer(daemon.complete(**QUESTION)["egang"], "scx")


class TrustTest(GuestTest):
    """8 CPUs, of which 6 are lendable."""

    def test_weights_1_to_4_borrow_2_3_5_and_6_cores(self):
        scheduler = self.load()
        config = self.folder / "egangd.toml"
        hashes = set()
        for weight, cores in {1: 2, 2: 3, 3: 5, 4: 6}.items():
            config.write_text(f"[trust.users]\nroot = {weight}\n")
            daemon = self.daemon("--threads", "8", "--config", config)
            before = scheduler.counters()["grants"]
            options = {"width": 8, "lent_only": True, "trace": True}
            reports = []
            # A worker may come too late for so short a generation.
            while not reports or reports[-1]["borrowed"] < cores:
                self.assertLess(len(reports), 20)
                question = {**QUESTION, "max_tokens": 8, "egang": options}
                reports.append(daemon.complete(**question)["egang"])
            self.assertEqual((reports[-1]["trust"], reports[-1]["borrowed"]), (weight, cores))
            self.assertEqual(len(reports[-1]["trace"]["loans"][0]["seats"]), cores)
            loans = sum(report["loans"] for report in reports)
            granted = scheduler.counters()["grants"] - before
            self.assertTrue(cores <= granted <= cores * loans, granted)
            hashes.add(reports[-1]["logits_hash"])
            daemon.stop()
        self.assertEqual(len(hashes), 1)

    def test_a_batch_borrows_what_its_least_trusted_caller_may(self):
        self.load()
        config = self.folder / "egangd.toml"
        config.write_text("[trust.users]\n4243 = 1\n")
        options = ["--threads", "8", "--config", config, "--group", "4242"]
        daemon = self.daemon(*options, *self.endless_options())
        daemon.send(TEXT, ENDLESS)
        daemon.await_status(running=1)
        with self.as_user(4243):
            report = daemon.complete(**{**QUESTION, "max_tokens": 8})["egang"]
        self.assertEqual((report["lend"], report["batch"]), ("scx", 2))
        self.assertIn(report["borrowed"], (1, 2))
        self.assertRegex(self.output_of("egang", "top"), r"(?s)cpu 0 +(reserved|helper) .* lent ")


class ManyCpusTest(GuestTest):
    """More CPUs than a word has bits."""

    def test_cpus_past_64_are_lent_and_serve_pinned_tasks(self):
        scheduler = self.load("--reserve", "0-63")
        driver = self.driver(2)
        pinned = self.tenant(cpus={65})
        driver.ask("start")
        wait_for(lambda: [worker.cpu() for worker in driver.workers] == [64, 65])
        driver.await_progress()
        self.await_progress([pinned], 0.1)
        driver.ask("stop")
        self.assertGreaterEqual(scheduler.counters()["grants"], 2)
        self.assert_still_loaded(scheduler)
