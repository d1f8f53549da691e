"""Measures one daemon with several models, several callers and a memory budget."""

import argparse
import sys
from pathlib import Path

from bench.memory_group import NoMemoryGroupError
from bench.programs import BenchmarkError
from bench.server.page import measure_page
from bench.server.pictures import measure_pictures
from bench.server.soak import soak
from bench.server.speed import compare_speed, measure_disk, measure_sharing
from bench.server.stalls import measure_stalls
from bench.server.turns import measure_turns

MODELS_FOR = dict.fromkeys(["speed", "sharing", "disk", "page", "pictures"], 1)
MODELS_FOR |= {"stalls": 2, "turns": 2, "soak": 3}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench-server", description=__doc__)
    parser.add_argument("what", choices=MODELS_FOR)
    parser.add_argument("-m", "--model", type=Path, action="append", required=True, metavar="GGUF")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--baseline", type=Path, metavar="FOLDER", help="speed: another build/bin")
    parser.add_argument("--mmproj", type=Path, metavar="GGUF", help="pictures: the vision tower")
    parser.add_argument("--image", type=Path, metavar="FILE", help="pictures: what to ask about")
    parser.add_argument("--llama", type=Path, metavar="PROGRAM", help="pictures: llama-mtmd-cli")
    parser.add_argument("--tokens", type=int, default=2000, help="stalls: of each of 32 answers")
    parser.add_argument("--ollama", type=Path, metavar="PROGRAM", help="turns: the peer")
    parser.add_argument("--ollama-threads", type=int, default=0, metavar="N", help="for each model")
    parser.add_argument("--limit", type=int, metavar="MIB", help="soak: the cgroup's memory")
    parser.add_argument("--minutes", type=float, default=20, help="soak: its length")
    given = parser.parse_args()
    models = [path.absolute() for path in given.model]
    if len(models) != MODELS_FOR[given.what]:
        parser.error(f"{given.what} takes {MODELS_FOR[given.what]} of --model")
    if given.what == "speed":
        compare_speed(models[0], given.baseline or parser.error("give --baseline"), given.rounds)
    elif given.what == "sharing":
        measure_sharing(models[0], given.rounds)
    elif given.what == "disk":
        measure_disk(models[0], given.rounds)
    elif given.what == "page":
        measure_page(models[0], max(given.rounds, 2))
    elif given.what == "pictures":
        if not (given.mmproj and given.image and given.llama):
            parser.error("give --mmproj, --image and --llama")
        measure_pictures(models[0], given.mmproj, given.image, given.llama, given.rounds)
    elif given.what == "stalls":
        measure_stalls(models[0], models[1], given.tokens)
    elif given.what == "turns":
        measure_turns(models, given.ollama, given.ollama_threads, given.rounds)
    else:
        soak(models, given.limit or parser.error("give --limit"), given.minutes)


if __name__ == "__main__":
    try:
        main()
    except (BenchmarkError, NoMemoryGroupError) as error:
        sys.exit(f"bench-server: {error}")
