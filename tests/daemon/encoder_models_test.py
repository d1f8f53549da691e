"""Embedders and rerankers give what their publishers' code gives, or are refused."""

import math

import tiny_encoders as tiny
from encoder_case import EMBED, EncoderCase, cosine, logits, vectors
from hub_server import MODEL, HubCase

EMBEDDERS = ["bert", "bert-dense", "xlm-roberta", "nomic-bert", "embeddinggemma", "qwen3-embedding"]
RERANKERS = ["bert-reranker", "xlm-roberta-reranker", "qwen3-reranker", "qwen3-logit-score"]


class TinyModelsTest(EncoderCase):
    def forms_of(self, name):
        case = tiny.read_case(name)
        yield self.tiny_folder(name), case
        if "gguf_tensors" in case and name != "bert-reranker":
            yield tiny.write_gguf(case, self.folder / f"{name}.gguf"), case

    def test_tiny_embedders_agree_with_sentence_transformers_as_folders_and_as_gguf(self):
        for model, case in (form for name in EMBEDDERS for form in self.forms_of(name)):
            with self.subTest(model.name):
                daemon = self.start_daemon(models=[model])
                ours = vectors(daemon, tiny.texts(), truncate=True)
                for kind in case["prompted"]:
                    ours += vectors(daemon, tiny.QUERY, input_type=kind)
                self.assertEqual(daemon.stop(), 0)
                theirs = [*case["vectors"].values(), *case["prompted"].values()]
                for one, other in zip(ours, theirs, strict=True):
                    self.assertLess(math.dist(one, other) / math.hypot(*other), 0.003)

    def test_tiny_rerankers_agree_with_transformers_as_folders_and_as_gguf(self):
        for model, case in (form for name in RERANKERS for form in self.forms_of(name)):
            with self.subTest(model.name):
                daemon = self.start_daemon(models=[model])
                ours = logits(daemon, tiny.QUERY, tiny.texts(), truncate=True)
                self.assertEqual(daemon.stop(), 0)
                for one, other in zip(ours, case["logits"], strict=True):
                    self.assertAlmostEqual(one, other, delta=0.005)

    def test_a_gguf_that_lacks_a_step_of_its_publishers_is_refused(self):
        for name, without, cause in (
            ("embeddinggemma", ("dense_", "gemma-embedding.dense_"), "lacks the dense layers"),
            ("bert", ("bert.pooling_type",), "has no pooling_type"),
            ("bert-reranker", (), "lacks the layer cls.*safetensors"),
            ("qwen3-reranker", ("tokenizer.chat_template",), "needs a tokenizer.chat_template.re"),
        ):
            tiny.write_gguf(tiny.read_case(name), self.model, without)
            self.assert_fails(["egang", "embed", "-m", self.model, "a"], 1, cause)

    def test_qwen3_embedding_gets_its_end_token_from_a_file_that_does_not_ask_for_it(self):
        case = tiny.read_case("qwen3-embedding")
        tiny.write_gguf(case, self.model, ("tokenizer.ggml.add_eos_token",))
        ours = vectors(self.start_daemon(), tiny.texts(), truncate=True)
        for one, other in zip(ours, case["vectors"].values(), strict=True):
            self.assertGreater(cosine(one, other), 0.99999)

    def test_a_folder_with_a_step_that_we_would_not_compute_is_refused(self):
        pool, general = "1_Pooling/config.json", "config_sentence_transformers.json"
        modules = tiny.read_case("bert")["files"]["modules.json"]
        outside = {**modules[1], "path": "../1_Pooling"}
        other = {**modules[2], "type": "sentence_transformers.models.LayerNorm"}
        labels = {"id2label": {"0": "bad", "1": "good"}}
        for index, (name, changes, cause) in enumerate(
            [
                ("bert", {"modules.json": None}, "no modules.json with a Pooling"),
                ("bert", {"modules.json": "{"}, "modules.json is corrupt"),
                ("bert", {"modules.json": [modules[0], outside]}, "entry that makes no sense"),
                ("bert", {"modules.json": [*modules[:2], other]}, '"LayerNorm" where it cannot'),
                ("bert", {pool: None}, "cannot open .*1_Pooling/config.json"),
                ("bert", {pool: {"pooling_mode_max_tokens": True}}, "its pooling is .*max_tokens"),
                ("bert", {"config.json": {"position_embedding_type": "alibi"}}, "position_emb"),
                ("bert", {"config.json": {"hidden_act": "relu"}}, 'hidden_act is "relu"'),
                ("bert", {general: {"truncate_dim": 8}}, f"in {general}, truncate_dim"),
                ("bert", {"tokenizer_config.json": {"truncation_side": "left"}}, "truncation_s"),
                ("bert-dense", {pool: {"include_prompt": False}}, "include_prompt is false"),
                ("bert-dense", {"2_Dense/config.json": {"bias": False}}, "2_Dense do not fit"),
                ("bert-dense", {"2_Dense/config.json": {"use_residual": True}}, "use_residual"),
                ("xlm-roberta", {"sentence_bert_config.json": {"do_lower_case": True}}, "lower"),
                ("bert-reranker", {"config.json": labels}, "one label, as a reranker has"),
                ("nomic-bert", {"config.json": {"prenorm": True}}, "prenorm is true"),
            ]
        ):
            folder = self.tiny_folder(name, changes, str(index))
            self.assert_fails(["egang", "pull", folder], 1, cause)

    def test_a_changed_pooling_file_is_imported_again(self):
        before = self.output_of("egang", "embed", "-m", self.tiny_folder("bert"), "the cat")
        (self.folder / "bert/1_Pooling/config.json").write_text('{"pooling_mode": "mean"}')
        after = self.output_of("egang", "embed", "-m", self.folder / "bert", "the cat")
        self.assertNotEqual(after, before)


class EncoderHubTest(EncoderCase, HubCase):
    def test_an_embedder_is_pulled_with_its_modules_even_if_transformers_cached_it_without(self):
        folder = self.tiny_folder("embeddinggemma")
        files = [file for file in folder.rglob("*") if file.is_file()]
        self.hub.files = {str(file.relative_to(folder)): file.read_bytes() for file in files}
        cached = self.folder / "hf/hub/models--owner--repo"
        (cached / "refs").mkdir(parents=True)
        (cached / "refs/main").write_text("0" * 40)
        snapshot = cached / "snapshots" / ("0" * 40)
        snapshot.mkdir(parents=True)
        for name in ("config.json", "tokenizer.json", "model.safetensors"):
            (snapshot / name).write_bytes(self.hub.files[name])
        self.assertEqual(
            self.output_of("egang", "embed", "-m", MODEL, "the cat"),
            self.output_of("egang", "embed", "-m", folder, "the cat"),
        )


class PublishedModelsTest(EncoderCase):
    def check_embedder(self, source, hashes):
        case = tiny.read_case(source.partition("/")[2])
        for suffix, least, pinned in zip(("", ":Q8_0"), (0.9999, 0.999), hashes, strict=True):
            daemon = self.start_daemon(models=[self.pulled(source + suffix)])
            reply = daemon.complete(EMBED, input=tiny.prose(), truncate=True)
            self.assertEqual(daemon.stop(), 0)
            for ours, theirs in zip(reply["data"], case["vectors"].values(), strict=True):
                self.assertGreater(cosine(ours["embedding"], theirs), least)
            self.assertEqual((reply["egang"]["truncated"], reply["egang"]["hash"]), (1, pinned))

    def pulled(self, source):
        return self.output_of("egang", "pull", f"hf:{source}").strip()

    def test_minilm_from_the_hub_agrees_with_sentence_transformers(self):
        self.check_embedder(
            "sentence-transformers/all-MiniLM-L6-v2", ("3ee985e693b3bd6d", "4dcf072bbb842124")
        )

    def test_e5_from_the_hub_agrees_with_sentence_transformers(self):
        self.check_embedder("intfloat/e5-small-v2", ("b15ed0c36a9148de", "1cbaeae6fc52584b"))

    def test_ms_marco_from_the_hub_agrees_with_sentence_transformers(self):
        daemon = self.start_daemon(models=[self.pulled("cross-encoder/ms-marco-MiniLM-L6-v2")])
        ours = logits(daemon, tiny.QUERY, tiny.prose(), truncate=True)
        for one, other in zip(ours, tiny.read_case("ms-marco-MiniLM-L6-v2")["logits"], strict=True):
            self.assertAlmostEqual(one, other, delta=0.02)

    def test_openais_client_indexes_documents_and_answers_with_the_real_model(self):
        openai = self.library("openai")
        embedder = self.pulled("sentence-transformers/all-MiniLM-L6-v2:Q8_0")
        daemon = self.start_daemon("--listen", "127.0.0.1:0", models=[embedder, self.real_model()])
        client = self.enterContext(
            openai.OpenAI(
                base_url=f"http://{daemon.address()}/v1",
                api_key="none",
                max_retries=0,
                http_client=openai.DefaultHttpxClient(trust_env=False),
            )
        )

        def embed(texts):
            reply = client.embeddings.create(model="all-MiniLM-L6-v2-Q8_0", input=texts)
            return [item.embedding for item in reply.data]

        notes = ["Tomatoes need sun.", "My dog is called Biscuit.", "The train leaves at noon."]
        question = "What is the name of my pet?"
        (asked,) = embed(question)
        _, note = max(zip((cosine(asked, one) for one in embed(notes)), notes, strict=True))
        messages = [{"role": "user", "content": f"{note}\n{question}"}]
        reply = client.chat.completions.create(
            model="any", messages=messages, temperature=0, max_tokens=30
        )
        self.assertIn("Biscuit", reply.choices[0].message.content)
