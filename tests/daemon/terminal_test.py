"""egang chat and egang top, and prompts as editors save them."""

import json
import os
import pty
import select
import signal
import termios

import tiny_towers
from harness import BUILD, CHAT, ENDLESS, PATIENCE, TEXT, ProgramTest
from scripted_model import CHATML, THINKING, scripted_model
from transformers_model import TransformersModel


class TerminalTest(ProgramTest):
    def at_terminal(self, *command):
        """Returns the process, and a function that types and then reads up to a text."""
        ours, theirs = pty.openpty()
        self.addCleanup(os.close, ours)
        self.addCleanup(os.close, theirs)
        os.set_blocking(ours, False)
        termios.tcsetwinsize(ours, (24, 80))
        self.mode = lambda: termios.tcgetattr(theirs)
        self.first_mode = self.mode()
        self.environment.update(TERM="xterm", LC_ALL="C", NO_COLOR="", EDITRC="/dev/null")
        ends = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
        process = self.spawn(
            "/usr/bin/setsid", "--ctty", BUILD / "bin" / command[0], *command[1:], **ends
        )
        unread = b""

        def converse(typed, awaited):
            nonlocal unread
            while typed or awaited not in unread:
                readable, writable, _ = select.select([ours], [ours] * bool(typed), [], PATIENCE)
                self.assertTrue(readable or writable, unread[-2000:])
                typed = typed[os.write(ours, typed) :] if writable else typed
                unread += os.read(ours, 65536) if readable else b""
            end = unread.index(awaited) + len(awaited)
            seen, unread = unread[:end], unread[end:]
            return seen

        return process, converse

    def report_after(self, converse, typed):
        """Of a chat with --json."""
        converse(typed, b'{"text"')
        return json.loads(b'{"text"' + converse(b"", b"\r\n"))

    def expected_hash(self, daemon, *turns):
        messages = [{"role": role, "content": content} for role, content in turns]
        return daemon.hash_of(CHAT, messages=messages)

    def test_a_prompt_reads_the_same_however_it_was_saved(self):
        self.start_daemon()
        text, file = "Grüße\naus Köln\n", self.folder / "prompt.txt"
        windows = "\ufeff" + text.replace("\n", "\r\n")
        forms = [text.encode(), *(windows.encode(c) for c in ("utf-8", "utf-16-le", "utf-16-be"))]
        asked, chatted = set(), set()
        for data in forms:
            file.write_bytes(data)
            for source, piped in ((["-f", file], b""), (["-"], data)):
                output = self.output_of("egang", "ask", "--json", "-n", "1", *source, given=piped)
                asked.add(json.loads(output)["logits_hash"])
            lines = self.output_of("egang", "chat", "--json", "-n", "1", given=data).splitlines()
            chatted.add(tuple(json.loads(line)["logits_hash"] for line in lines))
        self.assertEqual((len(asked), len(chatted), len(chatted.pop())), (1, 1, 2))
        output = self.output_of(
            "egang", "ask", "--json", "-n", "1", "-", given=text.replace("\n", "\r").encode()
        )
        self.assertEqual({json.loads(output)["logits_hash"]}, asked)
        for encoding in ("utf-16-le", "utf-32"):
            file.write_bytes(text.encode(encoding))
            self.assert_fails(["egang", "ask", "-f", file], 1, "prompt.txt has NUL bytes")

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

    def test_a_chat_keeps_its_good_pictures_until_a_message_is_answered(self):
        self.library("PIL")
        maker = BUILD / "tests/bin/make_test_model"
        eyes = tiny_towers.save(tiny_towers.answers_of("qwen35"), self.folder / "eyes", maker)
        self.start_daemon(models=[eyes])
        data = tiny_towers.file_of(tiny_towers.drawn((256, 256)), "JPEG")
        (self.folder / "a b.jpg").write_bytes(data)
        (self.folder / "cut.jpg").write_bytes(data[:-100])
        _, converse = self.at_terminal("egang", "chat", "--json", "-n", "2")
        converse(b"", b"> ")
        for name in ("a\\ b.jpg", "cut.jpg"):
            converse(f"/image {self.folder}/{name}\n".encode(), b"takes that back")
        converse(b"What?\n", b"cut.jpg is a JPEG file that is damaged")
        self.assertNotIn(b"cut.jpg", converse(b"", b"a b.jpg. /image with no file"))
        for typed in (b"What?\n", b"/retry\n", b"And?\n"):
            self.assertEqual(self.report_after(converse, typed)["picture_tokens"], 64)

    def test_ctrl_c_in_a_chat_stops_the_answer_and_not_the_chat(self):
        daemon = self.start_daemon(*self.endless_options())
        chat, converse = self.at_terminal("egang", "chat", "--json", "--ignore-eos", "-n", "999999")
        converse(b"", b"> ")
        for count in (1, 2):
            converse(b"Hi\n", b"Hi")
            daemon.await_status(active=True)
            converse(b"\x03", b"> ")
            daemon.await_status(active=False, cancelled=count)
        converse(b"never sent", b"sent")
        converse(b"\x03", b"> ")
        converse(b"\x04", b"\x1b[?2004l")
        self.assertEqual(chat.wait(PATIENCE), 0)
        self.assertEqual(self.mode(), self.first_mode)
        daemon.await_status(cancelled=2, completed=0)

    def test_a_paste_of_100_kb_is_one_message_and_a_long_line_is_whole(self):
        # Its tokens are long, so that the prompt is not.
        word = "Grüße-世界-🙂-" * 60
        model = TransformersModel(controls=["<|im_start|>"], template=CHATML)
        model.tokenizer["added_tokens"][-1].update(content=word, special=False)
        model.config["max_position_embeddings"] = 8192
        self.model = model.save(self.folder / "model")
        daemon = self.start_daemon()
        _, converse = self.at_terminal("egang", "chat", "--json", "-n", "1")
        converse(b"", b"> ")
        block = "\n".join(f"/{number}\t{word}" for number in range(90))
        self.assertGreater(len(block.encode()), 100_000)
        pasted = b"\x1b[200~" + block.replace("\n", "\r").encode() + b"\x1b[201~"
        for typed, message in (
            (b"Read: " + pasted + b" Why?\r", f"Read: {block} Why?"),
            (b"/clear\r\x1b[200~a\r\nb\n\nc\r\rd\x1b[201~\r", "a\nb\n\nc\n\nd"),
            (b"/clear\r" + word.encode() * 8 + b"\r", word * 8),
        ):
            report = self.report_after(converse, typed)
            self.assertEqual(report["logits_hash"], self.expected_hash(daemon, ("user", message)))

    def test_a_signal_leaves_the_terminal_as_it_was_and_ctrl_z_loses_nothing(self):
        self.start_daemon()
        for command, ready in (("chat", b"> "), ("top", b"queued")):
            for how in (signal.SIGTERM, signal.SIGPIPE, signal.SIGHUP):
                process, converse = self.at_terminal("egang", command)
                converse(b"", ready)
                self.assertNotEqual(self.mode(), self.first_mode)
                process.send_signal(how)
                self.assertEqual((process.wait(PATIENCE), self.mode()), (-how, self.first_mode))
        # With no shell, the kernel does not stop it, so it returns from Ctrl-Z at once.
        _, converse = self.at_terminal("egang", "chat")
        converse(b"", b"> ")
        converse(b"half", b"half")
        editing = self.mode()
        # The signal may come before it waits for the next key, or while it does.
        for _ in range(100):
            self.assertRegex(converse(b"\x1a", b"> half"), rb"\[\?2004l.*\[\?2004h")
            self.assertEqual(self.mode(), editing)

    def test_a_line_can_be_edited_and_called_back(self):
        daemon = self.start_daemon()
        _, converse = self.at_terminal("egang", "chat", "--json", "-n", "1")
        converse(b"", b"> ")
        up, left, backspace, home = "\x1b[A", "\x1b[D", "\x7f", "\x01"
        for typed, message in (
            (f"Köé世{backspace * 2}n{left}l{home}In \r", "In Köln"),
            (f"/clear\r{up * 2}?\x1b\rOr not\r", "In Köln?\nOr not"),
            ("/clear \rb d\x1b[1;5Dc \x1b[1~a \x1b[4~ e\r", "a b c d e"),
        ):
            report = self.report_after(converse, typed.encode())
            self.assertEqual(report["logits_hash"], self.expected_hash(daemon, ("user", message)))

    def test_a_chat_sets_its_system_message_and_tries_again(self):
        daemon = self.start_daemon()
        typed = b"/retry\n/help\nHi\n/system Be brief\n/system\n/retry\n/retry\n"
        status, output, errors = self.execute("egang", "chat", "--json", "-n", "1", given=typed)
        self.assertEqual(status, 0)
        self.assertRegex(errors, "(?s)no message to answer again.*/retry.*Be brief")
        again = self.expected_hash(daemon, ("system", "Be brief"), ("user", "Hi"))
        hashes = [json.loads(line)["logits_hash"] for line in output.splitlines()]
        self.assertEqual(hashes, [self.expected_hash(daemon, ("user", "Hi")), again, again])
        output = self.output_of(
            "egang",
            "chat",
            "--json",
            "-n",
            "20",
            "--seed",
            "1",
            "--ignore-eos",
            given=b"Hi\n/retry\n/retry\n",
        )
        self.assertEqual(len({str(json.loads(line)["tokens"]) for line in output.splitlines()}), 3)

    def test_a_mistyped_command_is_not_sent_to_the_model(self):
        daemon = self.start_daemon()
        _, converse = self.at_terminal("egang", "chat", "--json", "-n", "1")
        converse(b"", b"> ")
        for line, complaint in (
            (b"/sytem Be brief", b"There is no command /sytem."),
            (b"/load models/a.gguf", b"There is no command /load."),
            (b"/?", b"There is no command /?."),
            (b"/clear all", b"/clear takes no argument."),
            (b"/exit now", b"/exit takes no argument."),
        ):
            converse(line + b"\r", complaint)
            status, output, errors = self.execute("egang", "chat", given=line + b"\nHi\n")
            self.assertEqual((status, output), (1, ""))
            self.assertIn(complaint.decode(), errors)
        self.assertEqual(daemon.call("/status")[1]["completed"], 0)
        for message in ("/etc/hosts is what?", "/* C */", "// C++", "/ 2", " /tmp is full"):
            report = self.report_after(converse, f"/clear\r{message}\r".encode())
            self.assertEqual(report["logits_hash"], self.expected_hash(daemon, ("user", message)))

    def test_a_chat_with_no_daemon_dims_thoughts_and_says_what_cut_an_answer(self):
        pieces = ["<think>", "Hmm", "</think>", "One", " two", " three"]
        model = scripted_model(self.folder / "model", pieces, THINKING)
        for options, notice in (
            (["-n", "5"], b"-n sets the limit"),
            (["--ctx", "26"], b"context is full"),
        ):
            chat, converse = self.at_terminal(
                "egang", "chat", "-m", model, "--lend", "none", *options
            )
            converse(b"", b"> ")
            converse(b"/nosuch\r", b"There is no command /nosuch")
            self.assertRegex(converse(b"Hi\r", notice), b"(?s)\x1b\\[2mHmm\x1b\\[0m.*One")
            converse(b"/exit\r", b"")
            self.assertEqual(chat.wait(PATIENCE), 0)
        self.assert_fails(["egang", "chat", "--threads", "1"], 2, "requires --model")
        self.assert_fails(
            ["egang", "chat", "-m", model, "--socket", "s", "--ctx", "9"], 2, "egangd"
        )

    def test_a_long_prompt_shows_its_progress_and_ctrl_c_ends_it_with_no_daemon_too(self):
        options = ["-m", self.model, "--lend", "none", *self.endless_options()]
        chat, converse = self.at_terminal("egang", "chat", *options)
        converse(b"", b"> ")
        converse(b"\x1b[200~" + b"x" * 200_000 + b"\x1b[201~\r", b"reading the prompt [")
        converse(b"\x03", b"> ")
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
        top, converse = self.at_terminal("egang", "top", "--interval", "0.05")
        converse(b"", b"queued 1")
        converse(b"q", b"")
        self.assertEqual((top.wait(PATIENCE), self.mode()), (0, self.first_mode))
