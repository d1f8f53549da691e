"""Measures all-MiniLM-L6-v2 through the socket: beside its peers, or as a large index."""

import argparse
import sys
from pathlib import Path

from bench.embeddings.indexing import measure_indexing
from bench.embeddings.speed import Setup, compare_speed
from bench.programs import BIN, BenchmarkError, output_of

MODEL = "hf:sentence-transformers/all-MiniLM-L6-v2"
WORKLOADS = ["queries", "passages", "mixed", "busy"]


def pulled(name: str) -> Path:
    return Path(output_of([BIN / "egang", "pull", name]).splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench-embeddings", description=__doc__)
    commands = parser.add_subparsers(dest="what", required=True)
    speed = commands.add_parser("speed", help="beside ONNX Runtime and llama.cpp")
    speed.add_argument("--folder", type=Path, required=True, help="the model's, from the hub")
    speed.add_argument("--python", type=Path, required=True, help="one with the peers' packages")
    for kind in ("f32", "int8"):
        speed.add_argument(f"--onnx-{kind}", type=Path, action="append", default=[], metavar="FILE")
    speed.add_argument("--llama-server", type=Path, metavar="PROGRAM")
    speed.add_argument("--only", choices=WORKLOADS, action="append")
    speed.add_argument("--rounds", type=int, default=5)
    indexing = commands.add_parser("indexing", help="time, memory, and a chat meanwhile")
    indexing.add_argument("--chat-model", type=Path, required=True, metavar="GGUF")
    indexing.add_argument("--passages", type=int, default=10000)
    given = parser.parse_args()
    quantized = pulled(f"{MODEL}:Q8_0")
    if given.what == "indexing":
        measure_indexing(quantized, given.chat_model, given.passages)
        return
    peers = given.folder, given.python, given.onnx_f32, given.onnx_int8, given.llama_server
    compare_speed(Setup(pulled(MODEL), quantized, *peers), given.only or WORKLOADS, given.rounds)


if __name__ == "__main__":
    try:
        main()
    except BenchmarkError as error:
        sys.exit(f"bench-embeddings: {error}")
