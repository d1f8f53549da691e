"""What egang prints, and how both programs fail."""

import json
import struct

from harness import CHAT, PATIENCE, ProgramTest, patch
from scripted_model import CHATML, scripted_model

FIGURES = {"prompt_tokens", "prefill_tok_s", "decode_tok_s", "masks", "width"}


class ClientTest(ProgramTest):
    def run_command(self, *options):
        return ["egang", "run", "-m", self.model, "--lend", "none", *options]

    def assert_model_refused(self, pattern):
        self.assert_fails(self.run_command("a"), 1, pattern)
        self.assert_fails(["egangd", "-m", self.model], 1, pattern)
        self.assertFalse(self.socket.exists())

    def test_ask_and_run_give_the_same_answer(self):
        self.start_daemon("--threads", "3")
        for style in ([], ["--raw"]):
            options = [*style, "-n", "25", "--temp", "0.8", "--seed", "3", "--ignore-eos", "Hi"]
            asked = json.loads(self.output_of("egang", "ask", "--json", *options))
            alone = self.run_command("--threads", "1", "--isa", "scalar", "--json", *options)
            ran = json.loads(self.output_of(*alone))
            for field in ("text", "tokens", "prompt_tokens", "logits_hash"):
                self.assertEqual(asked[field], ran[field])
            self.assertEqual((len(ran["tokens"]), ran["isa"], ran["lend"]), (25, "scalar", "none"))
            self.assertEqual({name for name in FIGURES if asked[name] > 0}, FIGURES)
            printed = self.output_of("egang", "ask", *options)
            self.assertEqual(printed, asked["text"].removesuffix("\n") + "\n")

    def test_the_system_message_is_empty_given_or_left_to_the_template(self):
        daemon = self.start_daemon()
        cases = [
            ([], []),
            (["--system", ""], [""]),
            (["--system", "Be brief."], ["Be brief."]),
        ]
        for options, contents in cases:
            messages = [{"role": "system", "content": content} for content in contents]
            messages.append({"role": "user", "content": "Hi"})
            expected = daemon.complete(CHAT, messages=messages, max_tokens=1)["egang"]
            asked = json.loads(self.output_of("egang", "ask", "--json", "-n", "1", *options, "Hi"))
            self.assertEqual(asked["logits_hash"], expected["logits_hash"])

    def test_a_prompt_may_come_from_a_file_or_a_pipe(self):
        prompt = "Grüße\naus Köln"
        file = self.folder / "prompt.txt"
        file.write_bytes(prompt.encode())
        command = self.run_command("-n", "1", "--json")
        outputs = [
            self.output_of(*command, prompt),
            self.output_of(*command, "-f", file),
            self.output_of(*command, "-", given=prompt.encode()),
        ]
        self.assertEqual(len({json.loads(output)["logits_hash"] for output in outputs}), 1)
        file.write_bytes(prompt.encode("latin-1"))
        self.assert_fails([*command, "-f", file], 1, "prompt.txt is not UTF-8: byte 0xfc")
        self.assert_fails([*command, "-f", self.folder / "absent"], 1, "absent: No such file")

    def test_piped_text_goes_before_the_prompt(self):
        daemon = self.start_daemon()
        file = self.folder / "notes.txt"
        file.write_text("Notes\n")
        for arguments, piped, message in (
            (["Summarize"], b"Some text\n", "Some text\n\nSummarize"),
            (["Summarize"], b"\xef\xbb\xbfa\r\nb", "a\nb\n\nSummarize"),
            (["-f", file], b"More\n", "More\n\nNotes\n"),
            ([], b"Only this", "Only this"),
            (["-f", "/dev/stdin"], b"Once", "Once"),
            (["Alone"], b"", "Alone"),
        ):
            expected = daemon.hash_of(CHAT, messages=[{"role": "user", "content": message}])
            for command in (["egang", "ask"], self.run_command()):
                output = self.output_of(*command, "--json", "-n", "1", *arguments, given=piped)
                self.assertEqual(json.loads(output)["logits_hash"], expected, message)
        for arguments, message in (["Why?"], "Notes\n\nWhy?"), (["-f", "/dev/stdin"], "Notes\n"):
            with file.open() as source:
                client = self.spawn("egang", "ask", "--json", "-n", "1", *arguments, stdin=source)
            expected = daemon.hash_of(CHAT, messages=[{"role": "user", "content": message}])
            self.assertEqual(json.load(client.stdout)["logits_hash"], expected, message)
        status, _, errors = self.execute("egang", "ask", "Summarize", given=b"caf\xe9")
        self.assertEqual(status, 1)
        self.assertIn("standard input is not UTF-8", errors)

    def test_ask_says_that_it_waits_for_a_silent_pipe_and_takes_what_comes_late(self):
        daemon = self.start_daemon()
        client = self.spawn("egang", "ask", "--json", "-n", "1", "Why?")
        self.assertIn(b"</dev/null", client.stderr.readline())
        report = json.loads(client.communicate(b"Late", PATIENCE)[0])
        expected = daemon.hash_of(CHAT, messages=[{"role": "user", "content": "Late\n\nWhy?"}])
        self.assertEqual(report["logits_hash"], expected)

    def test_a_cut_answer_says_so_into_a_pipe_too(self):
        self.model = scripted_model(self.folder / "model", ["One", " two", " three"])
        self.start_daemon()
        notice = "The answer was cut at 2 tokens. -n sets the limit, within the context.\n"
        for command in (["ask", "-"], ["chat"]):
            cut = self.execute("egang", *command, "-n", "2", given=b"Hi\n")
            self.assertEqual(cut, (0, "One two\n", notice))
            whole = self.execute("egang", *command, "-n", "9", given=b"Hi\n")
            self.assertEqual(whole, (0, "One two three\n", ""))

    def test_think_sets_the_variable_of_the_template(self):
        template = self.folder / "template.jinja"
        template.write_text(CHATML + "{{ enable_thinking | default('unset') }}")
        daemon = self.start_daemon("--chat-template-file", template)
        hashes = set()
        for options, variables in (
            ([], {}),
            (["--think", "on"], {"enable_thinking": True}),
            (["--think", "off"], {"enable_thinking": False}),
        ):
            messages = [{"role": "user", "content": "Hi"}]
            expected = daemon.hash_of(CHAT, messages=messages, chat_template_kwargs=variables)
            hashes.add(expected)
            for command in ("ask", "chat"):
                output = self.output_of(
                    "egang", command, "--json", "-n", "1", *options, given=b"Hi"
                )
                self.assertEqual(json.loads(output)["logits_hash"], expected, options)
        self.assertEqual(len(hashes), 3)

    def test_tokenize_prints_ids_without_bos(self):
        patch(self.model, "tokenizer.ggml.add_bos_token", 4, b"\x01")
        output = self.output_of("egang", "tokenize", "-m", self.model, "-f", "-", given=b"a the")
        self.assertEqual(json.loads(output), [3 + ord("a"), 261])

    def test_closing_the_pipe_of_ask_stops_the_work(self):
        daemon = self.start_daemon(*self.endless_options())
        client = self.spawn("egang", "ask", "--ignore-eos", "--temp", "1", "-n", "999999", "a")
        client.stdin.close()
        self.assertTrue(client.stdout.read(1))
        client.stdout.close()
        self.assertNotEqual(client.wait(PATIENCE), 0)
        daemon.await_status(active=False, cancelled=1)

    def test_a_missing_model_is_named(self):
        self.model.unlink()
        self.assert_model_refused("tiny.gguf.*(No such file|does not exist)")

    def test_a_model_that_is_cut_short_says_so(self):
        whole = self.model.read_bytes()
        for length in (10, 1000, len(whole) // 2, len(whole) - 40):
            self.model.write_bytes(whole[:length])
            self.assert_model_refused("tiny.gguf is cut short")

    def test_a_file_that_is_no_gguf_says_so(self):
        self.model.write_text("<html>Please sign in to download this model.</html>")
        self.assert_model_refused("tiny.gguf is not a GGUF")

    def test_an_unsupported_tensor_type_is_named(self):
        unknown = struct.pack("<I", 99)
        patch(self.model, "blk.1.ffn_up.weight", 4 + 2 * 8, unknown)
        self.assert_model_refused("(?=.*blk.1.ffn_up)(?=.*type 99)(?=.*Q4_0)")

    def test_a_prompt_beyond_the_context_fails_with_both_lengths(self):
        self.start_daemon("--ctx", "64")
        for command in (["egang", "ask"], self.run_command("--ctx", "64")):
            self.assert_fails([*command, "--raw", "x" * 100], 1, "100 tokens.* 64")
        self.assert_fails(self.run_command("--ctx", "4096", "a"), 1, "4096.* 2048")

    def test_without_a_daemon_the_client_says_how_to_start_one(self):
        for command in (["egang", "ask", "a"], ["egang", "status"]):
            self.assert_fails(command, 1, f"no daemon is listening on {self.socket}.*egangd -m")

    def test_wrong_usage_exits_with_status_2(self):
        cases = [
            (["egang"], "subcommand"),
            (["egang", "sing"], "sing"),
            (["egang", "ask"], "one prompt"),
            (["egang", "ask", "-n", "-1", "a"], "-n .*'-1'"),
            (["egang", "ask", "--temp", "nan", "a"], "--temp"),
            (["egang", "ask", "--raw", "--system", "s", "a"], "only one of"),
            (["egang", "ask", "--raw", "--think", "on", "a"], "only one of --think"),
            (["egang", "ask", "--think", "maybe", "a"], "--think.*maybe"),
            (["egang", "ask", "--template-system", "a"], "--template-system"),
            (["egangd", "-m", ""], "--model"),
            (["egangd", "--draft", self.model], "--draft .* exactly one --model"),
            (["egangd", "-m", self.model, "--threads", "33"], "1 to 32"),
            (["egangd", "-m", self.model, "--lend", "all"], "--lend"),
        ]
        for command, pattern in cases:
            with self.subTest(command=command):
                self.assert_fails(command, 2, pattern)
