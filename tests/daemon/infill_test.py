"""Code completion: `suffix` on two APIs, and /infill."""

from harness import CHAT, TEXT, ProgramTest, events
from scripted_model import CHATML, scripted_model
from transformers_model import TransformersModel

QWEN = ["<|fim_prefix|>", "<|fim_suffix|>", "<|fim_middle|>"]
FAMILIES = [
    QWEN,
    ["<fim_prefix>", "<fim_suffix>", "<fim_middle>"],
    ["<\uff5cfim\u2581begin\uff5c>", "<\uff5cfim\u2581hole\uff5c>", "<\uff5cfim\u2581end\uff5c>"],
]
PROJECT = ["<|repo_name|>", "<|file_sep|>"]
GREEDY = {"temperature": 0, "max_tokens": 8, "ignore_eos": True}


class InfillTest(ProgramTest):
    def hash_at(self, daemon, route, **body):
        return daemon.complete(route, **GREEDY, **body)["egang"]["logits_hash"]

    def test_each_route_asks_for_the_middle_in_the_models_own_tokens(self):
        for index, (prefix, suffix, middle) in enumerate(FAMILIES):
            # DeepSeek's are no control tokens.
            kind = "words" if index == 2 else "controls"
            model = TransformersModel(**{kind: [prefix, suffix, middle]})
            daemon = self.start_daemon(models=[model.save(self.folder / str(index))])
            # A file may spell a marker, and that is only text.
            before, after = f"a = '{middle}' + ", "\nb</s>"
            ids = [258, *before.encode(), 259, *after.encode(), 260]
            hashes = {
                self.hash_at(daemon, TEXT, prompt=ids),
                self.hash_at(daemon, TEXT, prompt=before, suffix=after),
                self.hash_at(
                    daemon,
                    "/infill",
                    input_prefix=before[:2],
                    prompt=before[2:],
                    input_suffix=after,
                ),
                self.hash_at(
                    daemon, "/api/generate", model="any", prompt=before, suffix=after, stream=False
                ),
            }
            self.assertEqual(len(hashes), 1, prefix)
            daemon.stop()

    def test_other_files_come_before_the_one_that_is_completed(self):
        model = TransformersModel(controls=QWEN + PROJECT).save(self.folder / "coder")
        daemon = self.start_daemon(models=[self.model, model])
        extra = [{"filename": "a.py", "text": "x = 1"}]
        spelled = (
            "<|repo_name|>project\n<|file_sep|>a.py\nx = 1\n<|file_sep|>current\n{}y{}{}".format(
                *QWEN
            )
        )
        self.assertEqual(
            self.hash_at(daemon, "/infill", input_prefix="y", input_suffix="", input_extra=extra),
            self.hash_at(daemon, TEXT, model="coder", prompt=spelled),
        )

    def test_a_model_with_no_such_tokens_says_so(self):
        daemon = self.start_daemon()
        for route, body in (
            (TEXT, {"prompt": "a", "suffix": "b"}),
            ("/infill", {"input_prefix": "a", "input_suffix": "b"}),
            ("/api/generate", {"model": "tiny", "prompt": "a", "suffix": "b"}),
        ):
            status, reply = daemon.call(route, body)
            self.assertEqual(status, 400)
            self.assertIn("tiny has no tokens for filling in the middle", str(reply["error"]))
        self.assertEqual(
            daemon.call(CHAT, {"messages": [{"role": "user", "content": "a"}], "suffix": "b"})[0],
            400,
        )

    def test_the_middle_ends_at_a_marker_or_where_the_indent_does(self):
        pieces = ["a()", "\n", "\n   ", " b()\n ", " c()", "<|file_sep|>", "junk"]
        folder = scripted_model(self.folder / "m", pieces, CHATML, QWEN, added=["<|file_sep|>"])
        daemon = self.start_daemon(models=[folder])

        def middle(**fields):
            body = {"input_prefix": "x", "input_suffix": "y", "temperature": 0, **fields}
            reply = daemon.complete("/infill", **body)
            streamed = events(daemon.send("/infill", {**body, "stream": True}).getresponse())
            self.assertEqual("".join(event["content"] for event in streamed), reply["content"])
            return reply["content"]

        for indent in (0, 2):
            self.assertEqual(middle(n_indent=indent), "a()\n\n    b()\n  c()")
        for indent in (3, 4):
            self.assertEqual(middle(n_indent=indent), "a()\n\n    b()")
        self.assertEqual(middle(n_indent=5), "a()\n")
        self.assertEqual(middle(n_predict=0, samplers=[], t_max_prompt_ms=1), "")
        self.assertEqual(middle(t_max_predict_ms=0.001), "a()\n")
        self.assertEqual(middle(t_max_predict_ms=1e8), middle())
        wanted = ["content", "timings/predicted_n", "absent"]
        reply = daemon.complete(
            "/infill",
            input_prefix="",
            input_suffix="",
            n_predict=1,
            temperature=0,
            response_fields=wanted,
        )
        self.assertEqual(
            reply, {"content": "a()", "timings/predicted_n": 1, "egang": reply["egang"]}
        )

    def test_while_someone_types_the_text_before_the_cursor_comes_from_the_cache(self):
        for name, model in (
            ("plain", TransformersModel(controls=QWEN)),
            ("window", TransformersModel("mistral", controls=QWEN, sliding_window=16)),
        ):
            daemon = self.start_daemon(models=[model.save(self.folder / name)])
            start, after = "x = 1\n" * 100, "y = 2\n" * 200
            for index, typed in enumerate(["p", "pr", "pri", "pra", "prat"]):
                body = {"prompt": start + typed, "suffix": after, **GREEDY}
                warm = daemon.complete(**body)["egang"]
                cold = daemon.complete(**body, cache_prompt=False)["egang"]
                self.assertEqual(warm["logits_hash"], cold["logits_hash"])
                self.assertGreaterEqual(
                    warm["cached_tokens"], len(start) - 12 if index else 0, name
                )
                # A window can go on only from a checkpoint.
                self.assertEqual(warm["cached_tokens"] > len(start), name == "plain" and index > 0)
            daemon.stop()
