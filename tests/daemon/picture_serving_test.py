"""The caches know pictures by their pixels, and a tower borrows its memory and its turns."""

from concurrent.futures import ThreadPoolExecutor

import tiny_towers as tiny
from harness import CHAT, wait_for
from picture_case import BRIEF, FAMILIES, PictureCase, report_on, tower_beside
from tiny_towers import asking, drawn, file_of

SIZE = 640, 480


def with_one_pixel_changed(picture):
    twin = picture.copy()
    twin.putpixel((picture.width - 1, picture.height - 1), (0, 0, 0))
    return twin


class PictureServingTest(PictureCase):
    def checked(self, daemon, *items, **fields):
        """The report of a request that may use the caches, and gives what it gives without."""
        warm = report_on(daemon, *items, **fields)
        cold = report_on(daemon, *items, cache_prompt=False)
        self.assertEqual(warm["logits_hash"], cold["logits_hash"])
        self.assertEqual(cold["encoded_picture_tokens"] > 0, True)
        return warm

    def test_a_second_question_about_the_same_pixels_encodes_nothing(self):
        picture = drawn(SIZE)
        for family in FAMILIES:
            with self.subTest(family):
                daemon = self.serve(family)
                first = report_on(daemon, picture, "What is it?")
                self.assertEqual(first["encoded_picture_tokens"], first["picture_tokens"])
                other_file = file_of(picture, "WEBP", lossless=True)
                second = self.checked(daemon, other_file, "Which colour?")
                self.assertEqual(second["encoded_picture_tokens"], 0)
                self.assertGreater(second["cached_tokens"], second["picture_tokens"])
                moved = self.checked(daemon, "Other words come first", picture)
                self.assertEqual(moved["encoded_picture_tokens"], 0)
                strangers = report_on(daemon, picture, "What is it?", user="stranger")
                self.assertEqual(strangers["encoded_picture_tokens"], first["picture_tokens"])
                self.assertEqual(daemon.stop(), 0)

    def test_two_pictures_share_no_prefix_in_memory_or_on_disk(self):
        picture, words = drawn(SIZE), " And now some words." * 40
        for family in FAMILIES[:3]:
            with self.subTest(family):
                disk = self.folder / f"disk-{family}"
                daemon = self.serve(family, "--disk-cache", disk)
                first = report_on(daemon, picture, words)
                wait_for(lambda disk=disk: list(disk.glob("*.kv")))
                twin = self.checked(daemon, with_one_pixel_changed(picture), words)
                self.assertLessEqual(twin["cached_tokens"], len("user:") + 1)
                self.assertNotEqual(twin["logits_hash"], first["logits_hash"])
                self.assertEqual(daemon.stop(), 0)

                daemon = self.serve(family, "--disk-cache", disk)
                self.assertEqual(self.checked(daemon, drawn(SIZE, 1), words)["cached_tokens"], 0)
                again = self.checked(daemon, picture, words)
                self.assertGreater(again["cached_tokens"], again["picture_tokens"])
                self.assertEqual(again["encoded_picture_tokens"], 0)
                self.assertEqual(daemon.stop(), 0)

    def test_the_tower_is_loaded_at_the_first_picture(self):
        daemon = self.serve()
        report_on(daemon, "Hello")
        self.assertIs(daemon.call("/v1/models")[1]["data"][0]["sees"], True)
        self.assertIn("yes, with pictures", self.output_of("egang", "models"))
        before = daemon.call("/status")[1]["models"][0]["bytes"]
        report_on(daemon, SIZE)
        tower = tower_beside(self.imported("qwen35")).stat().st_size
        self.assertGreater(daemon.call("/status")[1]["models"][0]["bytes"], before + tower / 2)
        report_on(daemon, (64, 64))
        self.assertEqual(daemon.stop(), 0)
        lines = daemon.process.stderr.read().decode().splitlines()
        events = [line for line in lines if "vision tower" in line or "route=/chat" in line]
        self.assertEqual(["vision tower" in line for line in events], [False, True, False, False])

    def test_pictures_that_could_never_fit_the_budget_are_refused(self):
        self.skip_under_asan()
        daemon = self.serve("qwen35", "--memory", "64")
        error = self.assert_refused(daemon, asking((2000, 1900)), "the pictures need .* of memory")
        self.assertEqual(error["code"], "out_of_memory")
        photo = asking(file_of(drawn((6000, 4000)), "JPEG"), detail="low")
        self.assert_refused(daemon, photo, "6000 x 4000 pixels.* Scale it down")
        self.assertEqual(report_on(daemon, (256, 256))["picture_tokens"], 64)

    def test_pictures_for_four_models_in_a_small_budget_keep_their_hashes(self):
        self.skip_under_asan()
        options = self.configure({family: self.imported(family) for family in FAMILIES})
        questions = [(family, seed) for seed in range(6) for family in FAMILIES]

        def hashes(daemon, callers):
            def ask(family, seed):
                pictures = drawn(SIZE, seed), drawn(SIZE, seed // 2)
                return report_on(daemon, *pictures, model=family, max_tokens=200)["logits_hash"]

            with ThreadPoolExecutor(callers) as pool:
                found = list(pool.map(ask, *zip(*questions, strict=True)))
            self.assertEqual(daemon.stop(), 0)
            return found, b"memory is short" in daemon.process.stderr.read()

        alone, was_short = hashes(self.start_daemon(*options, models=[]), 1)
        self.assertFalse(was_short)
        tight = self.start_daemon(*options, "--memory", "72", models=[])
        self.assertEqual(hashes(tight, 12), (alone, True))

    def test_encoding_shows_progress_takes_turns_and_ends_when_the_client_leaves(self):
        answers = tiny.answers_of("qwen35")
        answers["config"]["text_config"]["max_position_embeddings"] = 1 << 17
        self.folder_of("qwen35", answers)
        daemon = self.serve("qwen35", "--isa", "scalar")
        # This would take far longer than any test waits.
        pictures = [drawn((4096, 4096), seed) for seed in range(3)]
        connection = daemon.send(CHAT, {"messages": asking(*pictures), **BRIEF})

        def is_looking(status):
            model = status["models"][0]
            return 0 < model["picture_left"] < model["picture_total"] == 3 * 128 * 128

        daemon.await_status_where(is_looking)
        self.assertIn("looking at pictures", self.output_of("egang", "ps"))
        report_on(daemon, "Hello")
        report_on(daemon, (64, 64))
        daemon.await_status_where(is_looking)
        connection.close()
        daemon.await_status(cancelled=1, running=0)
        daemon.await_status_where(lambda status: status["models"][0]["picture_total"] == 0)
