"""One daemon for several models: their names, their loading, and their unloading."""

import json
import shutil
import struct

from harness import CHAT, ENDLESS, TEXT, patch, wait_for
from hub_server import MODEL, HubCase

HELLO = [{"role": "user", "content": "Hello"}]


class SeveralModelsTest(HubCase):
    def add_model(self, name, variant):
        first, self.model = self.model, self.folder / f"{name}.gguf"
        self.make_model(variant)
        added, self.model = self.model, first
        return added

    def start_with(self, config, *options, kept=False):
        (self.folder / "egangd.toml").write_text(config)
        options += ("--config", self.folder / "egangd.toml")
        return self.start_daemon(*options, models=None if kept else [])

    def start_with_two(self, *options, more=""):
        self.add_model("other", "qwen2")
        config = '[models.z]\nsource = "tiny.gguf"\n[models.a]\nsource = "other.gguf"\n' + more
        return self.start_with(config, *options)

    def states(self, daemon):
        return {model["name"]: model["state"] for model in daemon.call("/status")[1]["models"]}

    def test_each_request_gets_the_model_that_it_names(self):
        other = self.add_model("other", "qwen2")
        alone = {}
        for path in (self.model, other):
            daemon = self.start_daemon(models=[path])
            alone[path.stem] = daemon.hash_of(prompt="abc", model="gpt-4o")
            daemon.stop()
        daemon = self.start_daemon(models=[self.model, other])
        for name, wanted in (("tiny", "tiny"), ("other", "other"), (str(other), "other")):
            reply = daemon.complete(prompt="abc", max_tokens=1, model=name)
            self.assertEqual(
                (reply["model"], reply["egang"]["logits_hash"]), (wanted, alone[wanted])
            )
        self.assertEqual(daemon.hash_of(prompt="abc"), alone["tiny"])
        self.assertEqual(daemon.hash_of(prompt="abc", model="any"), alone["tiny"])
        self.assertNotEqual(alone["tiny"], alone["other"])

        unserved = self.add_model("unserved", "q8_0")
        for name in ("gpt-4o", str(unserved), "hf:owner/repo"):
            status, reply = daemon.call(TEXT, {"prompt": "abc", "model": name})
            self.assertEqual((status, reply["error"]["code"]), (404, "model_not_found"))
            self.assertIn("tiny, other", reply["error"]["message"])

    def test_a_model_loads_on_demand_and_is_unloaded_when_idle(self):
        daemon = self.start_with_two("--keep-alive", "1", more="keep = true\n")
        listed = daemon.call("/v1/models")[1]["data"]
        self.assertEqual([model["id"] for model in listed], ["z", "a"])
        self.assertTrue(all(model["context_length"] > 0 for model in listed))
        daemon.call("/health")
        self.assertEqual(self.states(daemon), {"z": "unloaded", "a": "loaded"})
        connections = [daemon.send(TEXT, {"prompt": "a", "max_tokens": 3}) for _ in range(5)]
        self.assertEqual({json.load(one.getresponse())["model"] for one in connections}, {"z"})
        self.assertEqual(daemon.call("/status")[1]["models"][0]["loads"], 1)
        wait_for(lambda: self.states(daemon) == {"z": "unloaded", "a": "loaded"})
        self.assertEqual(daemon.call("/status")[1]["cache_bytes"], 0)
        metrics = daemon.send("/metrics").getresponse().read().decode()
        self.assertIn('egang_model_loaded{model="a"} 1', metrics)
        self.assertIn('egang_model_loads_total{model="z"} 1', metrics)

    def test_a_model_that_cannot_load_fails_only_its_own_requests(self):
        broken = self.add_model("broken", "q8_0")
        whole = broken.read_bytes()
        daemon = self.start_with_two(more='[models.b]\nsource = "broken.gguf"\n')
        daemon.call("/tokenize", {"content": "a", "model": "b"})
        broken.write_bytes(whole[:-100])
        # The first finds that the file has changed since its header was read.
        for cause in ("cut short|changed", "cut short"):
            status, reply = daemon.call(TEXT, {"prompt": "a", "model": "b"})
            self.assertEqual((status, reply["error"]["code"]), (500, "model_load_failed"))
            self.assertRegex(reply["error"]["message"], cause)
        self.assertEqual(self.states(daemon)["b"], "failed")
        daemon.hash_of(prompt="a", model="a")
        broken.write_bytes(whole)
        daemon.hash_of(prompt="a", model="b")

    def test_with_no_option_it_serves_the_stores_and_sees_them_change(self):
        daemon = self.start_daemon(models=[])
        self.assertIn("egang pull", daemon.call(TEXT, {"prompt": "a"})[1]["error"]["message"])
        self.offer("m-Q4_0.gguf")
        self.pull(MODEL)
        (stored,) = json.loads(self.output_of("egang", "models", "--json"))
        for name in (stored["name"], "m-Q4_0", "any"):
            self.assertEqual(
                daemon.complete(prompt="a", max_tokens=1, model=name)["model"], "m-Q4_0"
            )
        self.output_of("egang", "ask", "-m", "m-Q4_0", "-n", "2", "a")
        self.output_of("egang", "run", "-m", "m-Q4_0", "-n", "2", "a")
        self.output_of("egang", "rm", "m-Q4_0")
        self.assertEqual(daemon.call("/v1/models")[1]["data"], [])
        self.assertEqual(daemon.call(TEXT, {"prompt": "a", "model": stored["name"]})[0], 404)

    def test_two_files_with_one_short_name_are_told_apart(self):
        (self.folder / "second").mkdir()
        second = shutil.move(self.add_model("other", "qwen2"), self.folder / "second/tiny.gguf")
        daemon = self.start_daemon(models=[self.model, second])
        names = [model["id"] for model in daemon.call("/v1/models")[1]["data"]]
        self.assertEqual(names, ["tiny", str(second)])
        self.assertEqual(len({daemon.hash_of(prompt="a", model=name) for name in names}), 2)

    def test_a_models_section_sets_its_defaults(self):
        section = 'system = "Be brief."\nctx = 100\ntemperature = 0\nrepeat_penalty = 1.5\n'
        daemon = self.start_with_two(more=section)
        self.assertEqual(daemon.call("/v1/models/a")[1]["context_length"], 100)
        status, reply = daemon.call(TEXT, {"prompt": [5] * 100, "model": "a"})
        self.assertEqual(status, 400)
        self.assertIn("raise ctx in the config file", reply["error"]["message"])
        for name in "az":
            prompt = daemon.complete("/apply-template", messages=HELLO, model=name)["prompt"]
            self.assertEqual("Be brief." in prompt, name == "a")

        def tokens(**fields):
            body = {"messages": HELLO, "model": "a", "max_tokens": 20, "ignore_eos": True}
            return daemon.complete(CHAT, **body, **fields)["egang"]["tokens"]

        self.assertEqual(tokens(), tokens(temperature=0, repeat_penalty=1.5))
        self.assertNotEqual(tokens(), tokens(temperature=2, seed=1))

    def test_a_bad_section_is_refused_with_its_line(self):
        faults = {
            "[models.a]\nctx = 5": "line 1: the model a needs a source",
            '[models.a]\nsource = "x"\ntemp = 1': "line 3: there is no setting 'temp'",
            '[models.a]\nsource = "x"\ntop_p = 2': "line 3: top_p is a number from 0 to 1",
            '[models.a]\nsource = "x"\nkeep = "yes"': "line 3: keep is true or false",
            '[models.qwen3.5]\nsource = "x"': r'needs quotes, as in \[models."qwen3.5"\]',
            '[models.any]\nsource = "x"': "cannot be named 'any'",
        }
        for text, pattern in faults.items():
            (self.folder / "bad.toml").write_text(text)
            self.assert_fails(["egangd", "--config", self.folder / "bad.toml"], 1, pattern)

    def test_ps_stop_ask_and_chat_take_the_names_that_the_daemon_shows(self):
        patch(self.model, "llama.context_length", 4, struct.pack("<I", 500_000))
        daemon = self.start_with_two()
        self.output_of("egang", "ask", "-m", "a", "-n", "2", "Hello")
        self.assertRegex(self.output_of("egang", "ps"), r"^NAME .*\na .* in \d+ s +idle\n$")
        self.assertRegex(self.output_of("egang", "ps", "--all"), r"\nz .* unloaded\n")
        self.assertRegex(self.output_of("egang", "status"), r"\nmodels +a: idle\n")
        self.output_of("egang", "stop", "a")
        self.assertEqual(json.loads(self.output_of("egang", "ps", "--json")), [])
        self.assert_fails(["egang", "stop", "b"], 1, "there is no model b.* z, a")

        self.output_of("egang", "chat", "-m", "z", "-n", "2", given=b"One\n/model a\nTwo\n")
        self.assertEqual([one["loads"] for one in daemon.call("/status")[1]["models"]], [1, 2])
        self.assertIn("no model b", self.execute("egang", "chat", given=b"/model b\n")[2])
        self.assertIn(
            "without the settings", self.execute("egang", "run", "-m", "a", "-n2", "b")[2]
        )
        self.assert_fails(["egang", "chat", "-m", "b"], 1, "there is no file or model b")

        endless = daemon.send(TEXT, ENDLESS)
        daemon.await_status(running=1)
        self.assertIn("z is answering", self.execute("egang", "stop", "z")[2])
        self.assertEqual(self.states(daemon)["z"], "loaded")
        endless.close()
        wait_for(lambda: self.states(daemon)["z"] == "unloaded")

    def test_a_command_never_gets_another_model_than_it_names(self):
        self.start_daemon()
        self.assert_fails(["egang", "ask", "-m", "other", "a"], 1, "no model other.* tiny")

    def test_a_section_that_cannot_be_served_is_logged_at_the_start_and_not_offered(self):
        daemon = self.start_with_two(more='[models.gone]\nsource = "gone.gguf"\n')
        self.assertEqual([one["id"] for one in daemon.call("/v1/models")[1]["data"]], ["z", "a"])
        daemon.stop()
        self.assertRegex(daemon.process.stderr.read().decode(), "cannot serve gone: .*No such file")

    def test_only_the_owner_stops_a_model_that_is_kept(self):
        daemon = self.start_daemon("--group", "4242")
        with self.as_user(4300):
            self.assertEqual(daemon.call("/unload", {"model": "tiny"})[0], 403)
        daemon.call("/health")
        self.assertEqual(daemon.complete("/unload", model="tiny")["unloaded"], True)
        daemon.hash_of(prompt="a")

    def test_the_log_has_a_line_for_each_request_and_none_of_its_text(self):
        daemon = self.start_with_two()
        daemon.complete(prompt="zebra", max_tokens=3, ignore_eos=True, model="a")
        daemon.call("/nowhere", {"prompt": "zebra"})
        daemon.call("/status")
        daemon.stop()
        log = daemon.process.stderr.read().decode()
        self.assertRegex(
            log,
            r'route=/completions status=200 user=\d+ model="a" prompt=\d+ cached=0 generated=3 '
            r"queue=[\d.]+s prefill=[\d.]+s decode=[\d.]+s total=[\d.]+s\n",
        )
        self.assertIn('route="POST /nowhere" status=404', log)
        self.assertEqual((log.count("route="), log.count("zebra")), (2, 0))

    def test_the_log_gives_no_times_that_it_does_not_know(self):
        daemon = self.start_daemon(*self.endless_options())
        connection = daemon.send(TEXT, ENDLESS)
        daemon.await_status(running=1)
        connection.close()
        daemon.await_status(cancelled=1)
        daemon.stop()
        log = daemon.process.stderr.read().decode()
        self.assertRegex(log, r"status=left .* prompt=\d+ generated=\d+ total=[\d.]+s\n")
