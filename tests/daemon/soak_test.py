"""Mixed requests beside busy tenants. EGANG_SOAK_REQUESTS sets how many."""

import json
import os
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import CHAT, TEXT, Daemon, ProgramTest, events, read_reply, wait_for

REQUESTS = int(os.environ.get("EGANG_SOAK_REQUESTS", "1500"))
ROUNDS = 10
CLIENTS = 12
CACHE_MIB = 4
MOST_GROWTH_MIB = 1


def raw(body, route=TEXT):
    text = json.dumps(body).encode()
    return f"POST {route} HTTP/1.1\r\nContent-Length: {len(text)}\r\n\r\n".encode() + text


def questions():
    chance = random.Random(1)
    start = chance.choices(range(3, 259), k=400)
    for index in range(40):
        prompt = start[: chance.randrange(400)] + chance.choices(range(3, 259), k=index + 1)
        options = {"seed": index, "max_tokens": 1 + index, "ignore_eos": True}
        yield {"prompt": prompt, "frequency_penalty": index % 2, "logprobs": index % 3, **options}


class Client:
    """One request of a kind, whose connections end with it."""

    def __init__(self, daemon, seed, known):
        self.case = ProgramTest()
        self.daemon = Daemon(self.case, daemon.process, daemon.path)
        self.daemon.tcp = daemon.tcp
        self.chance = random.Random(seed)
        self.body, self.hash = self.chance.choice(known)
        self.tcp = self.chance.random() < 0.3

    def run(self):
        kinds = [self.whole, self.streamed, self.probe, self.malformed, self.abandoned, self.slow]
        try:
            self.chance.choice(kinds)()
        finally:
            self.case.doCleanups()

    def send(self, body, route=TEXT):
        return self.daemon.send(route, body, tcp=self.tcp)

    def padded(self, body: dict) -> dict:
        """Padding takes some bodies to the thread for large ones."""
        return {**body, "metadata": {"padding": "x" * self.chance.choice([1, 50_000])}}

    def check(self, reply):
        self.case.assertEqual(reply["egang"]["logits_hash"], self.hash)

    def whole(self):
        self.check(json.load(self.send(self.padded(self.body)).getresponse()))

    def streamed(self):
        self.check(events(self.send({**self.body, "stream": True}).getresponse())[-2])

    def probe(self):
        body = {"prompt": self.body["prompt"], "candidates": ["yes", "no"]}
        self.case.assertEqual(self.send(body, "/v1/probe").getresponse().status, 200)

    def malformed(self):
        whole = raw(self.body)
        bad = [b"\x00" + whole, whole[:-1] + b"]", raw({"tools": [1]}, CHAT), raw({"prompt": [-1]})]
        stream = self.daemon.connect()
        stream.sendall(self.chance.choice(bad))
        self.case.assertEqual(read_reply(stream)[0], 400)

    def abandoned(self):
        body = {**self.body, "max_tokens": 1500, "stream": self.chance.random() < 0.5}
        if self.chance.random() < 0.2:
            self.daemon.connect().sendall(raw(body)[:-9])
        else:
            self.send(self.padded(body))
        time.sleep(self.chance.random() * 0.02)

    def slow(self):
        stream, request = self.daemon.connect(), raw(self.body)
        for start in range(0, len(request), 100):
            stream.sendall(request[start : start + 100])
            time.sleep(0.003)
        time.sleep(0.05)
        self.check(read_reply(stream)[1])


class SoakTest(ProgramTest):
    def test_mixed_requests_beside_busy_tenants_leave_nothing_behind(self):
        options = ["--listen", "127.0.0.1:0", "--cache", str(CACHE_MIB), "--threads", "2"]
        daemon = self.start_daemon(*options)
        daemon.address()
        process = Path(f"/proc/{daemon.process.pid}")

        def count(folder):
            return len(os.listdir(process / folder))

        known = [(body, daemon.complete(**body)["egang"]["logits_hash"]) for body in questions()]
        fds, threads = count("fd"), count("task")
        for index in range(3):
            record = ["--record", self.folder / f"tenant{index}", "--seconds", "1800"]
            self.spawn("egang", "bench", "tenant", *record)

        megabytes = []
        for first in range(0, REQUESTS, REQUESTS // ROUNDS):
            seeds = range(first, first + REQUESTS // ROUNDS)
            with ThreadPoolExecutor(CLIENTS) as pool:
                list(pool.map(Client.run, (Client(daemon, seed, known) for seed in seeds)))
            daemon.await_status(active=False, queued=0, failed=0)
            wait_for(lambda: count("fd") <= fds)
            # The thread that prepared a request may outlive its reply by a moment.
            wait_for(lambda: count("task") <= threads)
            # Abandoned answers fill the prefix cache, the sooner the faster the machine is. So the
            # cache is held to its own limit, and all else to the limit on growth.
            cached = daemon.call("/status")[1]["cache_bytes"]
            self.assertLessEqual(cached, CACHE_MIB << 20)
            resident = int((process / "statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")
            megabytes.append(round((resident - cached) / 2**20, 1))
        print(f"\nresident MiB beside the cache, after each tenth: {megabytes}", file=sys.stderr)
        print(f"fds: {fds}, then {count('fd')}; {daemon.call('/status')[1]}", file=sys.stderr)
        self.assertEqual(daemon.stop(), 0)
        if "ASAN_OPTIONS" in os.environ:
            self.skipTest("all else holds, but ASan keeps freed memory, so growth is not judged")
        # The allocator's pools fill in the first rounds, and then swell and shrink a little.
        self.assertLess(min(megabytes[-3:]) - max(megabytes[:3]), MOST_GROWTH_MIB, megabytes)
