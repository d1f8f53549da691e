"""How egangd starts, idles, drops work and stops."""

import json
import os
import signal
import socket
import stat
import time
from contextlib import suppress
from pathlib import Path

from harness import BUILD, ENDLESS, ENDLESS_CONTEXT, PATIENCE, TEXT, ProgramTest, events, wait_for


def activity(pid):
    """Each thread's state, CPU time and context switches. Any wake-up changes them."""
    threads = {}
    for task in Path(f"/proc/{pid}/task").iterdir():
        # A request's thread may end while the threads are listed.
        with suppress(FileNotFoundError, ProcessLookupError):
            fields = (task / "stat").read_text().rpartition(")")[2].split()
            status = (task / "status").read_text().splitlines()
            switches = [line for line in status if "ctxt" in line]
            threads[task.name] = (fields[0], fields[11], fields[12], switches)
    return threads


class LifetimeTest(ProgramTest):
    def test_an_idle_daemon_never_wakes(self):
        daemon = self.start_daemon("--threads", "3")
        daemon.stream(prompt="a", max_tokens=20)

        def has_settled():
            earlier = activity(daemon.process.pid)
            time.sleep(0.2)
            asleep = all(thread[0] == "S" for thread in earlier.values())
            return asleep and earlier == activity(daemon.process.pid)

        wait_for(has_settled)
        before = activity(daemon.process.pid)
        time.sleep(3)
        self.assertEqual(activity(daemon.process.pid), before)
        daemon.complete(prompt="a", max_tokens=1)
        self.assertNotEqual(activity(daemon.process.pid), before)

    def test_a_client_that_leaves_stops_its_work(self):
        daemon = self.start_daemon(*self.endless_options())
        in_prefill = {"prompt": [5] * (ENDLESS_CONTEXT - 1)}
        for count, body in enumerate((ENDLESS, {**ENDLESS, "stream": True}, in_prefill), 1):
            connection = daemon.send(TEXT, body)
            daemon.await_status(active=True)
            connection.close()
            daemon.await_status(active=False, cancelled=count, completed=0)

    def test_a_client_that_leaves_the_queue_gives_up_its_place(self):
        daemon = self.start_daemon(*self.endless_options(), "--parallel", "1")
        running = daemon.send(TEXT, ENDLESS)
        daemon.await_status(active=True)
        waiting = [daemon.send(TEXT, ENDLESS) for _ in range(64)]
        daemon.await_status(queued=64)
        status, reply = daemon.call(TEXT, ENDLESS)
        self.assertEqual((status, reply["error"]["code"]), (503, "queue_full"))
        for connection in waiting:
            connection.close()
        daemon.await_status(active=True, queued=0, cancelled=64)
        running.close()
        daemon.complete(prompt="a", max_tokens=1)

    def test_a_client_that_does_not_read_holds_up_nothing(self):
        daemon = self.start_daemon(*self.endless_options())
        # Its events are more than a socket's buffer holds.
        connection = daemon.send(TEXT, {**ENDLESS, "stream": True, "max_tokens": 3000})
        daemon.await_status(active=False, completed=1)
        self.assertEqual(len(events(connection.getresponse())[-2]["egang"]["tokens"]), 3000)

    def test_a_signal_ends_open_requests_and_removes_the_socket(self):
        options = [*self.endless_options(), "--parallel", "1", "--drain", "1"]
        for how in (signal.SIGINT, signal.SIGTERM):
            daemon = self.start_daemon(*options)
            connections = [daemon.send(TEXT, ENDLESS) for _ in range(2)]
            daemon.await_status(active=True, queued=1)
            self.assertEqual(daemon.stop(how), 0)
            self.assertFalse(self.socket.exists())
            for connection in connections:
                response = connection.getresponse()
                self.assertEqual(response.status, 503)
                self.assertIn("stopping", json.load(response)["error"]["message"])

    def test_a_killed_daemon_fails_its_client_and_can_be_replaced(self):
        daemon = self.start_daemon(*self.endless_options())
        client = self.spawn("egang", "ask", "--json", "--ignore-eos", "-n", "999999", "a")
        client.stdin.close()
        daemon.await_status(active=True)
        daemon.stop(signal.SIGKILL)
        self.assertEqual(client.wait(PATIENCE), 1)
        self.assertIn(b"went away", client.stderr.read())
        self.assertTrue(self.socket.exists())
        self.assert_fails(["egang", "status"], 1, "no daemon is listening")
        self.start_daemon().complete(prompt="a", max_tokens=1)

    def test_a_socket_in_use_is_left_to_its_daemon(self):
        daemon = self.start_daemon()
        self.assert_fails(["egangd", "-m", self.model], 1, f"{self.socket} is in use")
        daemon.complete(prompt="a", max_tokens=1)

    def test_an_unfit_socket_path_is_refused_and_nothing_is_lost(self):
        command = ["egangd", "-m", self.model, "--lend", "none", "--socket"]
        self.assert_fails([*command, self.model], 1, "is not a socket")
        self.assertTrue(self.model.is_file())
        self.assert_fails([*command, self.folder / ("s" * 108)], 1, "the limit is 107")
        self.assert_fails([*command, self.folder / "absent/s"], 1, "absent/s: No such file")

    def test_a_group_can_call_from_the_moment_that_the_socket_listens(self):
        group = str(os.getgid())
        command = [BUILD / "bin/egangd", "-m", self.model, "--lend", "none", "--group", group]
        path = str(self.socket)
        for _ in range(30):
            process = self.spawn(*command)
            with socket.socket(socket.AF_UNIX) as stream:
                # With no pause, since a gap would last only microseconds.
                while stream.connect_ex(path) != 0:
                    self.assertIsNone(process.poll())
                mode = os.stat(path).st_mode
            process.terminate()
            process.wait()
            self.assertEqual(stat.S_IMODE(mode), 0o660)

    def test_the_default_socket_is_in_the_runtime_folder_and_private(self):
        del self.environment["EGANG_SOCKET"]
        self.environment["XDG_RUNTIME_DIR"] = str(self.folder)
        daemon = self.start_daemon()
        self.assertEqual(stat.S_IMODE(self.socket.stat().st_mode), 0o600)
        status = json.loads(self.output_of("egang", "status", "--json"))
        self.assertEqual((status["pid"], status["lend"]), (daemon.process.pid, "none"))
