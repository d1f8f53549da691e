"""What a schema costs a request and its neighbours, and what rendering a conversation costs."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

from bench.programs import Daemon, Json, daemon, encode_request
from bench.report import show, show_ratio

CHAT = "/v1/chat/completions"
ASK = {"messages": [{"role": "user", "content": "List some people."}], "ignore_eos": True}
TOKENS = 96
TEXT = {"type": "string"}


def record(**properties: Json) -> Json:
    return {"type": "object", "properties": properties, "required": list(properties)}


def people(tag: str = "") -> Json:
    """Random weights never close a string, so these are short and the answer gets around."""
    fields: dict[str, Json] = {
        f"name{tag}": {**TEXT, "maxLength": 24},
        f"age{tag}": {"type": "integer", "minimum": 0, "maximum": 120},
        f"role{tag}": {"enum": ["author", "editor", "reader"]},
        f"born{tag}": {**TEXT, "format": "date"},
        f"active{tag}": {"type": "boolean"},
    }
    return record(people={"type": "array", "items": record(**fields), "minItems": 50})


def shaped(schema: Json) -> Json:
    return {"response_format": {"type": "json_schema", "json_schema": {"schema": schema}}}


def many_tools(count: int, tag: str = "") -> list[Json]:
    def function(name: str) -> Json:
        fields = {f"{name}_path": TEXT, f"{name}_count": {"type": "integer"}}
        return {"name": name, "description": "Does one thing. " * 8, "parameters": record(**fields)}

    return [{"type": "function", "function": function(f"tool{tag}_{n}")} for n in range(count)]


def milliseconds(server: Daemon, route: str, body: Json) -> float:
    request = encode_request(route, body)
    start = time.monotonic()
    server.exchange(request)
    return (time.monotonic() - start) * 1000


def measure_decode(server: Daemon, rounds: int) -> None:
    def speed(temperature: float, more: Json) -> float:
        body = {**ASK, "max_tokens": TOKENS, "temperature": temperature, "seed": 1, **more}
        return float(server.call(CHAT, body)["egang"]["decode_tok_s"])

    for name, schema in {"records": people(), "free text": record(text=TEXT)}.items():
        for temperature in (0, 1):
            pairs = [
                (speed(temperature, shaped(schema)), speed(temperature, {})) for _ in range(rounds)
            ]
            bound, free = map(list, zip(*pairs, strict=True))
            show_ratio(f"decode, {name}, temperature {temperature}", bound, free, "tok/s")


def waited_ms(server: Daemon, more: Json) -> float:
    """All of a request's time that is not the gang's."""
    start = time.monotonic()
    reply = server.call(CHAT, {**ASK, "max_tokens": 1, "temperature": 0, **more})
    return (time.monotonic() - start) * 1000 - float(reply["egang"]["generation_ns"]) / 1e6


def gaps_of_stream(path: Path) -> list[float]:
    body = {"prompt": [100], "max_tokens": TOKENS, "temperature": 0, "ignore_eos": True}
    times = []
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(path))
        connection.sendall(encode_request("/v1/completions", {**body, "stream": True}))
        while b"[DONE]" not in connection.recv(1 << 16):
            times.append(time.monotonic() * 1000)
    return [later - earlier for earlier, later in pairwise(times[2:])]


def measure_schemas(model: Path, rounds: int) -> None:
    with daemon(model, "--chat-format", "chatml") as server:
        show("the first schema of all", [waited_ms(server, shaped(people()))], "ms")
        show(
            "a later one", [waited_ms(server, shaped(people(str(n)))) for n in range(rounds)], "ms"
        )
        measure_decode(server, rounds)

        alone, beside, compiled = [], [], []
        for turn in range(rounds):
            alone.append(max(gaps_of_stream(server.path)))
            with ThreadPoolExecutor(1) as pool:
                gaps = pool.submit(gaps_of_stream, server.path)
                tools = [tool["function"]["parameters"] for tool in many_tools(128, str(turn))]
                compiled.append(waited_ms(server, shaped({"anyOf": tools})))
            beside.append(max(gaps.result()))
        show("a new schema of 128 tools' parameters, beside a stream", compiled, "ms")
        show_ratio("that stream's longest gap, against alone", beside, alone, "ms")


def conversation(messages: int, tools: int) -> Json:
    turns: list[Json] = []
    for number in range(messages // 4):
        call_id = f"call{number:05}"
        function = {
            "name": "tool_0",
            "arguments": json.dumps({"tool_0_path": "/a/b", "tool_0_count": 3}),
        }
        turns += [
            {
                "role": "assistant",
                "content": "",
                "tool_calls": [{"id": call_id, "function": function}],
            },
            {"role": "tool", "tool_call_id": call_id, "content": "A line of the result.\n" * 10},
            {"role": "assistant", "content": "That is done. " * 10},
            {"role": "user", "content": "Now do the next one. " * 5},
        ]
    return {"messages": [turns[-1], *turns], "tools": many_tools(tools)}


def measure_rendering(model: Path, template: Path | None, rounds: int) -> None:
    with daemon(model, *(["--chat-template-file", str(template)] if template else [])) as server:
        bodies = conversation(2000, 128), conversation(200, 13)
        server.call("/apply-template", bodies[0])
        times = [
            [milliseconds(server, "/apply-template", body) for body in bodies]
            for _ in range(rounds)
        ]
        large, small = map(list, zip(*times, strict=True))
        show_ratio(template.stem if template else "the model's template", large, small, "ms")
