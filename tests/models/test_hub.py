"""Test downloads against a small hub on loopback. Each run is a new process, as a user's is."""

import hashlib
import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
OLD, NEW, PINNED = "a" * 40, "b" * 40, "ed25f3a31f01632728cabb09d1542f84ab7b0056"
CONFIG = {"config.json": b'{"model_type": "sam"}'}
WEIGHTS = {"model.safetensors": b"12345"}
SAM = """
from segkit._models.sam.files import files_of
folder, size, scaling = files_of("me/sam")
print(*sorted(one.name for one in folder.glob("*.safetensors")), size, scaling.mean[0])
"""
DINO = "import segkit, numpy; segkit.segment(numpy.eye(20), model='dino'); print('done')"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        hub = self.server
        *_, revision, name = self.path.split("/")
        hub.requests.append((self.command, revision, name))
        commit = hub.main if revision == "main" else revision
        content = hub.commits.get(commit, {}).get(name)
        missing = "EntryNotFound" if commit in hub.commits else "RevisionNotFound"
        self.send_response(401 if hub.refusal else 404 if content is None else 200)
        if hub.refusal or content is None:
            self.send_header("X-Error-Code", hub.refusal or missing)
        self.send_header("X-Repo-Commit", commit)
        self.send_header("ETag", hashlib.sha256(content := content or b"").hexdigest())
        self.send_header("Content-Length", len(content))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(content)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


class Hub(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.commits, self.main, self.refusal, self.requests = {}, OLD, None, []

    def push(self, commit, files):
        self.commits[commit], self.main = files, commit

    def run(self, script, **more):
        """Return the last line that a script prints. `requests` then lists what it asked for."""
        self.requests.clear()
        env = {k: v for k, v in os.environ.items() if not k.startswith(("HF_", "HUGGING"))} | more
        env |= {"HF_ENDPOINT": f"http://127.0.0.1:{self.server_port}", "no_proxy": "127.0.0.1"}
        env |= {"HF_HOME": os.path.abspath("home"), "HF_HUB_DISABLE_TELEMETRY": "1"}
        command = [sys.executable, "-c", script]
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=100)
        return (done.stderr if done.returncode else done.stdout).splitlines()[-1]

    def download(self, repository, *names):
        calls = (f"print(hf_hub_download({repository!r}, {name!r}))" for name in names)
        self.run("\n".join(["from huggingface_hub import hf_hub_download", *calls]))


@pytest.fixture
def hub():
    with Hub() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_shards_that_another_program_downloaded_load_offline(hub):
    index = json.dumps({"weight_map": {"x": "1.safetensors", "y": "2.safetensors"}}).encode()
    shards = {"model.safetensors.index.json": index, "1.safetensors": b"1", "2.safetensors": b"22"}
    hub.push(OLD, CONFIG | shards)
    hub.download("me/sam", *CONFIG, *shards)
    assert hub.run(SAM, HF_HUB_OFFLINE="1") == "1.safetensors 2.safetensors 3 123.675"


def test_weights_that_are_added_later_are_found_and_then_need_no_request(hub):
    hub.push(OLD, CONFIG)
    assert "has no model.safetensors" in hub.run(SAM)
    hub.push(NEW, CONFIG | WEIGHTS)
    assert hub.run(SAM) == hub.run(SAM) == "model.safetensors 5 123.675"
    assert not hub.requests


@pytest.mark.parametrize("cached", [*CONFIG, *WEIGHTS])
def test_all_files_come_from_one_commit(hub, cached):
    hub.push(OLD, CONFIG | WEIGHTS)
    hub.download("me/sam", cached)
    hub.push(NEW, CONFIG | {"model.safetensors": b"1234567"})
    assert hub.run(SAM) == "model.safetensors 7 123.675"


@pytest.mark.parametrize(
    ("newer", "mean"), [({"image_processor": {"do_normalize": False}}, 0), ({"other": 1}, 51)]
)
def test_the_newer_processor_file_counts_if_it_is_about_images(hub, newer, mean):
    files = {"processor_config.json": newer, "preprocessor_config.json": {"image_mean": [0.2] * 3}}
    hub.push(OLD, CONFIG | WEIGHTS | {k: json.dumps(v).encode() for k, v in files.items()})
    assert float(hub.run(SAM).split()[-1]) == pytest.approx(mean)


@pytest.mark.parametrize(("code", "cause"), [("GatedRepo", "gated"), ("RepoNotFound", "private")])
def test_a_refusal_says_to_log_in(hub, code, cause):
    hub.refusal = code
    advice = hub.run(SAM).partition("The cause")[0]
    assert cause in advice
    assert "HF_TOKEN" in advice


def test_dino_is_downloaded_by_its_commit_though_the_newest_differs(hub, dino):
    hub.push(PINNED, {"model.safetensors": Path(dino).read_bytes()})
    hub.push(NEW, WEIGHTS)
    hub.download("facebook/dinov2-small", *WEIGHTS)
    assert hub.run(DINO) == hub.run(DINO) == "done"
    assert not hub.requests


def test_dino_from_another_commit_is_taken_from_a_mirror_and_then_from_the_cache(hub, dino):
    hub.push(NEW, {"model.safetensors": Path(dino).read_bytes()})
    assert hub.run(DINO) == hub.run(DINO) == "done"
    assert not hub.requests
