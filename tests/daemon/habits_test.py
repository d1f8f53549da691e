"""What real clients send, beside the plain request."""

import json
import math

from harness import CHAT, ENDLESS, TEXT, ProgramTest, wait_for
from transformers_model import TransformersModel

ASK = [{"role": "user", "content": "Name a tree."}]
PAGE = {"Origin": "http://localhost:3000"}


class HabitsTest(ProgramTest):
    def tokens(self, daemon, route=CHAT, **body):
        body = {"messages": ASK, "max_tokens": 30, "temperature": 0, "ignore_eos": True, **body}
        return daemon.complete(route, **body)["egang"]["tokens"]

    def test_every_request_that_was_reported_is_served(self):
        lines = self.outside_data("cases/requests.jsonl").read_text().splitlines()
        daemon = self.start_daemon()
        for case in map(json.loads, lines):
            status, reply = daemon.call(case["route"], case["body"])
            self.assertEqual(status, 200, (case["case"], reply))

    def test_harmless_fields_and_other_spellings_change_no_answer(self):
        daemon = self.start_daemon()
        plain = self.tokens(daemon)
        off = {
            "repetition_penalty": 1.0,
            "typical_p": 1,
            "mirostat": 0,
            "mirostat_tau": 5,
            "grammar": "",
        }
        off |= {"top_k": -1, "dry_multiplier": 0.0, "dry_base": 2, "xtc_probability": 0, "n": 1.0}
        harmless = {"keep_alive": "5m", "store": True, "reasoning_effort": "none", "logit_bias": {}}
        for more in (off, harmless, {"max_tokens": 30.0}, {"max_tokens": None, "n_predict": 30}):
            self.assertEqual(self.tokens(daemon, **more), plain)
        for route in ("/chat/completions", "/v1/v1/chat/completions"):
            self.assertEqual(self.tokens(daemon, route), plain)
        self.assertEqual(
            len(self.tokens(daemon, max_tokens=-1)),
            2048 - daemon.complete(CHAT, messages=ASK, max_tokens=1)["usage"]["prompt_tokens"],
        )
        penalized = self.tokens(daemon, repeat_penalty=3)
        self.assertEqual(self.tokens(daemon, repetition_penalty=3), penalized)
        self.assertNotEqual(penalized, plain)
        seeds = {
            daemon.complete(CHAT, messages=ASK, max_tokens=1, seed=-1)["egang"]["seed"]
            for _ in range(3)
        }
        self.assertEqual(len(seeds), 3)
        for field, value in {
            "typical_p": 0.9,
            "mirostat": 2,
            "max_tokens": 1.5,
            "top_k": -2,
        }.items():
            status, reply = daemon.call(CHAT, {"messages": ASK, field: value})
            self.assertEqual((status, reply["error"]["param"]), (400, field))

    def test_a_last_message_of_the_assistants_is_continued(self):
        daemon = self.start_daemon()
        start = daemon.call("/apply-template", {"messages": ASK})[1]["prompt"]
        for begun in ("The tree is ", ""):
            messages = [*ASK, {"role": "assistant", "content": begun}]
            self.assertEqual(
                daemon.hash_of(CHAT, messages=messages), daemon.hash_of(prompt=start + begun)
            )
            self.assertEqual(
                daemon.hash_of("/v1/messages", messages=messages),
                daemon.hash_of(prompt=start + begun),
            )
        closed = daemon.call(
            "/apply-template", {"messages": messages, "add_generation_prompt": False}
        )
        self.assertEqual(closed[1]["prompt"], start + "<|im_end|>\n")

    def test_several_choices_come_from_one_prefill_and_equal_single_requests(self):
        for variant in ("q4_0", "qwen35", "gemma4"):
            self.make_model(variant)
            daemon = self.start_daemon("--parallel", "2")
            body = {
                "prompt": list(range(10, 210)),
                "max_tokens": 8,
                "ignore_eos": True,
                "cache_prompt": False,
            }
            reply = daemon.complete(n=5, seed=7, **body)
            self.assertEqual(daemon.call("/status")[1]["prefilled"], 200 + 4)
            self.assertEqual(
                (reply["usage"]["prompt_tokens"], reply["usage"]["completion_tokens"]), (200, 40)
            )
            streamed = [""] * 5
            for event in daemon.stream(n=5, seed=7, **body):
                streamed[event["choices"][0]["index"]] += event["choices"][0]["text"]
            for index, choice in enumerate(reply["choices"]):
                single = daemon.complete(seed=7 + index, **body)
                self.assertEqual(choice["egang"]["logits_hash"], single["egang"]["logits_hash"])
                self.assertEqual(
                    (choice["text"], streamed[index]), (single["choices"][0]["text"],) * 2
                )
            self.assertEqual(len(daemon.complete(prompt=[5], n=64, max_tokens=1)["choices"]), 64)
            daemon.stop()

    def test_too_many_choices_or_prompts_are_refused(self):
        daemon = self.start_daemon().cap_memory()
        for field, body in (
            ("n", {"n": 65}),
            ("prompt", {"prompt": ["a"] * 65}),
            ("n", {"n": 33, "prompt": ["a", "b"]}),
        ):
            status, reply = daemon.call(TEXT, {"prompt": "a", **body})
            self.assertEqual((status, reply["error"]["param"]), (400, field))
            self.assertIn("64", reply["error"]["message"])

    def test_an_echoed_prompt_has_the_models_log_probabilities(self):
        model = TransformersModel()
        self.model = model.save(self.folder / "model")
        daemon = self.start_daemon()
        prompts = ["An oak", "An elm is a tree that grows by the river"]
        for _ in range(2):
            reply = daemon.complete(prompt=prompts, echo=True, logprobs=2, max_tokens=0)
        self.assertEqual([choice["text"] for choice in reply["choices"]], prompts)
        self.assertEqual(reply["usage"]["completion_tokens"], 0)
        scores = reply["choices"][1]["logprobs"]
        self.assertEqual((scores["token_logprobs"][0], scores["top_logprobs"][0]), (None, None))
        self.assertEqual(
            (scores["tokens"], scores["text_offset"]), (list(prompts[1]), list(range(40)))
        )
        ids = list(prompts[1].encode())
        for position in (1, 32, 39):
            expected = model.logprobs(ids[:position])[ids[position]]
            self.assertTrue(
                math.isclose(scores["token_logprobs"][position], expected, abs_tol=0.02)
            )
        longer = daemon.complete(prompt="An", echo=True, logprobs=0, max_tokens=2, ignore_eos=True)
        self.assertEqual(len(longer["choices"][0]["logprobs"]["tokens"]), 4)

    def test_text_is_tokenized_and_detokenized_as_by_llama_server(self):
        daemon = self.start_daemon()
        ids = daemon.call("/tokenize", {"content": "<|im_end|>aé"})[1]["tokens"]
        self.assertEqual(ids, [2, 3 + ord("a"), 3 + 0xC3, 3 + 0xA9])
        self.assertEqual(
            daemon.call("/detokenize", {"tokens": ids})[1], {"content": "<|im_end|>aé"}
        )
        pieces = daemon.call("/tokenize", {"content": "<é", "with_pieces": True})[1]["tokens"]
        self.assertEqual([piece["piece"] for piece in pieces], ["<", [0xC3], [0xA9]])
        self.assertNotIn(
            2,
            daemon.call("/tokenize", {"content": "<|im_end|>", "parse_special": False})[1][
                "tokens"
            ],
        )
        self.assertEqual(
            daemon.call("/detokenize", {"tokens": [999]})[1]["error"]["param"], "tokens"
        )
        self.assertEqual(daemon.call("/models")[1]["data"][0]["context_length"], 2048)

    def test_only_a_named_origin_gets_its_preflight_and_its_answer(self):
        daemon = self.start_daemon(
            "--listen",
            "127.0.0.1:0",
            "--cors",
            "HTTP://localhost:3000/",
            "--cors",
            "https://b.example",
        )

        def call(method, headers):
            connection = daemon.send("/health", tcp=True)
            connection.getresponse().read()
            connection.request(
                method, CHAT, json.dumps({"messages": ASK, "max_tokens": 1}), headers
            )
            response = connection.getresponse()
            return response.status, response.getheader("Access-Control-Allow-Origin"), response

        status, origin, response = call(
            "OPTIONS", {**PAGE, "Access-Control-Request-Headers": "x-a"}
        )
        self.assertEqual(
            (status, origin, response.getheader("Access-Control-Allow-Headers")),
            (204, PAGE["Origin"], "x-a"),
        )
        self.assertEqual(call("POST", PAGE)[:2], (200, PAGE["Origin"]))
        for method in ("OPTIONS", "POST"):
            self.assertEqual(call(method, {"Origin": "http://localhost:3001"})[:2], (403, None))
        self.assert_fails(["egangd", "-m", self.model, "--cors", "localhost"], 1, "takes an origin")

    def test_a_stream_that_waits_gets_empty_chunks(self):
        daemon = self.start_daemon("--parallel", "1", *self.endless_options())
        running = daemon.send(TEXT, ENDLESS)
        daemon.await_status(running=1)
        response = daemon.send(TEXT, {"prompt": "a", "max_tokens": 1, "stream": True}).getresponse()
        for line in [response.readline() for _ in range(4)][::2]:
            self.assertRegex(line, b'^data: .*"text":"","logprobs":null,"finish_reason":null')
        running.close()
        self.assertTrue(response.read().endswith(b"data: [DONE]\n\n"))

    def test_refusals_are_counted_and_logged_by_field_and_quote_little(self):
        daemon = self.start_daemon()
        long = "secret" * 2000
        bodies = [
            {"messages": [{"role": long, "content": long}]},
            {"messages": [{"role": "user", "content": [{"type": long}]}]},
            {"messages": ASK, "response_format": {"type": "json_object", "schema": {"$ref": long}}},
            {"messages": ASK, "grammar": f"root ::= {long}"},
            {"messages": ASK, "x" * 9000: 1},
            b'{"messages": "' + long.encode(),
        ]
        replies = [daemon.call(CHAT, body) for body in bodies]
        replies += [daemon.call(route + long) for route in ("/", "/v1/models/")]
        for status, reply in replies:
            self.assertIn(status, (400, 404))
            self.assertLessEqual(
                max(str(reply).count("secret") * 6, str(reply).count("x") - 9), 200
            )
        self.assertEqual(daemon.call("/status")[1]["refused"], len(replies))
        daemon.stop()
        log = daemon.process.stderr.read().decode()
        self.assertEqual(log.count(" status=40"), len(replies))
        # An unknown path is all of a caller's that the log quotes.
        (quoting,) = (line for line in log.splitlines() if "secret" in line)
        self.assertRegex(quoting, r'route="GET /.{,200}" status=404')
        self.assertIn('field="messages[0].role"', log)

    def test_the_models_own_sampling_is_used_by_chat_and_on_request(self):
        self.model = TransformersModel(template="{{ messages[-1].content }}").save(
            self.folder / "model"
        )
        recommended = {"temperature": 0.6, "top_k": 3, "top_p": 0.9, "repetition_penalty": 1.1}
        (self.model / "generation_config.json").write_text(json.dumps(recommended))
        body = {"messages": ASK, "max_tokens": 30, "seed": 1, "ignore_eos": True}
        flags = ["--seed", "1", "-n", "30", "--ignore-eos", "--json"]

        def printed(*command):
            output = self.output_of("egang", *command, *flags, given=ASK[0]["content"].encode())
            return json.loads(output)["tokens"]

        daemon = self.start_daemon()
        expected = daemon.complete(CHAT, **body, **recommended)["egang"]["tokens"]
        self.assertNotEqual(daemon.complete(CHAT, **body)["egang"]["tokens"], expected)
        self.assertEqual(printed("chat"), expected)
        self.assertNotEqual(printed("ask", "-"), expected)
        self.assertEqual(printed("run", "-m", self.model, "--sampling", "model", "-"), expected)
        daemon.stop()
        daemon = self.start_daemon("--sampling", "model")
        self.assertEqual(daemon.complete(CHAT, **body)["egang"]["tokens"], expected)
        self.assertNotEqual(
            daemon.complete(CHAT, **body, temperature=2)["egang"]["tokens"], expected
        )

    def test_a_field_of_another_api_gets_an_error_that_names_ours(self):
        daemon = self.start_daemon("--chat-format", "chatml")
        messages = {"messages": [{"role": "user", "content": "a"}]}
        for route, body, field, ours in (
            (CHAT, messages, "max_new_tokens", "max_tokens"),
            (CHAT, messages, "format", "response_format"),
            (CHAT, messages, "stop_sequences", "stop"),
            ("/v1/messages", messages, "stop", "stop_sequences"),
            ("/v1/responses", {"input": "a"}, "max_tokens", "max_output_tokens"),
            ("/v1/responses", {"input": "a"}, "reasoning_effort", "reasoning"),
        ):
            status, reply = daemon.call(route, {**body, field: "low"})
            self.assertEqual(status, 400)
            self.assertRegex(reply["error"]["message"], f"^'{field}' .* has '{ours}' for that")

    def test_egang_serve_is_the_daemon(self):
        process = self.spawn("egang", "serve", "-m", self.model, "--lend=none", "--ctx", "77")
        wait_for(self.socket.exists)
        self.assertEqual(json.loads(self.output_of("egang", "status", "--json"))["ctx"], 77)
        process.terminate()
        self.assertEqual(process.wait(), 0)
        self.assert_fails(["egang", "serve", "--absent"], 2, "^egangd: .*--absent")
