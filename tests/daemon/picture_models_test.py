"""Models that see give what Transformers gives, and the same bits everywhere."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import gguf_files
import tiny_towers as tiny
from harness import CHAT, ROOT
from hub_server import MODEL, HubCase
from picture_case import BRIEF, FAMILIES, PictureCase, report_on, tower_beside

SMALL = (96, 64), "What is it?"


class PictureModelsTest(PictureCase):
    def assert_agrees(self, daemon, family):
        answers = tiny.answers_of(family)
        body = {"messages": tiny.asking(*tiny.QUESTION), "logprobs": True, "top_logprobs": 20}
        reply = daemon.complete(CHAT, **body, **BRIEF)
        self.assertEqual(daemon.stop(), 0)
        self.assertEqual(reply["usage"]["prompt_tokens"], answers["prompt_tokens"])
        self.assertEqual(reply["egang"]["tokens"], [step[0][0] for step in answers["likeliest"]])
        steps = reply["choices"][0]["logprobs"]["content"]
        for step, theirs in zip(steps, answers["likeliest"], strict=True):
            ours = {one["id"]: one["logprob"] for one in step["top_logprobs"]}
            for token, logprob in theirs:
                self.assertAlmostEqual(ours[token], logprob, delta=0.003)

    def test_tiny_models_that_see_agree_with_transformers_from_a_folder(self):
        for family in [*FAMILIES, "qwen35-gelu"]:
            with self.subTest(family):
                self.assert_agrees(self.serve(family), family)

    def test_tiny_models_that_see_agree_with_transformers_with_the_converters_tower(self):
        for family in FAMILIES:
            with self.subTest(family):
                tower = gguf_files.write(self.folder / "tower", *self.converted_tower(family))
                self.assert_agrees(self.serve(family, "--mmproj", tower), family)

    def test_an_early_converters_tower_has_its_two_matrices_swapped_back(self):
        keys, tensors = self.converted_tower("idefics3")
        swapped = {
            name.replace("ffn_up", "#").replace("ffn_down", "ffn_up").replace("#", "ffn_down"): one
            for name, one in tensors.items()
        }
        tower = gguf_files.write(self.folder / "tower", keys, swapped)
        self.assert_agrees(self.serve("idefics3", "--mmproj", tower), "idefics3")

    def test_pictures_give_one_hash_on_every_isa_width_batch_cache_and_speculation(self):
        # The repeated words give the draft something to copy.
        question = [*tiny.QUESTION, " one two three" * 4]
        for family in FAMILIES:
            with self.subTest(family):
                self.assertEqual(len(self.hashes_of(family, question)), 1)

    def hashes_of(self, family, question):
        longer = {"max_tokens": 40}
        daemon = self.serve(family, "--threads", "4")

        def cold(**fields):
            return report_on(daemon, *question, cache_prompt=False, **longer, **fields)

        reports = [cold(egang={"width": width}) for width in (1, 3, [1, 4, 2])]
        with ThreadPoolExecutor() as pool:
            others = [pool.submit(report_on, daemon, *SMALL, max_tokens=300) for _ in range(2)]
            reports += [one.result() for one in [pool.submit(cold) for _ in range(3)]]
            self.assertEqual(len({one.result()["logits_hash"] for one in others}), 1)
        report_on(daemon, *question[:3], "Another end")
        reports += [report_on(daemon, *question, **longer) for _ in range(2)]
        self.assertGreater(reports[-1]["cached_tokens"], 0)
        self.assertEqual(daemon.stop(), 0)
        for isa in ("scalar", "avx2", "avx-vnni", "avx512", "neon"):
            if self.execute("egang", "run", "-m", self.model, "--isa", isa, "-n1", "a")[0] == 0:
                daemon = self.serve(family, "--isa", isa, "--speculate", "off")
                reports.append(cold())
                self.assertEqual(daemon.stop(), 0)
        self.assertGreater(len({report["isa"] for report in reports}), 1)
        return {report["logits_hash"] for report in reports}

    def test_draft_tokens_after_a_picture_have_the_positions_that_follow_it(self):
        # One token comes again and again, so that it is drafted.
        fields = {"max_tokens": 60, "logit_bias": {"97": 100}}
        for family in FAMILIES:
            reports = []
            for mode in ("off", "auto"):
                daemon = self.serve(family, "--speculate", mode)
                reports.append(report_on(daemon, *tiny.QUESTION, **fields))
                self.assertEqual(daemon.stop(), 0)
            self.assertGreater(reports[1]["accepted"], 0)
            self.assertEqual(reports[0]["logits_hash"], reports[1]["logits_hash"], family)

    def test_low_detail_and_a_models_setting_give_a_picture_fewer_tokens(self):
        # The usual counts are those of Transformers' processors.
        for family, usual, low, within_150 in (
            ("qwen35", 40 * 30, 18 * 13, 14 * 10),
            ("gemma4-causal", 19 * 14, 9 * 7, 13 * 10),
            ("idefics3", 10 * 16, 16, 5 * 16),
        ):
            sources = dict.fromkeys(["usual", "few"], self.imported(family))
            daemon = self.start_daemon(*self.configure(sources, "picture_tokens = 150"), models=[])
            counts = [
                report_on(daemon, messages=tiny.asking((1280, 960), detail=detail), model=model)
                for model, detail in (("usual", "auto"), ("usual", "low"), ("few", "high"))
            ]
            self.assertEqual([one["picture_tokens"] for one in counts], [usual, low, within_150])
            self.assertEqual(daemon.stop(), 0)

    def test_another_models_tower_is_refused_and_text_goes_on(self):
        wrong = tower_beside(self.imported("gemma4-causal"))
        model = self.imported("qwen35")
        self.assert_fails(["egangd", "-m", model, "--mmproj", wrong], 1, "projector of another")
        shutil.copy(wrong, tower_beside(model))
        daemon = self.start_daemon(models=[model])
        self.assert_refused(daemon, tiny.asking(*SMALL), "cannot see: .*projector of another")
        report_on(daemon, "Hello")
        shutil.copy(self.model, tower_beside(model))
        listed = json.loads(self.output_of("egang", "models", "--json"))
        self.assertEqual([row["has_tower"] for row in listed if row["path"] == str(model)], [False])

    def test_smolvlm_from_the_hub_reads_the_title_of_a_screenshot(self):
        model, question = (
            "hf:HuggingFaceTB/SmolVLM-256M-Instruct",
            "What is the title at the top left?",
        )
        self.output_of("egang", "pull", model)
        said = self.output_of(
            "egang", "run", "-m", model, "--image", ROOT / "docs/page.png", question
        )
        self.assertEqual(said.strip(), "Elastic Gang.")


class PictureHubTest(PictureCase, HubCase):
    def sees(self, source):
        daemon = self.start_daemon(models=[source])
        report = report_on(daemon, *SMALL)
        self.assertEqual(daemon.stop(), 0)
        return report["logits_hash"]

    def assert_pull_adds_the_tower(self, source):
        tower = next(self.pull(source).parent.glob("mmproj*"))
        before = self.sees(source)
        tower.unlink()
        daemon = self.start_daemon(models=[source])
        report_on(daemon, "Hello")
        self.assert_refused(daemon, tiny.asking(*SMALL), f"`egang pull {source}` fetches it")
        self.pull(source)
        self.output_of("egang", "stop", source)
        self.assertEqual(report_on(daemon, *SMALL)["logits_hash"], before)
        self.assertEqual(daemon.stop(), 0)
        self.assertEqual(list(self.models()), [source])
        self.output_of("egang", "rm", source)
        self.assertEqual(list(self.cache.rglob("*.gguf")), [])
        return before

    def test_a_gguf_is_pulled_with_its_best_projector_also_afterwards(self):
        model = self.imported("qwen35")
        expected = self.sees(model)
        tower = tower_beside(model).read_bytes()
        self.hub.files = {"tiny-F16.gguf": model.read_bytes(), "mmproj-F16.gguf": tower}
        self.hub.files |= {"mmproj-BF16.gguf": b"unread", "mmproj-F32.gguf": b"unread"}
        self.output_of("egang", "rm", self.folder_of("qwen35"))
        self.assertEqual(self.assert_pull_adds_the_tower(f"{MODEL}:F16"), expected)

    def test_safetensors_are_imported_with_their_tower_also_afterwards(self):
        self.offer_folder(self.folder_of("idefics3"))
        for source in (MODEL, f"{MODEL}:Q8_0"):
            self.assert_pull_adds_the_tower(source)

    def test_a_quantized_import_has_the_whole_tower_with_no_second_download(self):
        self.offer_folder(self.folder_of("idefics3"))
        whole = tower_beside(self.pull()).read_bytes()
        self.hub.downloads.clear()
        quantized = self.pull(f"{MODEL}:Q8_0")
        self.output_of("egang", "rm", MODEL)
        self.assertEqual((tower_beside(quantized).read_bytes(), self.hub.downloads), (whole, []))

    def test_a_model_of_ollamas_sees_with_its_projector_layer(self):
        model = self.imported("qwen35")
        layers = {"model": model.read_bytes(), "projector": tower_beside(model).read_bytes()}
        self.store_as_ollama_does("registry.ollama.ai/library/eyes/latest", **layers)
        self.assertEqual(self.sees("ollama:eyes"), self.sees(model))
