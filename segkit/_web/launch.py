"""Listen on a port, print the link, and run the server until it is stopped."""

import errno
import ipaddress
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any
from urllib.parse import quote

import uvicorn
from fastapi import FastAPI

from .._app import service
from .._app.limits import PORT
from .._app.review.folder import Folder
from .._app.review.workspace import Workspace
from .._core.parallel import pool_sharing_cores
from .app import create_app
from .folder_routes import folder_routes
from .settings import Settings

# The number of ports that are tried from the default, before any free one is taken.
_PORTS = 20
# How long a stopping server waits for the answers that it has begun.
_GRACE_SECONDS = 2
_TEXT_BROWSERS = {"www-browser", "links", "links2", "elinks", "lynx", "w3m"}


def serve(
    settings: Settings,
    defaults: Mapping[str, dict[str, Any]],
    port: int | None,
    opens_browser: bool,
) -> None:
    """Run until Ctrl-C or SIGTERM. With no port, take the default or the next that is free.

    `defaults` has a value for each flag of each job's command.
    """
    if settings.folder is not None and not settings.folder.is_dir():
        raise ValueError(f"{settings.folder} is not a folder; name a folder of images, or none")
    service.check_model(settings.options)
    folder = Folder(
        settings.folder, settings.output, settings.recursive, settings.labels, settings.options
    )
    with listen(settings.host, port) as listener, pool_sharing_cores(settings.workers) as pool:
        pool.submit(service.warm_up, settings.options)
        workspace = Workspace(folder, defaults, pool, settings.workers)
        app = create_app(settings, pool, [folder_routes(workspace, settings.limits)])
        _Server(app, settings, opens_browser).run([listener])


def listen(host: str, port: int | None) -> socket.socket:
    """Open the port. The default is often taken: by another segkit, or on macOS by AirPlay."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if port is None:
        for candidate in range(PORT, PORT + _PORTS):
            with suppress(OSError):
                return socket.create_server((host, candidate), family=family)
    try:
        return socket.create_server((host, port or 0), family=family)
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            state = "is in use" if error.errno == errno.EADDRINUSE else "is reserved"
            raise OSError(f"port {port} {state}; give another --port, or leave it out") from None
        raise OSError(
            f"cannot listen on {host}; give --host an address of this machine, or 0.0.0.0 for all"
        ) from None


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI, settings: Settings, opens_browser: bool) -> None:
        config = uvicorn.Config(
            app,
            ws="none",
            lifespan="on",
            # A log of requests would hold the token.
            access_log=False,
            log_level="warning",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        super().__init__(config)
        self._app, self._settings, self._opens_browser = app, settings, opens_browser

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started and sockets:
            address, port = sockets[0].getsockname()[:2]
            print(*greeting(self._settings, address, port), sep="\n", flush=True)
            if self._opens_browser and _has_display():
                link = _link(self._settings, _own_address(address), port)
                threading.Thread(target=_open, args=[link], daemon=True).start()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """uvicorn would raise the signal again, and a second Ctrl-C would skip the shutdown."""
        self.should_exit = True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._app.state.stopping.set()
        await super().shutdown(sockets)


def greeting(settings: Settings, address: str, port: int) -> Iterator[str]:
    """Yield the lines that tell the user how to reach the server."""
    own = _own_address(address)
    yield f"segkit is at {_link(settings, own, port)}"
    if own != address:
        yield f"From another machine: {_link(settings, socket.gethostname(), port)}"
    if not settings.is_local:
        yield "Every request needs the token. The connection is not encrypted."
    elif len(connection := os.environ.get("SSH_CONNECTION", "").split()) == 4:
        user, (machine, ssh_port) = os.environ.get("USER"), connection[2:]
        target = f"-p {ssh_port} " * (ssh_port != "22") + f"{user}@" * bool(user) + machine
        tunnel = f"{_bracketed(own)}:{port}"
        local = port if own == "127.0.0.1" else tunnel
        yield f"On your own computer, first run: ssh -N -L {local}:{tunnel} {target}"
    yield "Press Ctrl-C to stop."


def _own_address(address: str) -> str:
    if not ipaddress.ip_address(address).is_unspecified:
        return address
    return "::1" if ":" in address else "127.0.0.1"


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def _link(settings: Settings, host: str, port: int) -> str:
    return f"http://{_bracketed(host)}:{port}/?token={quote(settings.token, safe='')}"


def _has_display() -> bool:
    if os.environ.get("SSH_CONNECTION"):
        return False
    variables = "DISPLAY", "WAYLAND_DISPLAY"
    return sys.platform in ("darwin", "win32") or any(map(os.environ.get, variables))


def _open(link: str) -> None:
    """Open the preferred browser, unless it would take over the terminal."""
    with suppress(webbrowser.Error, OSError):
        browser = webbrowser.get()
        if Path(browser.name).name not in _TEXT_BROWSERS:
            browser.open(link)
