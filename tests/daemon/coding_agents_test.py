"""What coding agents send, and the Codex CLI itself."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from harness import CHAT, ENDLESS, PATIENCE, ProgramTest
from scripted_model import CHATML, scripted_model

RESPONSES, MESSAGES = "/v1/responses", "/v1/messages"
ASK = [{"role": "user", "content": "Hi"}]
PATH = {"type": "object", "properties": {"path": {"type": "string"}}, "required": ["path"]}
READ = {"type": "function", "name": "read", "parameters": PATH}
LARK = {"type": "grammar", "syntax": "lark", "definition": "start: /[^$]+/"}
PATCH = '*** Begin Patch\n+"a"\n'

# Runs its arguments with a loopback interface that nothing else can reach.
WITH_LOOPBACK = """import fcntl, os, socket, struct, sys
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 0x41))
os.execv(sys.argv[1], sys.argv[1:])"""


def calling(name, **arguments):
    return [f"<tool_call>\n{json.dumps({'name': name, 'arguments': arguments})}\n</tool_call>"]


class CodingAgentsTest(ProgramTest):
    def serve(self, pieces):
        self.model = scripted_model(self.folder / "model", pieces)
        self.daemon = self.start_daemon("--listen", "127.0.0.1:0")
        return self.library("openai").OpenAI(
            base_url=f"http://{self.daemon.address()}/v1", api_key="none", max_retries=0
        )

    def test_a_namespaces_function_is_called_by_its_own_name_and_goes_back_the_same_way(self):
        client = self.serve(calling("mcp__files__read", path="a.c"))
        tools = [
            READ,
            {"type": "namespace", "name": "mcp__files", "description": "F", "tools": [READ]},
        ]
        with client.responses.stream(model="x", input=ASK, tools=tools) as stream:
            (item,) = stream.get_final_response().output
        self.assertEqual((item.namespace, item.name), ("mcp__files", "read"))
        result = {"type": "function_call_output", "call_id": item.call_id, "output": "text"}
        sizes = [
            client.responses.create(model="x", input=[*ASK, one, result], tools=tools).usage
            for one in (item, item.model_copy(update={"namespace": None}))
        ]
        self.assertEqual(sizes[0].input_tokens - sizes[1].input_tokens, len("mcp__files__"))

    def test_a_custom_tool_gets_raw_text_on_both_of_openais_routes(self):
        client = self.serve(calling("apply_patch", input=PATCH))
        tools = [READ, {"type": "custom", "name": "apply_patch", "format": LARK}]
        with client.responses.stream(model="x", input=ASK, tools=tools) as stream:
            deltas = [one.delta for one in stream if one.type.endswith("tool_call_input.delta")]
            response = stream.get_final_response()
        (item,) = response.output
        self.assertEqual((item.type, item.input, deltas), ("custom_tool_call", PATCH, [PATCH]))
        self.assertEqual(response.egang["unenforced"], ["lark"])
        result = {"type": "custom_tool_call_output", "call_id": item.call_id, "output": "Done."}
        again = client.responses.create(model="x", input=[*ASK, item, result], tools=tools)
        self.assertGreater(again.usage.input_tokens, response.usage.input_tokens + len(PATCH))

        tools = [{"type": "custom", "custom": {"name": "apply_patch"}}]
        message = (
            client.chat.completions.create(model="x", messages=ASK, tools=tools).choices[0].message
        )
        self.assertEqual(message.tool_calls[0].custom.input, PATCH)
        prompt = self.daemon.complete(
            "/apply-template", messages=[*ASK, message.model_dump()], tools=tools
        )
        self.assertIn(calling("apply_patch", input=PATCH)[0], prompt["prompt"])

    def test_a_hosted_tool_is_left_out_and_the_reply_says_so(self):
        self.daemon = self.start_daemon()
        bodies = {
            RESPONSES: (
                {"input": ASK, "max_output_tokens": 1},
                {"tools": [{"type": "web_search"}]},
            ),
            CHAT: ({"messages": ASK, "max_tokens": 1}, {"web_search_options": {}}),
            MESSAGES: (
                {"messages": ASK, "max_tokens": 1},
                {"tools": [{"type": "web_search_20250305", "name": "web_search"}]},
            ),
        }
        for route, (body, hosted) in bodies.items():
            plain, reply = (
                self.daemon.complete(route, **body, **more)["egang"] for more in ({}, hosted)
            )
            self.assertNotIn("tools_left_out", plain)
            self.assertRegex("".join(reply["tools_left_out"]), "^web_search")
            self.assertEqual(reply["logits_hash"], plain["logits_hash"])
        status, reply = self.daemon.call(RESPONSES, {"input": ASK, "tools": [{"type": "functoin"}]})
        self.assertEqual((status, reply["error"]["param"]), (400, "tools[0].type"))

    def test_each_field_of_the_client_packages_is_accepted_or_known_to_change_an_answer(self):
        daemon = self.start_daemon()
        values = {
            "text": {"verbosity": "low"},
            "verbosity": "high",
            "reasoning": {"context": "auto", "mode": "standard", "summary": "auto"},
            "thinking": {"type": "adaptive", "display": "omitted", "block_binding": {}},
            "modalities": ["text"],
            "reasoning_effort": "low",
            **dict.fromkeys(["n", "seed", "temperature", "top_p", "max_completion_tokens"], 1),
            **dict.fromkeys(["frequency_penalty", "presence_penalty", "top_logprobs"], 0),
            **dict.fromkeys(["background", "logprobs", "parallel_tool_calls", "stream"], False),
            **dict.fromkeys(["functions", "include", "mcp_servers", "stop", "stop_sequences"], ()),
            **dict.fromkeys(
                ["function_call", "instructions", "prompt_cache_key", "system"], "auto"
            ),
        }
        stateful = {"conversation", "previous_response_id", "prompt", "thread", "compaction"}
        refused = {"audio", "image", "moderation", *stateful}
        offered = {"allowed_callers": ["direct"], "defer_loading": True}
        routes = {
            CHAT: ("openai.types.chat.completion", {"messages": ASK, "max_tokens": 1, "tools": []}),
            RESPONSES: (
                "openai.types.responses.response",
                {
                    "input": ASK,
                    "max_output_tokens": 1,
                    "tools": [{**READ, **offered, "async": False}],
                },
            ),
            MESSAGES: (
                "anthropic.types.beta.message",
                {
                    "messages": ASK,
                    "max_tokens": 1,
                    "tools": [
                        {"name": "f", "input_schema": PATH, "input_examples": [{}], **offered}
                    ],
                },
            ),
        }
        for route, (module, body) in routes.items():
            types = vars(self.library(module + "_create_params"))
            (fields,) = (one for name, one in types.items() if name.endswith("ParamsStreaming"))
            self.assertGreater(len(fields.__annotations__), 25)
            for field in fields.__annotations__.keys() - {"tool_choice"}:
                status, reply = daemon.call(route, {field: values.get(field, {}), **body})
                self.assertEqual(status, 400 if field in refused else 200, (field, reply))

    def test_a_stream_that_waits_sends_its_apis_own_events(self):
        daemon = self.start_daemon("--parallel", "1", *self.endless_options())
        daemon.send("/v1/completions", {**ENDLESS, "stream": True}).getresponse()
        expected = {
            RESPONSES: ({"input": ASK}, 2, {"type": "response.in_progress", "sequence_number": 2}),
            MESSAGES: ({"messages": ASK}, 1, {"type": "ping"}),
            CHAT: ({"messages": ASK}, 1, {"object": "chat.completion.chunk"}),
        }
        streams = [
            daemon.send(route, {**one[0], "stream": True}) for route, one in expected.items()
        ]
        for stream, (_, opening, wanted) in zip(streams, expected.values(), strict=True):
            lines = (line for line in stream.getresponse() if line.startswith((b"data", b":")))
            event = [next(lines) for _ in range(opening + 1)][-1]
            self.assertLessEqual(wanted.items(), json.loads(event.removeprefix(b"data: ")).items())

    def test_anthropics_client_lists_the_model_and_learns_that_the_context_is_full(self):
        daemon = self.start_daemon("--ctx", "128", "--listen", "127.0.0.1:0")
        client = self.library("anthropic").Anthropic(
            base_url=f"http://{daemon.address()}", api_key="none", _strict_response_validation=True
        )
        (model,) = client.models.list()
        self.assertEqual((model.type, model.max_input_tokens), ("model", 128))
        self.assertEqual(client.models.retrieve(model.id), model)
        reasons = [
            daemon.complete(MESSAGES, messages=ASK, max_tokens=most, ignore_eos=True)["stop_reason"]
            for most in (4, 32000)
        ]
        self.assertEqual(reasons, ["max_tokens", "model_context_window_exceeded"])

    def test_a_billing_line_stays_out_of_the_prompt(self):
        daemon = self.start_daemon()
        system = [{"type": "text", "text": "Keep it short."}]
        billing = {"type": "text", "text": "x-anthropic-billing-header: cc_version=2.1; cch=9f8e7;"}
        plain = daemon.complete(MESSAGES, messages=ASK, system=system, max_tokens=1)["egang"]
        billed = daemon.complete(MESSAGES, messages=ASK, system=[billing, *system], max_tokens=1)
        self.assertEqual(billed["egang"]["logits_hash"], plain["logits_hash"])
        self.assertEqual(billed["usage"]["cache_read_input_tokens"], plain["prompt_tokens"] - 1)

    def test_codex_reads_a_file_and_edits_it(self):
        codex = Path(self.library("codex_cli_bin").__file__).parent / "bin/codex"
        work, home = self.folder / "work", self.folder / "home"
        work.mkdir()
        home.mkdir()
        (work / "note.txt").write_text("The colour is grene.\n")
        patch = "*** Update File: note.txt\n@@\n-The colour is grene.\n+The colour is green."
        edit = f"apply_patch <<'E'\n*** Begin Patch\n{patch}\n*** End Patch\nE"
        # The template cues the next step only once the result of the last is in the conversation.
        cues = (
            "{% set last = messages[-1].content %}"
            "{{ '<|done|>' if 'Success' in last else '<|edit|>' if 'grene' in last }}"
        )
        cued = {"<|edit|>": calling("exec_command", cmd=edit), "<|done|>": ["It is mended."]}
        reading = calling("exec_command", cmd="cat note.txt")
        self.model = scripted_model(self.folder / "model", reading, CHATML + cues, cued=cued)

        # Codex calls its maker's servers too, so the two run in a network of their own.
        alone = [shutil.which("unshare"), "--map-root-user", "--net"]
        if subprocess.run([*alone, "true"], check=False).returncode != 0:
            self.skipTest("this user cannot make a network namespace")
        daemon = self.start_daemon(
            *("--listen", "127.0.0.1:8080", "--ctx", "65536"),
            prefix=[*alone, sys.executable, "-c", WITH_LOOPBACK],
        )
        (home / "config.toml").write_text(
            'model = "local"\nmodel_provider = "egang"\n'
            '[model_providers.egang]\nname = "Elastic Gang"\nbase_url = "http://127.0.0.1:8080/v1"\n'
        )
        enter = ["nsenter", "--target", str(daemon.process.pid), "--user", "--net"]
        options = ["--skip-git-repo-check", "--sandbox", "danger-full-access"]
        done = subprocess.run(
            [
                *enter,
                "--preserve-credentials",
                codex,
                "exec",
                *options,
                "Mend the typo in note.txt.",
            ],
            cwd=work,
            env={"HOME": str(home), "CODEX_HOME": str(home), "PATH": "/usr/bin:/bin"},
            input="",
            capture_output=True,
            text=True,
            timeout=3 * PATIENCE,
            check=False,
        )
        self.assertEqual((done.returncode, done.stdout), (0, "It is mended.\n"), done.stderr)
        self.assertEqual((work / "note.txt").read_text(), "The colour is green.\n")
