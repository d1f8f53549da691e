"""Requests for Ollama's API, and the models that they name. tests/oracle/record_ollama.py has
sent them to the real server."""

import json
import re

import tiny_encoders
from scripted_model import CHATML, THINKING, scripted_model

FILL = ["<|fim_prefix|>", "<|fim_suffix|>", "<|fim_middle|>"]
CALL = ["<tool_call>", '\n{"name": "lamp", "arguments": {"on": true}}\n', "</tool_call>"]
THOUGHT = ["<think>", "First", " this.", "</think>", "Done", " now"]
ASK = [{"role": "user", "content": "Light the hall."}]
SCHEMA = {"type": "object", "properties": {"on": {"type": "boolean"}}, "required": ["on"]}
TOOLS = [{"type": "function", "function": {"name": "lamp", "parameters": SCHEMA}}]
LOOP = [
    *ASK,
    {"role": "assistant", "tool_calls": [{"function": {"name": "lamp", "arguments": {"on": 1}}}]},
    {"role": "tool", "tool_name": "lamp", "content": "lit"},
]


def make_models(folder):
    """Folders of safetensors, by name."""
    return {
        "talker": scripted_model(folder / "talker", ["Hello", " there"]),
        "caller": scripted_model(folder / "caller", CALL),
        "thinker": scripted_model(folder / "thinker", THOUGHT, THINKING),
        "coder": scripted_model(folder / "coder", ["return", " 1"], CHATML, FILL),
        "embedder": tiny_encoders.write_folder(
            tiny_encoders.read_case("bert"), folder / "embedder"
        ),
    }


def chat(model="talker", **fields):
    options = {"temperature": 0, "num_predict": 30, **fields.pop("options", {})}
    body = {"model": model, "messages": ASK, "stream": False, "options": options, **fields}
    return "POST", "/api/chat", body


def generate(model="talker", **fields):
    body = chat(model, **{"prompt": "Light the hall.", **fields})[2]
    del body["messages"]
    return "POST", "/api/generate", body


def embed(route="embed", **fields):
    return "POST", f"/api/{route}", {"model": "embedder", **fields}


CASES = {
    "root": ("GET", "/", None),
    "version": ("GET", "/api/version", None),
    "tags": ("GET", "/api/tags", None),
    "tags after two slashes": ("GET", "//api/tags", None),
    "tags by the wrong method": ("POST", "/api/tags", {}),
    "show": ("POST", "/api/show", {"model": "talker"}),
    "show by name": ("POST", "/api/show", {"name": "talker:latest"}),
    "show an unknown model": ("POST", "/api/show", {"model": "absent"}),
    "show no model": ("POST", "/api/show", {}),
    "chat": chat(),
    "ps": ("GET", "/api/ps", None),
    "chat streamed": chat(stream=None),
    "chat with a tag": chat("talker:latest"),
    "chat in capitals": chat("Talker"),
    "chat cut short": chat(options={"num_predict": 1}),
    "chat with a stop string": chat(options={"stop": [" there"]}),
    "chat with options for the runner": chat(options={"num_thread": 1, "num_gpu": 0}),
    "chat with an unknown option": chat(options={"flavour": 1}),
    "chat with an unknown field": chat(flavour=1),
    "chat with a bad option": chat(options={"temperature": "hot"}),
    "chat with empty fields": chat(format="", tools=[], keep_alive=None),
    "chat with logprobs": chat(logprobs=True, top_logprobs=2),
    "chat with too many logprobs": chat(logprobs=True, top_logprobs=21),
    "chat with a call": chat("caller", tools=TOOLS),
    "chat with a streamed call": chat("caller", tools=TOOLS, stream=True),
    "chat after a result": chat("caller", tools=TOOLS, messages=LOOP),
    "chat with thoughts": chat("thinker", think=True),
    "chat with streamed thoughts": chat("thinker", think=True, stream=True),
    "chat with thoughts of a model that has none": chat(think=True),
    "chat without thoughts": chat(think=False),
    "chat with a bad think": chat("thinker", think="deeply"),
    "chat in json": chat(format="json"),
    "chat with a schema": chat(format=SCHEMA),
    "chat with a bad format": chat(format="yaml"),
    "chat with keep_alive in words": chat(keep_alive="1h30m"),
    "chat with keep_alive for ever": chat(keep_alive="-1s"),
    "chat with a bad keep_alive": chat(keep_alive="soon"),
    "chat with an unknown model": chat("absent"),
    "chat with an embedder": chat("embedder"),
    "chat with no model": chat(None),
    "chat with bad messages": chat(messages="hello"),
    "chat with an unknown role": chat(messages=[{"role": "pirate", "content": "a"}, *ASK]),
    "chat past the context": chat(messages=[{"role": "user", "content": "a " * 5000}]),
    "chat that is no JSON": ("POST", "/api/chat", "{"),
    "chat with no body": ("POST", "/api/chat", ""),
    "chat that loads": chat(messages=[]),
    "chat that unloads": chat(messages=[], keep_alive=0),
    "generate": generate(),
    "generate streamed": generate(stream=None),
    "generate with a system message": generate(system="Be brief."),
    "generate raw": generate(raw=True),
    "generate raw with a system message": generate(raw=True, system="Be brief."),
    "generate with a context": generate(context=[97, 98]),
    "generate with a template": generate(template="Q: {{ .Prompt }}"),
    "generate with thoughts": generate("thinker", think=True),
    "generate with a suffix": generate("coder", suffix="\n"),
    "generate with a suffix for a model that takes none": generate(suffix="\n"),
    "generate with an unknown model": generate("absent"),
    "generate that loads": generate(prompt="", stream=None),
    "generate that unloads": generate(prompt=None, keep_alive=0, stream=None),
    "generate that unloads an unknown model": generate("absent", prompt=None, keep_alive=0),
    "embed a text": embed(input="the cat"),
    "embed a list": embed(input=["the cat", "a mat"], dimensions=8),
    "embed nothing": embed(input=[]),
    "embed an empty text in a list": embed(input=["the cat", ""]),
    "embed numbers": embed(input=[1, 2]),
    "embed too much": embed(input="cat " * 900),
    "embed too much with no cut": embed(input="cat " * 900, truncate=False),
    "embed with an unknown model": embed(model="absent", input="a"),
    "embed with a chat model": embed(model="talker", input="a"),
    "embeddings": embed("embeddings", prompt="the cat"),
    "embeddings of nothing": embed("embeddings"),
    "embeddings of too much": embed("embeddings", prompt="cat " * 900),
    "delete an unknown model": ("DELETE", "/api/delete", {"model": "absent"}),
    "pull no model": ("POST", "/api/pull", {}),
    "an unknown route": ("GET", "/api/absent", None),
}


def types_in(value, path=""):
    """The type at each path. A model's own keys, and our additions, are left out."""
    kinds = {dict: "object", list: "array", str: "string", bool: "boolean", type(None): "null"}
    kind = kinds.get(type(value), "number")
    if kind == "string" and re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)", value):
        kind = "time"
    found = {f"{path}: {kind}"} if path else set()
    if path.endswith("done_reason"):
        found.add(f"{path} = {value}")
    if isinstance(value, list):
        found = found.union(*(types_in(item, path + "[]") for item in value))
    elif isinstance(value, dict) and not path.endswith(("model_info", "arguments")):
        inner = [types_in(one, f"{path}.{key}") for key, one in value.items() if key != "egang"]
        found = found.union(*inner)
    return found


def shape_of_reply(connection, method, path, body):
    connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body)
    response = connection.getresponse()
    kind = response.getheader("Content-Type", "").partition(";")[0]
    data = response.read()
    lines = data.splitlines() if "json" in kind else []
    types = set().union(*(types_in(json.loads(line)) for line in lines))
    return {"status": response.status, "type": kind, "fields": sorted(types)}
