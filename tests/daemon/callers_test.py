"""Several callers: the batch, the prefix cache, the queue, deadlines and probes."""

import json
import math
import random

from harness import CHAT, ENDLESS, ENDLESS_CONTEXT, TEXT, ProgramTest

PROBE = "/v1/probe"


def ids(seed, count):
    return random.Random(seed).choices(range(3, 259), k=count)


def request(prompt, **options):
    return {"prompt": prompt, "max_tokens": 25, "seed": 1, "ignore_eos": True, **options}


def figures(connection):
    return json.load(connection.getresponse())["egang"]


class CallersTest(ProgramTest):
    def assert_same_among_seven_others(self, daemon, prompt):
        alone = daemon.complete(**request(prompt, cache_prompt=False))["egang"]
        # Four are decoding, and three still in their prompts.
        others = [ENDLESS] * 4 + [{**ENDLESS, "prompt": ids(seed, 1500)} for seed in range(3)]
        connections = [daemon.send(TEXT, other) for other in others]
        daemon.await_status(running=7)
        among = daemon.complete(**request(prompt, cache_prompt=False))["egang"]
        for connection in connections:
            connection.close()
        self.assertEqual((alone["batch"], among["batch"]), (1, 8))
        self.assertEqual(among["logits_hash"], alone["logits_hash"])
        self.assertEqual(among["tokens"], alone["tokens"])

    def assert_same_from_any_cache(self, daemon, length):
        prompt = ids(9, length)
        cold = daemon.complete(**request(prompt, cache_prompt=False))["egang"]
        earlier = {
            0: ids(8, length),
            length - 1: prompt,
            37: prompt[:37] + [1] * 200,  # copied
            length - 5: [*prompt[:-5], 1],  # written over
        }
        for cached, before in earlier.items():
            daemon.complete(**request(before, prompt_cache_key=str(cached)))
            found = daemon.complete(**request(prompt, prompt_cache_key=str(cached)))["egang"]
            self.assertEqual(found["cached_tokens"], cached)
            self.assertEqual(found["logits_hash"], cold["logits_hash"])

    def test_a_hash_is_the_same_alone_batched_cold_warm_and_partly_cached(self):
        daemon = self.start_daemon(*self.endless_options(), "--threads", "3")
        self.assert_same_from_any_cache(daemon, 700)
        self.assert_same_among_seven_others(daemon, ids(7, 600))

    def test_the_real_models_hash_is_the_same_batched_and_cached(self):
        self.model = self.real_model()
        daemon = self.start_daemon()
        self.assert_same_from_any_cache(daemon, 150)
        self.assert_same_among_seven_others(daemon, ids(7, 40))

    def test_a_prefill_that_was_cut_off_leaves_a_sound_cache(self):
        daemon = self.start_daemon(*self.endless_options())
        prompt = ids(1, 100_000)
        connection = daemon.send(TEXT, request(prompt))
        daemon.await_status_where(lambda status: status["prefilled"] > 128)
        connection.close()
        daemon.await_status(cancelled=1)
        # The count has a part of the step that was dropped.
        done = daemon.call("/status")[1]["prefilled"] // 128 * 128
        warm = daemon.complete(**request(prompt[: done + 200]))["egang"]
        cold = daemon.complete(**request(prompt[: done + 200], cache_prompt=False))["egang"]
        self.assertEqual((warm["cached_tokens"], warm["logits_hash"]), (done, cold["logits_hash"]))

    def test_an_answer_keeps_flowing_beside_a_long_prefill(self):
        daemon = self.start_daemon(*self.endless_options())
        daemon.send(TEXT, {"prompt": [5] * (ENDLESS_CONTEXT - 1)})
        daemon.await_status(running=1)
        self.assertEqual(daemon.complete(**request([7]))["egang"]["batch"], 2)
        daemon.await_status(running=1, completed=1)

    def test_a_cache_belongs_to_one_user_and_one_key(self):
        keys = self.folder / "keys"
        keys.write_bytes("\ufeff# two callers\r\nfirst \r\n\r\nsecond\r\n".encode("utf-16-le"))
        options = ["--listen", "127.0.0.1:0", "--api-key-file", keys, "--group", "4242"]
        daemon = self.start_daemon(*options)
        body = request(ids(1, 200))

        def cached(connection):
            return figures(connection)["cached_tokens"]

        for expected in (0, 199):
            for key in ("first", "second"):
                headers = {"Authorization": f"Bearer {key}"}
                self.assertEqual(cached(daemon.send(TEXT, body, headers, tcp=True)), expected)
                with self.as_user(4243):
                    self.assertEqual(cached(daemon.send(TEXT, body, headers, tcp=True)), expected)
            for user in (4243, 4244):
                with self.as_user(user):
                    self.assertEqual(cached(daemon.send(TEXT, body)), expected)

    def test_a_gateways_end_users_have_their_own_caches_unless_those_are_shared(self):
        names = [{}, {"metadata": {"user_id": "ann"}}]
        for field in ("user", "safety_identifier", "prompt_cache_key"):
            names += [{field: "ann"}, {field: "bob"}]
        apart, shared = [0] * len(names), [0] + [199] * (len(names) - 1)
        for options, expected in (([], apart), (["--share-cache"], shared)):
            daemon = self.start_daemon(*options)
            replies = [daemon.complete(**request(ids(1, 200), **name)) for name in names * 2]
            cached = [reply["egang"]["cached_tokens"] for reply in replies]
            self.assertEqual(cached, expected + [199] * len(names))
            daemon.stop()

    def test_a_hybrid_model_resumes_at_the_previous_question_after_a_long_loop_of_calls(self):
        self.make_model("qwen35")
        # As Qwen3.5's does, it drops the thoughts before the last question.
        template = self.folder / "template.jinja"
        template.write_text(
            "{% for m in messages %}{{ m.role }}: "
            "{% set later = messages[loop.index:] | map(attribute='role') %}"
            "{{ m.reasoning_content if 'user' not in later }}"
            "{{ m.content }}{{ m.tool_calls | tojson if m.tool_calls }}{{ eos_token }}{% endfor %}>"
        )
        daemon = self.start_daemon("--chat-template-file", template)
        messages = [
            {"role": "system", "content": "Be brief."},
            {"role": "user", "content": "Q" * 99},
        ]

        def ask():
            return daemon.complete("/v1/chat/completions", messages=messages, max_tokens=1)["egang"]

        asked = ask()["prompt_tokens"]
        for number in range(10):
            call = {"id": str(number), "function": {"name": "f", "arguments": "{}"}}
            messages.append({"role": "assistant", "reasoning_content": "Hm", "tool_calls": [call]})
            messages.append({"role": "tool", "content": "A result", "tool_call_id": call["id"]})
            ask()
        messages += [{"role": "assistant", "content": "Done."}, {"role": "user", "content": "More"}]
        # The opening of an answer is the three bytes of SentencePiece's space, and ">".
        self.assertEqual(ask()["cached_tokens"], asked - 4)

    def test_the_cache_stays_within_its_limit_and_a_hoarder_loses_first(self):
        daemon = self.start_daemon("--cache", "1", "--group", "4242")
        with self.as_user(4243):
            daemon.complete(**request(ids(0, 200)))
        for seed in range(1, 12):
            daemon.complete(**request(ids(seed, 400)))
            self.assertLessEqual(daemon.call("/status")[1]["cache_bytes"], 1 << 20)
        with self.as_user(4243):
            self.assertEqual(daemon.complete(**request(ids(0, 200)))["egang"]["cached_tokens"], 199)
        self.assertLess(daemon.complete(**request(ids(1, 400)))["egang"]["cached_tokens"], 9)

    def test_one_user_cannot_fill_the_batch_and_the_queue_against_another(self):
        daemon = self.start_daemon(*self.endless_options(), "--parallel", "2", "--group", "4242")
        for count in range(66):
            newest = daemon.send(TEXT, ENDLESS)
            daemon.await_status(running=min(count + 1, 2), queued=max(count - 1, 0))
        with self.as_user(4243):
            self.assertEqual(daemon.complete(**request([7]))["egang"]["batch"], 3)
        self.assertEqual(json.load(newest.getresponse())["error"]["code"], "queue_full")

    def test_a_deadline_ends_a_request_in_the_queue_in_prefill_and_in_decode(self):
        daemon = self.start_daemon(*self.endless_options(), "--parallel", "1")
        soon = {"egang": {"timeout": 1}}
        cut = daemon.complete(**ENDLESS, **soon)
        self.assertEqual(
            (cut["choices"][0]["finish_reason"], cut["egang"]["timed_out"]), ("length", True)
        )
        status, reply = daemon.call(TEXT, {"prompt": [5] * (ENDLESS_CONTEXT - 1), **soon})
        self.assertEqual((status, reply["error"]["code"]), (504, "deadline_exceeded"))
        running = daemon.send(TEXT, ENDLESS)
        daemon.await_status(running=1)
        self.assertEqual(daemon.call(TEXT, {**ENDLESS, **soon})[0], 504)
        daemon.await_status(running=1, timed_out=3)
        running.close()
        daemon.stop()
        limited = self.start_daemon(*self.endless_options(), "--timeout", "1")
        self.assertTrue(limited.complete(**ENDLESS, egang={"timeout": 9999})["egang"]["timed_out"])
        endless = ["--raw", "--ignore-eos", "-n", str(ENDLESS_CONTEXT - 9), "a"]
        asked = self.execute("egang", "ask", "--socket", limited.path, *endless)
        self.assertRegex(asked[2], "cut at .* --timeout")

    def test_a_trace_stays_whole_when_a_waiting_request_times_out(self):
        daemon = self.start_daemon(*self.endless_options(), "--parallel", "1")
        traced = daemon.send(TEXT, {**ENDLESS, "egang": {"trace": True, "timeout": 5}})
        daemon.await_status(running=1)
        self.assertEqual(daemon.call(TEXT, {**ENDLESS, "egang": {"timeout": 0.1}})[0], 504)
        report = json.load(traced.getresponse())["egang"]
        self.assertGreater(report["loans"], 1)
        self.assertEqual(len(report["trace"]["loans"]), report["loans"])

    def test_a_probe_scores_each_candidate_as_if_it_had_been_generated(self):
        daemon = self.start_daemon()
        prompt, candidates = ids(1, 150), [[9, 8, 7], [9], [20, 21], [30], [9, 8, 6, 5]]

        def forced(tokens):
            total = 0
            for index, token in enumerate(tokens):
                options = {"max_tokens": 1, "logprobs": 0, "logit_bias": {str(token): 100}}
                reply = daemon.complete(**request(prompt + tokens[:index], **options))
                total += reply["choices"][0]["logprobs"]["token_logprobs"][0]
            return total

        reply = daemon.complete(PROBE, prompt=prompt, candidates=candidates)
        self.assertEqual(daemon.call("/status")[1]["prefilled"], 150)
        expected = [forced(tokens) for tokens in candidates]
        self.assertEqual([each["logprob"] for each in reply["candidates"]], expected)
        self.assertEqual(reply["best"], expected.index(max(expected)))
        for each in reply["candidates"]:
            self.assertAlmostEqual(
                each["share"], each["probability"] / sum(map(math.exp, expected))
            )
        for bad in ([], [""], [[999]], ["a"] * 65, "yes"):
            status, reply = daemon.call(PROBE, {"prompt": "a", "candidates": bad})
            self.assertEqual((status, reply["error"]["param"][:10]), (400, "candidates"))
        status, reply = daemon.call(PROBE, {"prompt": [5] * 2047, "candidates": ["xy"]})
        self.assertEqual(reply["error"]["code"], "context_length_exceeded")

    def test_the_real_model_picks_the_right_candidate(self):
        self.model = self.real_model()
        question = [
            {"role": "system", "content": ""},
            {"role": "user", "content": "What is the capital of France?"},
        ]
        answers = [f"The capital of France is {city}." for city in ("Rome", "Paris", "Oslo")]
        daemon = self.start_daemon()
        reply = daemon.complete(PROBE, messages=question, candidates=answers)
        self.assertEqual(reply["candidates"][reply["best"]]["text"], answers[1])
        chat = daemon.complete(CHAT, messages=question, max_tokens=1)
        self.assertEqual(chat["egang"]["cached_tokens"], reply["usage"]["prompt_tokens"] - 1)
