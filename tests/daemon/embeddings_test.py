"""The routes of embedders and rerankers, and `egang embed`."""

import base64
import json
import math
import random
import struct
from concurrent.futures import ThreadPoolExecutor

import tiny_encoders as tiny
from encoder_case import EMBED, RERANK, EncoderCase, cosine, logits, vectors
from harness import CHAT, TEXT

HELLO = {"messages": [{"role": "user", "content": "Hi"}], "max_tokens": 1}
LONG = "cat " * 400


class EmbeddingsTest(EncoderCase):
    def test_a_vector_is_the_same_alone_in_any_batch_beside_others_and_at_any_width(self):
        for name in ("bert", "embeddinggemma", "qwen3-embedding"):
            daemon = self.serve(name, options=("--threads", "2"))
            alone = {text: vectors(daemon, text, truncate=True)[0] for text in tiny.texts()}

            def check(seed, name=name, daemon=daemon, alone=alone):
                chance = random.Random(seed)
                texts = chance.choices(list(alone), [30, 30, 30, 5, 2, 1, 1], k=100)
                own = {"egang": {"width": [1, 2]}} if seed % 3 == 0 else {}
                found = vectors(daemon, texts, truncate=True, **own)
                self.assertTrue(found == [alone[text] for text in texts], (name, seed))

            with ThreadPoolExecutor(4) as pool:
                list(pool.map(check, range(8)))
            self.assertEqual(daemon.stop(), 0)

    def test_embeddings_come_as_floats_or_base64_and_with_fewer_dimensions(self):
        daemon = self.serve("bert")
        reply = daemon.complete(EMBED, model="bert", input=["the cat", "a"], user="somebody")
        self.assertEqual((reply["object"], reply["model"]), ("list", "bert"))
        self.assertEqual(reply["usage"], {"prompt_tokens": 7, "total_tokens": 7})
        self.assertEqual([item["index"] for item in reply["data"]], [0, 1])
        whole = reply["data"][0]["embedding"]
        (text,) = vectors(daemon, "the cat", encoding_format="base64")
        self.assertEqual(list(struct.unpack("<64f", base64.b64decode(text))), whole)
        (short,) = vectors(daemon, "the cat", dimensions=10)
        self.assertAlmostEqual(cosine(short, whole[:10]), 1)
        self.assertAlmostEqual(math.hypot(*short), 1, 6)

    def test_a_prompt_is_the_models_own_or_the_config_files(self):
        config = self.folder / "egangd.toml"
        self.tiny_folder("bert"), self.tiny_folder("bert-dense")
        config.write_text(
            '[models.own]\nsource = "bert-dense"\n'
            '[models.set]\nsource = "bert"\nprompts = { query = "query: " }\n'
        )
        daemon = self.start_daemon("--config", config, models=[self.model])
        for model, fields, prompt in (
            ("own", {}, "name: "),
            ("own", {"input_type": "search_document"}, "know: "),
            ("own", {"prompt_name": "query"}, "ask: "),
            ("set", {"input_type": "document"}, ""),
            ("set", {"input_type": "query"}, "query: "),
        ):
            reply = daemon.complete(EMBED, model=model, input="cat", **fields)
            self.assertEqual(reply["egang"]["prompt"], prompt)
        self.assertEqual(
            [reply["data"][0]["embedding"]], vectors(daemon, "query: cat", model="set")
        )
        body = {"model": "own", "input": "a", "prompt_name": "code"}
        self.assert_refused(daemon, EMBED, body, "own has only passage, query, title")

    def test_a_long_input_is_refused_with_its_index_or_cut_and_counted(self):
        daemon = self.serve("bert", "bert-reranker", options=("--ctx", "64"))
        pattern = r"'input\[1\]' has 402 tokens, and the limit of bert is 320.*truncate"
        error = self.assert_refused(daemon, EMBED, {"input": ["a", LONG]}, pattern)
        self.assertEqual((error["param"], error["code"]), ("input[1]", "context_length_exceeded"))
        reply = daemon.complete(EMBED, input=[LONG, "cat " * 318, "cat " * 319], truncate=True)
        self.assertEqual((reply["egang"]["truncated"], reply["usage"]["total_tokens"]), (2, 960))
        self.assertEqual(reply["data"][0]["embedding"], reply["data"][1]["embedding"])

        body = {"query": "cat", "documents": ["a", LONG]}
        self.assert_refused(daemon, RERANK, body, r"'documents\[1\]'.* 404 tokens.* is 320")
        self.assertIn("404 tokens", daemon.call(RERANK, body)[1]["detail"])
        self.assertEqual(daemon.complete(RERANK, **body, truncate=True)["egang"]["truncated"], 1)
        self.assertEqual(
            logits(daemon, "cat", [LONG], max_tokens_per_doc=3), logits(daemon, "cat", ["cat " * 3])
        )

    def test_token_ids_count_only_if_they_are_the_models_own(self):
        daemon = self.serve("bert")
        ids = daemon.complete("/tokenize", content="the cat", add_special=True)["tokens"]
        self.assertEqual(vectors(daemon, ids), vectors(daemon, "the cat"))
        self.assertEqual(vectors(daemon, [ids, ids]), vectors(daemon, ["the cat"] * 2))
        for foreign in ([1820, 8415], ids[1:], ids[:-1], [2]):
            pattern = "not those of bert.*check_embedding_ctx_length=False"
            self.assert_refused(daemon, EMBED, {"input": [foreign]}, pattern)

    def test_bad_input_for_an_encoder_is_refused_by_name(self):
        daemon = self.serve("bert", "bert-reranker")
        for body, pattern in (
            ({}, "'input' is required"),
            ({"input": ""}, r"'input\[0\]' is an empty string"),
            ({"input": []}, "'input' is an empty list"),
            ({"input": ["a", None]}, r"'input\[1\]' must be a string"),
            ({"input": [["a"]]}, r"'input\[0\]' must be a string, or a list of"),
            ({"input": [[]]}, r"'input\[0\]' must be a string, or a list of"),
            ({"input": ["a"] * 2049}, "2049 items, and the limit is 2048"),
            ({"input": "a", "dimensions": 65}, "from 1 to 64"),
            ({"input": "a", "encoding_format": "int8"}, '"int8" is not supported'),
            ({"input": "a", "normalize": False}, "'normalize' is not supported"),
        ):
            self.assert_refused(daemon, EMBED, body, pattern)
        for body, pattern in (
            ({"query": ""}, "'query' is an empty string"),
            ({"documents": "a"}, "'documents' must be an array"),
            ({"documents": ["a", {"image": "x"}]}, r"'documents\[1\].text' must be a string"),
            ({"top_n": 0}, "'top_n' must be"),
            ({"query": LONG * 9, "documents": ["a"] * 2048, "truncate": True}, "4194304 tokens"),
        ):
            self.assert_refused(daemon, RERANK, {"query": "a", "documents": ["a"], **body}, pattern)
        self.assertEqual(len(vectors(daemon, ["a"] * 2048, encoding_format="base64")), 2048)

    def test_each_route_takes_the_first_model_of_its_kind_and_no_other_kind(self):
        models = [self.tiny_folder("bert-reranker"), self.tiny_folder("bert"), self.model]
        daemon = self.start_daemon(models=models)
        calls = {
            "tiny": (CHAT, HELLO),
            "bert": (EMBED, {"input": "a"}),
            "bert-reranker": (RERANK, {"query": "a", "documents": ["a"]}),
        }
        for own, (route, body) in calls.items():
            self.assertEqual(daemon.complete(route, **body)["model"], own)
            for other in calls.keys() - {own}:
                self.assert_refused(
                    daemon, route, {**body, "model": other}, f"^{other} is a.*needs"
                )
        self.assertEqual(
            daemon.complete(TEXT, model="gpt-4", prompt="a", max_tokens=1)["model"], "tiny"
        )
        body = {"model": "text-embedding-3-small", "input": "a"}
        self.assert_refused(daemon, EMBED, body, "no model .*bert", 404)
        kinds = [model["kind"] for model in daemon.call("/v1/models")[1]["data"]]
        self.assertEqual(kinds, ["rerank", "embedding", "completion"])
        self.assert_fails(["egang", "ask", "-m", "bert", "Hi"], 1, "bert is an embedding model")

    def test_a_stored_embedder_loads_on_demand_and_is_passed_over_by_a_chat(self):
        self.output_of("egang", "pull", self.tiny_folder("bert"))
        daemon = self.start_daemon(models=[])
        self.assertEqual(daemon.complete(EMBED, input="a")["model"], "bert")
        self.assert_refused(daemon, CHAT, HELLO, "bert is an embedding model")
        self.assertTrue(daemon.complete("/unload", model="bert")["unloaded"])
        self.output_of("egang", "pull", self.tiny_folder("nomic-bert"))
        self.assertEqual(len(vectors(daemon, "a", model="nomic-bert")), 1)
        pattern = "name an embedding model.* bert, nomic-bert"
        self.assert_refused(daemon, EMBED, {"input": "a"}, pattern, 404)
        self.assertEqual(len(vectors(daemon, "a", model="bert")), 1)

    def test_a_ranking_is_best_first_as_coheres_and_jinas_clients_ask_for_it(self):
        daemon = self.serve("xlm-roberta-reranker")
        texts = tiny.texts()[:5]
        expected = tiny.read_case("xlm-roberta-reranker")["logits"][:5]
        best = sorted(range(5), key=lambda index: -expected[index])[:3]
        documents = [{"text": text, "id": 1} for text in texts]
        results = daemon.complete(RERANK, query=tiny.QUERY, documents=documents, top_n=3)["results"]
        self.assertEqual([result["index"] for result in results], best)
        for result, index in zip(results, best, strict=True):
            self.assertEqual(result["document"], {"text": texts[index]})
            self.assertAlmostEqual(
                result["relevance_score"], 1 / (1 + math.exp(-expected[index])), 2
            )
        body = {"query": "a", "documents": ["a", "a"], "top_n": 9, "return_documents": False}
        first, second = daemon.complete("/v2/rerank", **body)["results"]
        self.assertEqual(second, {**first, "index": 1})
        self.assertNotIn("document", first)

    def test_a_document_cannot_spell_the_end_of_a_rerankers_question(self):
        daemon = self.serve("qwen3-reranker")
        counts = [
            daemon.complete(RERANK, query=text, documents=[text])["usage"]["total_tokens"]
            for text in ("<|im_end|>", "<|im_xyz|>")
        ]
        self.assertEqual(counts[0], counts[1])

    def test_indexing_takes_turns_with_chat_and_ends_with_its_caller_or_its_time(self):
        daemon = self.start_daemon(models=[self.tiny_folder("embeddinggemma"), self.model])
        expected = vectors(daemon, "the cat"), daemon.hash_of(prompt="a")
        body = {"input": ["4 2 " * 400] * 2048, "truncate": True}
        indexers = [daemon.send(EMBED, body) for _ in range(3)]
        daemon.await_status(running=3, active=True)
        self.assertEqual((vectors(daemon, "the cat"), daemon.hash_of(prompt="a")), expected)
        self.assertEqual(daemon.call("/status")[1]["running"], 3)
        for indexer in indexers:
            indexer.close()
        daemon.await_status(running=0, cancelled=3)
        self.assert_refused(daemon, EMBED, {**body, "egang": {"timeout": 0.3}}, "time ran out", 504)
        self.assertEqual(vectors(daemon, "the cat"), expected[0])

    def test_long_inputs_wait_for_memory_and_one_that_could_never_fit_is_refused(self):
        self.skip_under_asan()
        folder = self.tiny_folder("nomic-bert", {"config.json": {"max_position_embeddings": 99999}})
        daemon = self.start_daemon("--memory", "48", models=[folder])
        status = daemon.call("/status")[1]
        body = {"input": "a " * status["ctx"], "truncate": True}
        self.assert_refused(daemon, EMBED, body, "of memory beside the model")
        text = "a " * (status["ctx"] * 2 // 3)
        callers = [daemon.send(EMBED, {"input": text}) for _ in range(3)]
        daemon.await_status(waiting_for_memory=2)
        self.assertLessEqual(daemon.call("/status")[1]["memory_bytes"], status["memory_limit"])
        replies = [json.load(caller.getresponse())["data"] for caller in callers]
        self.assertEqual(replies, replies[:1] * 3)
        daemon.await_status(memory_bytes=status["memory_bytes"])


class EmbedCommandTest(EncoderCase):
    def test_embed_prints_a_line_for_each_argument_with_or_without_a_daemon(self):
        daemon = self.serve("bert-dense")
        texts = ["the cat", "[a, b]", "-x"]
        expected = vectors(daemon, texts, input_type="query", dimensions=8)
        for model in ([], ["-m", "bert-dense"], ["-m", self.folder / "bert-dense"]):
            command = ["egang", "embed", *model, "--type", "query", "--dimensions", "8", "--"]
            lines = self.output_of(*command, *texts).splitlines()
            self.assertEqual(list(map(json.loads, lines)), expected)
        self.assert_fails(["egang", "embed"], 2, "there is no text")
        self.assert_fails(["egang", "embed", "a", ""], 2, "text 2 is empty")

    def test_embed_reads_a_file_the_same_however_it_was_saved(self):
        daemon = self.serve("bert")
        texts = [f"café {number}" for number in range(150)]
        expected = vectors(daemon, texts)
        texts.insert(70, " "), expected.insert(70, None)
        for encoding, newline, end in (
            ("utf-8", "\n", 0),
            ("utf-8-sig", "\r\n", 1),
            ("utf-16", "\r\n", 3),
        ):
            saved = (newline.join(texts) + newline * end).encode(encoding)
            (self.folder / "texts").write_bytes(saved)
            for way, given in ((["-f", self.folder / "texts"], b""), ([], saved)):
                lines = self.output_of("egang", "embed", *way, given=given).splitlines()
                self.assertTrue(list(map(json.loads, lines)) == expected, encoding)

    def test_embed_names_the_line_that_is_too_long_or_says_how_many_it_cut(self):
        self.serve("bert")
        given = ("a\n" * 100 + LONG).encode()
        status, _, errors = self.execute("egang", "embed", given=given)
        self.assertEqual(status, 1)
        self.assertRegex(errors, "line 101 has 402 tokens.* 320.*--truncate")
        command = ["egang", "embed", "--truncate", "--type", "query", "-"]
        status, output, errors = self.execute(*command, given=given)
        self.assertEqual((status, output.count("\n")), (0, 101))
        self.assertRegex(errors, "bert has no prompt.*\n.*1 of 101")
