"""usage: record_ollama.py OLLAMA EGANG

Starts the real server on loopback, sends it the requests of tests/daemon/ollama_cases.py, and
writes the statuses, fields and types of its replies to ollama.json."""

import http.client
import json
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "daemon"))
from harness import wait_for
from ollama_cases import CASES, make_models, shape_of_reply

TURNS = "{{ range .Messages }}<|im_start|>{{ .Role }}\n{{ .Content }}%s<|im_end|>\n{{ end }}"
ANSWER = "<|im_start|>assistant\n"
CALLS = (
    "{{ if .ToolCalls }}{{ range .ToolCalls }}<tool_call>\n"
    '{"name": "{{ .Function.Name }}", "arguments": {{ .Function.Arguments }}}\n'
    "</tool_call>{{ end }}{{ end }}"
)
# The real server learns from a Go template what a model can do.
TEMPLATES = {
    "talker": TURNS % "" + ANSWER,
    "caller": "{{ .Tools }}" + TURNS % CALLS + ANSWER,
    "thinker": TURNS % "{{ if .Thinking }}<think>{{ .Thinking }}</think>{{ end }}" + ANSWER,
    "coder": "<|fim_prefix|>{{ .Prompt }}<|fim_suffix|>{{ .Suffix }}<|fim_middle|>",
    "embedder": "{{ .Prompt }}",
}


def record(ollama, egang, folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    os.environ.update(HOME=str(folder), EGANG_CACHE=str(folder), OLLAMA_NO_CLOUD="1")
    os.environ.update(OLLAMA_HOST=f"127.0.0.1:{port}", OLLAMA_MODELS=str(folder / "store"))
    with subprocess.Popen([ollama, "serve"]) as server:
        try:
            wait_for(lambda: subprocess.call([ollama, "list"]) == 0)
            for name, source in make_models(folder).items():
                file = subprocess.check_output([egang, "pull", source], text=True).strip()
                (folder / "Modelfile").write_text(f'FROM {file}\nTEMPLATE """{TEMPLATES[name]}"""')
                subprocess.check_call([ollama, "create", name], cwd=folder)
            connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
            return {name: shape_of_reply(connection, *case) for name, case in CASES.items()}
        finally:
            server.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work:
        shapes = record(*sys.argv[1:], Path(work))
    lines = [f"{json.dumps(name)}: {json.dumps(shape)}" for name, shape in shapes.items()]
    Path(__file__).with_name("ollama.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
