"""The command: how it starts, what it prints and how it ends."""

import errno
import io
import signal
import socket
import sys
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import psutil
import pytest
from PIL import Image
from serving import Server, wait_until

from segkit._cli import main

fastapi = pytest.importorskip("fastapi", reason="needs the web extra")
httpx = pytest.importorskip("httpx", reason="needs the dev extra")

from segkit._web import launch  # noqa: E402
from segkit._web.settings import Settings  # noqa: E402


def remove(server, side=40):
    Image.radial_gradient("L").resize((side, side)).save(buffer := io.BytesIO(), "PNG")
    files = {"file": buffer.getvalue()}
    return httpx.post(f"{server.url}/api/remove", files=files, timeout=120, trust_env=False)


def wait_for_request(server):
    url = f"{server.url}/api/health"
    wait_until(lambda: httpx.get(url, timeout=60, trust_env=False).json()["requests"])


def worker_of(server):
    def workers():
        return [one for one in server.children() if "popen_loky" in " ".join(one.cmdline())]

    return wait_until(workers)[0]


def have_ended(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return not any(map(is_alive, processes))


@pytest.mark.slow
def test_a_dead_worker_fails_one_request_and_workers_end_with_a_killed_server():
    with Server("--jobs", 1) as server, ThreadPoolExecutor(1) as client:
        assert remove(server).status_code == 200
        worker = worker_of(server)
        idle, failed = worker.cpu_times().user, client.submit(remove, server, 2000)
        wait_until(lambda: worker.cpu_times().user > idle + 0.1)
        worker.kill()
        assert failed.result().status_code == 500
        assert "worker died" in failed.result().json()["detail"]
        assert remove(server).status_code == 200

        children, link = server.children(), server.link
        server.restart()
        wait_until(lambda: have_ended(children))
        assert server.link == link


@pytest.mark.slow
def test_ctrl_c_answers_a_waiting_client_and_leaves_nothing():
    arguments, env = ("--jobs", 1, "--max-upload-mb", 1), {"SEGKIT_TOKEN": ""}
    with Server(*arguments, env=env) as server, ThreadPoolExecutor(1) as client:
        assert len(server.token) >= 32
        # urllib sends all of a request before it reads, and has the connection closed after it.
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with pytest.raises(urllib.error.HTTPError, match="413"):
            opener.open(f"{server.url}/api/remove", bytes(30_000_000))

        worker_of(server).suspend()
        waiting, children = client.submit(remove, server), server.children()
        wait_for_request(server)
        assert server.stop(signal.SIGINT) == 0
        assert waiting.result().status_code == 503
        wait_until(lambda: have_ended(children))
        assert server.output.endswith("Press Ctrl-C to stop.\n")


def test_sigterm_runs_the_shutdown_of_a_router(monkeypatch, capsys):
    events, create_app = [], launch.create_app

    @asynccontextmanager
    async def lifespan(app):
        yield
        events.append("shut down")

    def with_router(settings, pool, routers=()):
        events.append(settings)
        return create_app(settings, pool, [*routers, fastapi.APIRouter(lifespan=lifespan)])

    def greeting(*arguments):
        signal.raise_signal(signal.SIGTERM)
        return []

    monkeypatch.setattr(launch, "create_app", with_router)
    monkeypatch.setattr(launch, "greeting", greeting)
    monkeypatch.setenv("SEGKIT_TOKEN", "fixed")
    assert main(["serve", "--port", "0", "--no-browser", "--eps", "0", "--jobs", "1"]) == 0
    assert (events[0].token, events[0].options, events[1:]) == ("fixed", {"eps": 0}, ["shut down"])
    assert not capsys.readouterr().err


def test_a_busy_port(monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["serve", "--port", str(port)]) == 2
        assert f"port {port} is in use" in capsys.readouterr().err
        monkeypatch.setattr(launch, "PORT", port)
        with launch.listen("127.0.0.1", None) as listener:
            assert listener.getsockname()[1] != port


def test_an_address_of_another_machine(monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")

    monkeypatch.setattr(socket, "create_server", refuse)
    with pytest.raises(OSError, match="give --host an address of this machine"):
        launch.listen("lab.test", None)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["nowhere"], "nowhere"),
        (["--model", "lost.npz"], "lost.npz"),
        (["--model", "colour", "--checkpoint", "x"], "a checkpoint is for"),
    ],
)
def test_mistakes_stop_it_at_once(words, cause, capsys):
    assert main(["serve", *words, "--port", "0", "--no-browser"]) == 2
    assert cause in capsys.readouterr().err


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "python_multipart", None)
    assert main(["serve", "--port", "0"]) == 2
    assert 'pip install ".[web]"' in capsys.readouterr().err


def test_the_greeting(monkeypatch):
    monkeypatch.setenv("SSH_CONNECTION", "192.0.2.1 50000 192.0.2.9 2222")
    monkeypatch.setenv("USER", "ada")
    lines = [*launch.greeting(Settings("a+b"), "127.0.0.1", 7001)]
    assert lines[0].endswith(" http://127.0.0.1:7001/?token=a%2Bb")
    assert lines[1].endswith(" ssh -N -L 7001:127.0.0.1:7001 -p 2222 ada@192.0.2.9")
    public = "\n".join(launch.greeting(Settings("t", "0.0.0.0"), "0.0.0.0", 7001))
    assert f"http://{socket.gethostname()}:7001/?token=t" in public
    assert "ssh" not in public.replace(socket.gethostname(), "")


def test_only_a_graphical_browser_is_opened(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SSH_CONNECTION"):
        monkeypatch.delenv(name, raising=False)
    assert not launch._has_display()
    monkeypatch.setenv("DISPLAY", ":9")
    assert launch._has_display()
    monkeypatch.setenv("SSH_CONNECTION", "192.0.2.1 50000 192.0.2.9 22")
    assert not launch._has_display()

    opened = []
    for name in ("/usr/bin/lynx", "firefox"):
        browser = SimpleNamespace(name=name, open=opened.append)
        monkeypatch.setattr("webbrowser.get", lambda browser=browser: browser)
        launch._open(name)
    assert opened == ["firefox"]


def test_the_editor_points_here_without_a_display(capsys):
    Image.new("RGB", (20, 20)).save("photo.png")
    assert main(["edit", "photo.png"]) == 2
    assert "segkit serve" in capsys.readouterr().err
