"""A call of the tool f, written as each family of models writes it."""

import json

GEMMA_QUOTE = '<|"|>'


def in_gemma(value):
    if isinstance(value, str):
        return GEMMA_QUOTE + value + GEMMA_QUOTE
    if isinstance(value, list):
        return "[" + ",".join(map(in_gemma, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{in_gemma(one)}" for key, one in value.items()) + "}"
    return json.dumps(value)


def json_call(arguments):
    call = json.dumps({"name": "f", "arguments": arguments})
    return f"<tool_call>\n{call}\n</tool_call>"


def tagged_call(arguments):
    texts = {key: v if isinstance(v, str) else json.dumps(v) for key, v in arguments.items()}
    inside = "".join(f"<parameter={key}>\n{text}\n</parameter>\n" for key, text in texts.items())
    return f"<tool_call>\n<function=f>\n{inside}</function>\n</tool_call>"


def gemma_call(arguments):
    return f"<|tool_call>call:f{in_gemma(arguments)}<tool_call|>"


def python_call(arguments):
    inside = ", ".join(f"{key}={value!r}" for key, value in arguments.items())
    return f"<|tool_call_start|>[f({inside})]<|tool_call_end|>"


JSON_SIGNS = '<tool_call> "name": "trial_tool", "arguments"'
# The signs by which a template is known to have a syntax, and its writer.
NOTATIONS = {
    JSON_SIGNS: json_call,
    "<tool_call>\n<function= <parameter=": tagged_call,
    "<|tool_call>call:": gemma_call,
    "<|tool_call_start|>": python_call,
}
