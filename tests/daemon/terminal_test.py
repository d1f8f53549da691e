"""egang chat and egang top, and prompts as editors save them."""

import json
import os
import pty
import select
import signal

from harness import CHAT, ENDLESS, PATIENCE, TEXT, ProgramTest


class TerminalTest(ProgramTest):
    def at_terminal(self, *command):
        """Returns the process, and a function that types and then reads up to a text."""
        ours, theirs = pty.openpty()
        self.addCleanup(os.close, ours)
        process = self.spawn(*command, stdin=theirs, stdout=theirs, stderr=theirs)
        os.close(theirs)

        def converse(typed, awaited):
            os.write(ours, typed)
            seen = b""
            while awaited not in seen:
                self.assertTrue(select.select([ours], [], [], PATIENCE)[0], seen)
                seen += os.read(ours, 4096)
            return seen

        return process, converse

    def test_a_prompt_reads_the_same_however_it_was_saved(self):
        self.start_daemon()
        text, file = "Grüße\naus Köln\n", self.folder / "prompt.txt"
        windows = "\ufeff" + text.replace("\n", "\r\n")
        forms = [text.encode(), *(windows.encode(c) for c in ("utf-8", "utf-16-le", "utf-16-be"))]
        asked, chatted = set(), set()
        for data in forms:
            file.write_bytes(data)
            for source in (["-f", file], ["-"]):
                output = self.output_of("egang", "ask", "--json", "-n", "1", *source, given=data)
                asked.add(json.loads(output)["logits_hash"])
            lines = self.output_of("egang", "chat", "--json", "-n", "1", given=data).splitlines()
            chatted.add(tuple(json.loads(line)["logits_hash"] for line in lines))
        self.assertEqual((len(asked), len(chatted), len(chatted.pop())), (1, 1, 2))
        for encoding in ("utf-16-le", "utf-32"):
            file.write_bytes(text.encode(encoding))
            self.assert_fails(["egang", "ask", "-f", file], 1, "prompt.txt has zero bytes")

    def test_a_chat_remembers_its_turns_until_it_is_cleared(self):
        daemon = self.start_daemon()
        typed = b"Hi\n\nMore\n/clear\nHi\n/exit\nNever\n"
        output = self.output_of("egang", "chat", "--json", "-n", "5", "--system", "S", given=typed)
        first, second, third = map(json.loads, output.splitlines())
        turns = [("system", "S"), ("user", "Hi"), ("assistant", first["text"]), ("user", "More")]
        messages = [{"role": role, "content": content} for role, content in turns]
        expected = daemon.complete(CHAT, messages=messages, temperature=0, max_tokens=5)["egang"]
        self.assertEqual(second["logits_hash"], expected["logits_hash"])
        self.assertEqual(third["logits_hash"], first["logits_hash"])

    def test_ctrl_c_in_a_chat_stops_the_answer_and_not_the_chat(self):
        daemon = self.start_daemon(*self.endless_options())
        chat, converse = self.at_terminal("egang", "chat", "--json", "--ignore-eos", "-n", "999999")
        converse(b"", b"> ")
        for count in (1, 2):
            converse(b"Hi\n", b"Hi")
            daemon.await_status(active=True)
            chat.send_signal(signal.SIGINT)
            daemon.await_status(active=False, cancelled=count)
            converse(b"", b"> ")
        converse(b"\x04", b"")
        self.assertEqual(chat.wait(PATIENCE), 0)

    def test_top_shows_the_cores_the_speed_and_the_queue(self):
        daemon = self.start_daemon(*self.endless_options(), "--parallel", "1", "--threads", "1")
        frame = self.output_of("egang", "top", "--interval", "0.05")
        self.assertRegex(frame, r"width 0 of 1 +decode 0.0 tok/s.*\nrunning 0 +queued 0")
        self.assertEqual(frame.count(" shared "), os.cpu_count())
        self.assertNotIn("\x1b", frame)

        connections = [daemon.send(TEXT, ENDLESS) for _ in range(3)]
        daemon.await_status(queued=2)
        frames = self.output_of("egang", "top", "--interval", "0.2", "--count", "5")
        self.assertRegex(frames, r"width 1 of 1 +decode [1-9].*\nrunning 1 +queued 2")
        top, converse = self.at_terminal("egang", "top", "--interval", "0.05")
        converse(b"", b"queued 2")
        connections[2].close()
        converse(b"", b"queued 1")
        top.send_signal(signal.SIGINT)
        self.assertEqual(top.wait(PATIENCE), 0)
