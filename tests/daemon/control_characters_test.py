"""No control character from an answer, a file or a caller reaches a terminal or the log raw."""

import json
import os
import pty
import select
import tty
from pathlib import Path

from harness import CHAT, PATIENCE
from hub_server import MODEL, HubCase
from scripted_model import THINKING, scripted_model
from transformers_model import TransformersModel

# It would set the window's title, return to the line's start, and clear the screen by C1's CSI.
RAW = "\x1b]0;title\x07\r\x9b2J\x7f"


class ControlCharactersTest(HubCase):
    def screen_of(self, *command: str | Path, given: bytes = b"") -> str:
        """All that it writes to a terminal."""
        ours, theirs = pty.openpty()
        self.addCleanup(os.close, ours)
        self.addCleanup(os.close, theirs)
        tty.setraw(theirs)
        self.environment.update(NO_COLOR="1", EGANG_PROGRESS_FD="-1")
        self.spawn(*command, stdout=theirs, stderr=theirs).communicate(given, PATIENCE)
        os.write(theirs, b"\0end")
        screen = b""
        while not screen.endswith(b"\0end"):
            self.assertTrue(select.select([ours], [], [], PATIENCE)[0], screen)
            screen += os.read(ours, 65536)
        return screen.removesuffix(b"\0end").decode()

    def assert_spelled_out(self, text: str, times: int = 1) -> None:
        self.assertNotRegex(text, r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
        self.assertGreaterEqual(text.count(r"\u001b]0;title\u0007"), times, text)

    def test_an_answer_is_spelled_out_at_a_terminal_and_exact_in_a_pipe(self) -> None:
        answer = f"Say\n\t{RAW}"
        pieces = ["<think>", f"Hmm{RAW}", "</think>", answer]
        self.model = scripted_model(self.folder / "model", pieces, THINKING)
        self.start_daemon()
        for command in ("ask", "chat"):
            screen = self.screen_of("egang", command, given=b"Hi\n")
            self.assert_spelled_out(screen, times=2)
            self.assertIn("Say\n\t", screen)
            screen = self.screen_of("egang", command, "--json", given=b"Hi\n")
            self.assert_spelled_out(screen, times=2)
            self.assertEqual(json.loads(screen)["text"], answer)
        self.assertEqual(self.output_of("egang", "ask", "Hi"), answer + "\n")

    def test_the_name_of_a_file_is_spelled_out_and_forges_no_line_of_the_log(self) -> None:
        self.model = self.model.rename(self.folder / f"{RAW}\nforged.gguf")
        daemon = self.start_daemon("--log-prompts")
        daemon.complete(prompt=RAW, max_tokens=1)
        daemon.call(CHAT, json.dumps({"messages": RAW}, ensure_ascii=False).encode())
        for command in (
            ["egang", "status"],
            ["egang", "status", "--json"],
            ["egang", "top", "--count", "1", "--interval", "0.05"],
            ["egang", "pull", "--cached", self.model],
            ["egang", "run", "-m", f"{self.model}.absent", "Hi"],
            ["egang", f"--{RAW}"],
        ):
            with self.subTest(command=command):
                self.assert_spelled_out(self.screen_of(*command).removeprefix("\x1b[H\x1b[J"))
        daemon.stop()
        log = daemon.process.stderr.read().decode()
        self.assert_spelled_out(log)
        self.assertEqual(log.count("]0;title"), 6, log)
        self.assertRegex(log, r"\A(\d{4}-\d\d-\d\d [^\n]*\n)+\Z")

    def test_the_name_of_an_import_is_spelled_out(self) -> None:
        folder = TransformersModel().save(self.folder / f"m{RAW}")
        self.assert_spelled_out(self.screen_of("egang", "pull", folder))
        self.assert_spelled_out(self.screen_of("egang", "models"))

    def test_metadata_from_the_hub_is_spelled_out(self) -> None:
        self.hub.files["tiny.gguf"] = self.gguf.replace(b"llama", b"\x1b[2J\r", 1)
        status, _, errors = self.execute("egang", "run", "-m", MODEL, "Hi")
        self.assertEqual(status, 1)
        self.assertRegex(errors, r"\A[ -~\n]*\\(x|u00)1b\[2J[ -~\n]*\Z")

    def test_what_a_template_raises_is_spelled_out(self) -> None:
        template = "{{ raise_exception('" + RAW + "') }}"
        self.model = scripted_model(self.folder / "model", ["Yes"], template)
        self.assert_spelled_out(self.screen_of("egang", "run", "-m", self.model, "Hi"))
