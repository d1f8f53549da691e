"""Runs `egang bench speed` in turn with its peers, each at its best settings."""

import argparse
import json
import re
import sys
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

from bench.programs import BIN, BenchmarkError, Json, output_of
from bench.report import show, show_ratio

MEASURES = ("prefill", "decode")
# What is tried for each peer. ik repacks its weights with -rtr.
LLAMA_SETTINGS = ("-fa on", "-fa off", "-fa on --repack 0")
IK_SETTINGS = (
    "-fa 1 -rtr 1 -thp 1",
    "-fa 0 -rtr 1 -thp 1",
    "-fa 1 -rtr 0 -thp 1",
    "-fa 1 -rtr 1 -thp 1 -mqkv 1",
)
# Larger groups of activations are faster and less accurate. 32 is OpenVINO's default.
OPENVINO_SETTINGS = tuple(f"DYNAMIC_QUANTIZATION_GROUP_SIZE={size}" for size in (32, 128))
BEST_BUILD = {
    "CMAKE_BUILD_TYPE": "Release",
    "GGML_NATIVE": "ON",
    "GGML_CPU_REPACK": "ON",
    "GGML_LLAMAFILE": "ON",
    "GGML_OPENMP": "ON",
    "GGML_BLAS": "OFF",
}


def means_the_same(value: str, best: str) -> bool:
    spellings = {"ON": {"ON", "1", "TRUE", "YES"}, "OFF": {"OFF", "0", "FALSE", "NO", ""}}
    return value.upper() in spellings.get(best, {best.upper()})


@dataclass(frozen=True)
class Workload:
    model: Path
    threads: int
    repeat: int
    prefill: int
    decode: int
    depth: int

    def measures(self) -> list[str]:
        return [measure for measure in MEASURES if getattr(self, measure) > 0]

    def options(self) -> list[str]:
        return (
            f"--threads {self.threads} --repeat {self.repeat}"
            f" --prefill {self.prefill} --decode {self.decode} --depth {self.depth}"
        ).split()

    def only(self, measures: list[str]) -> "Workload":
        return replace(
            self,
            prefill=self.prefill if "prefill" in measures else 0,
            decode=self.decode if "decode" in measures else 0,
        )


@dataclass(frozen=True)
class Peer:
    name: str
    program: Path
    settings: tuple[str, ...]

    def build(self) -> str:
        """From the CMake cache above the program's folder."""
        cache = self.program.resolve().parents[1] / "CMakeCache.txt"
        if not cache.is_file():
            return f"unknown, since there is no {cache}"
        values = dict(re.findall(r"^(\w+):\w+=(.*)$", cache.read_text(), re.MULTILINE))
        compiler = output_of([values["CMAKE_CXX_COMPILER"], "--version"]).splitlines()[0]
        found = {name: values[name] for name in BEST_BUILD if name in values}
        text = " ".join([f"{compiler};", *(f"{name}={value}" for name, value in found.items())])
        worse = [
            name for name, value in found.items() if not means_the_same(value, BEST_BUILD[name])
        ]
        return f"{text}. NOT AT ITS BEST: {', '.join(worse)}" if worse else text

    def run(self, work: Workload, setting: str) -> dict[str, float]:
        if work.depth == 0:
            tests = f"-p {work.prefill} -n {work.decode}"
        elif self.name == "llama.cpp":
            tests = f"-p 0 -n {work.decode} -d {work.depth}"
        else:
            tests = f"-p 0 -n 0 -gp {work.depth},{work.decode}"
        options = f"-t {work.threads} -r {work.repeat} -o json {tests} {setting}"
        output = output_of([self.program, "-m", work.model, *options.split()])
        counts = re.findall(r'"n_gen": (\d+)', output)
        samples = re.findall(r'"samples_ts": (\[[^\]]*\])', output)
        if len(samples) != len(work.measures()):
            raise BenchmarkError(f"cannot read what {self.name} printed: {output}")
        return {
            "decode" if int(count) > 0 else "prefill": median(json.loads(speeds))
            for count, speeds in zip(counts, samples, strict=True)
        }

    def best_settings(self, work: Workload, trials: int) -> dict[str, list[str]]:
        """The measures that each winning setting is the best for.

        Noise can exceed the gap between two settings, and a wrong choice flatters us in every
        round. So the settings take turns, and each is judged by its median.
        """
        if len(self.settings) == 1:
            return {self.settings[0]: work.measures()}
        runs: dict[str, list[dict[str, float]]] = {setting: [] for setting in self.settings}
        for _ in range(trials):
            for setting in list(runs):
                try:
                    runs[setting].append(self.run(work, setting))
                except BenchmarkError:
                    print(f"  {self.name} cannot run this model with {setting}", flush=True)
                    del runs[setting]
        winners = defaultdict(list)
        for measure in work.measures() if runs else []:
            speeds = {setting: median(run[measure] for run in runs[setting]) for setting in runs}
            winners[max(speeds, key=speeds.__getitem__)].append(measure)
            tried = "; ".join(f"{setting}: {speed:.4g}" for setting, speed in speeds.items())
            print(f"  {self.name}, {measure}: {tried}", file=sys.stderr)
        return winners


class OpenVino(Peer):
    def build(self) -> str:
        code = "from importlib.metadata import version; print(version('openvino-genai'))"
        return f"its makers, as openvino-genai {output_of([self.program, '-c', code]).strip()}"

    def run(self, work: Workload, setting: str) -> dict[str, float]:
        script = Path(__file__).with_name("openvino_peer.py")
        output = output_of([self.program, "-I", script, work.model, *work.options(), setting])
        speeds: dict[str, float] = json.loads(output.splitlines()[-1])
        return speeds


class Baseline(Peer):
    """Another build of ours. Its one setting is the instruction set."""

    def build(self) -> str:
        return f"you, as {self.program}"

    def run(self, work: Workload, setting: str) -> dict[str, float]:
        result = run_ours(work, setting, self.program)
        return {measure: result[f"{measure}_tok_s"] for measure in work.measures()}


def run_ours(work: Workload, isa: str, program: Path = BIN / "egang") -> Json:
    options = ["--json", "--lend", "none", "--isa", isa, *work.options()]
    output = output_of([program, "bench", "speed", "-m", work.model, *options])
    result: Json = json.loads(output.splitlines()[-1])
    return result


def compare(work: Workload, peers: list[Peer], isa: str, trials: int, rounds: int) -> None:
    print(f"{work.model.name}, {work.model.stat().st_size / 2**20:.0f} MiB:", flush=True)
    settings = {peer: peer.best_settings(work, trials) for peer in peers}
    if not any(settings.values()):
        raise BenchmarkError(f"no peer can run {work.model}")
    ours = []
    theirs: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(rounds):
        for peer in peers:
            for setting, measures in settings[peer].items():
                for measure, speed in peer.run(work.only(measures), setting).items():
                    theirs[measure][f"{peer.name} {setting}"].append(speed)
        ours.append(run_ours(work, isa))
    for measure in work.measures():
        for name, speeds in theirs[measure].items():
            show_ratio(f"{measure}, {name}", [run[f"{measure}_tok_s"] for run in ours], speeds, "")
    for field, unit in (
        ("read_gb_s", "GB/s"),
        ("decode_of_read", "x"),
        ("peak_gmul_s", "G/s"),
        ("prefill_of_peak", "x"),
        ("load_s", "s"),
        ("experts_read", "x"),
    ):
        if field in ours[0]:
            show(field, [run[field] for run in ours], unit)
    show(f"peak_mib, on {ours[0]['isa']}", [run["peak_mib"] for run in ours], "MiB")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench-peers", description=__doc__)
    parser.add_argument("models", metavar="MODEL", type=Path, nargs="+")
    parser.add_argument("--llama", type=Path, help="llama.cpp's llama-bench")
    parser.add_argument("--ik", type=Path, help="ik_llama.cpp's llama-bench")
    parser.add_argument("--openvino", type=Path, help="a Python that has openvino-genai")
    parser.add_argument("--baseline", type=Path, help="egang, of another build")
    parser.add_argument("--isa", default="auto", help="ours; build the peers to match")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--prefill", type=int, default=512, help="tokens; 0 skips it")
    parser.add_argument("--decode", type=int, default=128, help="tokens; 0 skips it")
    parser.add_argument("--depth", type=int, default=0, help="decode alone, after so many tokens")
    parser.add_argument("--repeat", type=int, default=2, help="samples in each run")
    parser.add_argument("--rounds", type=int, default=5, help="runs of each engine")
    parser.add_argument("--trials", type=int, default=3, help="runs of each setting of a peer")
    given = parser.parse_args()
    known = [
        Peer("llama.cpp", given.llama, LLAMA_SETTINGS),
        Peer("ik", given.ik, IK_SETTINGS),
        OpenVino("OpenVINO", given.openvino, OPENVINO_SETTINGS),
        Baseline("baseline", given.baseline, (given.isa,)),
    ]
    peers = [peer for peer in known if peer.program]
    if not peers:
        parser.error("give at least one of --llama, --ik, --openvino and --baseline")
    if min(given.rounds, given.repeat, given.threads) < 1:
        parser.error("--rounds, --repeat and --threads take a positive number")
    if given.trials < 1:
        parser.error("--trials takes a positive number")
    for path in [*given.models, *(peer.program for peer in peers)]:
        if not path.is_file():
            parser.error(f"{path} is not a file")
    for peer in peers:
        print(f"{peer.name} was built by {peer.build()}", flush=True)
    prefill = 0 if given.depth else given.prefill
    for model in given.models:
        work = Workload(model, given.threads, given.repeat, prefill, given.decode, given.depth)
        compare(work, peers, given.isa, given.trials, given.rounds)


if __name__ == "__main__":
    try:
        main()
    except BenchmarkError as error:
        sys.exit(f"bench-peers: {error}")
