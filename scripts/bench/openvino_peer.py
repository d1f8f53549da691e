"""Times OpenVINO on a GGUF file. It runs under a Python that has openvino-genai."""

import argparse
import importlib
import json
import random
import sys
from statistics import median
from types import ModuleType

# Every vocabulary has these, and none of them is special.
TOKENS = range(300, 30000)


def imported(name: str) -> ModuleType:
    # With its telemetry package hidden, OpenVINO reports nothing to anyone.
    sys.modules["openvino_telemetry"] = None  # type: ignore[assignment]
    return importlib.import_module(name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    for name in ("threads", "repeat", "prefill", "decode", "depth"):
        parser.add_argument(f"--{name}", type=int, required=True)
    parser.add_argument("properties", nargs="*", metavar="NAME=VALUE")
    given = parser.parse_intermixed_args()
    numpy, openvino, genai = map(imported, ("numpy", "openvino", "openvino_genai"))
    properties = dict(each.split("=") for each in given.properties)
    pipeline = genai.LLMPipeline(
        given.model, "CPU", INFERENCE_NUM_THREADS=given.threads, **properties
    )

    def milliseconds(prompt: int, answer: int) -> tuple[float, float]:
        """Until the first token, and for each later one. No cache has seen the prompt."""
        tokens = openvino.Tensor(numpy.array([random.choices(TOKENS, k=prompt)], numpy.int64))
        metrics = pipeline.generate(tokens, max_new_tokens=answer, ignore_eos=True).perf_metrics
        return metrics.get_ttft().mean, metrics.get_tpot().mean

    # The first run of a shape compiles its kernels.
    milliseconds(max(given.prefill, 1), 2)
    speeds = {}
    if given.prefill:
        times = [milliseconds(given.prefill, 1)[0] for _ in range(given.repeat)]
        speeds["prefill"] = 1000 * given.prefill / median(times)
    if given.decode:
        times = [milliseconds(given.depth + 1, given.decode + 1)[1] for _ in range(given.repeat)]
        speeds["decode"] = 1000 / median(times)
    print(json.dumps(speeds))


if __name__ == "__main__":
    main()
