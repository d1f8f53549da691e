"""Requests that once got the daemon killed, each under a real memory limit."""

import json
import random
import sys
from contextlib import suppress

from harness import ROOT, TEXT, ProgramTest, read_reply

sys.path.append(str(ROOT / "scripts"))
from bench.memory_group import NoMemoryGroupError, memory_group

# The limits were seen with SmolLM2-135M at Q8_0, and the test model is so many MiB smaller.
SMALLER = 44


def request(seed, length, **fields):
    prompt = random.Random(seed).choices(range(1000, 20000), k=length)
    return {"prompt": prompt, "max_tokens": 4, "seed": 1, "ignore_eos": True, **fields}


def hashes(reply):
    return [choice.get("egang", reply["egang"])["logits_hash"] for choice in reply["choices"]]


class MemoryLimitTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.model = self.real_model()
        self.skip_under_asan()

    def limited(self, mebibytes, *options):
        try:
            group = self.enterContext(memory_group(mebibytes - SMALLER))
        except NoMemoryGroupError as error:
            self.skipTest(str(error))
        return self.start_daemon(*options, prefix=group.prefix)

    def assert_alive_with_hashes_as_alone(self, daemon, requests, replies):
        self.assertEqual(daemon.stop(), 0)
        alone = self.start_daemon("--parallel", "1")
        for body, reply in zip(requests, replies, strict=True):
            self.assertEqual(hashes(reply), hashes(alone.complete(**body)))

    def test_eight_answers_to_one_long_prompt_hold_it_once(self):
        daemon = self.limited(512)
        body = request(1, 2500, n=8)
        reply = daemon.complete(**body)
        self.assertLess(daemon.call("/status")[1]["prefilled"], 2500 + 8)
        self.assert_alive_with_hashes_as_alone(daemon, [body], [reply])

    def test_eight_prompts_that_do_not_fit_together_take_turns(self):
        daemon = self.limited(320)
        requests = [request(seed, 1200) for seed in range(8)]
        connections = [daemon.send(TEXT, body) for body in requests]
        daemon.await_status_where(lambda status: status["waiting_for_memory"] > 0)
        replies = [json.load(connection.getresponse()) for connection in connections]
        self.assert_alive_with_hashes_as_alone(daemon, requests, replies)

    def test_ever_shorter_prompts_leave_nothing_uncounted(self):
        daemon = self.limited(448)
        whole = request(1, 1200)
        requests = [{**whole, "prompt": whole["prompt"][:length]} for length in range(1200, 0, -60)]
        replies = [daemon.complete(**body) for body in requests]
        counted = daemon.call("/status")[1]["memory_bytes"]
        self.assertAlmostEqual(counted / daemon.resident_bytes(), 1, delta=0.15)
        self.assert_alive_with_hashes_as_alone(daemon, requests, replies)

    def test_many_unfinished_bodies_are_not_all_held(self):
        (self.folder / "keys").write_text("key\n")
        daemon = self.limited(
            512, "--listen", "127.0.0.1:0", "--api-key-file", self.folder / "keys"
        )
        head = f"POST {TEXT} HTTP/1.1\r\nContent-Length: {4 << 20}\r\n\r\n".encode()
        for is_tcp in (True, False):
            streams = [daemon.connect(tcp=is_tcp) for _ in range(92)]
            for stream in streams:
                stream.settimeout(0.03)
                with suppress(TimeoutError):
                    stream.sendall(head + b" " * 4_000_000)
            if is_tcp:
                self.assertEqual(read_reply(streams[-1])[0], 401)
        body = request(1, 100)
        self.assert_alive_with_hashes_as_alone(daemon, [body], [daemon.complete(**body)])

    def test_a_million_tokens_with_their_pieces_are_written_bit_by_bit(self):
        daemon = self.limited(512)
        body = {"content": "1 " * 1_000_000, "with_pieces": True}
        text = daemon.send("/tokenize", body).getresponse().read()
        self.assertEqual(text.count(b'"piece":"1"'), 1_000_000)
        self.assertTrue(text.endswith(b'"piece":" "}]}'))
        self.assertEqual(daemon.stop(), 0)

    def test_what_could_never_fit_is_refused_with_the_cause(self):
        daemon = self.limited(256)
        context = daemon.call("/status")[1]["ctx"]
        self.assertIn(context, range(1000, 8192))
        status, reply = daemon.call(TEXT, request(1, context + 1))
        self.assertEqual((status, reply["error"]["code"]), (400, "context_length_exceeded"))
        self.assertIn("give the daemon more memory", reply["error"]["message"])
        self.assertNotIn("--ctx", reply["error"]["message"])
        status, reply = daemon.call("/tokenize", {"content": "1 " * 2_000_000})
        self.assertEqual((status, reply["error"]["code"]), (400, "out_of_memory"))
        full = daemon.complete(**request(1, context - 4, max_tokens=100))
        self.assertEqual(full["usage"]["total_tokens"], context)
        self.assertEqual(daemon.stop(), 0)
