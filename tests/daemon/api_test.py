"""What egangd says on its socket."""

import contextlib
import json
import random
import socket

from harness import CHAT, TEXT, ProgramTest, patch, read_reply

HELLO = [{"role": "user", "content": "Hello"}]
NOISE = {"prompt": "a", "temperature": 2, "seed": 5, "ignore_eos": True, "max_tokens": 400}


def text_of(objects):
    return "".join(item["choices"][0]["text"] for item in objects)


def bytes_of(tokens):
    """The tiny model's vocabulary: three control tokens, the bytes, and eight merges."""
    merges = [b" t", b"he", b" the", b"in", b" a", b"er", b"on", b"is"]
    spellings = [b""] * 3 + [bytes([byte]) for byte in range(256)] + merges
    return b"".join(spellings[token] for token in tokens)


class ApiTest(ProgramTest):
    def test_a_streamed_chat_equals_the_whole_one(self):
        daemon = self.start_daemon()
        body = {"messages": HELLO, "max_tokens": 30, "seed": 1, "ignore_eos": True}
        body["cache_prompt"] = False
        whole = daemon.complete(CHAT, **body)
        *chunks, usage = daemon.stream(CHAT, **body, stream_options={"include_usage": True})
        deltas = [chunk["choices"][0]["delta"] for chunk in chunks]
        content = "".join(delta.get("content", "") for delta in deltas)

        self.assertEqual(whole["object"], "chat.completion")
        self.assertEqual({chunk["object"] for chunk in chunks}, {"chat.completion.chunk"})
        self.assertEqual(
            whole["choices"][0]["message"], {"role": deltas[0]["role"], "content": content}
        )
        self.assertEqual(chunks[-1]["choices"][0]["finish_reason"], "length")
        self.assertEqual(chunks[-1]["egang"]["logits_hash"], whole["egang"]["logits_hash"])
        self.assertEqual(usage["usage"], whole["usage"])
        self.assertEqual(whole["usage"]["completion_tokens"], 30)

    def test_random_bytes_are_streamed_as_valid_utf8(self):
        objects = self.start_daemon().stream(**NOISE)
        expected = bytes_of(objects[-1]["egang"]["tokens"]).decode(errors="replace")
        self.assertIn("\ufffd", expected)
        self.assertRegex(expected, "[\x80-\ufffc]", "no character spans two tokens")
        self.assertEqual(text_of(objects), expected)

    def test_a_stop_string_that_spans_tokens_ends_the_generation(self):
        daemon = self.start_daemon()
        text = text_of([daemon.complete(**NOISE)])
        stops = [text[start : start + 3] for start in range(100)]
        stops = [stop for stop in stops if "\ufffd" not in stop]
        self.assertGreater(len(stops), 3)
        for stop in stops:
            whole = daemon.complete(**NOISE, stop=stop)
            self.assertEqual(text_of([whole]), text[: text.index(stop)])
            self.assertEqual(text_of(daemon.stream(**NOISE, stop=[stop])), text_of([whole]))
            self.assertEqual(whole["choices"][0]["finish_reason"], "stop")
            self.assertNotIn(stop.encode(), bytes_of(whole["egang"]["tokens"][:-1]))

    def test_the_daemon_adds_bos_as_the_metadata_says(self):
        def hashes():
            daemon = self.start_daemon()
            prompts = ("a", "<|im_start|>a", [3 + ord("a")], [1, 3 + ord("a")])
            replies = [daemon.complete(prompt=prompt, max_tokens=1) for prompt in prompts]
            daemon.stop()
            return [reply["egang"]["logits_hash"] for reply in replies]

        plain, spelled, without_bos, with_bos = hashes()
        self.assertNotEqual(without_bos, with_bos)
        self.assertEqual((plain, spelled), (without_bos, with_bos))
        patch(self.model, "tokenizer.ggml.add_bos_token", 4, b"\x01")
        self.assertEqual(hashes(), [with_bos, with_bos, without_bos, with_bos])

    def test_the_context_bounds_prompt_and_answer(self):
        daemon = self.start_daemon("--ctx", "300")
        reply = daemon.complete(prompt="x" * 299, max_tokens=50, ignore_eos=True)
        self.assertEqual(reply["usage"]["total_tokens"], 300)
        self.assertEqual(reply["choices"][0]["finish_reason"], "length")
        status, reply = daemon.call(TEXT, {"prompt": "x" * 345, "stream": True})
        self.assertEqual((status, reply["error"]["code"]), (400, "context_length_exceeded"))
        self.assertRegex(reply["error"]["message"], "345 tokens.* 300")

    def test_callers_at_once_get_the_answers_that_they_get_alone(self):
        daemon = self.start_daemon()
        bodies = [{**NOISE, "prompt": "xy" * count, "max_tokens": 20} for count in (90, 1, 40, 7)]
        alone = [daemon.complete(**body)["egang"]["logits_hash"] for body in reversed(bodies)]
        connections = [daemon.send(TEXT, body) for body in bodies]
        replies = [json.load(connection.getresponse()) for connection in connections]
        self.assertEqual([reply["egang"]["logits_hash"] for reply in replies], alone[::-1])
        self.assertEqual(len(set(alone)), len(bodies))

    def test_a_bad_field_is_refused_by_name(self):
        daemon = self.start_daemon()
        picture = [{"role": "user", "content": [{"type": "image_url"}]}]
        sound = [{"role": "user", "content": [{"type": "input_audio"}]}]
        cases = [
            (TEXT, {"prompt": None}, "prompt"),
            (TEXT, {"prompt": ""}, "prompt"),
            (TEXT, {"prompt": [267]}, "prompt"),
            (TEXT, {"prompt": ["a", None]}, "prompt"),
            (CHAT, {"messages": []}, "messages"),
            (CHAT, {"messages": [7]}, "messages[0]"),
            (CHAT, {"messages": [{"role": "judge", "content": ""}]}, "messages[0].role"),
            (CHAT, {"messages": sound}, "messages[0].content[0].type"),
            (CHAT, {"messages": picture}, "messages[0].content[0].image_url"),
        ]
        fields = {
            "max_tokens": [0, -2, 1.5, 2**32, "9"],
            "temperature": [-1, 3, "hot"],
            "seed": [0.5, 2**64],
            "stop": [[1], ["a"] * 17, "a" * 1025],
            "stream": ["yes"],
            "n": [0],
            "tools": ["all"],
            "temprature": [1],
        }
        for name, values in fields.items():
            cases += [(CHAT, {"messages": HELLO, name: value}, name) for value in values]
        for route, body, name in cases:
            with self.subTest(body=body):
                status, reply = daemon.call(route, body)
                self.assertEqual((status, reply["error"]["param"]), (400, name))
                self.assertIn(name, reply["error"]["message"])
        daemon.complete(CHAT, messages=HELLO, max_tokens=1, n=1, tools=[], model="any")

    def test_a_bad_body_or_route_gets_its_status_and_cause(self):
        daemon = self.start_daemon()
        cases = [
            (TEXT, b"", 400, "not valid JSON"),
            (TEXT, b'{"prompt": "\xff"}', 400, "not valid JSON"),
            (TEXT, b'{"prompt": "\\ud800"}', 400, "not valid JSON"),
            (TEXT, b'{"temperature": 1e999}', 400, "not valid JSON"),
            (TEXT, b"[]", 400, "JSON object"),
            (TEXT, b"[" * 1_000_000, 400, "nested"),
            (TEXT, b" " * (5 << 20), 413, "4194304"),
            (TEXT, None, 405, "POST"),
            ("/nowhere", None, 404, "/nowhere"),
        ]
        for route, body, expected, cause in cases:
            with self.subTest(cause=cause):
                status, reply = daemon.call(route, body)
                self.assertEqual(status, expected)
                self.assertIn(cause, reply["error"]["message"])
        self.assertEqual(daemon.call("/health"), (200, {"status": "ok"}))
        self.assertEqual(daemon.call("http://localhost/v1/models/t%69ny?x")[1]["id"], "tiny")

    def test_bad_http_is_refused(self):
        daemon = self.start_daemon()
        post = b"POST /v1/completions HTTP/1.1\r\n"
        chunked = post + b"Transfer-Encoding: chunked\r\n\r\n"
        cases = [
            (b"\x00\x01 hello\r\n\r\n", 400),
            (b"GET /\xff\xfe HTTP/1.1\r\n\r\n", 404),
            (post + b"Content-Length: -1\r\n\r\n", 400),
            (post + b"Content-Length: 99\r\n\r\n{", 400),
            (post + b"Content-Length: 999999999999\r\n\r\n{", 413),
            (post + b"X: " + b"x" * 100_000 + b"\r\n\r\n", 431),
            (post + b"X: a" + b"\r\n folded" * 1500 + b"\r\n\r\n", 431),
            (chunked + b"zz\r\n", 400),
            (chunked + b"0\r\nX: " + b"x" * 100_000 + b"\r\n\r\n", 400),
        ]
        for request, expected in cases:
            with self.subTest(request=request[:80]):
                stream = daemon.connect()
                stream.sendall(request)
                stream.shutdown(socket.SHUT_WR)
                self.assertEqual(read_reply(stream)[0], expected)
        daemon.complete(prompt="a", max_tokens=1)

    def test_damaged_requests_never_take_the_daemon_down(self):
        daemon = self.start_daemon("--ctx", "64")
        body = json.dumps({"messages": HELLO, "stop": ["é"], "top_k": 5, "stream": True})
        whole = f"POST {CHAT} HTTP/1.1\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
        chance = random.Random(1)
        for trial in range(1000):
            request = bytearray(whole)
            request[chance.randrange(len(request))] = chance.randrange(256)
            with daemon.connect() as stream, contextlib.suppress(ConnectionResetError):
                stream.sendall(request)
                if trial % 2:
                    stream.shutdown(socket.SHUT_WR)
                    self.assertEqual(stream.recv(5), b"HTTP/")
        daemon.complete(prompt="a", max_tokens=1)
        self.assertEqual(daemon.stop(), 0)

    def test_one_connection_carries_request_after_request(self):
        body = b'{"prompt": "a", "max_tokens": 3, "ignore_eos": true, "stream": %b}'
        connection = self.start_daemon().send(TEXT, body % b"true")
        stream = connection.sock
        self.assertTrue(connection.getresponse().read().endswith(b"data: [DONE]\n\n"))
        connection.request("POST", TEXT, iter([body % b"false"]), {"Expect": "100-continue"})
        self.assertEqual(json.load(connection.getresponse())["usage"]["completion_tokens"], 3)
        self.assertIs(connection.sock, stream)
