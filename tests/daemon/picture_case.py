"""What the tests of pictures share."""

from pathlib import Path

import gguf_files
import tiny_towers as tiny
from harness import BUILD, CHAT, ProgramTest

FAMILIES = ["qwen35", "gemma4-causal", "gemma4-bidirectional", "idefics3"]
BRIEF = {"max_tokens": 6, "temperature": 0, "ignore_eos": True}


def tower_beside(model):
    return model.with_name("mmproj-" + model.name)


def report_on(daemon, *items, **fields):
    """The reply's `egang` object, for a question of these parts."""
    return daemon.complete(CHAT, **{"messages": tiny.asking(*items), **BRIEF, **fields})["egang"]


class PictureCase(ProgramTest):
    def setUp(self):
        super().setUp()
        self.pillow = self.library("PIL.Image")

    def folder_of(self, family, answers=None):
        if not (folder := self.folder / family).exists():
            tiny.save(
                answers or tiny.answers_of(family), folder, BUILD / "tests/bin/make_test_model"
            )
        return folder

    def imported(self, family):
        return Path(self.output_of("egang", "pull", self.folder_of(family)).strip())

    def converted_tower(self, family):
        """The keys and tensors of the mmproj file that llama.cpp's converter made."""
        answers = tiny.answers_of(family)
        ours = gguf_files.read_tensors(tower_beside(self.imported(family)))
        self.assertEqual(ours.keys(), answers["gguf_tensors"].keys())
        tensors = {}
        for name, (shape, kind, fingerprint) in answers["gguf_tensors"].items():
            values = ours[name][1]
            weighted = sum(value * (index**2 % 1009 + 1) for index, value in enumerate(values))
            self.assertAlmostEqual(weighted / 1009, fingerprint, delta=1e-3, msg=name)
            tensors[name] = shape, kind, values
        keys = {"general.architecture": "clip", **answers["metadata"]}
        return {key: (gguf_files.types_of(one), one) for key, one in keys.items()}, tensors

    def serve(self, family="qwen35", *options):
        return self.start_daemon(*options, models=[self.folder_of(family)])

    def assert_refused(self, daemon, messages, pattern, status=400, **fields):
        actual, reply = daemon.call(CHAT, {"messages": messages, **BRIEF, **fields})
        self.assertEqual(actual, status, reply)
        self.assertRegex(reply["error"]["message"], pattern)
        return reply["error"]
