"""What the tests of embedders and rerankers share."""

import math

import tiny_encoders as tiny
from harness import ProgramTest

EMBED = "/v1/embeddings"
RERANK = "/v1/rerank"


def cosine(left, right):
    dot = sum(one * other for one, other in zip(left, right, strict=True))
    return dot / math.hypot(*left) / math.hypot(*right)


def vectors(daemon, texts, **fields):
    return [item["embedding"] for item in daemon.complete(EMBED, input=texts, **fields)["data"]]


def logits(daemon, query, documents, **fields):
    results = daemon.complete(RERANK, query=query, documents=documents, **fields)["results"]
    return [result["logit"] for result in sorted(results, key=lambda result: result["index"])]


class EncoderCase(ProgramTest):
    def tiny_folder(self, name, changes=None, called=None):
        """Each change is the keys to set in one of its files, or None to leave the file out."""
        case = tiny.read_case(name)
        for file, change in (changes or {}).items():
            own = case["files"].pop(file, {})
            if change is not None:
                case["files"][file] = own | change if isinstance(change, dict) else change
        return tiny.write_folder(case, self.folder / (called or name))

    def serve(self, *names, options=()):
        return self.start_daemon(*options, models=[self.tiny_folder(name) for name in names])

    def assert_refused(self, daemon, route, body, pattern, status=400):
        actual, reply = daemon.call(route, body)
        self.assertEqual(actual, status, reply)
        self.assertRegex(reply["error"]["message"], pattern)
        return reply["error"]
