"""Test downloads against a small hub on loopback. Each run is a new process, as a user's is."""

import hashlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save

pytestmark = pytest.mark.slow
OLD, NEW, PINNED = "a" * 40, "b" * 40, "ed25f3a31f01632728cabb09d1542f84ab7b0056"
CONFIG = {"config.json": b'{"model_type": "sam"}'}
SMALL, LARGE = (save({"x": np.arange(count, dtype=np.int32)}) for count in (5, 500_000))
WEIGHTS = {"model.safetensors": SMALL}
SAM = """
from segkit._models.sam.files import files_of
folder, size, scaling = files_of("me/sam")
print(*sorted(one.name for one in folder.glob("*.safetensors")), size, scaling.mean[0])
"""
DINO = "import segkit, numpy; segkit.segment(numpy.eye(20), model='dino'); print('done')"


# This prints whether the file is right or the error, and then the same for a second attempt.
TWICE = """
import hashlib
from segkit._models.hub import file_of
for _ in range(2):
    try:
        path = file_of("me/net", "model.safetensors", "a" * 40, title="Net")
        print(hashlib.sha256(path.read_bytes()).hexdigest())
    except OSError as error:
        print(error)
"""
ONCE = TWICE.replace("range(2)", "range(1)")
DIGEST = hashlib.sha256(LARGE).hexdigest()
QUICK = {"HF_HUB_DOWNLOAD_TIMEOUT": "1", "HF_HUB_DISABLE_PROGRESS_BARS": "1"}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        hub = self.server
        *_, revision, name = self.path.split("/")
        hub.requests.append((self.command, revision, name))
        fault = hub.faults[self.command].pop(0) if hub.faults[self.command] else None
        if fault == "silence":
            hub.closing.wait()
            return
        if isinstance(fault, int):
            self.send_error(fault)
            return
        commit = hub.main if revision == "main" else revision
        content = hub.commits.get(commit, {}).get(name)
        missing = "EntryNotFound" if commit in hub.commits else "RevisionNotFound"
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if hub.has_ranges else 0
        self.send_response(
            401 if hub.refusal else 404 if content is None else 206 if start else 200
        )
        if hub.refusal or content is None:
            self.send_header("X-Error-Code", hub.refusal or missing)
        if fault != "login page":
            self.send_header("X-Repo-Commit", commit)
        self.send_header("ETag", hashlib.sha256(content := content or b"").hexdigest())
        body = b"<html>" if fault == "login page" else content[start:]
        self.send_header("Content-Length", len(body))
        self.end_headers()
        if self.command == "GET":
            with suppress(ConnectionError):
                self.send_body(body, fault)

    do_HEAD = do_GET

    def send_body(self, body, fault):
        if fault in ("stall", "break"):
            body = body[: len(body) // 2]
        for start in range(0, len(body), 50_000):
            self.server.sent += self.wfile.write(body[start : start + 50_000])
            time.sleep(0.15 if fault == "slow" else 0)
        if fault == "stall":
            self.server.closing.wait()

    def log_message(self, *_):
        pass


class Hub(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.commits, self.main, self.refusal, self.requests = {}, OLD, None, []
        # What goes wrong with the next requests of each method.
        self.faults = {"HEAD": [], "GET": []}
        self.has_ranges, self.sent, self.closing = True, 0, threading.Event()

    def push(self, commit, files):
        self.commits[commit], self.main = files, commit

    def start(self, script, **more):
        env = {
            k: v
            for k, v in os.environ.items()
            if not k.startswith(("HF_", "HUGGING", "TQDM_", "SEGKIT_HUB"))
        }
        env |= {"HF_ENDPOINT": f"http://127.0.0.1:{self.server_port}", "no_proxy": "127.0.0.1"}
        env |= {"HF_HOME": os.path.abspath("home"), "HF_HUB_DISABLE_TELEMETRY": "1"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", script], env=env | more, text=True, **pipes)

    def output(self, script, **more):
        """Return a script's stdout and stderr. `requests` then lists what it asked for."""
        self.requests.clear()
        return finish(self.start(script, **more))

    def run(self, script, **more):
        """Return the last line that a script prints."""
        printed, errors = self.output(script, **more)
        return (printed or errors).splitlines()[-1]

    def wait_for_a_body(self):
        deadline = time.monotonic() + 60
        while not any(file.stat().st_size for file in Path("home").rglob("*.incomplete")):
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def download(self, repository, *names):
        calls = (f"print(hf_hub_download({repository!r}, {name!r}))" for name in names)
        self.run("\n".join(["from huggingface_hub import hf_hub_download", *calls]))


def finish(process):
    try:
        return process.communicate(timeout=60)
    finally:
        process.kill()


@pytest.fixture
def hub():
    with Hub() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def net(hub):
    hub.push(OLD, {"model.safetensors": LARGE})
    return hub


def test_shards_that_another_program_downloaded_load_offline(hub):
    index = json.dumps({"weight_map": {"x": "1.safetensors", "y": "2.safetensors"}}).encode()
    shards = {"model.safetensors.index.json": index, "1.safetensors": SMALL, "2.safetensors": LARGE}
    hub.push(OLD, CONFIG | shards)
    hub.download("me/sam", *CONFIG, *shards)
    size = len(SMALL + LARGE)
    assert hub.run(SAM, HF_HUB_OFFLINE="1") == f"1.safetensors 2.safetensors {size} 123.675"


def test_weights_that_are_added_later_are_found_and_then_need_no_request(hub):
    hub.push(OLD, CONFIG)
    assert "has no model.safetensors" in hub.run(SAM)
    hub.push(NEW, CONFIG | WEIGHTS)
    assert hub.run(SAM) == hub.run(SAM) == f"model.safetensors {len(SMALL)} 123.675"
    assert not hub.requests


@pytest.mark.parametrize("cached", [*CONFIG, *WEIGHTS])
def test_all_files_come_from_one_commit(hub, cached):
    hub.push(OLD, CONFIG | WEIGHTS)
    hub.download("me/sam", cached)
    hub.push(NEW, CONFIG | {"model.safetensors": LARGE})
    assert hub.run(SAM) == f"model.safetensors {len(LARGE)} 123.675"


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


@pytest.mark.parametrize(
    ("method", "fault", "cause"),
    [
        *((method, "silence", "sent nothing for 1 s") for method in ("HEAD", "GET")),
        *(
            (method, status, "The cause: the hub")
            for method in ("HEAD", "GET")
            for status in (429, 503)
        ),
        ("HEAD", "login page", "login page"),
        ("GET", "login page", "sent 6 bytes"),
        ("GET", "stall", "sent nothing for 1 s"),
    ],
)
def test_a_failure_is_quiet_and_the_next_attempt_succeeds(net, method, fault, cause):
    net.faults[method] = [fault]
    printed, errors = net.output(TWICE, **QUICK)
    first, second = printed.splitlines()
    assert cause in first
    assert "--checkpoint" in first
    assert (second, errors) == (DIGEST, "")


def test_a_refused_connection(hub):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        endpoint = f"http://127.0.0.1:{closed.getsockname()[1]}"
        printed, errors = hub.output(ONCE, HF_ENDPOINT=endpoint)
    assert "check the connection" in printed
    assert "refused" in printed
    assert not errors


def test_a_name_lookup_that_hangs_does_not_delay_the_exit(hub):
    hang = "import socket, time; socket.getaddrinfo = lambda *a, **k: time.sleep(999)"
    printed, errors = hub.output(hang + ONCE, **QUICK)
    assert "sent nothing" in printed
    assert not errors


@pytest.mark.parametrize(
    ("variables", "fix"),
    [
        ({"HF_HUB_OFFLINE": "1"}, "unset HF_HUB_OFFLINE"),
        ({"HF_HOME": "file/home"}, "folder that you can write to"),
    ],
)
def test_the_hub_is_not_asked_in_vain(net, variables, fix):
    Path("file").touch()
    assert fix in net.run(ONCE, **variables)
    assert not net.requests


def test_a_full_disk(net):
    script = "import os\ndef full(_): raise OSError(28, 'No space left')\nos.fsync = full"
    assert "the disk is full" in net.run(script + ONCE)
    assert not list(Path("home").rglob("model.safetensors"))


@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_broken_download_is_continued(net, has_ranges):
    net.faults["GET"], net.has_ranges = ["break"], has_ranges
    assert net.output(ONCE, **QUICK) == (DIGEST + "\n", "")
    assert net.sent < (1.1 if has_ranges else 1.6) * len(LARGE)


def test_a_download_that_always_breaks_at_one_place_ends(net):
    net.faults["GET"], net.has_ranges = ["break"] * 9, False
    assert "broke off" in net.run(ONCE)


def test_a_slow_download_goes_on_and_a_second_process_waits_for_it(net):
    net.faults["GET"] = ["slow"]
    first = net.start(ONCE, **QUICK)
    net.wait_for_a_body()
    assert net.output(ONCE, HF_HUB_DOWNLOAD_TIMEOUT="1") == finish(first) == (DIGEST + "\n", "")
    assert net.sent == len(LARGE)


@pytest.mark.skipif(os.name == "nt", reason="needs SIGINT")
def test_a_stalled_process_blocks_no_other_and_obeys_ctrl_c(net):
    net.faults["GET"] = ["stall"]
    obey = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    first = net.start(obey + ONCE, HF_HUB_DOWNLOAD_TIMEOUT="999")
    net.wait_for_a_body()
    assert not list(Path("home").rglob("model.safetensors"))
    assert net.run(ONCE) == DIGEST
    first.send_signal(signal.SIGINT)
    assert finish(first)[1].endswith("KeyboardInterrupt\n")


def test_one_bar_says_what_and_how_much(hub):
    hub.push(OLD, CONFIG | {"model.safetensors": LARGE})
    lines = hub.output(SAM)[1].strip().splitlines()
    assert all(line.startswith("SAM weights for segkit, 2 MB: ") for line in lines)
    assert "100%" in lines[-1]
    assert hub.output(SAM)[1] == ""


def test_the_hubs_own_library_finds_the_download(hub):
    hub.push(OLD, CONFIG | WEIGHTS)
    hub.run(SAM)
    script = """
from huggingface_hub import hf_hub_download, scan_cache_dir
print(open(hf_hub_download("me/sam", "config.json")).read(), scan_cache_dir().warnings)
"""
    assert hub.run(script, HF_HUB_OFFLINE="1") == '{"model_type": "sam"} []'


def test_a_shard_cannot_be_written_outside_the_cache(hub):
    index = json.dumps({"weight_map": {"x": "../../../../../x"}}).encode()
    hub.push(OLD, CONFIG | {"model.safetensors.index.json": index, "x": SMALL})
    assert "cannot load the checkpoint" in hub.run(SAM)
    assert not list(Path().rglob("x"))


@pytest.mark.parametrize("name", [*CONFIG, *WEIGHTS])
def test_a_truncated_file_of_sam_is_downloaded_again(hub, name):
    hub.push(OLD, files := CONFIG | WEIGHTS)
    hub.download("me/sam", *files)
    (path := next(Path("home").rglob(name))).write_bytes(files[name][:-3])
    assert hub.run(SAM) == f"model.safetensors {len(SMALL)} 123.675"
    assert path.read_bytes() == files[name]


def test_dino_with_a_changed_bit_is_downloaded_again(hub, dino):
    content = Path(dino).read_bytes()
    hub.push(PINNED, {"model.safetensors": content})
    assert hub.run(DINO) == "done"
    path = next(Path("home").rglob("model.safetensors"))
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    assert "is damaged" in hub.run(DINO, HF_HUB_OFFLINE="1")
    assert hub.run(DINO) == "done"
    assert path.read_bytes() == content


def test_other_weights_than_dinos_are_downloaded_only_once(hub):
    hub.push(NEW, WEIGHTS)
    for _ in range(2):
        assert "does not hold the weights" in hub.run(DINO)
    assert hub.sent == len(SMALL)
