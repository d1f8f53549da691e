"""usage: ollama_clients.py EGANGD MODEL

Chats, calls a tool, asks for a schema, thinks and embeds through Ollama's Python client and
langchain-ollama, at their default address. With $OLLAMA, it also runs that command, and with
$OPEN_WEBUI that server. MODEL is a name on the hub, and only one that can think is asked to."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import ollama
from langchain_core.messages import HumanMessage
from langchain_core.tools import tool
from langchain_ollama import ChatOllama, OllamaEmbeddings, OllamaLLM
from pydantic import BaseModel

EMBEDDER = "hf.co/sentence-transformers/all-MiniLM-L6-v2"
CAPITAL = "What is the capital of France?"
WEATHER = "What is the weather in Oslo?"
NOTES = ["Tomatoes need sun.", "My dog is called Biscuit."]


class City(BaseModel):
    name: str
    country: str


def get_weather(city: str) -> str:
    """Gets the weather.

    Args:
        city: The name of the city
    """
    return f"It is 17 degrees in {city}."


@contextmanager
def serving(command, address, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            while True:
                assert process.poll() is None, f"{command[0]} has ended"
                try:
                    httpx.get(address)
                    break
                except httpx.ConnectError:
                    time.sleep(0.3)
            yield
        finally:
            process.terminate()


def check(name, holds, seen):
    print("ok  " if holds else "FAIL", name, repr(seen)[:150], flush=True)
    return holds


def python_client(model, thinks):
    greedy = {"options": {"temperature": 0, "num_predict": 2000}, "think": False}
    asked = [{"role": "user", "content": CAPITAL}]
    text = "".join(
        part.message.content for part in ollama.chat(model, asked, stream=True, **greedy)
    )
    yield check("client: chat", "Paris" in text, text)
    text = ollama.chat(model, asked, format=City.model_json_schema(), **greedy).message.content
    yield check("client: schema", City.model_validate_json(text).name == "Paris", text)
    messages = [{"role": "user", "content": WEATHER}]
    messages.append(ollama.chat(model, messages, tools=[get_weather], **greedy).message)
    for call in messages[-1].tool_calls or []:
        result = get_weather(**call.function.arguments)
        messages.append({"role": "tool", "tool_name": call.function.name, "content": result})
    text = ollama.chat(model, messages, tools=[get_weather], **greedy).message.content
    yield check("client: tool loop", "17" in text, text)
    if thinks:
        message = ollama.chat(model, asked, **{**greedy, "think": True}).message
        yield check(
            "client: thoughts", message.thinking and "Paris" in message.content, message.thinking
        )
    question, *notes = ollama.embed(EMBEDDER, ["What is my pet's name?", *NOTES]).embeddings
    scores = [sum(a * b for a, b in zip(question, note, strict=True)) for note in notes]
    yield check("client: embeddings", scores[1] > scores[0], scores)


def langchain(model, thinks):
    settings = {"model": model, "temperature": 0, "num_predict": 2000, "num_ctx": 2048}
    chat = ChatOllama(**settings, reasoning=False, validate_model_on_init=True)
    text = "".join(chunk.content for chunk in chat.stream(CAPITAL))
    yield check("langchain: chat", "Paris" in text, text)
    text = OllamaLLM(**settings, reasoning=False).invoke(CAPITAL)
    yield check("langchain: generate", "Paris" in text, text)
    city = chat.with_structured_output(City).invoke(CAPITAL)
    yield check("langchain: schema", city.name == "Paris", city)
    weather = tool(get_weather)
    messages = [HumanMessage(WEATHER)]
    messages.append(chat.bind_tools([weather]).invoke(messages))
    messages += [weather.invoke(call) for call in messages[-1].tool_calls]
    text = chat.bind_tools([weather]).invoke(messages).content
    yield check("langchain: tool loop", "17" in text, text)
    if thinks:
        thoughts = ChatOllama(**settings, reasoning=True).invoke(CAPITAL).additional_kwargs
        yield check("langchain: thoughts", thoughts.get("reasoning_content"), thoughts)
    vectors = OllamaEmbeddings(model=EMBEDDER).embed_documents(NOTES)
    yield check("langchain: embeddings", [len(vector) for vector in vectors] == [384, 384], "")


def command_line(model, thinks, home):
    def run(*arguments):
        environment = {"HOME": home, "OLLAMA_NO_CLOUD": "1"}
        how = {"stdin": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": environment}
        return subprocess.check_output([os.environ["OLLAMA"], *arguments], text=True, **how)

    yield check("command: list", model in (text := run("list")), text)
    yield check("command: show", "context length" in (text := run("show", model)), text)
    text = run("run", model, CAPITAL, *(["--think"] if thinks else []))
    yield check("command: run", "Paris" in text and ("Thinking..." in text) == thinks, text)
    yield check("command: ps", model in (text := run("ps")), text)
    run("stop", model)
    yield check("command: stop", model not in (text := run("ps")), text)


def open_webui(model, home):
    settings = dict.fromkeys(["HOME", "DATA_DIR"], home) | {
        # It empties this folder as it starts.
        "STATIC_DIR": tempfile.mkdtemp(dir=home),
        "PATH": os.environ["PATH"],
        "OLLAMA_BASE_URL": "http://127.0.0.1:11434",
        "RAG_EMBEDDING_ENGINE": "ollama",
        "RAG_EMBEDDING_MODEL": EMBEDDER,
        "WEBUI_AUTH": "false",
        "OFFLINE_MODE": "true",
        "ENABLE_OPENAI_API": "false",
        "ANONYMIZED_TELEMETRY": "false",
        "DO_NOT_TRACK": "true",
    }
    address = "http://127.0.0.1:21435"
    command = [os.environ["OPEN_WEBUI"], "serve", "--host", "127.0.0.1", "--port", "21435"]
    with (
        (Path(home) / "log").open("w") as log,
        serving(command, address, env=settings, cwd=home, stdout=log, stderr=log),
    ):
        web = httpx.Client(base_url=address, timeout=900)
        token = web.post("/api/v1/auths/signin", json={"email": "", "password": ""}).json()["token"]
        web.headers["Authorization"] = f"Bearer {token}"
        names = [one["id"] for one in web.get("/api/models").json()["data"]]
        yield check("Open WebUI: models", model in names, names)

        def ask(question, **more):
            messages = [{"role": "user", "content": question}]
            params = {"temperature": 0, "max_tokens": 100, "think": False}
            body = {"model": model, "messages": messages, "params": params, **more}
            return web.post("/api/chat/completions", json=body).json()["choices"][0]["message"][
                "content"
            ]

        yield check("Open WebUI: chat", "Paris" in (text := ask(CAPITAL)), text)
        upload = {"file": ("notes.txt", "\n".join(NOTES), "text/plain")}
        file = web.post("/api/v1/files/?process_in_background=false", files=upload).json()["id"]
        text = ask("What is my dog called?", files=[{"type": "file", "id": file}])
        yield check("Open WebUI: document", "Biscuit" in text, text)
        web.post("/api/models/unload", json={"model": model}).raise_for_status()
        loaded = [one.model for one in ollama.ps().models]
        yield check("Open WebUI: unload", model not in loaded, loaded)


def main(egangd, model):
    model = model.replace("hf:", "hf.co/") + ("" if model.count(":") > 1 else ":latest")
    with tempfile.TemporaryDirectory() as home:
        command = [egangd, "--listen", "127.0.0.1:11434", "--socket", f"{home}/egang.sock"]
        with serving(command, "http://127.0.0.1:11434"):
            for name in {model, EMBEDDER + ":latest"} - {one.model for one in ollama.list().models}:
                ollama.pull(name)
            thinks = "thinking" in ollama.show(model).capabilities
            results = [*python_client(model, thinks), *langchain(model, thinks)]
            if "OLLAMA" in os.environ:
                results += command_line(model, thinks, home)
            if "OPEN_WEBUI" in os.environ:
                results += open_webui(model, home)
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
