"""Texts of a chosen length in tokens, and a client that embeds them."""

import base64
import random
import time
from array import array
from collections.abc import Sequence
from pathlib import Path

from bench.programs import Daemon

EMBED = "/v1/embeddings"
PROSE = Path(__file__).resolve().parents[3] / "LICENSES/GPL-2.0-only.txt"

Requests = list[list[str]]
# The seconds that some requests took, and their vectors.
Run = tuple[float, Sequence[Sequence[float]]]


class Writer:
    def __init__(self, server: Daemon) -> None:
        self._chance = random.Random(1)
        self._words = [word for word in PROSE.read_text().split() if word.isascii()]
        self._costs = {
            word: len(server.call("/tokenize", {"content": word})["tokens"])
            for word in set(self._words)
        }

    def text(self, tokens: int) -> str:
        """With its two special tokens, it has exactly so many."""
        words, left = [], tokens - 2
        for word in self._words[self._chance.randrange(len(self._words) - 300) :]:
            if self._costs[word] <= left:
                words.append(word)
                left -= self._costs[word]
            if left == 0:
                break
        return " ".join(words)

    def workloads(self) -> dict[str, tuple[Requests, int]]:
        """Each has its requests and their tokens."""
        mixed = [self._chance.randint(8, 256) for _ in range(64)]
        return {
            "queries": ([[self.text(12)] for _ in range(200)], 200 * 12),
            "passages": ([[self.text(128) for _ in range(64)]], 64 * 128),
            "mixed": ([[self.text(length) for length in mixed]], sum(mixed)),
        }


def embed_with(server: Daemon, requests: Requests) -> Run:
    """One request at a time, and in base64, as OpenAI's client asks."""
    server.call(EMBED, {"input": requests[0][:1]})
    start = time.perf_counter()
    vectors = [
        array("f", base64.b64decode(item["embedding"]))
        for texts in requests
        for item in server.call(EMBED, {"input": texts, "encoding_format": "base64"})["data"]
    ]
    return time.perf_counter() - start, vectors
