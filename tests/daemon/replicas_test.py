"""Two daemons behind nginx, with the configuration that the package ships."""

import json
import shutil
import signal

from harness import CACHE, ROOT, TEXT, Daemon, ProgramTest, events, wait_for

KEY = {"Authorization": "Bearer secret"}


class ReplicasTest(ProgramTest):
    def start_nginx(self, replicas):
        program = shutil.which("nginx", path=f"{CACHE}/nginx/usr/sbin:/usr/sbin:/usr/bin")
        if not program:
            self.skipTest("nginx is not installed; scripts/test fetches it")
        path = self.folder / "nginx.sock"
        site = (ROOT / "scripts/packaging/nginx.conf").read_text()
        places = {
            "192.0.2.1:8080": replicas[0].address(),
            "192.0.2.2:8080": replicas[1].address(),
            "127.0.0.1:8000": f"unix:{path}",
        }
        for example, place in places.items():
            self.assertIn(example, site)
            site = site.replace(example, place)
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        folders = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {}"
            f"http {{ access_log off; {folders}\n{site} }}"
        )
        process = self.spawn(program, "-p", self.folder, "-e", "errors", "-c", "nginx.conf")
        front = Daemon(self, process, path)
        wait_for(front.is_listening)
        return front

    def test_replicas_answer_alike_and_one_may_be_killed(self):
        self.environment["EGANG_API_KEY"] = "secret"
        options = [*self.endless_options(), "--listen", "127.0.0.1:0", "--parallel", "1"]
        replicas = [self.start_daemon(*options, "--threads", "1", "--isa", "scalar")]
        self.socket = self.folder / "second.sock"
        replicas.append(self.start_daemon(*options, "--threads", "3", "--socket", self.socket))
        front = self.start_nginx(replicas)
        ask = {"prompt": "abc", "seed": 1, "max_tokens": 30, "ignore_eos": True}

        def answer(connection):
            figures = json.load(connection.getresponse())["egang"]
            return figures["logits_hash"], tuple(figures["tokens"])

        (expected,) = {answer(front.send(TEXT, ask, KEY)) for _ in range(6)}
        self.assertEqual([each.call("/status")[1]["completed"] for each in replicas], [3, 3])
        self.assertEqual(front.call(TEXT, ask)[0], 401)

        # One of the two requests waits in the queue of the replica that dies.
        replicas[0].send(TEXT, {**ask, "max_tokens": None})
        replicas[0].await_status(running=1)
        caught = [front.send(TEXT, ask, KEY)]
        while True:
            status = [each.call("/status")[1] for each in replicas]
            if status[0]["queued"]:
                break
            if status[1]["completed"] == 3 + len(caught):
                caught.append(front.send(TEXT, ask, KEY))
        replicas[0].stop(signal.SIGKILL)
        caught += [front.send(TEXT, ask, KEY) for _ in range(4)]
        self.assertEqual(set(map(answer, caught)), {expected})
        streamed = events(front.send(TEXT, {**ask, "stream": True}, KEY).getresponse())
        self.assertEqual(streamed[-2]["egang"]["logits_hash"], expected[0])
