"""A large index: how its time and memory grow, and what it costs a chat meanwhile."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from statistics import median

from bench.embeddings.workloads import EMBED, Writer
from bench.programs import Daemon
from bench.report import show
from bench.server.client import CHAT, Server, seconds_for, server

# As many as LangChain sends at a time.
TEXTS_PER_REQUEST = 1000
QUESTION = [{"role": "user", "content": "Name three rivers of Europe."}]


def passages(running: Server, count: int) -> list[str]:
    with closing(Daemon(running.path)) as connection:
        writer = Writer(connection)
    return [writer.text(128) for _ in range(count)]


def index(running: Server, texts: list[str]) -> float:
    start = time.monotonic()
    for first in range(0, len(texts), TEXTS_PER_REQUEST):
        part = texts[first : first + TEXTS_PER_REQUEST]
        running.call(EMBED, {"input": part, "encoding_format": "base64"})
    return time.monotonic() - start


def measure_indexing(embedder: Path, chat_model: Path, count: int) -> None:
    with server("-m", embedder) as running:
        texts = passages(running, count)
        before = index(running, texts[: count // 10])
        print(f"peak after {count // 10} passages: {running.mebibytes('VmHWM'):.1f} MiB")
        whole = index(running, texts)
        print(f"peak after {count} more: {running.mebibytes('VmHWM'):.1f} MiB")
        after = index(running, texts[: count // 10])
        show(
            f"{count} passages in {whole:.1f} s, over a tenth before and after",
            [whole / before, whole / after],
            "x",
        )

    with server("-m", embedder, "-m", chat_model) as running, ThreadPoolExecutor(1) as pool:
        body = {"messages": QUESTION, "max_tokens": 16, "ignore_eos": True, "cache_prompt": False}

        def chat() -> float:
            time.sleep(0.5)
            return 1000 * seconds_for(lambda: running.call(CHAT, body))

        alone = [chat() for _ in range(10)]
        indexer = pool.submit(index, running, texts)
        beside = []
        while not indexer.done():
            beside.append(chat())
        alone += [chat() for _ in range(10)]
        show("a chat alone", alone, "ms")
        name = f"beside {indexer.result():.0f} s of indexing, over that"
        show(name, [one / median(alone) for one in beside], "x")
