#!/usr/bin/env python3
"""Writes folders for `scripts/bench-server pictures`: towers of the published shapes, with random
weights, before tiny text models.

usage: real_towers.py BUILD_FOLDER OUTPUT_FOLDER
"""

import sys
import tempfile
from pathlib import Path

import transformers as hf
from regenerate_pictures import gemma4, manifest_of, qwen35
from tiny_towers import save


def main(build, output):
    for name, (config, processor), vision in [
        ("qwen35", qwen35(), hf.Qwen3_5VisionConfig(out_hidden_size=64)),
        ("gemma4", gemma4(True), hf.Gemma4VisionConfig(use_clipped_linears=True)),
    ]:
        config.vision_config = vision
        with tempfile.TemporaryDirectory() as work:
            manifest = manifest_of(config, processor, Path(work))
        save(manifest, Path(output) / name, Path(build) / "tests/bin/make_test_model")


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 3 else __doc__)
