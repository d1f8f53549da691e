"""Ollama's API, against what the real server answers and through its own client."""

import http.client
import json
import math
import time
from datetime import datetime

from harness import CHAT, PATIENCE, ROOT, ProgramTest, wait_for
from ollama_cases import ASK, CASES, LOOP, SCHEMA, TOOLS, make_models, shape_of_reply
from scripted_model import THINKING
from transformers_model import TransformersModel

REFUSAL = {"status": 400, "type": "application/json", "fields": [".error: string"]}
# Each is ours, or names the case whose reply ours is like. docs/ollama.md lists them.
DIFFERENCES = {
    "tags after two slashes": "tags",
    "tags by the wrong method": {**REFUSAL, "status": 405},
    "an unknown route": {**REFUSAL, "status": 404},
    "chat with a bad option": REFUSAL,
    "chat with a bad format": REFUSAL,
    "embeddings of too much": REFUSAL,
    "chat with an unknown role": REFUSAL,
    "chat past the context": REFUSAL,
    "generate with a template": REFUSAL,
    "embed with a chat model": REFUSAL,
}


class OllamaTest(ProgramTest):
    def serve(self, *options):
        options = *self.configure(make_models(self.folder)), "--listen", "127.0.0.1:0", *options
        self.daemon = self.start_daemon(*options, models=[])
        return self.daemon

    def client(self):
        ollama = self.library("ollama")
        client = ollama.Client(f"http://{self.daemon.address()}", trust_env=False)
        self.addCleanup(client._client.close)
        return client

    def loaded(self):
        return {one["name"]: one for one in self.daemon.call("/api/ps")[1]["models"]}

    def test_replies_have_the_real_ollamas_statuses_fields_and_types(self):
        recorded = json.loads((ROOT / "tests/oracle/ollama.json").read_text())
        self.assertEqual(list(recorded), list(CASES))
        # The real server leaves out a duration of 0, and the ids of tokens.
        added = {"chat cut short": [".eval_duration: number"]}
        added["chat with logprobs"] = [
            f".logprobs[]{at}.id: number" for at in ("", ".top_logprobs[]")
        ]
        for name, fields in added.items():
            recorded[name]["fields"] = sorted(recorded[name]["fields"] + fields)
        connection = http.client.HTTPConnection(self.serve().address(), timeout=PATIENCE)
        self.addCleanup(connection.close)
        for name, case in CASES.items():
            with self.subTest(name):
                wanted = DIFFERENCES.get(name, name)
                wanted = recorded[wanted] if isinstance(wanted, str) else wanted
                self.assertEqual(name in DIFFERENCES, wanted != recorded[name])
                self.assertEqual(shape_of_reply(connection, *case), wanted)

    def test_ollamas_client_chats_calls_tools_thinks_and_follows_a_schema(self):
        self.serve()
        client = self.client()
        chunks = list(client.chat("talker", ASK, stream=True, options={"temperature": 0}))
        self.assertEqual([chunk.message.content for chunk in chunks], ["Hello", " there", ""])
        self.assertEqual([chunk.done for chunk in chunks], [False, False, True])
        self.assertEqual((chunks[-1].model, chunks[-1].eval_count), ("talker", 3))
        last = chunks[-1]
        parts = last.load_duration + last.prompt_eval_duration + last.eval_duration
        self.assertLessEqual(parts, last.total_duration)

        def lamp(on: bool, room: int | str | None = None):
            """Switches the lamp."""

        greedy = {"options": {"temperature": 0}}
        asked = client.chat("caller", ASK, tools=[lamp], **greedy).message
        self.assertEqual(
            [(c.function.name, c.function.arguments) for c in asked.tool_calls],
            [("lamp", {"on": True})],
        )
        result = {"role": "tool", "tool_name": "lamp", "content": "lit"}
        answer = client.chat("talker", [*ASK, asked, result], tools=[lamp], **greedy).message
        self.assertEqual((answer.content, answer.tool_calls), ("Hello there", None))

        thought = client.chat("thinker", ASK, think=True, **greedy).message
        self.assertEqual((thought.thinking, thought.content), ("First this.", "Done now"))
        self.assertIsNone(client.chat("thinker", ASK, think=False, **greedy).message.thinking)
        generated = client.generate("thinker", "a", think="low", **greedy)
        self.assertEqual((generated.thinking, generated.response), ("First this.", "Done now"))
        shaped = client.chat(
            "talker", ASK, format={**SCHEMA, "additionalProperties": False}, **greedy
        )
        self.assertIn(json.loads(shaped.message.content), [{"on": True}, {"on": False}])

        with self.assertRaisesRegex(
            self.library("ollama").ResponseError, "not found.*talker"
        ) as no:
            client.chat("absent", ASK)
        self.assertEqual(no.exception.status_code, 404)

    def test_ollamas_client_lists_shows_and_embeds(self):
        self.serve("--ctx", "4096")
        client = self.client()
        listed = {one.model: one for one in client.list().models}
        names = ["caller", "coder", "embedder", "talker", "thinker"]
        self.assertEqual(sorted(listed), [f"{name}:latest" for name in names])
        self.assertEqual(len({one.digest for one in listed.values()}), len(names))
        self.assertEqual(listed["talker:latest"].details.family, "llama")
        shown = {name: client.show(name) for name in names}
        self.assertEqual(self.loaded(), {})
        self.assertEqual(
            [shown[name].capabilities for name in ("coder", "embedder", "thinker")],
            [["completion", "tools", "insert"], ["embedding"], ["completion", "tools", "thinking"]],
        )
        # What Continue and Copilot look for.
        self.assertEqual([name for name in names if ".Suffix" in shown[name].template], ["coder"])
        facts = shown["talker"].modelinfo
        self.assertEqual(facts[facts["general.architecture"] + ".context_length"], 4096)
        version = self.daemon.call("/api/version")[1]["version"]
        self.assertGreaterEqual([int(part) for part in version.split(".")], [0, 6, 4])

        texts = ["the cat", "cat " * 900]
        body = {"model": "embedder", "input": texts}
        same = self.daemon.complete("/v1/embeddings", **body, truncate=True)
        for ours, theirs in zip(same["data"], client.embed(**body).embeddings, strict=True):
            length = math.hypot(*ours["embedding"])
            self.assertLess(math.dist([one / length for one in ours["embedding"]], theirs), 1e-6)
        self.assertEqual(self.daemon.complete("/api/embed", **body)["egang"]["truncated"], 1)
        old = client.embeddings("embedder", texts[0]).embedding
        self.assertEqual(old, same["data"][0]["embedding"])

    def test_a_vector_from_ollamas_route_has_the_length_1_whatever_the_model(self):
        source = make_models(self.folder)["embedder"]
        modules = json.loads((source / "modules.json").read_text())
        kept = [module for module in modules if "Normalize" not in module["type"]]
        (source / "modules.json").write_text(json.dumps(kept))
        daemon = self.start_daemon(models=[source])
        plain = daemon.complete("/v1/embeddings", input="a cat")["data"][0]["embedding"]
        self.assertGreater(abs(math.hypot(*plain) - 1), 0.1)
        unit = daemon.complete("/api/embed", model="embedder", input="a cat")["embeddings"][0]
        self.assertAlmostEqual(math.hypot(*unit), 1, 6)

    def test_one_conversation_has_one_hash_through_all_four_apis(self):
        controls = ["<|im_start|>", "<|im_end|>"]
        folder = TransformersModel(controls=controls, template=THINKING).save(self.folder / "m")
        daemon = self.start_daemon(models=[folder])
        function = TOOLS[0]["function"]
        call = {"name": "lamp", "arguments": '{"on": 1}'}
        system = [{"role": "system", "content": "Be brief."}]
        drawing = {"temperature": 0, "ignore_eos": True}
        bodies = {
            "/api/chat": {
                "messages": system + LOOP,
                "tools": TOOLS,
                "options": {"num_predict": 40},
                "stream": False,
            },
            CHAT: {
                "messages": [
                    *system,
                    *ASK,
                    {"role": "assistant", "tool_calls": [{"id": "c", "function": call}]},
                    {"role": "tool", "tool_call_id": "c", "content": "lit"},
                ],
                "tools": TOOLS,
                "max_tokens": 40,
            },
            "/v1/responses": {
                "input": [
                    *system,
                    *ASK,
                    {"type": "function_call", "call_id": "c", **call},
                    {"type": "function_call_output", "call_id": "c", "output": "lit"},
                ],
                "tools": [{"type": "function", **function}],
                "max_output_tokens": 40,
            },
            "/v1/messages": {
                "system": "Be brief.",
                "messages": [
                    *ASK,
                    {
                        "role": "assistant",
                        "content": [
                            {"type": "tool_use", "id": "c", "name": "lamp", "input": {"on": 1}}
                        ],
                    },
                    {
                        "role": "user",
                        "content": [{"type": "tool_result", "tool_use_id": "c", "content": "lit"}],
                    },
                ],
                "tools": [{"name": "lamp", "input_schema": SCHEMA}],
                "max_tokens": 40,
            },
        }

        def hashes(**more):
            replies = [
                daemon.complete(route, model="m", **body, **drawing, **more)
                for route, body in bodies.items()
            ]
            self.assertGreater(len(replies[0]["egang"]["tokens"]), 5)
            return {reply["egang"]["logits_hash"] for reply in replies}

        usual, quiet = hashes(), hashes(chat_template_kwargs={"enable_thinking": False})
        self.assertEqual((len(usual), len(quiet), len(usual | quiet)), (1, 1, 2))
        for switch in (
            {"think": False},
            {"enable_thinking": False},
            {"thinking": {"type": "disabled"}},
        ):
            self.assertEqual(hashes(**switch), quiet)

    def test_options_draw_as_the_same_fields_do_and_unknown_ones_are_named(self):
        daemon = self.start_daemon()

        def tokens(**options):
            body = {"model": "tiny", "prompt": "a", "raw": True, "stream": False, "flavour": 1}
            reply = daemon.complete("/api/generate", **body, options={"num_predict": 30, **options})
            return reply["egang"]["tokens"], reply["egang"]["ignored"]

        def plain(**fields):
            return daemon.complete(prompt="a", **fields)["egang"]["tokens"]

        usual = plain(max_tokens=30, seed=3, temperature=0.8, top_k=40, top_p=0.9)
        self.assertEqual(tokens(seed=3, num_ctx=2, num_thread=99, num_gpu=1), (usual, ["flavour"]))
        own = {"seed": 4, "temperature": 1.5, "top_k": 9, "top_p": 1, "repeat_penalty": 1.3}
        wanted = plain(max_tokens=30, **own)
        self.assertNotEqual(wanted, usual)
        self.assertEqual(tokens(**own, mirostat=2), (wanted, ["flavour", "options.mirostat"]))
        self.assertEqual(plain(options={"num_predict": 30, "num_ctx": 9, **own}), wanted)

    def test_a_context_goes_before_the_next_prompt_and_comes_from_the_cache(self):
        body = {"model": "talker", "stream": False, "options": {"temperature": 0}}
        first = self.serve().complete("/api/generate", prompt="one", **body)
        self.assertEqual(len(first["context"]), first["prompt_eval_count"] + first["eval_count"])
        alone = self.daemon.complete("/api/generate", prompt="two", **body)["context"]
        second = self.daemon.complete(
            "/api/generate", prompt="two", context=first["context"], **body
        )
        self.assertEqual(second["context"], first["context"] + alone)

    def test_keep_alive_loads_keeps_and_unloads_a_model(self):
        daemon = self.serve()

        def seconds_left(**fields):
            self.assertEqual(
                daemon.complete("/api/chat", model="talker", **fields)["done_reason"], "load"
            )
            expiry = datetime.fromisoformat(self.loaded()["talker:latest"]["expires_at"])
            return expiry.timestamp() - time.time()

        self.assertAlmostEqual(seconds_left(), 300, delta=60)
        for given, seconds in (
            (7000, 7000),
            ("1h30m", 5400),
            ("2.5h", 9000),
            ("900", 900),
            (None, 900),
        ):
            self.assertAlmostEqual(seconds_left(keep_alive=given), seconds, delta=60)
        for given in (-1, "-1s", "-1m", 1e300):
            self.assertGreater(seconds_left(keep_alive=given), 50 * 365 * 86400)
        for given in ("", "5 minutes", "1d", "inf", "nan", True, "--1s"):
            status, reply = daemon.call("/api/chat", {"model": "talker", "keep_alive": given})
            self.assertEqual((status, "keep_alive" in reply["error"]), (400, True), given)

        for zero in (0, "0s"):
            daemon.complete("/api/embed", model="embedder", keep_alive="1h")
            self.assertIn("embedder:latest", self.loaded())
            daemon.complete("/api/generate", model="embedder:latest", keep_alive=zero)
            self.assertEqual(list(self.loaded()), ["talker:latest"])
        daemon.complete(
            "/api/chat",
            model="talker",
            messages=ASK,
            stream=False,
            keep_alive=0,
            options={"num_predict": 2},
        )
        wait_for(lambda: not self.loaded())
        self.assertAlmostEqual(seconds_left(), 300, delta=60)

    def test_keep_alive_does_not_take_a_kept_model_from_its_owner(self):
        daemon = self.start_daemon("--listen", "127.0.0.1:0")
        self.daemon = daemon
        body = {
            "model": "llama3",
            "prompt": "a",
            "raw": True,
            "stream": False,
            "options": {"num_predict": 1},
        }
        self.assertEqual(
            daemon.complete("/api/generate", **body, keep_alive=0)["model"], "tiny:latest"
        )
        daemon.address()
        with self.as_user(4242):
            sent = daemon.send("/api/generate", {"model": "tiny", "keep_alive": 0}, tcp=True)
        self.assertEqual(sent.getresponse().status, 403)
        self.assertEqual(list(self.loaded()), ["tiny:latest"])
        daemon.complete("/api/generate", model="tiny", keep_alive=0)
        self.assertEqual(self.loaded(), {})

    def test_a_waiting_stream_of_lines_stays_alive_and_ends_in_ollamas_error(self):
        daemon = self.start_daemon(*self.endless_options(), "--parallel", "1", "--drain", "0")
        body = {"model": "tiny", "prompt": "a", "raw": True, "ignore_eos": True}
        daemon.send("/api/generate", {**body, "stream": False})
        daemon.await_status(running=1)
        response = daemon.send("/api/generate", body).getresponse()
        beat = json.loads(response.readline())
        self.assertEqual((beat["response"], beat["done"]), ("", False))
        daemon.stop()
        self.assertEqual(list(json.loads(response.readlines()[-1])), ["error"])
