"""Put the pages, the routes and the guards together."""

import asyncio
import os
from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from starlette.staticfiles import StaticFiles

from .. import __version__
from . import api
from .errors import Problem, handle_errors
from .guards import Guards
from .settings import Settings
from .work_queue import WorkQueue

STATIC = Path(__file__).with_name("static")
# Python asks the system for these. On Windows, that may call a script plain text.
_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".json": "application/json",
}


class _Pages(StaticFiles):
    def file_response(
        self, full_path: os.PathLike[str] | str, *args: Any, **kwargs: Any
    ) -> Response:
        response = super().file_response(full_path, *args, **kwargs)
        if response.status_code == 200 and (kind := _MEDIA_TYPES.get(Path(full_path).suffix)):
            response.headers["Content-Type"] = kind
        return response


def create_app(settings: Settings, pool: Executor, routers: Iterable[APIRouter] = ()) -> FastAPI:
    """Make the app. The lifespan of each router runs with it, and the caller closes the pool.

    ``app.state`` has the `settings`, the `pool`, the `queue`, and the event `stopping`. A route
    that waits for long must end when that is set.
    """
    app = FastAPI(
        title="segkit",
        version=__version__,
        summary="Cut objects out of images, by a graph cut.",
        # Those pages load their scripts from another host.
        docs_url=None,
        redoc_url=None,
        responses={"4XX": {"model": Problem}, "5XX": {"model": Problem}},
    )
    app.state.settings, app.state.pool, app.state.stopping = settings, pool, asyncio.Event()
    app.state.queue = WorkQueue(pool, settings.workers + settings.limits.queue, app.state.stopping)
    handle_errors(app)
    app.add_middleware(Guards, settings=settings)
    for router in (api.router, *routers):
        app.include_router(router)
    pages = _Pages(directory=STATIC if STATIC.is_dir() else None)
    app.mount("/static", pages)

    @app.get("/", include_in_schema=False)
    async def index(request: Request) -> Response:
        return await pages.get_response("index.html", request.scope)

    return app
