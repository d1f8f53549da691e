#!/usr/bin/env python3
"""Compares answers and resized pixels with Transformers', on SmolVLM's published weights.

usage: compare_smolvlm.py BUILD_FOLDER MODEL_FOLDER [TYPE]

It needs torchvision and transformers. With a type such as Q8_0, it also prints how far that import
is off.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy
import torch
import transformers as hf
from PIL import ImageDraw
from regenerate_pictures import greedy_answer, our_answer, worst_difference
from tiny_towers import asking, drawn, file_of

SIZES = [
    *[(640, 480), (300, 700), (512, 512), (1920, 1080), (37, 23)],
    *[(4032, 900), (100, 1000), (777, 333), (1001, 2003), (2500, 120)],
]
STEPS = 24


def picture_of(size):
    picture = drawn(size)
    ImageDraw.Draw(picture).text((2, 2), f"Total {size[0]}", "black", font_size=min(size) // 4)
    return picture


def worst_level(build, processor, picture):
    """Over all pixels of all tiles."""
    inputs = processor([picture], return_tensors="np", return_row_col_info=True)
    theirs = numpy.rint((numpy.asarray(inputs["pixel_values"][0]) / 2 + 0.5) * 255)
    rows, columns = (int(numpy.ravel(inputs[key])[0]) for key in ("rows", "cols"))
    scaled = [int(2048 * side / max(picture.size)) for side in picture.size]
    sizes = [*(side + side % 2 for side in scaled), 512 * columns, 512 * rows, 512, 512]
    with tempfile.TemporaryFile() as file:
        file.write(file_of(picture))
        file.flush()
        command = [build / "bin/egang-picture", "lanczos", *map(str, [1 << 30, 1, *sizes])]
        ours = numpy.frombuffer(subprocess.check_output(command, stdin=file), numpy.uint8)
    tiles = ours[: -512 * 512 * 3].reshape(rows, 512, columns, 512, 3).transpose(0, 2, 4, 1, 3)
    whole = ours[-512 * 512 * 3 :].reshape(1, 512, 512, 3).transpose(0, 3, 1, 2)
    return abs(numpy.concatenate([tiles.reshape(-1, 3, 512, 512), whole]) - theirs).max()


def main(build, folder, *types):
    build = Path(build)
    model = hf.AutoModelForImageTextToText.from_pretrained(folder, dtype=torch.float32)
    processor = hf.AutoProcessor.from_pretrained(folder, backend="torchvision")
    agrees = True
    for size in SIZES:
        items = [picture_of(size), "Describe this picture."]
        length, steps = greedy_answer(model, processor, items, STEPS)
        levels = worst_level(build, processor.image_processor, items[0])
        print(f"{size}: {length} tokens; pixels off by {levels:.0f} levels")
        for source in [folder, *(f"{folder}:{kind}" for kind in types)]:
            reply = our_answer(build, ["-m", source], asking(*items), max_tokens=STEPS)
            pairs = zip(reply["egang"]["tokens"], steps, strict=False)
            same = next(
                (at for at, (one, step) in enumerate(pairs) if one != step[0][0]), len(steps)
            )
            off = worst_difference(reply, steps[: same + 1])
            ours = reply["usage"]["prompt_tokens"]
            print(f"  {source}: {ours} tokens, {same} of {len(steps)} agree, off by {off:.4f}")
            if source == folder:
                agrees &= (ours, same) == (length, len(steps)) and off <= 0.1 and levels <= 1
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 2 else __doc__)
