"""OpenAI's own Python client, over the Unix socket and over TCP."""

import json
import math
import re
import subprocess

from harness import ROOT, ProgramTest

HELLO = [{"role": "user", "content": "Hello"}]
GOES_ON = {"ignore_eos": True}


class OpenAiTest(ProgramTest):
    def clients(self, *options):
        """Runs the loop's body once for each transport. The client checks every reply's types."""
        self.openai = self.library("openai")
        self.environment["EGANG_API_KEY"] = "secret"
        self.daemon = self.start_daemon("--listen", "127.0.0.1:0", *options)
        transport = self.library("httpx2").HTTPTransport
        places = {"localhost": transport(uds=str(self.socket)), self.daemon.address(): transport()}
        for host, way in places.items():
            with self.openai.OpenAI(
                base_url=f"http://{host}/v1",
                api_key="secret",
                max_retries=0,
                http_client=self.openai.DefaultHttpxClient(transport=way),
                _strict_response_validation=True,
            ) as client:
                yield client

    def tokens(self, client, **options):
        extra = {**GOES_ON, **options.pop("extra_body", {})}
        options = {"temperature": 0, "max_tokens": 60, **options}
        reply = client.chat.completions.create(
            model="", messages=HELLO, extra_body=extra, **options
        )
        return reply.egang["tokens"]

    def test_openais_client_lists_models_chats_and_streams(self):
        parts = [{"role": "user", "content": [{"type": "text", "text": "Hello"}]}]
        for client in self.clients():
            (model,) = client.models.list()
            self.assertEqual(client.models.retrieve("tiny"), model)
            create = client.chat.completions.create
            ask = {"model": model.id, "seed": 7, "extra_body": GOES_ON}
            whole = create(messages=HELLO, max_tokens=20, **ask)
            *chunks, last = create(
                messages=parts,
                max_completion_tokens=20,
                stream=True,
                stream_options={"include_usage": True},
                **ask,
            )
            (choice,) = whole.choices
            streamed = "".join(chunk.choices[0].delta.content or "" for chunk in chunks)
            self.assertEqual(streamed, choice.message.content)
            self.assertEqual((choice.finish_reason, whole.usage.completion_tokens), ("length", 20))
            self.assertEqual(last.usage.total_tokens, whole.usage.total_tokens)
            cached = last.usage.prompt_tokens_details.cached_tokens
            self.assertEqual(cached, whole.usage.prompt_tokens - 1)

            with client.chat.completions.stream(
                messages=HELLO, max_tokens=20, stop="\0\0", **ask
            ) as events:
                self.assertGreater(len(list(events)), 2)
                gathered = events.current_completion_snapshot.choices[0].message
            self.assertEqual(gathered.content, streamed)
            turns = [*HELLO, choice.message, *HELLO]
            second = create(messages=turns, max_tokens=1, **ask)
            self.assertGreater(second.usage.prompt_tokens, whole.usage.total_tokens)

    def test_openais_client_completes_a_text_with_logprobs(self):
        for client in self.clients():
            ask = {"model": "", "prompt": "abc", "temperature": 0, "max_tokens": 9, "logprobs": 2}
            (whole,) = client.completions.create(**ask, extra_body=GOES_ON).choices
            logprobs = whole.logprobs
            self.assertEqual(len(logprobs.tokens), 9)
            best = [max(top.values()) for top in logprobs.top_logprobs]
            self.assertEqual(logprobs.token_logprobs, best)
            self.assertEqual(logprobs.text_offset, sorted(logprobs.text_offset))
            # OpenAI's own chunks have a null finish_reason too, which its type does not allow.
            lenient = client.with_options(_extra_kwargs={"_strict_response_validation": False})
            stream = lenient.completions.create(**ask, stream=True, extra_body=GOES_ON)
            pieces = [chunk.choices[0] for chunk in stream]
            self.assertEqual("".join(piece.text for piece in pieces), whole.text)
            self.assertEqual([v for piece in pieces for v in piece.logprobs.token_logprobs], best)

    def test_openais_client_gets_logprobs_in_a_chat(self):
        for client in self.clients():
            ask = {"model": "", "messages": HELLO, "seed": 1, "max_tokens": 30, "logprobs": True}
            ask.update(top_logprobs=20, extra_body=GOES_ON)
            (whole,) = client.chat.completions.create(**ask).choices
            entries = whole.logprobs.content
            spelled = bytes(byte for entry in entries for byte in entry.bytes)
            self.assertEqual(spelled.decode(errors="replace"), whole.message.content)
            for entry in entries:
                top = [other.logprob for other in entry.top_logprobs]
                self.assertEqual((len(top), top), (20, sorted(top, reverse=True)))
                self.assertLess(sum(map(math.exp, top)), 1)
                self.assertTrue(entry.logprob in top or entry.logprob <= top[-1])
            chunks = client.chat.completions.create(**ask, stream=True)
            streamed = [entry for chunk in chunks for entry in chunk.choices[0].logprobs.content]
            self.assertEqual(streamed, entries)

    def test_openais_client_steers_the_sampler(self):
        for client in self.clients():
            greedy = self.tokens(client)
            self.assertNotEqual(self.tokens(client, temperature=2, seed=1), greedy)
            for narrow in (
                {"top_p": 0},
                {"extra_body": {"top_k": 1}},
                {"extra_body": {"min_p": 1}},
            ):
                self.assertEqual(self.tokens(client, temperature=2, **narrow), greedy)
            self.assertEqual(self.tokens(client, logit_bias={"70": 100}), [70] * 60)
            self.assertNotIn(greedy[0], self.tokens(client, logit_bias={str(greedy[0]): -100}))
            for penalty in (
                {"frequency_penalty": 2},
                {"presence_penalty": 2},
                {"extra_body": {"repeat_penalty": 8}},
            ):
                self.assertGreater(len(set(self.tokens(client, **penalty))), len(set(greedy)))
            (choice,) = client.chat.completions.create(
                model="", messages=HELLO, logit_bias={"70": 100}, stop=["CCC"]
            ).choices
            self.assertEqual((choice.message.content, choice.finish_reason), ("", "stop"))

    def test_openais_client_raises_its_own_errors(self):
        cases = [
            ({"functions": [{"name": "f"}]}, "unsupported_parameter"),
            ({"modalities": ["audio"]}, "unsupported_parameter"),
            ({"top_logprobs": 2}, "invalid_value"),
            ({"logit_bias": {"999": 1}}, "invalid_value"),
            ({"messages": [{"role": "user", "content": "x" * 99}]}, "context_length_exceeded"),
        ]
        for client in self.clients("--ctx", "64"):
            for options, code in cases:
                with self.assertRaises(self.openai.BadRequestError) as caught:
                    client.chat.completions.create(**{"model": "", "messages": HELLO, **options})
                self.assertEqual((caught.exception.param, caught.exception.code), (*options, code))
            self.assertRaises(self.openai.NotFoundError, client.models.retrieve, "other")
            self.assertRaises(self.openai.NotFoundError, client.moderations.create, input="a")
            self.assertRaises(
                self.openai.BadRequestError, client.embeddings.create, model="", input="a"
            )
            if client.base_url.port:
                stranger = client.with_options(api_key="secre")
                self.assertRaises(self.openai.AuthenticationError, stranger.models.list)

    def test_openais_client_can_leave_a_stream(self):
        for count, client in enumerate(self.clients(*self.endless_options()), 1):
            ask = {"model": "", "messages": HELLO, "stream": True, "extra_body": GOES_ON}
            with client.chat.completions.create(**ask) as stream:
                next(stream)
            self.daemon.await_status(active=False, cancelled=count)

    def test_the_curl_line_of_the_readme_works(self):
        line = re.search(r"^curl (?:.*\\\n)*.*", (ROOT / "README.md").read_text(), re.MULTILINE)
        self.start_daemon()
        output = subprocess.check_output(line[0], shell=True, cwd=self.folder)
        self.assertEqual(json.loads(output)["choices"][0]["message"]["role"], "assistant")
