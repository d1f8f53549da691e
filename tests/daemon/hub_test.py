"""Downloads, from a hub that the test runs."""

import email.utils
import hashlib
import json
import os
import re
import shlex
import shutil
import signal
import struct
import time
import urllib.request

from harness import BUILD, PATIENCE, ROOT, ProgramTest, patch
from hub_server import MODEL, HubCase, as_version_1
from transformers_model import TransformersModel


class HubTest(HubCase):
    def test_a_gguf_is_downloaded_once_and_then_needs_no_hub(self):
        question = ["--lend", "none", "--json", "-n", "3", "Hi"]
        local = json.loads(self.output_of("egang", "run", "-m", self.model, *question))
        for _ in range(2):
            pulled = json.loads(self.output_of("egang", "run", "-m", MODEL, *question))
            self.assertEqual(pulled["logits_hash"], local["logits_hash"])
            self.hub.token = "nobody has this"
        self.hub.token = None
        self.assertEqual(self.pull().read_bytes(), self.gguf)
        self.assertEqual(self.starts(), [0])

    def test_a_mirror_that_lists_only_the_top_folder_will_do(self):
        self.hub.recursive = False
        self.assertEqual(self.pull().read_bytes(), self.gguf)

    def test_a_name_that_is_no_model_is_not_taken_for_a_cached_one(self):
        self.assert_fails(["egang", "pull", "--cached", "nosuch"], 1, "no file or model nosuch")

    def test_a_cache_of_version_1_is_found(self):
        folder = self.cache / "models/v1/hub/owner/old"
        (folder / "0123").mkdir(parents=True)
        self.model.rename(folder / "0123/old.gguf")
        (folder / "default").symlink_to("0123/old.gguf")
        (folder / f"file-{hashlib.sha256(b'a.gguf').hexdigest()[:16]}").symlink_to("0123/old.gguf")
        for name in ("hf:owner/old", "hf:owner/old/a.gguf"):
            found = self.output_of("egang", "pull", "--cached", name)
            self.assertEqual(found, f"{folder}/0123/old.gguf\n")

    def test_pull_takes_a_newer_file_and_mends_a_damaged_one(self):
        old = self.pull()
        self.hub.files["tiny.gguf"] += b"\0" * 32
        new = self.pull()
        self.assertEqual(self.output_of("egang", "pull", "--cached", MODEL), f"{new}\n")
        new.write_bytes(b"damaged")
        self.assertEqual(self.pull().read_bytes(), self.hub.files["tiny.gguf"])
        self.assertEqual(old.read_bytes(), self.gguf)

    def test_a_broken_download_goes_on_where_it_broke(self):
        self.hub.budgets = [1000, 500, 0, 0, 0]
        self.assert_fails(["egang", "pull", MODEL], 1, f"1500 of {len(self.gguf)} bytes are kept")
        self.assertEqual(list(self.cache.rglob("*.gguf")), [])
        self.assertEqual(self.pull().read_bytes(), self.gguf)
        self.assertEqual(self.starts(), [0, 1000, 1500, 1500, 1500, 1500])

    def test_a_server_that_cannot_resume_starts_again(self):
        self.hub.budgets, self.hub.ranges = [1000], False
        self.assertEqual(self.pull().read_bytes(), self.gguf)

    def test_a_wrong_checksum_leaves_nothing_in_the_cache(self):
        wrong = {self.gguf[:-1] + b"?": "checksum", self.gguf + b"?": "more of tiny.gguf"}
        for data, pattern in wrong.items():
            self.hub.sent["tiny.gguf"] = data
            self.assert_fails(["egangd", "-m", MODEL], 1, pattern)
            self.assertEqual(list(self.cache.rglob("*.gguf*")), [])
        self.hub.sent.clear()
        self.assertEqual(self.pull().read_bytes(), self.gguf)

    def test_the_token_goes_to_the_hub_and_to_no_other_host(self):
        self.hub.token, self.hub.storage = "secret", self.start_hub()
        self.hub.storage.files = self.hub.files
        self.assert_fails(["egang", "pull", MODEL], 1, "401.*Set HF_TOKEN")
        self.environment["HF_TOKEN"] = "secret"
        self.assertEqual(self.pull().read_bytes(), self.gguf)
        self.assertEqual(self.hub.storage.downloads, [("tiny.gguf", 0, None)])

    def test_a_model_that_cannot_run_is_refused_by_its_header(self):
        def spoilt(after, skip, replacement):
            self.model.write_bytes(self.gguf)
            patch(self.model, after, skip, replacement)
            return self.model.read_bytes() + bytes(64 << 20)

        cases = {
            'architecture "mamba"': spoilt("general.architecture", 12, b"mamba"),
            "token_embd.weight is I8": spoilt("token_embd.weight", 20, struct.pack("<I", 24)),
            "it has no tensor blk.2.": spoilt("llama.block_count", 4, struct.pack("<I", 3)),
            "llama.rope.freq_bass is": spoilt("llama.rope.freq_base", -1, b"s"),
            "nosuch": spoilt("tokenizer.ggml.pre", 12, b"nosuch"),
            "Git LFS pointer": b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n",
            "HTML page": b"\xef\xbb\xbf\n<!DOCTYPE html>\n<html></html>",
        }
        for self.hub.ranges in (True, False):
            for pattern, self.hub.files["tiny.gguf"] in cases.items():
                self.hub.headers_sent = 0
                self.assert_fails(["egang", "pull", MODEL], 1, pattern)
                self.assertLessEqual(self.hub.headers_sent, (1 if self.hub.ranges else 32) << 20)
        self.assertEqual((self.hub.downloads, list(self.cache.rglob("*"))), ([], []))

    def test_a_long_header_is_read_in_parts(self):
        key = struct.pack("<Q", 4) + b"long" + struct.pack("<IQ", 8, (3 << 20) - 24)
        (keys,) = struct.unpack_from("<Q", self.gguf, 16)
        start = self.gguf[:16] + struct.pack("<Q", keys + 1) + key
        self.hub.files["tiny.gguf"] = start.ljust(24 + (3 << 20), b"x") + self.gguf[24:]
        for self.hub.ranges in (True, False):
            self.assertEqual(self.pull().read_bytes(), self.hub.files["tiny.gguf"])
            self.output_of("egang", "rm", MODEL)

    def test_a_model_too_large_for_the_disk_is_refused_and_one_for_the_memory_is_warned_of(self):
        self.hub.sizes["tiny.gguf"] = 10**16
        self.assert_fails(["egang", "pull", MODEL], 1, "needs 10000000.0 GB of disk")
        self.assertEqual(self.hub.downloads, [])
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE")
        disk = os.statvfs(self.folder)
        if disk.f_bavail * disk.f_frsize < 1.1 * memory:
            self.skipTest("the memory's warning needs a disk that has more room")
        self.hub.sizes["tiny.gguf"], self.hub.files["tiny.gguf"] = memory, b"<html>" * 20000
        self.assertRegex(self.execute("egang", "pull", MODEL)[2], "^Warning: .* of memory")

    def test_the_token_may_be_in_hugging_faces_file(self):
        self.hub.token = "secret"
        (self.folder / "hf").mkdir()
        (self.folder / "hf/token").write_bytes(b"\xef\xbb\xbfsecret\r\n")
        self.assertEqual(self.pull().read_bytes(), self.gguf)
        self.environment["HF_TOKEN"] = "another"
        self.assert_fails(["egang", "pull", MODEL], 1, "401")

    def test_a_type_is_quantized_from_safetensors_or_from_their_import_to_the_same_bytes(self):
        self.offer_folder(TransformersModel().save(self.folder / "source", "BF16"))
        direct = self.pull(f"{MODEL}:q4_0").read_bytes()
        self.output_of("egang", "rm", f"{MODEL}:Q4_0")
        status, _, errors = self.execute("egang", "pull", MODEL)
        self.assertEqual((status, ":Q8_0" in errors), (0, True))
        self.hub.downloads.clear()
        self.assertEqual(self.pull(MODEL, "--quantize", "Q4_0").read_bytes(), direct)
        self.assertEqual(self.hub.downloads, [])
        self.assertLess(len(direct), self.pull().stat().st_size / 2)
        self.assert_fails(["egang", "pull", f"{MODEL}:Q5_K_M"], 1, "only to Q8_0, Q4_0, Q4_K_M")
        self.assert_fails(
            ["egang", "pull", f"{MODEL}:Q8_0", "--quantize", "q4_0"], 1, "one of them"
        )

    def test_an_interrupted_import_leaves_no_model_and_the_next_one_is_whole(self):
        self.offer_folder(TransformersModel().save(self.folder / "source"))
        name = f"{MODEL}:Q8_0"
        whole, version = self.pull(name).read_bytes(), self.pull(name).parent
        self.output_of("egang", "rm", name)
        # With the sources in place, the kernel kills it halfway through the model.
        shutil.copytree(self.folder / "source", version / "sources")
        limit = ["/usr/bin/prlimit", "--core=0", f"--fsize={len(whole) // 2}", BUILD / "bin/egang"]
        status, _, errors = self.execute(*limit, "pull", name)
        self.assertEqual(status, 1)
        self.assertRegex(errors, f"Importing(.|\n)*(signal {signal.SIGXFSZ:d}|File too large)")
        self.assertEqual(list(self.cache.rglob("*.gguf")), [])
        self.assertIn("unfinished", self.output_of("egang", "models"))
        self.assertEqual(self.pull("--cached", name).read_bytes(), whole)
        self.assertEqual(os.listdir(version), ["repo-Q8_0.gguf"])

    def test_two_pulls_at_once_download_once(self):
        pulls = [self.spawn("egang", "pull", MODEL) for _ in range(2)]
        self.assertEqual([pull.wait(PATIENCE) for pull in pulls], [0, 0])
        self.assertEqual(self.starts(), [0])

    def test_safetensors_are_downloaded_imported_and_asked_by_the_run_script(self):
        folder = TransformersModel("gpt2").save(self.folder / "source", shards=2)
        self.offer_folder(folder)
        self.hub.sent["tokenizer.json"] = self.hub.files["tokenizer.json"].replace(b"s", b"z")
        self.assert_fails(["egang", "pull", MODEL], 1, "tokenizer.json arrived with the checksum")
        self.hub.sent.clear()
        self.environment["EGANG_NO_BUILD"] = "1"
        question = ["--lend", "none", "--json", "-n", "3", "Hi"]
        status, output, errors = self.execute(ROOT / "scripts/run", "-m", MODEL, *question)
        self.assertEqual(status, 0, errors)
        self.assertIn("repo has no chat template, so it continues the text", errors)
        self.assertEqual(json.loads(output)["prompt_tokens"], 2)
        self.assertEqual(os.listdir(self.pull().parent), ["repo.gguf"])

    def test_shards_that_are_named_as_qwens_are_found(self):
        folder = TransformersModel().save(self.folder / "source", shards=2)
        old, new = "model-0", "model.safetensors-0"
        files = {file.name.replace(old, new): file.read_bytes() for file in folder.iterdir()}
        index = "model.safetensors.index.json"
        self.hub.files = files | {index: files[index].replace(old.encode(), new.encode())}
        self.assertEqual(self.pull().name, "repo.gguf")

    def test_a_template_for_tools_is_fetched_from_its_folder(self):
        self.offer_folder(TransformersModel().save(self.folder / "source"))
        self.hub.files["additional_chat_templates/tool_use.jinja"] = b"the one for tools"
        self.assertIn(b"the one for tools", self.pull().read_bytes())

    def test_no_weights_are_downloaded_for_a_model_that_cannot_be_imported(self):
        folder = TransformersModel(model_type="gemma").save(self.folder / "source")
        self.offer_folder(folder)
        self.assert_fails(["egang", "pull", MODEL], 1, "model_type")
        self.assertEqual([name for name, *_ in self.hub.downloads], ["config.json"])
        self.assertEqual(list(self.cache.rglob("*")), [])

    def test_safetensors_whose_header_shows_a_fault_are_not_downloaded(self):
        self.offer_folder(TransformersModel().save(self.folder / "source", "BF16", shards=2))
        shard = max(name for name in self.hub.files if name.endswith(".safetensors"))
        whole = self.hub.files[shard]
        cases = {
            "has the type BOOL": whole.replace(b'"BF16"', b'"BOOL"', 1),
            "has no place in llama": whole.replace(b"_proj.", b"_prod.", 1),
            "cut short": whole[:-1],
        }
        for pattern, self.hub.files[shard] in cases.items():
            self.assert_fails(["egang", "pull", MODEL], 1, pattern)
            self.assertEqual(list(self.cache.rglob("*")), [])
        self.assertEqual([name for name, *_ in self.hub.downloads if "json" not in name], [])

    def test_a_refused_version_leaves_the_stored_one_as_it_was(self):
        stored = self.pull()
        before = sorted(self.cache.rglob("*"))
        self.hub.files["tiny.gguf"] = b"<html>"
        self.assert_fails(["egang", "pull", MODEL], 1, "HTML page")
        self.assertEqual(sorted(self.cache.rglob("*")), before)
        self.assertEqual(self.pull("--cached", MODEL), stored)

    def test_an_outdated_or_damaged_import_is_made_again_by_pull(self):
        self.offer_folder(TransformersModel().save(self.folder / "source"))
        model, quantized = self.pull(), self.pull(f"{MODEL}:Q8_0")
        whole, whole_quantized = model.read_bytes(), quantized.read_bytes()
        flipped = whole[:-1000] + bytes([whole[-1000] ^ 1]) + whole[-999:]
        for data in (as_version_1(whole), whole[:-1000], flipped):
            model.write_bytes(data)
            self.hub.times.clear()
            errors = self.execute("egang", "pull", "--cached", MODEL)[2]
            self.assertEqual(f"`egang pull {MODEL}` mends it" in errors, data == whole[:-1000])
            self.assertEqual((model.read_bytes(), self.hub.times), (data, []))
            quantized.unlink()
            self.assertEqual(self.pull(f"{MODEL}:Q8_0").read_bytes(), whole_quantized)
            self.assertEqual((self.pull(), model.read_bytes()), (model, whole))

    def test_a_busy_hub_is_asked_again_when_it_says(self):
        # The first page of the list, and then the download, which is the fifth request.
        later = email.utils.formatdate(time.time() + 3, usegmt=True)
        self.hub.busy = [(503, later), None, None, None, (429, "2")]
        started = time.monotonic()
        self.assertEqual(self.pull().read_bytes(), self.gguf)
        self.assertGreater(self.hub.times[1] - started, 1.5)
        self.assertGreaterEqual(self.hub.times[5] - self.hub.times[4], 2)

    def test_a_hub_that_asks_for_a_long_wait_is_not_asked_again(self):
        for earlier in (0, 3):
            self.hub.busy, self.hub.times = [None] * earlier + [(429, "3600")], []
            self.assert_fails(["egang", "pull", MODEL], 1, "429.*Try again in 3600 s")
            self.assertEqual((len(self.hub.times), list(self.cache.rglob("*"))), (earlier + 1, []))


class RealHubTest(ProgramTest):
    def setUp(self):
        """Another client decides whether the hub is there, so that a fault of ours fails."""
        super().setUp()
        endpoint = (os.environ.get("HF_ENDPOINT") or "https://huggingface.co").rstrip("/")
        address = f"{endpoint}/openai-community/gpt2/resolve/main/config.json"
        try:
            urllib.request.urlopen(address, timeout=30).close()
        except OSError as error:
            self.skipTest(f"Python cannot reach the hub: {error}")

    def test_the_first_command_of_the_readme_gives_a_sensible_answer(self):
        script, *arguments = shlex.split(
            re.search("^scripts/run .*", (ROOT / "README.md").read_text(), re.MULTILINE)[0]
        )
        self.environment["EGANG_NO_BUILD"] = "1"
        self.assertIn("scatter", self.output_of(ROOT / script, *arguments, "--lend", "none"))

    def test_gpt2_from_the_hub_answers_as_llama_cpp_does(self):
        self.model = self.output_of("egang", "pull", "hf:openai-community/gpt2").strip()
        daemon = self.start_daemon()
        golden = (ROOT / "tests/oracle/golden/imported-gpt2.txt").read_text()
        rows = [line.split() for line in golden.splitlines()]
        ids = [int(row[0]) for row in rows]
        text = (ROOT / "tests/oracle/text.txt").read_bytes()[:1200]
        ours = self.output_of("egang", "tokenize", "-m", self.model, "-f", "-", given=text)
        self.assertEqual(json.loads(ours)[:-1], ids)
        for length, (_, following, _, logprob) in enumerate(rows, 1):
            reply = daemon.complete("/v1/probe", prompt=ids[:length], candidates=[[int(following)]])
            self.assertAlmostEqual(reply["candidates"][0]["logprob"], float(logprob), delta=0.03)
