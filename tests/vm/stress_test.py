"""Generations back to back on a machine under every kind of load."""

import os
import subprocess
import sys
import time

from guest import QUESTION, GuestTest

SECONDS = int(os.environ.get("EGANG_STRESS_SECONDS", "12"))


class StressTest(GuestTest):
    def test_generations_stay_right_beside_stress_ng_and_hackbench(self):
        scheduler = self.load()
        daemon = self.daemon("--threads", "2")
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": self.folder}
        stressors = "--cpu 2 --fork 1 --affinity 1 --io 1 --hdd 1 --hdd-bytes 8m"
        hackbench = f"while ((SECONDS < {SECONDS})); do hackbench -g 1 -l 20 || exit; done"
        loads = [
            self.spawn(
                "/usr/bin/stress-ng", *stressors.split(), "--timeout", str(SECONDS), **quiet
            ),
            self.spawn("/bin/bash", "-c", hackbench, **quiet),
        ]
        start = time.monotonic()
        lenders = []
        while any(load.poll() is None for load in loads):
            report = daemon.complete(**QUESTION)["egang"]
            self.assertEqual(report["logits_hash"], os.environ["EGANG_HOST_HASH"])
            lenders.append(report["lend"])
        self.assertEqual([load.returncode for load in loads], [0, 0])
        self.assertGreaterEqual(time.monotonic() - start, SECONDS - 1)
        self.assertIn("scx", lenders)
        self.assert_still_loaded(scheduler)
        lent = lenders.count("scx")
        print(f"{len(lenders)} generations, {lent} on lent cores ... ", end="", file=sys.stderr)
