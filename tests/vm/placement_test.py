"""Cores, sockets and kinds of core. Each class needs a guest of its own shape."""

import ctypes
import mmap
import os
import re
import shutil
import sys
import time
from collections import Counter
from pathlib import Path
from statistics import mean

from guest import GuestTest, Scheduler, shares, wait_for


def report(what, control, ours):
    print(f"{what}: EEVDF {control:.2f}, ours {ours:.2f} ... ", end="", file=sys.stderr)


class CoresTest(GuestTest):
    """4 CPUs: two cores with two threads each."""

    def time_on_one_core(self):
        with self.scope() as case:
            loops = [case.tenant(cpus={cpu}) for cpu in (0, 1)]
            case.await_progress(loops)
            for loop in loops:
                os.sched_setaffinity(loop.pid, range(4))
            together = []
            for _ in range(40):
                time.sleep(0.04)
                together.append(loops[0].cpu() // 2 == loops[1].cpu() // 2)
            return mean(together)

    def test_a_running_task_leaves_a_busy_sibling_for_an_idle_core(self):
        Scheduler.unload()
        control = self.time_on_one_core()
        scheduler = self.load()
        ours = self.assert_settles(self.time_on_one_core, lambda part: part < 0.2)
        report("time on one core", control, ours)
        self.assertGreater(scheduler.counters()["moved"], 0)

    def test_a_tenant_takes_a_helpers_core_before_a_workers_sibling(self):
        scheduler = self.load()
        self.assertIn("Reserved CPUs: 0-1. Lendable: 2-3", scheduler.log())
        driver = self.driver(2)
        driver.ask("start")
        wait_for(lambda: [worker.cpu() for worker in driver.workers] == [2, 0])
        loop = self.tenant(cpus={3})
        self.await_progress([loop])
        os.sched_setaffinity(loop.pid, range(4))

        def time_beside_worker():
            return mean(time.sleep(0.04) or loop.cpu() == 3 for _ in range(20))

        self.assert_settles(time_beside_worker, lambda part: part < 0.2)
        self.assertEqual(driver.ask("stop")["lend"], "scx")

    def test_tasks_confined_to_lent_cpus_spread_over_them(self):
        self.load("--reserve", "0")
        driver = self.driver(4)
        captives = [self.tenant(cpus={1}) for _ in range(3)]
        driver.ask("start")
        for task in captives:
            os.sched_setaffinity(task.pid, {1, 2, 3})
        # A quarter of each of three CPUs.
        self.assert_settles(lambda: sum(shares(captives)), lambda total: 0.6 < total < 1)
        self.assertEqual(driver.ask("stop")["lend"], "scx")


class SocketsTest(GuestTest):
    """4 CPUs: two sockets with two cores each."""

    def loop_that_counts_sockets(self, counts, index):
        def loop():
            current_cpu = ctypes.CDLL(None).sched_getcpu
            socket = current_cpu() // 2
            while True:
                before, socket = socket, current_cpu() // 2
                counts[index] += socket != before

        return self.tenant(loop)

    def changes_a_second(self, count):
        """Those of the loop that changes most."""
        counts = memoryview(mmap.mmap(-1, 8 * count)).cast("Q")
        with self.scope() as case:
            case.await_progress([case.loop_that_counts_sockets(counts, n) for n in range(count)])
            before = list(counts)
            time.sleep(2)
            return max(now - earlier for now, earlier in zip(counts, before, strict=True)) / 2

    def test_loops_stay_on_their_socket(self):
        Scheduler.unload()
        controls = {count: self.changes_a_second(count) for count in (5, 8)}
        self.load()
        for count, control in controls.items():
            ours = self.assert_settles(lambda n=count: self.changes_a_second(n), lambda n: n < 4)
            report(f"changes a second among {count}", control, ours)

    def test_an_imbalance_that_lasts_is_evened_out(self):
        scheduler = self.load()
        loops = [self.tenant(cpus={0, 1}) for _ in range(6)]
        loops += [self.tenant(cpus={2, 3}) for _ in range(2)]
        self.await_progress(loops)
        for loop in loops:
            os.sched_setaffinity(loop.pid, range(4))
        self.assert_settles(lambda: shares(loops, 1), lambda got: max(got) < 1.5 * min(got))
        self.assertGreater(scheduler.counters()["balanced"], 0)


class NodesTest(GuestTest):
    """4 CPUs: two NUMA nodes with two cores each."""

    def weights_by_node(self, *launcher):
        """The share of each node in the daemon's largest mapping."""
        with self.scope() as case:
            case.model, case.socket = self.real_model(), self.socket
            daemon = case.daemon("--lend", "none", command=(*launcher, "egangd"))
            lines = Path(f"/proc/{daemon.process.pid}/numa_maps").read_text().splitlines()
        mappings = [
            Counter({int(node): int(pages) for node, pages in re.findall(r"N(\d+)=(\d+)", line)})
            for line in lines
        ]
        largest = max(mappings, key=Counter.total)
        self.assertGreater(largest.total(), 15000)
        return [largest[node] / largest.total() for node in (0, 1)]

    def test_weights_are_spread_over_the_nodes_whose_cpus_the_daemon_may_use(self):
        self.assertAlmostEqual(self.weights_by_node()[0], 0.5, delta=0.03)
        self.assertEqual(self.weights_by_node(shutil.which("taskset"), "-c", "2,3"), [0, 1])

    def test_a_memory_policy_of_the_users_holds(self):
        self.assertEqual(self.weights_by_node(shutil.which("numactl"), "--membind", "1"), [0, 1])

    def test_workers_fill_the_node_with_the_most_lendable_cpus_first(self):
        self.load("--reserve", "0")
        driver = self.driver(2)
        driver.ask("start")
        wait_for(lambda: [worker.cpu() for worker in driver.workers] == [2, 3])
        self.assertEqual(driver.ask("stop")["lend"], "scx")


def hybrid_machine(fast):
    """Two cores, in hwloc's notation."""

    def sets(mask):
        return (
            f'cpuset="{mask:#x}" complete_cpuset="{mask:#x}" nodeset="0x1" complete_nodeset="0x1"'
        )

    cores = "".join(
        f'<object type="Core" os_index="{cpu}" {sets(1 << cpu)}>'
        f'<object type="PU" os_index="{cpu}" {sets(1 << cpu)}/></object>'
        for cpu in (0, 1)
    )
    kinds = "".join(
        f'<cpukind cpuset="{1 << cpu:#x}" forced_efficiency="{int(cpu == fast)}"/>'
        for cpu in (0, 1)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<topology version="2.0">'
        f'<object type="Machine" os_index="0" {sets(3)} allowed_cpuset="0x3" allowed_nodeset="0x1">'
        f'<object type="NUMANode" os_index="0" {sets(3)}/>{cores}</object>{kinds}</topology>\n'
    )


class HybridTest(GuestTest):
    """2 CPUs, of which the loader is told that one is faster."""

    def test_a_running_task_moves_to_the_fast_core(self):
        description = self.folder / "machine.xml"
        description.write_text(hybrid_machine(fast=1))
        Scheduler.unload()
        self.addCleanup(Scheduler.unload)
        os.environ["HWLOC_XMLFILE"] = str(description)
        self.addCleanup(os.environ.pop, "HWLOC_XMLFILE")
        self.load()
        self.stay_on({0})
        loop = self.tenant()
        self.await_progress([loop])
        os.sched_setaffinity(0, {1})
        time.sleep(0.05)
        # It has the slow core to itself, and the fast one is about to fall idle.
        os.sched_setaffinity(loop.pid, {0, 1})
        time.sleep(0.3)
        os.sched_setaffinity(0, {0})
        self.assertEqual(loop.cpu(), 1)
