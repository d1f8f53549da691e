"""A stand-in for Hugging Face's hub, on loopback."""

import hashlib
import json
import re
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote

from harness import ProgramTest

MODEL = "hf:owner/repo"
COMMIT = "c" * 40


def as_version_1(imported: bytes) -> bytes:
    """The import with neither the importer's version nor its checksum."""
    assert b"egang.import.version" in imported
    return imported.replace(b"egang.import.version", b"general.unused.value").rpartition(
        b"\nsha256:"
    )[0]


class Hub(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files = {}
        self.revision = "main"  # the only one
        self.sizes = {}  # in place of a file's listed size
        self.headers_sent = 0  # bytes, for requests whose range has an end
        self.sent = {}  # in place of a file's listed content
        self.budgets = []  # for each download in turn: the bytes after which it breaks
        self.busy = []  # for each request in turn: a status and its Retry-After, or None
        self.times = []  # of the requests
        self.ranges = True
        self.recursive = True
        self.token = None
        self.storage = None  # another Hub, to which downloads are redirected
        self.downloads = []  # the path, the first byte and the Authorization header

    def describe(self, path):
        data = self.files[path]
        blob = hashlib.sha1(b"blob %d\0%b" % (len(data), data)).hexdigest()
        entry = {"type": "file", "path": path, "size": self.sizes.get(path, len(data)), "oid": blob}
        if not path.endswith(".json"):
            entry.update(oid="0" * 40, lfs={"oid": hashlib.sha256(data).hexdigest()})
        return entry


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", length=None, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": length or len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def answer_header(self, data, first, last):
        hub = self.server
        data = data[first : last + 1] if hub.ranges else data
        self.answer(206 if hub.ranges else 200, length=len(data))
        with suppress(ConnectionError):
            for start in range(0, len(data), 65536):
                hub.headers_sent += self.wfile.write(data[start : start + 65536])

    def do_GET(self):
        hub = self.server
        revision = quote(hub.revision, safe="")
        listing = f"/api/models/owner/repo/tree/{revision}?recursive=true"
        self.path = re.sub("(?i)owner/repo", "owner/repo", self.path)
        name = unquote(self.path.removeprefix(f"/owner/repo/resolve/{revision}/"))
        first, last = self.headers.get("Range", "bytes=0-")[6:].split("-")
        hub.times.append(time.monotonic())
        if busy := hub.busy and hub.busy.pop(0):
            self.answer(busy[0], **{"Retry-After": busy[1]})
        elif hub.token and self.headers["Authorization"] != f"Bearer {hub.token}":
            self.answer(401)
        elif self.path == listing.partition("?")[0]:
            top = [hub.describe(path) for path in hub.files if "/" not in path]
            self.answer(200, json.dumps(top).encode())
        elif self.path.startswith(listing) and hub.recursive:
            # Two files to a page.
            start = int(self.path.partition("cursor=")[2] or 0)
            page = [hub.describe(path) for path in list(hub.files)[start : start + 2]]
            link = f'<{hub.url}{listing}&cursor={start + 2}>; rel="next"' if page else ""
            self.answer(200, json.dumps(page).encode(), Link=link)
        elif name not in hub.files:
            self.answer(404)
        elif hub.storage:
            self.answer(302, Location=hub.storage.url + self.path)
        elif last:
            self.answer_header(hub.files[name], int(first), int(last))
        else:
            start = int(first) if hub.ranges else 0
            hub.downloads.append((name, start, self.headers["Authorization"]))
            rest = hub.sent.get(name, hub.files[name])[start:]
            budget = hub.budgets.pop(0) if hub.budgets else None
            self.answer(206 if start else 200, rest[:budget], len(rest))


class HubCase(ProgramTest):
    def setUp(self):
        super().setUp()
        self.hub = self.start_hub()
        self.gguf = self.model.read_bytes()
        self.hub.files["tiny.gguf"] = self.gguf
        self.environment.update(HF_ENDPOINT=self.hub.url + "/", HF_TOKEN="", no_proxy="*")

    def start_hub(self):
        hub = self.enterContext(Hub())
        threading.Thread(target=hub.serve_forever, args=(0.02,)).start()
        self.addCleanup(hub.shutdown)
        return hub

    def pull(self, *arguments):
        return Path(self.output_of("egang", "pull", *(arguments or [MODEL])).strip())

    def offer(self, *names):
        """Each is the model with its own name at the end."""
        self.hub.files = {name: self.gguf + f"\n{name}".encode() for name in names}

    def offer_folder(self, folder):
        self.hub.files = {file.name: file.read_bytes() for file in folder.iterdir()}

    def chosen(self, *arguments):
        return self.pull(*arguments).read_bytes().rpartition(b"\n")[2].decode()

    def starts(self):
        return [start for _, start, _ in self.hub.downloads]

    def cache_as_huggingface_hub_does(self, cache, names=None):
        folder = cache / "models--owner--repo"
        for part in ("blobs", "refs", f"snapshots/{COMMIT}"):
            (folder / part).mkdir(parents=True)
        (folder / "refs/main").write_text(COMMIT)
        for name in names or self.hub.files:
            entry = self.hub.describe(name)
            etag = entry.get("lfs", entry)["oid"]
            (folder / "blobs" / etag).write_bytes(self.hub.files[name])
            (folder / "snapshots" / COMMIT / name).symlink_to(f"../../blobs/{etag}")
        return folder / "snapshots" / COMMIT

    def store_as_ollama_does(self, manifest, **layers):
        store = self.folder / "ollama"
        (store / "blobs").mkdir(parents=True, exist_ok=True)
        described = []
        for kind, data in layers.items():
            digest = hashlib.sha256(data).hexdigest()
            (store / f"blobs/sha256-{digest}").write_bytes(data)
            media = f"application/vnd.ollama.image.{kind}"
            described.append({"mediaType": media, "digest": f"sha256:{digest}", "size": len(data)})
        path = store / "manifests" / manifest
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"schemaVersion": 2, "layers": described}))

    def models(self):
        return {row["name"]: row for row in json.loads(self.output_of("egang", "models", "--json"))}
