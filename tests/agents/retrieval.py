"""Each library, unchanged, finds the note that answers a question, through one daemon."""

import re
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

import cohere
from langchain_core.vectorstores import InMemoryVectorStore
from langchain_openai import ChatOpenAI, OpenAIEmbeddings
from llama_index.core import Document, VectorStoreIndex
from llama_index.core.node_parser import SentenceSplitter
from llama_index.embeddings.openai_like import OpenAILikeEmbedding
from llama_index.llms.openai_like import OpenAILike

EMBEDDER = "all-MiniLM-L6-v2"
RERANKER = "ms-marco-MiniLM-L6-v2"
ENCODERS = (f"hf:sentence-transformers/{EMBEDDER}", f"hf:cross-encoder/{RERANKER}")

QUESTION = "What is the name of my pet?"
ANSWER = "Biscuit"
# It is neither the first note nor the last, and shares no noun with the question.
WANTED = f"My dog is called {ANSWER}."
NOTES = [
    "Tomatoes need sun.",
    "The train to Lisbon leaves at nine.",
    WANTED,
    "My landlord is called Alice.",
    "The spare key is under the blue pot.",
]
CHAT = {"model": "any", "api_key": "any", "temperature": 0, "max_tokens": 40}


def with_langchain(url):
    embeddings = OpenAIEmbeddings(
        model=EMBEDDER, base_url=f"{url}/v1", api_key="any", check_embedding_ctx_length=False
    )
    store = InMemoryVectorStore.from_texts(NOTES, embeddings)
    found = store.as_retriever(search_kwargs={"k": 1}).invoke(QUESTION)[0].page_content
    return found, ChatOpenAI(base_url=f"{url}/v1", **CHAT).invoke(f"{found}\n{QUESTION}").content


def with_llama_index(url):
    index = VectorStoreIndex.from_documents(
        [Document(text=note) for note in NOTES],
        embed_model=OpenAILikeEmbedding(model_name=EMBEDDER, api_base=f"{url}/v1", api_key="any"),
        transformations=[SentenceSplitter(chunk_size=128, chunk_overlap=0)],
    )
    model = OpenAILike(api_base=f"{url}/v1", is_chat_model=True, **CHAT)
    reply = index.as_query_engine(llm=model, similarity_top_k=1).query(QUESTION)
    return reply.source_nodes[0].text, reply.response


def reranked(client):
    """A reranker writes no answer, so the best note stands for one."""
    (best,) = client.rerank(model=RERANKER, query=QUESTION, documents=NOTES, top_n=1).results
    return NOTES[best.index], NOTES[best.index]


def with_cohere_v1(url):
    return reranked(cohere.Client(base_url=url, api_key="any"))


def with_cohere_v2(url):
    return reranked(cohere.ClientV2(base_url=url, api_key="any"))


def passes(library, url):
    try:
        found, answer = library(url)
    except Exception:
        traceback.print_exc()
        found = answer = None
    right = found == WANTED and ANSWER in (answer or "")
    print(f"{'ok' if right else 'FAILED'} {library.__name__}: {found!r}, {answer!r}", flush=True)
    return right


def main(program, model):
    libraries = (with_langchain, with_llama_index, with_cohere_v1, with_cohere_v2)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log"
        command = [program, "-m", model, "--socket", f"{folder}/socket", "--listen", "127.0.0.1:0"]
        command += ["--timeout", "120"]
        for encoder in ENCODERS:
            command += ["-m", encoder]
        with log.open("w") as output, subprocess.Popen(command, stderr=output) as daemon:
            try:
                while not (found := re.search(r"(http://\S+):", log.read_text())):
                    if daemon.poll() is not None:
                        sys.exit(f"egangd ended: {log.read_text()}")
                    time.sleep(0.1)
                results = [passes(library, found[1]) for library in libraries]
            finally:
                daemon.terminate()
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main(*sys.argv[1:])
