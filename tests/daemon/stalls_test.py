"""No caller stalls another. Each test shows that the other's request ends while the first goes on;
scripts/bench-server has the times."""

import json
import os
import resource
import select
import socket
import time
from pathlib import Path

from harness import CHAT, ENDLESS, TEXT, ProgramTest, read_reply, wait_for

SHORT = {"prompt": "abc", "max_tokens": 8, "temperature": 0, "ignore_eos": True}
# It ends only at the limit on a template's work, which grows with the request.
SLOW_TEMPLATE = (
    "{% if messages[0].content.startswith('slow') %}"
    "{% for a in range(99999) %}{% for b in range(99999) %}{% set c = b %}{% endfor %}{% endfor %}"
    "{% endif %}{% for m in messages %}{{ m.content }}{% endfor %}"
)


def has_answer(connection):
    return bool(select.select([connection.sock], [], [], 0)[0])


def chat(text, **fields):
    return {"messages": [{"role": "user", "content": text}], "max_tokens": 1, **fields}


class StallsTest(ProgramTest):
    def test_a_request_with_its_own_batch_takes_turns_with_the_others(self):
        daemon = self.start_daemon(*self.endless_options(), "--threads", "2")
        alone = daemon.complete(**SHORT)["egang"]["logits_hash"]
        for options in ({"trace": True}, {"width": 1}):
            endless = daemon.send(TEXT, {**ENDLESS, "egang": options})
            daemon.await_status(running=1)
            for own in ({}, {"trace": True}):
                beside = daemon.complete(**SHORT, egang=own)["egang"]
                self.assertEqual((beside["logits_hash"], beside["batch"]), (alone, 1))
            endless.close()
            daemon.await_status(running=0)

    def test_another_models_long_step_is_suspended_and_keeps_its_hash(self):
        real = self.real_model()
        daemon = self.start_daemon(models=[self.model, real])
        long = {"prompt": list(range(1000, 1512)), "max_tokens": 2, "temperature": 0}
        long.update(model=str(real), cache_prompt=False)
        alone = daemon.complete(**long)["egang"]["logits_hash"]
        connection = daemon.send(TEXT, long)
        left = set()
        while not has_answer(connection):
            daemon.complete(**SHORT)
            left.add(daemon.call("/status")[1]["prefill_left"])
        self.assertEqual(json.load(connection.getresponse())["egang"]["logits_hash"], alone)
        # A step reads 128 tokens, so these were answered in the middle of one.
        self.assertTrue(any(count % 128 for count in left), left)

    def test_an_answer_whose_mask_is_late_sits_steps_out(self):
        self.model = self.real_model()
        daemon = self.start_daemon("--speculate", "off")
        grammar = 'root ::= w+ "\\u0001"\nw ::= [a-m]+ | [g-z]+ | [a-zA-Z ] w w?'
        slow = {"prompt": "Once upon a", "grammar": grammar, "max_tokens": 12, "temperature": 0}
        alone = daemon.complete(**slow)
        self.assertRegex(alone["choices"][0]["text"], "^[a-zA-Z ]{12,}$")
        # Each late mask ends a job, and so a loan.
        self.assertGreater(alone["egang"]["loans"], 1)
        other = daemon.send(TEXT, ENDLESS)
        daemon.await_status(running=1)
        beside = daemon.complete(**slow)
        self.assertEqual(beside["egang"]["logits_hash"], alone["egang"]["logits_hash"])
        other.close()

    def test_a_large_reply_is_written_only_as_it_is_read(self):
        daemon = self.start_daemon(*self.endless_options())
        daemon.complete(**SHORT)
        before = daemon.resident_bytes()
        body = chat("a", n=32, max_tokens=300, ignore_eos=True, logprobs=True, top_logprobs=20)
        response = daemon.send(CHAT, body).getresponse()
        self.assertEqual(daemon.call("/health")[0], 200)
        grown = daemon.resident_bytes() - before
        text = response.read()
        counts = {len(choice["logprobs"]["content"]) for choice in json.loads(text)["choices"]}
        self.assertEqual(counts, {300})
        if "ASAN_OPTIONS" not in self.environment:
            self.assertLess(grown, len(text))

    def test_a_slow_template_keeps_to_the_timeout_and_stops_when_its_caller_leaves(self):
        (self.folder / "template").write_text(SLOW_TEMPLATE)
        daemon = self.start_daemon("--chat-template-file", self.folder / "template")
        # With so many messages, it may take the most steps that any template may.
        slow = {"messages": chat("slow")["messages"] * 10_000}
        status, reply = daemon.call(CHAT, {**slow, "egang": {"timeout": 0.1}})
        self.assertEqual((status, reply["error"]["code"]), (504, "deadline_exceeded"))

        connections = [daemon.send(CHAT, slow) for _ in range(4)]
        daemon.complete(CHAT, **chat("quick" * 100))
        self.assertEqual(daemon.call("/health")[0], 200)
        self.assertFalse(any(map(has_answer, connections)))
        for connection in connections:
            connection.close()
        time.sleep(0.1)
        daemon.stop()
        self.assertEqual(daemon.process.stderr.read().decode().count("status=left"), 4)

    def test_connections_with_no_key_keep_nobody_out(self):
        self.environment["EGANG_API_KEY"] = "key"
        daemon = self.start_daemon("--listen", "127.0.0.1:0", "--max-connections", "16")
        head = f"POST {TEXT} HTTP/1.1\r\nContent-Length: 100\r\n\r\n".encode()
        for index in range(100):
            daemon.connect(tcp=True).sendall(head[: index % 2 * len(head)])
        daemon.complete(**SHORT)
        keyed = daemon.send(TEXT, SHORT, {"X-Api-Key": "key"}, tcp=True)
        self.assertEqual(keyed.getresponse().status, 200)

    def test_running_out_of_descriptors_is_a_503(self):
        daemon = self.start_daemon(*self.endless_options())
        daemon.call("/health")
        most = max(map(int, os.listdir(Path(f"/proc/{daemon.process.pid}/fd")))) + 12
        resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (most, most))
        body = json.dumps({**ENDLESS, "stream": True}).encode()
        request = f"POST {TEXT} HTTP/1.1\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body
        streams = []
        while len(streams) < most:
            streams.append(daemon.connect())
            streams[-1].sendall(request)
            if b" 200 " not in streams[-1].recv(13, socket.MSG_PEEK):
                break
        status, reply = read_reply(streams[-1])
        self.assertEqual(status, 503)
        self.assertIn("file descriptors", reply["error"]["message"])
        for stream in streams:
            stream.close()
        wait_for(lambda: daemon.call(TEXT, SHORT)[0] == 200)
