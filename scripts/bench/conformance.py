"""What our grammars make of public sets of schemas, whose instances are marked valid or invalid."""

import argparse
import json
import random
import subprocess
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import quantiles
from typing import Any

from bench.programs import BIN, Json

TRY_SCHEMAS = BIN.parent / "tests/bin/try_schemas"
JSON_CALLS = '<tool_call> "name": "trial_tool", "arguments"'


def groups_in(path: Path) -> list[Json]:
    """A file of the JSON-Schema-Test-Suite has several, and one of jsonschemabench has one."""
    content = json.loads(path.read_text())
    groups = content if isinstance(content, list) else [content]
    return [{**group, "name": path.name} for group in groups if group.get("tests")]


def shuffled(value: Any, chance: random.Random) -> Any:
    if isinstance(value, dict):
        return {key: shuffled(value[key], chance) for key in chance.sample([*value], len(value))}
    return [shuffled(item, chance) for item in value] if isinstance(value, list) else value


def jobs_for(group: Json, chance: random.Random) -> Iterator[Json]:
    """As a `response_format`, and as a call's arguments."""
    schema, values = group["schema"], [test["data"] for test in group["tests"]]
    yield {"schema": schema, "texts": [json.dumps(value, ensure_ascii=False) for value in values]}
    if not all(isinstance(value, dict) for value in values):
        # An $id keeps the schema's references pointing into it.
        inner = {"$id": "urn:value", **schema} if isinstance(schema, dict) else schema
        schema = {"properties": {"value": inner}, "required": ["value"]}
        values = [{"value": value} for value in values]
    calls = [{"name": "f", "arguments": shuffled(value, chance)} for value in values]
    texts = [f"<tool_call>{json.dumps(call, ensure_ascii=False)}</tool_call>" for call in calls]
    yield {"schema": schema, "syntax": JSON_CALLS, "texts": texts}


def measure(groups: list[Json], chance: random.Random, lists_misses: bool) -> None:
    jobs = "".join(json.dumps(job) + "\n" for group in groups for job in jobs_for(group, chance))
    done = subprocess.run([TRY_SCHEMAS], input=jobs.encode(), stdout=subprocess.PIPE, check=True)
    results = [json.loads(line) for line in done.stdout.splitlines()]
    for use, own in (("a response_format", results[::2]), ("a call, shuffled", results[1::2])):
        counts: Counter[str] = Counter()
        for group, result in zip(groups, own, strict=True):
            is_strict = "error" not in result and not result["unenforced"]
            counts.update(strict=is_strict, refused="error" in result)
            for index, test in enumerate(group["tests"]):
                allowed = "error" not in result and result["texts"][index]["allowed"]
                kind = "valid" if test["valid"] else "invalid" if is_strict else "unenforced"
                counts.update({kind: 1, f"{kind} allowed": allowed})
                if lists_misses and kind != "unenforced" and allowed != test["valid"]:
                    print(f"  {use}: {kind}, {group['name']} {index}", result.get("error", ""))
        times = [1000 * result["seconds"] for result in own if "seconds" in result]
        percentiles = quantiles(times, n=100, method="inclusive")
        print(f"As {use}: {len(groups)} schemas, {counts['strict']} of them strict")
        print(f"  refused: {counts['refused']}")
        print(f"  invalid, under strict: {counts['invalid allowed']} of {counts['invalid']} pass")
        print(f"  valid: {counts['valid allowed']} of {counts['valid']} pass")
        print(f"  ms to build: median {percentiles[49]:.2f}, p99 {percentiles[98]:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench-schemas", description=__doc__)
    parser.add_argument("folder", type=Path, nargs="+", help="with JSON files of schemas and tests")
    parser.add_argument("--sample", type=int, help="how many schemas to draw (default: all)")
    parser.add_argument("--misses", action="store_true", help="list each wrong verdict")
    options = parser.parse_args()
    paths = sorted(path for folder in options.folder for path in folder.glob("*.json"))
    groups = [group for path in paths for group in groups_in(path)]
    if len(groups) < max(options.sample or 0, 2):
        parser.error(f"these folders have only {len(groups)} schemas with tests")
    chance = random.Random(1)
    measure(chance.sample(groups, options.sample or len(groups)), chance, options.misses)


if __name__ == "__main__":
    main()
