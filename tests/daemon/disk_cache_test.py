"""The disk cache under accidents. tests/daemon/disk_cache_test.cpp has every kind of state."""

import json
import random
import resource
import signal

from harness import TEXT, ProgramTest, wait_for


def request(seed):
    prompt = random.Random(seed).choices(range(3, 259), k=1500)
    return {"prompt": prompt, "max_tokens": 3, "temperature": 0}


class DiskCacheTest(ProgramTest):
    def start(self, *options, **how):
        self.disk = self.folder / "disk"
        return self.start_daemon("--disk-cache", self.disk, *options, **how)

    def cached_tokens(self, daemon, body, key=None):
        """It checks the hash too."""
        headers = {"X-Api-Key": key or ""}
        warm, cold = (
            json.load(daemon.send(TEXT, one, headers, tcp=bool(key)).getresponse())["egang"]
            for one in (body, {**body, "cache_prompt": False})
        )
        self.assertEqual(warm["logits_hash"], cold["logits_hash"])
        return warm["cached_tokens"]

    def test_nothing_is_stored_unless_asked_for_or_for_an_uncached_request(self):
        daemon = self.start()
        daemon.complete(**request(1), cache_prompt=False)
        daemon.stop()
        self.assertEqual([path.name for path in self.disk.iterdir()], ["secret"])
        self.assertEqual(self.disk.stat().st_mode & 0o777, 0o700)
        self.assert_fails(["egangd", "--disk-cache-size", "5"], 2, "needs --disk-cache")

    def test_a_prefix_outlives_an_unload_and_a_restart(self):
        daemon = self.start()
        self.assertEqual(self.cached_tokens(daemon, request(1)), 0)
        wait_for(lambda: len(list(self.disk.glob("*.kv"))) == 11)
        daemon.complete("/unload", model="tiny")
        self.assertEqual(self.cached_tokens(daemon, request(1)), 1408)
        daemon.stop()
        self.assertEqual(self.cached_tokens(self.start(), request(1)), 1408)

    def test_a_kill_while_writing_costs_a_miss_at_most(self):
        for seed in range(4):
            daemon = self.start()
            daemon.complete(**request(seed))
            daemon.stop(signal.SIGKILL)
        (self.disk / "unfinished").write_bytes(b"half a file")
        (self.disk / "notes.txt").write_text("The owner's own")
        daemon = self.start()
        for seed in range(4):
            self.cached_tokens(daemon, request(seed))
        daemon.stop()
        others = {path.name for path in self.disk.iterdir() if path.suffix != ".kv"}
        self.assertEqual(others, {"secret", "notes.txt"})
        self.assertEqual(self.cached_tokens(self.start(), request(3)), 1408)

    def test_a_disk_that_takes_no_more_costs_a_miss_and_one_line_of_the_log(self):
        daemon = self.start()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1000, 1000))
        for seed in range(3):
            self.assertEqual(self.cached_tokens(daemon, request(seed)), 0)
        self.assertEqual(daemon.stop(), 0)
        self.assertEqual(daemon.process.stderr.read().count(b"cannot write to the disk cache"), 1)
        self.assertEqual([path.name for path in self.disk.iterdir()], ["secret"])

    def test_an_edited_key_file_gives_nobody_anothers_prefix(self):
        keys = self.folder / "keys"
        options = ("--listen", "127.0.0.1:0", "--api-key-file", keys)
        keys.write_text("alice\nbob\n")
        daemon = self.start(*options)
        self.cached_tokens(daemon, request(1), "alice")
        daemon.stop()
        keys.write_text("carol\nbob\nalice\n")
        daemon = self.start(*options)
        found = [self.cached_tokens(daemon, request(1), key) for key in ("carol", "bob", "alice")]
        self.assertEqual(found, [0, 0, 1408])
        daemon.stop()
        self.assertFalse(any(b"alice" in path.read_bytes() for path in self.disk.iterdir()))

        (self.disk / "secret").write_bytes(b"edited")
        self.assertEqual(self.cached_tokens(self.start(*options), request(1), "alice"), 0)

    def test_a_folder_that_others_use_is_refused(self):
        self.start()
        other = ["egangd", "-m", self.model, "--socket", self.folder / "other", "--disk-cache"]
        self.assert_fails([*other, self.disk], 1, "another daemon has its disk cache in")
        (self.folder / "open").mkdir()
        (self.folder / "open").chmod(0o777)
        self.assert_fails([*other, self.folder / "open"], 1, "others can write to")
        self.assert_fails([*other, self.model], 1, "cannot use .*tiny.gguf for the disk cache")
