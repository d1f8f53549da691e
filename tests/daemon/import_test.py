"""Importing a folder of safetensors."""

import json
import os
import struct
from pathlib import Path

from harness import ProgramTest
from hub_server import as_version_1
from transformers_model import BOS, EOS, LLAMA3_ROPE, TransformersModel

PROMPT = list(b"The quick brown fox")


class ImportTest(ProgramTest):
    def pull(self, folder):
        return self.output_of("egang", "pull", folder).strip()

    def test_an_imported_model_computes_what_transformers_defines(self):
        cases = [
            (TransformersModel("gpt2"), "F32", 1),
            (TransformersModel("llama", rope_scaling=LLAMA3_ROPE), "BF16", 3),
            (TransformersModel("mistral"), "F16", 1),
            (TransformersModel("qwen2"), "BF16", 1),
            (TransformersModel("qwen3"), "F32", 2),
        ]
        for model, kind, shards in cases:
            with self.subTest(model.family):
                self.model = model.save(self.folder / model.family, kind, shards)
                daemon = self.start_daemon()
                tokens = [[token] for token in range(0, 256, 4)]
                reply = daemon.complete("/v1/probe", prompt=PROMPT, candidates=tokens)
                daemon.stop()
                expected = model.logprobs(PROMPT)
                self.assertEqual(reply["model"], model.family)
                for found in reply["candidates"]:
                    self.assertAlmostEqual(
                        found["logprob"], expected[found["tokens"][0]], delta=0.02
                    )

    def test_a_folder_is_imported_once_and_again_when_it_changes(self):
        model = TransformersModel()
        folder = model.save(self.folder / "source")
        first = self.execute("egang", "pull", folder)
        self.assertRegex(first[2], "^Importing source, once\nIt is not quantized")
        self.assertEqual(self.execute("egang", "pull", folder), (0, first[1], ""))
        self.assertEqual(self.pull(folder / "model.safetensors"), first[1].strip())
        model.save(folder, "F16")
        self.assertNotEqual(self.pull(folder), first[1].strip())

    def cached(self, folder: Path) -> tuple[Path, str]:
        status, output, errors = self.execute("egang", "pull", "--cached", folder)
        self.assertEqual(status, 0, errors)
        return Path(output.strip()), errors

    def test_an_outdated_or_cut_import_is_made_again_when_it_is_used(self):
        folder = TransformersModel().save(self.folder / "source")
        model = Path(self.pull(folder))
        whole = model.read_bytes()
        cases = [(as_version_1(whole), "older version")]
        cases += [(whole[:size], "damaged") for size in (0, 100, len(whole) // 2, len(whole) - 1)]
        for data, cause in cases:
            model.write_bytes(data)
            self.assertRegex(self.cached(folder)[1], f"^Importing source again, since .*{cause}")
            self.assertEqual(model.read_bytes(), whole)
        self.assertEqual(self.cached(folder), (model, ""))

    def test_pull_finds_one_wrong_bit_in_an_imports_weights(self):
        folder = TransformersModel().save(self.folder / "source")
        model = Path(self.pull(folder))
        whole = model.read_bytes()
        model.write_bytes(whole[:-1000] + bytes([whole[-1000] ^ 1]) + whole[-999:])
        self.assertIn("damaged", self.execute("egang", "pull", folder)[2])
        self.assertEqual(model.read_bytes(), whole)

    def test_an_outdated_import_still_opens_where_it_cannot_be_made_again(self):
        folder = TransformersModel().save(self.folder / "source")
        model = Path(self.pull(folder))
        model.write_bytes(old := as_version_1(model.read_bytes()))
        # The same size and time, so that it is the same import.
        config = folder / "config.json"
        times = config.stat()
        config.write_text(config.read_text().replace('"llama"', '"mamba"'))
        os.utime(config, ns=(times.st_atime_ns, times.st_mtime_ns))
        self.assertRegex(self.cached(folder)[1], "using an older import.*model_type")
        self.assert_fails(["egang", "pull", folder], 1, "model_type")
        self.assertEqual(model.read_bytes(), old)
        self.model = folder
        self.assertEqual(self.start_daemon().complete(prompt="a", max_tokens=1)["model"], "source")

    def test_an_import_under_an_id_without_generation_config_is_migrated_once(self):
        folder = TransformersModel().save(self.folder / "source")
        former = Path(self.pull(folder))
        former.write_bytes(as_version_1(former.read_bytes()))
        (folder / "generation_config.json").write_text('{"top_k": 7}')
        model, errors = self.cached(folder)
        self.assertIn("older version", errors)
        self.assertIn(b"general.sampling.top_k", model.read_bytes())
        self.assertEqual(list(former.parents[1].iterdir()), [model.parent])
        self.assertEqual(self.cached(folder), (model, ""))

    def test_a_folder_that_would_not_load_is_refused_and_leaves_nothing(self):
        folder = TransformersModel().save(self.folder / "source")
        config = json.loads((folder / "config.json").read_text())
        (folder / "config.json").write_text(json.dumps(config | {"num_hidden_layers": 9}))
        self.assert_fails(["egang", "pull", folder], 1, "it has no tensor blk")
        self.assertEqual(list(self.cache.rglob("*")), [])

    def test_nfc_and_suppressed_tokens_are_imported(self):
        folder = TransformersModel("qwen2").save(self.folder / "source")
        tokenizer = json.loads((folder / "tokenizer.json").read_text())
        typed = "e\u0301".encode()
        for normalizer, expected in ((None, "e\u0301"), ({"type": "NFC"}, "\u00e9")):
            changed = tokenizer | {"normalizer": normalizer}
            (folder / "tokenizer.json").write_text(json.dumps(changed))
            ids = self.output_of("egang", "tokenize", "-m", folder, "-f", "-", given=typed)
            self.assertEqual(json.loads(ids), list(expected.encode()))
        (folder / "generation_config.json").write_text('{"suppress_tokens": [66, 65]}')
        listed = b"tokenizer.ggml.suppress_tokens" + struct.pack("<IIQii", 9, 5, 2, 66, 65)
        self.assertIn(listed, Path(self.pull(folder)).read_bytes())
        self.model = folder
        daemon = self.start_daemon()
        body = {"prompt": "a", "max_tokens": 3, "logit_bias": {"65": 100, "66": 100, "67": 50}}
        for temperature in (0, 1):
            reply = daemon.complete(**body, temperature=temperature)
            self.assertEqual(reply["choices"][0]["text"], "CCC")

    def test_a_folders_files_read_the_same_however_they_were_saved(self):
        imports = set()
        for encoding, ending in (("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")):
            folder = TransformersModel().save(self.folder / "source")
            (folder / "chat_template.jinja").write_text("Grüße\n{{ messages[0].content }}\n")
            for file in (*folder.glob("*.json"), folder / "chat_template.jinja"):
                file.write_text(file.read_text(), encoding, newline=ending)
            imports.add(Path(self.pull(folder)).read_bytes())
        self.assertEqual(len(imports), 1)

    def test_a_sentence_piece_tokenizer_keeps_its_merges_bytes_and_bos(self):
        model = TransformersModel(words=["1", "2", "3", "4", "5"])
        pieces = [f"<0x{byte:02X}>" for byte in range(256)] + ["<s>", "</s>"]
        pieces += ["▁", "a", "b", "c", "ab", "bc", "▁a"]
        vocabulary = {piece: index for index, piece in enumerate(pieces)}
        merges = [["b", "c"], ["a", "b"], ["▁", "a"]]
        model.tokenizer.update(
            model={"vocab": vocabulary, "merges": merges, "byte_fallback": True},
            pre_tokenizer={"type": "Metaspace", "prepend_scheme": "first"},
            post_processor={
                "type": "TemplateProcessing",
                "single": [{"SpecialToken": {"id": "<s>"}}, {"Sequence": {"id": "A"}}],
            },
        )
        del model.tokenizer["added_tokens"][2:]
        self.model = model.save(self.folder / "source")
        expected = [vocabulary["▁a"], vocabulary["bc"], ord("!")]
        ids = self.output_of("egang", "tokenize", "-m", self.model, "-f", "-", given=b"abc!")
        self.assertEqual(json.loads(ids), expected)
        daemon = self.start_daemon()
        self.assertEqual(daemon.hash_of(prompt="abc!"), daemon.hash_of(prompt=[BOS, *expected]))

    def test_a_tokenizer_like_gemmas_prints_its_spaces_and_may_have_a_spare_marker(self):
        model = TransformersModel(words=["1", "2", "3"])
        pieces = [f"<0x{byte:02X}>" for byte in range(256)] + ["<s>", "</s>", "▁", "a", "▁▁"]
        vocabulary = {piece: index for index, piece in enumerate(pieces)}
        model.tokenizer.update(
            model={"vocab": vocabulary, "merges": [["▁", "▁"]], "byte_fallback": True},
            normalizer={"type": "Replace", "pattern": {"String": " "}, "content": "▁"},
            pre_tokenizer={"type": "Split", "pattern": {"String": " "}},
        )
        model.tokenizer["added_tokens"][2:] = [
            {"id": vocabulary["▁▁"], "content": "▁▁", "special": False},
            {"id": model.config["vocab_size"], "content": "<image_soft_token>", "special": True},
        ]
        self.model = model.save(self.folder / "source")
        ids = self.output_of("egang", "tokenize", "-m", self.model, "-f", "-", given=b"a   a")
        self.assertEqual(json.loads(ids), [vocabulary[piece] for piece in ("a", "▁▁", "▁", "a")])
        bias = {vocabulary["▁▁"]: 100}
        reply = self.start_daemon().complete(prompt="a", max_tokens=1, logit_bias=bias)
        self.assertEqual(reply["choices"][0]["text"], "  ")

    def test_an_answer_ends_at_any_token_that_a_config_lists(self):
        for place in ("config.json", "generation_config.json"):
            with self.subTest(place):
                self.model = TransformersModel().save(self.folder / place.removesuffix(".json"))
                path = self.model / place
                settings = json.loads(path.read_text()) if path.exists() else {}
                path.write_text(json.dumps(settings | {"eos_token_id": [EOS, ord("!")]}))
                daemon = self.start_daemon()
                reasons = [
                    daemon.complete(prompt=PROMPT, max_tokens=3, logit_bias={ord(letter): 100})
                    for letter in "!?"
                ]
                daemon.stop()
                reasons = [reply["choices"][0]["finish_reason"] for reply in reasons]
                self.assertEqual(reasons, ["stop", "length"])

    def test_what_cannot_be_imported_is_named(self):
        def assert_refused(folder, pattern):
            status, output, errors = self.execute("egang", "pull", folder)
            self.assertEqual((status, output), (1, ""))
            self.assertRegex(errors.splitlines()[-1], pattern)

        changes = {
            "model_type is .gemma.": lambda m: m.config.update(model_type="gemma"),
            "rope_scaling": lambda m: m.config.update(rope_scaling={"type": "dynamic"}),
            "rope_scaling.alpha is 2": lambda m: m.config.update(
                rope_scaling={"type": "linear", "factor": 2, "alpha": 2}
            ),
            "attn_logit_softcapping is 50": lambda m: m.config.update(attn_logit_softcapping=50),
            "hidden_act is .relu.": lambda m: m.config.update(hidden_act="relu"),
            "layer_types": lambda m: m.config.update(layer_types=["sliding_attention"] * 2),
            "tie_word_embeddings is false, and the weights have no lm_head": lambda m: (
                m.config.update(tie_word_embeddings=False),
                m.tensors.pop("lm_head.weight"),
            ),
            "quantization_config": lambda m: m.config.update(quantization_config={"bits": 4}),
            "hidden_size is -1": lambda m: m.config.update(hidden_size=-1),
            "has 9 tokens": lambda m: m.config.update(vocab_size=9),
            "model.experts.weight has no place": lambda m: m.tensors.update(
                {"model.experts.weight": [1.0]}
            ),
            "too large for F16": lambda m: m.tensors["lm_head.weight"][0].__setitem__(0, 1e6),
            "pre_tokenizer.*Whitespace": lambda m: m.tokenizer.update(
                pre_tokenizer={"type": "Whitespace"}
            ),
            "tokenizer .* is corrupt": lambda m: m.tokenizer.pop("model"),
        }
        for index, (pattern, change) in enumerate(changes.items()):
            model = TransformersModel()
            change(model)
            assert_refused(model.save(self.folder / str(index)), pattern)

        weights = TransformersModel().save(self.folder / "damaged") / "model.safetensors"
        whole = weights.read_bytes()
        for length in (4, 100, len(whole) - 1):
            weights.write_bytes(whole[:length])
            assert_refused(weights.parent, "cut short")
        weights.write_text("version https://git-lfs.github.com/spec/v1\n")
        assert_refused(weights.parent, "git lfs pull")
        assert_refused(self.folder, "no config.json")
        self.assertEqual(list(self.cache.rglob("*.gguf*")), [])
