"""The models that are on the machine: in our cache, in Hugging Face's and in Ollama's."""

import json
import shutil

from harness import patch
from hub_server import COMMIT, MODEL, HubCase, as_version_1
from transformers_model import TransformersModel


def state_of(folder):
    return {path: path.lstat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


class StoresTest(HubCase):
    def test_a_gguf_in_hugging_faces_cache_is_used_where_it_lies(self):
        self.offer("m-Q4_K_M.gguf", "m-Q8_0.gguf")
        snapshot = self.cache_as_huggingface_hub_does(self.folder / "hf/hub", ["m-Q8_0.gguf"])
        before = state_of(self.folder / "hf")
        self.assertEqual(self.pull(f"{MODEL}:Q8_0"), snapshot / "m-Q8_0.gguf")
        self.assertEqual((self.hub.downloads, list(self.cache.rglob("*.gguf"))), ([], []))
        self.assertEqual(self.chosen("--cached", f"{MODEL}:Q4_K_M"), "m-Q4_K_M.gguf")
        self.hub.token = "nobody has this"
        for name in ("hf:Owner/Repo:q8_0", f"{MODEL}@{COMMIT}", f"{MODEL}/m-Q8_0.gguf"):
            self.assertEqual(self.pull("--cached", name), snapshot / "m-Q8_0.gguf")
        self.assert_fails(["egang", "rm", f"{MODEL}:Q8_0"], 1, "never change")
        self.assert_fails(["egang", "rm", snapshot / "m-Q8_0.gguf"], 1, "not in our cache")
        self.assertEqual(state_of(self.folder / "hf"), before)

    def test_their_file_is_not_taken_if_it_is_damaged_or_only_near_or_if_we_have_it(self):
        self.offer("m-UD-Q4_K_M.gguf", "m-Q4_K_M.gguf", "m-Q8_0.gguf", "m-Q6_K.gguf")
        ours = self.pull(f"{MODEL}:Q6_K")
        cached = self.hub.files.keys() - {"m-Q4_K_M.gguf"}
        snapshot = self.cache_as_huggingface_hub_does(self.folder / "hf/hub", cached)
        self.assertEqual(self.pull(f"{MODEL}:Q6_K"), ours)
        self.assertEqual(self.chosen("--cached", f"{MODEL}:Q4_K_M"), "m-Q4_K_M.gguf")
        (snapshot / "m-Q8_0.gguf").write_bytes(self.hub.files["m-Q8_0.gguf"][::-1])
        self.assertEqual(self.pull(f"{MODEL}:Q8_0").read_bytes(), self.hub.files["m-Q8_0.gguf"])

    def test_a_file_is_found_again_with_no_hub_under_each_of_its_names(self):
        self.offer("m-Q4_K_M.gguf", "m-Q8_0.gguf", "sub/m-Q6_K.gguf")
        snapshot = self.cache_as_huggingface_hub_does(self.folder / "hf/hub", ["m-Q8_0.gguf"])
        (snapshot.parents[1] / "refs/main").write_text("d" * 40)
        for name in (MODEL, f"{MODEL}:Q8_0", f"{MODEL}/sub/m-Q6_K.gguf"):
            self.pull(name)
        self.hub.token = "nobody has this"
        for end, file in {
            ":q4_k_m": "m-Q4_K_M.gguf",
            "/m-Q4_K_M.gguf": "m-Q4_K_M.gguf",
            ":Q8_0": "m-Q8_0.gguf",
            ":Q6_K": "sub/m-Q6_K.gguf",
        }.items():
            self.assertEqual(self.chosen("--cached", MODEL + end), file)
        self.assert_fails(["egang", "pull", "--cached", f"{MODEL}@v2:Q4_K_M"], 1, "401")
        self.assertIn(f"{MODEL}/sub/m-Q6_K.gguf", self.models())
        self.output_of("egang", "rm", f"{MODEL}:Q4_K_M")
        self.assertNotIn(MODEL, self.models())

    def test_safetensors_there_are_imported_and_only_what_is_missing_is_fetched(self):
        self.offer_folder(TransformersModel().save(self.folder / "source", shards=2))
        missing = next(name for name in self.hub.files if "00002-of" in name)
        self.environment["HF_HUB_CACHE"] = str(self.folder / "other")
        self.cache_as_huggingface_hub_does(self.folder / "other", self.hub.files.keys() - {missing})
        before = state_of(self.folder / "other")
        fetched = self.pull("--cached", f"{MODEL}:Q8_0").read_bytes()
        self.assertEqual([name for name, *_ in self.hub.downloads], [missing])
        self.assertEqual(state_of(self.folder / "other"), before)

        shutil.rmtree(self.cache)
        self.environment.update(HF_HUB_CACHE="", HF_HUB_OFFLINE="yes")
        self.hub.token = "nobody has this"
        self.assert_fails(["egang", "pull", MODEL], 1, "HF_HUB_OFFLINE")
        self.cache_as_huggingface_hub_does(self.folder / "hf/hub")
        self.assertEqual(self.pull(f"{MODEL}:Q8_0").read_bytes(), fetched)
        self.assertEqual(self.models()[MODEL]["store"], "huggingface")

    def test_ollamas_models_go_by_ollamas_names(self):
        library = "registry.ollama.ai/library"
        self.assert_fails(["egang", "pull", "ollama:tiny"], 1, "no models of Ollama's")
        manifests = {
            "tiny": f"{library}/tiny/latest",
            "Tiny:1b-Q4_0": f"{library}/tiny/1b-q4_0",
            "me/tiny": "registry.ollama.ai/me/tiny/latest",
            "hf.co/owner/repo:Q8_0": "hf.co/owner/repo/Q8_0",
        }
        for name, path in manifests.items():
            self.store_as_ollama_does(path, license=b"L", model=self.gguf + f"\n{name}".encode())
        self.store_as_ollama_does(f"{library}/tuned/latest", model=self.gguf, adapter=b"A")
        self.store_as_ollama_does(f"{library}/far/cloud")
        before = state_of(self.folder / "ollama")
        for name in manifests:
            self.assertEqual(self.chosen(f"ollama:{name}"), name)
        for name, pattern in {
            "tiny:2b": "only .*tiny:1b-q4_0, tiny:latest",
            "tuned": "adapter",
            "far:cloud": "no GGUF",
            "../x": r"NAME\[:TAG\]",
        }.items():
            self.assert_fails(["egang", "pull", f"ollama:{name}"], 1, pattern)
        self.assert_fails(["egang", "rm", "ollama:tiny"], 1, "never change")
        self.model = "ollama:tiny"
        self.assertEqual(self.start_daemon().complete(prompt="a", max_tokens=1)["model"], "tiny")
        self.assertEqual(state_of(self.folder / "ollama"), before)

    def test_an_outdated_import_is_made_again_from_hugging_faces_cache(self):
        self.offer_folder(TransformersModel().save(self.folder / "source"))
        model = self.pull()
        whole = model.read_bytes()
        model.write_bytes(as_version_1(whole))
        self.cache_as_huggingface_hub_does(self.folder / "hf/hub")
        self.hub.times.clear()
        self.assertEqual(self.pull("--cached", MODEL), model)
        self.assertEqual((model.read_bytes(), self.hub.times), (whole, []))

    def test_ollamas_newer_manifests_lead_to_the_child_with_a_gguf_file(self):
        store = self.folder / "ollama"
        self.store_as_ollama_does("child", model=self.gguf + b"\nchild")
        (store / "manifests/child").rename(store / "blobs/sha256-1")
        children = [
            {"digest": "sha256:0", "format": "safetensors"},
            {"digest": "sha256:1", "format": "gguf"},
        ]
        (store / "blobs/sha256-2").write_text(json.dumps({"manifests": children}))
        (store / "manifests-v2/ollama.com/library/tiny").mkdir(parents=True)
        (store / "manifests-v2/ollama.com/library/tiny/1b").symlink_to(store / "blobs/sha256-2")
        self.assertEqual(self.chosen("ollama:tiny:1b"), "child")
        self.assertEqual(list(self.models()), ["ollama:tiny:1b"])

    def test_ollamas_stored_parameters_are_the_defaults(self):
        stored = {"temperature": 0, "presence_penalty": 1.5, "num_ctx": 512, "num_gpu": 1}
        self.store_as_ollama_does(
            "registry.ollama.ai/library/tiny/latest",
            model=self.gguf,
            params=json.dumps(stored).encode(),
        )
        self.model = "ollama:tiny"
        daemon = self.start_daemon()
        status = daemon.call("/status")[1]
        self.assertEqual(
            (status["recommended_sampling"], status["ctx"]),
            ({"temperature": 0, "presence_penalty": 1.5}, 512),
        )
        question = {"prompt": "a", "max_tokens": 30, "ignore_eos": True}
        spelled_out = daemon.complete(**question, temperature=0, presence_penalty=1.5)
        self.assertEqual(daemon.complete(**question)["choices"], spelled_out["choices"])
        daemon.stop()
        status = self.start_daemon("--sampling", "plain", "--ctx", "256").call("/status")[1]
        self.assertEqual((status["sampling"], status["ctx"]), ("plain", 256))

    def test_ollamas_stored_system_message_serves_a_conversation_that_has_none(self):
        manifest = "registry.ollama.ai/library/tiny/latest"
        self.store_as_ollama_does(manifest, model=self.gguf, system=b"STORED")
        self.model = "ollama:tiny"
        daemon = self.start_daemon()
        ask = [{"role": "user", "content": "Hi"}]
        for own, expected in (([], "STORED"), ([{"role": "system", "content": "OWN"}], "OWN")):
            prompt = daemon.complete("/apply-template", messages=[*own, *ask])["prompt"]
            self.assertEqual([word for word in ("STORED", "OWN") if word in prompt], [expected])

    def test_models_lists_every_store_and_rm_removes_ours(self):
        self.assertEqual(self.models(), {})
        self.offer("a-Q4_0.gguf", "b-Q8_0.gguf", "c.gguf")
        self.cache_as_huggingface_hub_does(self.folder / "hf/hub", ["c.gguf"])
        superseded = self.pull()
        self.hub.files["a-Q4_0.gguf"] += b"newer"
        self.pull()
        self.pull(f"{MODEL}:Q8_0")
        source = TransformersModel().save(self.folder / "source")
        imported = self.pull(f"{source}:Q8_0")
        patch(self.model, "general.architecture", 12, b"mamba")
        self.store_as_ollama_does(
            "registry.ollama.ai/library/odd/1b", model=self.model.read_bytes()
        )

        models = self.models()
        ours = [MODEL, f"{MODEL}:Q8_0", str(superseded), str(imported)]
        others = {f"{MODEL}/c.gguf": "huggingface", "ollama:odd:1b": "ollama"}
        stores = {name: row["store"] for name, row in models.items()}
        self.assertEqual(stores, dict.fromkeys(ours, "egang") | others)
        self.assertEqual(
            [name for name, row in models.items() if row["problem"]], ["ollama:odd:1b"]
        )
        self.assertEqual(models[MODEL]["bytes"], len(self.hub.files["a-Q4_0.gguf"]))
        table = self.output_of("egang", "models")
        self.assertRegex(table, r'ollama:odd:1b +\d+ kB  ollama +no: .* architecture "mamba"\n')

        for name in (*ours[:3], f"{source}:q8_0"):
            self.assertIn("Removed", self.output_of("egang", "rm", name))
            self.assert_fails(["egang", "rm", name], 1, "is not in our cache|never change")
        for name in (self.cache, self.cache / "models/v1/hub/owner", source, self.model):
            self.assert_fails(["egang", "rm", name], 1, "is not in our cache")
        self.assertEqual(self.models().keys(), others.keys())
        self.assertEqual([path for path in self.cache.rglob("*") if not path.is_dir()], [])

    def test_a_remembered_file_is_listed_and_served_and_only_ever_forgotten(self):
        broken = self.folder / "broken.gguf"
        broken.write_bytes(self.gguf[:-9000])
        self.assert_fails(["egang", "models", broken], 1, "broken.gguf")
        self.assert_fails(["egang", "models", self.folder], 1, "is a folder")
        for command in ("models", "list"):
            listed = self.output_of("egang", command, self.folder / "./tiny.gguf")
            self.assertRegex(listed, rf"\n{self.model} .* file +yes\n$")
        self.assertEqual(list(self.models()), [str(self.model)])
        self.start_daemon(models=[]).complete(model="tiny", prompt="a", max_tokens=1)
        self.assertIn("left the file", self.output_of("egang", "rm", "tiny"))
        self.assertEqual((self.models(), self.model.read_bytes()), ({}, self.gguf))

        self.output_of("egang", "models", self.model)
        self.model.unlink()
        self.assertIn("is gone", self.models()[str(self.model)]["problem"])
        self.output_of("egang", "rm", self.model)
        self.assertEqual(self.models(), {})

    def test_a_model_that_a_request_has_imported_is_listed_and_loaded_once(self):
        self.offer_folder(TransformersModel().save(self.folder / "source"))
        self.cache_as_huggingface_hub_does(self.folder / "hf/hub")
        daemon = self.start_daemon(models=[])
        for _ in range(2):
            daemon.complete(model=MODEL, prompt="a", max_tokens=1)
            self.assertEqual([one["id"] for one in daemon.call("/v1/models")[1]["data"]], [MODEL])
        self.assertEqual(daemon.call("/status")[1]["models"][0]["loads"], 1)
