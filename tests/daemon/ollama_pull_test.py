"""Pulling and deleting through Ollama's API."""

import hashlib
import json
from pathlib import Path

from harness import wait_for
from hub_server import MODEL, HubCase
from transformers_model import TransformersModel

NAME = "hf.co/owner/repo"


class PullTest(HubCase):
    def serve(self, *options, models=()):
        self.daemon = self.start_daemon("--listen", "127.0.0.1:0", *options, models=models)
        self.daemon.address()
        return self.daemon

    def names(self):
        return [one["name"] for one in self.daemon.call("/api/tags")[1]["models"]]

    def delete(self, name, **how):
        response = self.daemon.send(
            "/api/delete", {"model": name}, method="DELETE", **how
        ).getresponse()
        return response.status, response.read().decode()

    def test_ollamas_client_pulls_with_progress_runs_and_deletes(self):
        client = self.library("ollama").Client(f"http://{self.serve().address()}", trust_env=False)
        self.addCleanup(client._client.close)
        first, *steps, last = client.pull(NAME, stream=True)
        self.assertEqual((first.status, last.status), ("pulling manifest", "success"))
        digest = "sha256:" + hashlib.sha256(self.gguf).hexdigest()
        self.assertEqual({(step.digest, step.total) for step in steps}, {(digest, len(self.gguf))})
        self.assertLess(steps[0].completed, steps[-1].completed)
        self.assertEqual(steps[-1].completed, len(self.gguf))
        self.assertEqual(self.names(), [NAME + ":latest"])
        for name in (NAME, NAME + ":latest", MODEL, "tiny"):
            self.assertEqual(
                client.generate(name, "a", raw=True, options={"num_predict": 1}).eval_count, 1
            )
        self.assertEqual(client.delete(NAME + ":latest").status, "success")
        self.assertEqual((self.names(), self.models()), ([], {}))
        wait_for(lambda: not client.ps().models)

        self.offer_folder(TransformersModel().save(self.folder / "source"))
        self.assertIn(
            "quantizing", [step.status for step in client.pull(NAME + ":q8_0", stream=True)]
        )
        self.assertEqual(self.names(), [NAME + ":Q8_0"])
        self.assertEqual(client.pull(NAME + ":Q8_0").status, "success")

    def test_only_the_owner_pulls_and_deletes_unless_all_are_allowed(self):
        self.pull()
        for options, status in (((), 403), (("--allow-pull",), 200)):
            daemon = self.serve(*options)
            with self.as_user(4242):
                pulled = daemon.send("/api/pull", {"model": NAME, "stream": False}, tcp=True)
                self.assertEqual(pulled.getresponse().status, status)
                self.assertEqual(self.delete(NAME, tcp=True)[0], status)
            self.assertEqual(len(self.names()), status == 403)
            daemon.stop()

    def test_a_pull_takes_only_a_name_on_the_hub_and_says_what_to_use(self):
        folder = TransformersModel().save(self.folder / "source")
        daemon = self.serve()
        for name in (
            "llama3.2",
            "qwen3:4b",
            "ollama:llama3.2",
            str(folder),
            self.hub.url + "/owner/repo",
        ):
            status, reply = daemon.call("/api/pull", {"model": name})
            self.assertEqual((status, "hf.co/OWNER/REPO" in reply["error"]), (400, True), name)
        for name in ("hf.co/../repo", "hf:owner", NAME + "\0"):
            self.assertIn("error", daemon.call("/api/pull", {"model": name, "stream": False})[1])
        self.assertEqual((self.hub.times, self.models()), ([], {}))
        *_, last = daemon.send("/api/pull", {"name": "hf.co/owner/absent"}).getresponse()
        self.assertIn("owner/absent", json.loads(last)["error"])
        daemon.stop()

        daemon = self.serve(models=[self.model])
        self.assertRegex(daemon.call("/api/pull", {"model": NAME})[1]["error"], "with no -m")
        self.assertEqual(daemon.complete("/api/pull", model="tiny:latest"), {"status": "success"})
        self.assertEqual((self.delete("tiny")[0], self.model.exists()), (403, True))

    def test_a_stored_model_that_cannot_run_is_refused_with_the_cause(self):
        self.store_as_ollama_does(
            "registry.ollama.ai/library/tuned/latest", model=self.gguf, adapter=b"A"
        )
        self.serve()
        for route in ("/api/show", "/api/pull", "/api/generate"):
            status, reply = self.daemon.call(route, {"model": "tuned"})
            self.assertEqual(status, 404)
            self.assertRegex(reply["error"], "ollama:tuned:latest cannot be served: .* adapter")

    def test_nothing_is_deleted_from_another_programs_store(self):
        self.store_as_ollama_does("registry.ollama.ai/library/small/latest", model=self.gguf)
        self.cache_as_huggingface_hub_does(self.folder / "hf/hub")
        self.output_of("egang", "models", self.model)
        self.serve()
        files = [path for path in self.folder.rglob("*") if self.cache not in path.parents]
        for name, pattern in (("small", "ollama rm"), (MODEL + "/tiny.gguf", "hf cache rm")):
            status, body = self.delete(name)
            self.assertEqual((status, pattern in body), (403, True), body)
        self.assertEqual(self.delete(str(self.model))[0], 200)
        self.assertEqual([path for path in files if not path.exists()], [])
        self.assertEqual(len(self.names()), 2)

    def test_a_pull_ends_when_its_client_leaves_or_the_daemon_stops(self):
        self.hub.busy = [(429, 30)] * 20
        daemon = self.serve("--drain", "0")

        def children():
            tasks = Path(f"/proc/{daemon.process.pid}/task")
            return "".join(read_if_there(task / "children") for task in tasks.iterdir())

        connection = daemon.send("/api/pull", {"model": NAME})
        response = connection.getresponse()
        wait_for(lambda: self.hub.times)
        self.assertNotEqual(children(), "")
        response.close()
        connection.close()
        wait_for(lambda: not children())
        self.assertLess(len(self.hub.times), 3)

        response = daemon.send("/api/pull", {"model": NAME}).getresponse()
        self.assertEqual(daemon.stop(), 0)
        self.assertIn("stopping", json.loads(response.readlines()[-1])["error"])


def read_if_there(path):
    try:
        return path.read_text()
    except OSError:
        return ""
