"""scripts/run, on the programs that are already built. It loads no scheduler here."""

import contextlib
import json
import os
import signal
from pathlib import Path

from harness import PATIENCE, ROOT, ProgramTest, wait_for

RUN = ROOT / "scripts/run"


def living_members(group):
    members = []
    for file in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            state, _, its_group = file.read_bytes().rpartition(b")")[2].split()[:3]
            if int(its_group) == group and state != b"Z":
                members.append(file.parent.name)
    return members


class RunScriptTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.environment.update(EGANG_NO_BUILD="1", TMPDIR=str(self.folder))

    def test_the_real_model_answers_through_the_run_script(self):
        question = "What is the capital of France?"
        options = ["--lend", "none", "--system", ""]
        output = self.output_of(RUN, "-m", self.real_model(), *options, question)
        self.assertRegex(output, r"^The capital of France is Paris\.")
        self.assertEqual(list(self.folder.iterdir()), [self.model])

    def test_the_run_script_says_why_there_is_no_scheduler(self):
        if Path("/sys/kernel/sched_ext").exists():
            self.skipTest("this kernel has sched_ext")
        status, _, errors = self.execute(RUN, "-m", self.model, "--json", "-n", "1", "a")
        self.assertEqual(status, 0, errors)
        self.assertRegex(errors, r"\A[^\n]*no sched_ext[^\n]*lender (nice|rt|none)\.\n\Z")
        self.assert_fails([RUN, "-m", self.model, "--lend", "scx", "a"], 1, "no sched_ext")

    def test_the_run_script_passes_on_a_pipe_or_says_that_a_guest_has_none(self):
        options = ["-m", self.model, "--lend", "none", "--think", "off", "--json", "-n", "1"]
        piped = json.loads(self.output_of(RUN, *options, "Why?", given=b"Text"))
        whole = json.loads(self.output_of("egang", "run", *options, "Text\n\nWhy?"))
        self.assertEqual(piped["logits_hash"], whole["logits_hash"])
        status, _, errors = self.execute(RUN, "--vm", *options, "Why?", given=b"Text")
        self.assertEqual(status, 2)
        self.assertIn("a guest has no standard input", errors)

    def test_the_run_script_passes_on_a_failure(self):
        self.assert_fails([RUN, "a"], 2, "-m FILE")
        self.assert_fails([RUN, "-m", self.model, "two", "prompts"], 2, "one prompt")
        self.assert_fails([RUN, "-m", self.model, "--lend=all", "a"], 2, "--lend")
        self.assert_fails([RUN, "-m", self.folder / "absent", "a"], 1, "absent does not exist")
        self.assert_fails([RUN, "-m", "\x1b[2J\x9bé", "a"], 1, r"model \?\[2J\?é does not")
        self.model.write_bytes(self.model.read_bytes()[:1000])
        self.assert_fails([RUN, "-m", self.model, "--lend", "none", "a"], 1, "cut short")

    def test_an_interrupted_run_script_leaves_no_process(self):
        options = [*self.endless_options(), "--lend", "none", "--ignore-eos", "-n", "999999"]
        ctrl_c = (os.killpg, signal.SIGINT)
        for send, how in (ctrl_c, (os.kill, signal.SIGTERM), (os.kill, signal.SIGKILL)):
            script = self.spawn(
                RUN, "-m", self.model, *options, "--temp", "1", "a", process_group=0
            )
            script.stdin.close()
            self.assertTrue(script.stdout.read(1))
            self.assertEqual(len(living_members(script.pid)), 3)
            send(script.pid, how)
            status = script.wait(PATIENCE)
            if how == signal.SIGKILL:
                wait_for(lambda group=script.pid: not living_members(group))
            else:
                self.assertEqual(status, 128 + how)
                self.assertEqual(living_members(script.pid), [])
                self.assertEqual(list(self.folder.iterdir()), [self.model])
