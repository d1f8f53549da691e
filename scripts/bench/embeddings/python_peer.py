"""Embeds with ONNX Runtime, or with sentence-transformers as the reference.

It runs under a Python that has both. Each line of its input is a job, and gets a line in reply.
"""

import importlib
import json
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

# No other library's idle threads may take a core from ONNX Runtime's.
os.environ.update(TOKENIZERS_PARALLELISM="false", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
numpy, onnxruntime, tokenizers = map(
    importlib.import_module, ("numpy", "onnxruntime", "tokenizers")
)
onnxruntime.disable_telemetry_events()


@cache
def session_of(model: str, threads: int, spins: bool) -> Any:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.add_session_config_entry("session.intra_op.allow_spinning", str(int(spins)))
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])


def pooled(session: Any, batch: list[list[int]]) -> Any:
    ids = numpy.zeros((len(batch), max(map(len, batch))), numpy.int64)
    for row, tokens in zip(ids, batch, strict=True):
        row[: len(tokens)] = tokens
    mask = (ids > 0).astype(numpy.int64)
    feed = {"input_ids": ids, "attention_mask": mask, "token_type_ids": numpy.zeros_like(ids)}
    sums = (mask[:, None, :].astype(numpy.float32) @ session.run(None, feed)[0])[:, 0]
    return sums / numpy.linalg.norm(sums, axis=1, keepdims=True)


def embed(tokenizer: Any, texts: list[str], job: dict[str, Any]) -> list[Any]:
    """Texts of like length share a batch, so that little of it is padding."""
    session = session_of(job["model"], job["threads"], job["spins"])
    ids = [tokenizer.encode(text).ids for text in texts]
    order = sorted(range(len(texts)), key=lambda index: -len(ids[index]))
    size = job["batch"]
    batches = [
        [ids[at] for at in order[first : first + size]] for first in range(0, len(ids), size)
    ]
    if job["streams"] > 1 and len(batches) > 1:
        with ThreadPoolExecutor(job["streams"]) as pool:
            parts = list(pool.map(lambda batch: pooled(session, batch), batches))
    else:
        parts = [pooled(session, batch) for batch in batches]
    found = dict(zip(order, (row for part in parts for row in part), strict=True))
    return [found[index] for index in range(len(texts))]


def main() -> None:
    tokenizer = tokenizers.Tokenizer.from_file(f"{sys.argv[1]}/tokenizer.json")
    tokenizer.no_padding()
    tokenizer.no_truncation()
    for job in map(json.loads, sys.stdin):
        if "model" in job:
            embed(tokenizer, job["requests"][0][:1], job)
            start = time.perf_counter()
            rows = [row for texts in job["requests"] for row in embed(tokenizer, texts, job)]
        else:
            model = importlib.import_module("sentence_transformers").SentenceTransformer(
                sys.argv[1]
            )
            start = time.perf_counter()
            rows = model.encode([text for texts in job["requests"] for text in texts])
        seconds = time.perf_counter() - start
        print(json.dumps([seconds, [row.tolist() for row in rows]]), flush=True)


if __name__ == "__main__":
    main()
