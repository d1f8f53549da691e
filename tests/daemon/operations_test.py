"""TCP and its keys, limits, metrics, the log, and draining."""

import json
import signal
import socket

from harness import ENDLESS, PATIENCE, TEXT, ProgramTest, events, read_reply, wait_for

LOOPBACK = ("--listen", "127.0.0.1:0")
ASK = {"prompt": "a", "max_tokens": 3, "ignore_eos": True}


class OperationsTest(ProgramTest):
    def test_tcp_beyond_loopback_needs_a_key(self):
        listen = ["egangd", "-m", self.model, "--listen"]
        self.assert_fails([*listen, "0.0.0.0:0"], 1, "needs an API key")
        for bad in ("8080", "localhost", ":80", "localhost:99999"):
            self.assert_fails([*listen, bad], 1, "HOST:PORT")
        (self.folder / "keys").write_text("\n# none\n")
        self.assert_fails(
            [*listen, "0.0.0.0:0", "--api-key-file", self.folder / "keys"], 1, "no API key"
        )

        self.environment["EGANG_API_KEY"] = "secret"
        daemon = self.start_daemon(*LOOPBACK)
        cases = {
            "": 401,
            "Bearer ": 401,
            "Bearer secretsecret": 401,
            "secret": 401,
            "bearer secret": 200,
        }
        for header, status in cases.items():
            for route in ("/metrics", "/status", "/v1/models"):
                reply = daemon.send(route, None, {"Authorization": header}, tcp=True).getresponse()
                self.assertEqual(reply.status, status, header)
        self.assertEqual(daemon.send("/health", tcp=True).getresponse().status, 200)
        self.assert_fails(
            [*listen, daemon.address(), "--socket", self.folder / "other"], 1, "in use"
        )

    def test_a_web_page_cannot_call_a_port_that_has_no_key(self):
        daemon = self.start_daemon(*LOOPBACK)
        for headers, status in (({}, 200), ({"Origin": "https://example.org"}, 403)):
            self.assertEqual(daemon.send(TEXT, ASK, headers, tcp=True).getresponse().status, status)

    def test_with_no_key_a_request_must_be_addressed_to_this_machine(self):
        daemon = self.start_daemon(*LOOPBACK)
        own = ["localhost:80", "LOCALHOST", "app.localhost", "127.0.0.2:1", "[::1]:8080"]
        foreign = ["example.org", "localhost.example.org:80", "127.0.0.1.example.org", "10.0.0.1"]
        for host in own + foreign:
            for route in ("/status", "/health"):
                status = daemon.send(route, None, {"Host": host}, tcp=True).getresponse().status
                self.assertEqual(status, 200 if host in own else 403, host)
        self.assertEqual(daemon.send("/status", None, {"Host": "any"}).getresponse().status, 200)
        daemon.stop()
        self.environment["EGANG_API_KEY"] = "key"
        headers = {"Host": "example.org", "X-Api-Key": "key"}
        connection = self.start_daemon(*LOOPBACK).send("/status", None, headers, tcp=True)
        self.assertEqual(connection.getresponse().status, 200)

    def test_a_tcp_client_that_leaves_stops_its_work(self):
        daemon = self.start_daemon(*LOOPBACK, *self.endless_options())
        connection = daemon.send(TEXT, ASK, tcp=True)
        connection.getresponse().read()
        connection.request("POST", TEXT, json.dumps(ENDLESS))
        daemon.await_status(active=True)
        connection.close()
        daemon.await_status(active=False, cancelled=1)

    def test_too_many_connections_are_refused_and_one_user_gets_half(self):
        daemon = self.start_daemon(
            *self.endless_options(), "--max-connections", "6", "--group", "4242"
        )

        def hold():
            """Returns the connection if it has got a place. Its request never ends."""
            connection = daemon.send(TEXT, {**ENDLESS, "stream": True})
            reply = connection.getresponse()
            return connection if reply.status == 200 else reply.read()

        idle = daemon.connect()
        mine = [hold() for _ in range(3)]
        self.assertEqual(read_reply(idle)[0], 503)
        self.assertIn(b"The limit is 6, and 3 for one user", hold())
        with self.as_user(4243):
            self.assertFalse(any(isinstance(hold(), bytes) for _ in range(3)))
        with self.as_user(4244):
            self.assertIn(b"too many connections", hold())
            mine[0].close()
            wait_for(lambda: not isinstance(hold(), bytes))

    def test_a_silent_client_is_closed_and_a_waiting_one_is_not(self):
        daemon = self.start_daemon("--idle-timeout", "1", *self.endless_options())
        waiting = daemon.send(TEXT, {**ENDLESS, "egang": {"timeout": 3}})
        silent, headless, bodiless = (daemon.connect() for _ in range(3))
        headless.sendall(b"POST /v1/comp")
        bodiless.sendall(b"POST /v1/completions HTTP/1.1\r\nContent-Length: 9\r\n\r\n{")
        self.assertEqual(silent.recv(1), b"")
        for stream in (headless, bodiless):
            status, reply = read_reply(stream)
            self.assertEqual(status, 408)
            self.assertIn("limit of 1 seconds", reply["error"]["message"])
        self.assertEqual(waiting.getresponse().status, 200)
        daemon.send(TEXT, {**ENDLESS, "stream": True, "temperature": 1})
        daemon.await_status(active=False, cancelled=1)

    def test_prometheus_reads_the_metrics(self):
        parse = self.library("prometheus_client.parser").text_string_to_metric_families
        daemon = self.start_daemon()
        for _ in range(2):
            daemon.complete(**{**ASK, "prompt": "xyz"})
        reply = daemon.send("/metrics").getresponse()
        self.assertRegex(reply.getheader("Content-Type"), "^text/plain; version=0.0.4")
        samples = [each for family in parse(reply.read().decode()) for each in family.samples]
        found = {(each.name, *each.labels.values()): each.value for each in samples}
        expected = {
            ("egang_requests_total", "completed"): 2,
            ("egang_tokens_total", "prefilled"): 4,
            ("egang_tokens_total", "cached"): 2,
            ("egang_tokens_total", "generated"): 6,
            ("egang_queue_wait_seconds_count",): 2,
            ("egang_requests_running",): 0,
            ("egang_lender", "none"): 1,
        }
        self.assertEqual({name: found[name] for name in expected}, expected)

    def test_prompts_are_logged_only_on_request(self):
        for options in ((), ("--log-prompts",)):
            daemon = self.start_daemon(*options)
            daemon.complete(**{**ASK, "prompt": "a private matter"})
            daemon.call(TEXT, b'{"prompt": "a private matter')
            daemon.stop()
            self.assertEqual(daemon.process.stderr.read().count(b"private"), 2 * len(options))

    def test_sigterm_lets_open_requests_finish_and_refuses_new_ones(self):
        daemon = self.start_daemon(*self.endless_options(), "--parallel", "1", "--drain", "999")
        running = daemon.send(TEXT, ENDLESS)
        daemon.await_status(running=1)
        waiting = daemon.send(TEXT, {**ASK, "stream": True})
        daemon.await_status(queued=1)
        daemon.connect()
        daemon.process.send_signal(signal.SIGTERM)
        wait_for(lambda: daemon.call("/health") == (503, {"status": "stopping"}))
        self.assertIn("stopping", daemon.call(TEXT, ASK)[1]["error"]["message"])
        running.close()
        self.assertEqual(events(waiting.getresponse())[-1], "[DONE]")
        self.assertEqual(daemon.process.wait(PATIENCE), 0)

    def test_a_second_signal_ends_the_draining(self):
        daemon = self.start_daemon(*self.endless_options(), "--drain", "999")
        running = daemon.send(TEXT, ENDLESS)
        daemon.await_status(running=1)
        daemon.process.send_signal(signal.SIGTERM)
        wait_for(lambda: daemon.call("/health")[0] == 503)
        self.assertEqual((daemon.stop(), running.getresponse().status), (0, 503))

    def test_a_socket_from_systemd_is_served_and_left_in_place(self):
        listener = self.enterContext(socket.socket(socket.AF_UNIX))
        listener.bind(str(self.socket))
        listener.listen()
        script = 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0'
        daemon = self.start_daemon(prefix=("/bin/sh", "-c", script, "-"), stdin=listener)
        daemon.complete(**ASK)
        self.assertEqual(daemon.stop(), 0)
        self.assertTrue(self.socket.exists())
