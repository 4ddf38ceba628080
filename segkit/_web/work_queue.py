"""A bound on the requests that wait for the pool."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, TypeVar

from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect

T = TypeVar("T")
_RETRY = {"Retry-After": "2"}


class WorkQueue:
    """Counts requests from their first byte to their answer. Only the event loop may use it."""

    def __init__(self, pool: Executor, capacity: int, stopping: asyncio.Event) -> None:
        self._pool, self._stopping = pool, stopping
        self.capacity, self.count = capacity, 0

    @contextmanager
    def place(self) -> Iterator[None]:
        if self.count >= self.capacity:
            detail = f"the server is busy with {self.count} requests; send this one again soon"
            raise HTTPException(503, detail, _RETRY)
        self.count += 1
        try:
            yield
        finally:
            self.count -= 1

    async def run(self, request: Request, call: Callable[[], T]) -> T:
        """Make a call in a worker, unless the client leaves first. Its body must have been read."""
        future = self._pool.submit(call)
        answer: asyncio.Future[Any] = asyncio.wrap_future(future)
        gone: asyncio.Future[Any] = asyncio.create_task(_disconnection(request))
        stopping: asyncio.Future[Any] = asyncio.create_task(self._stopping.wait())
        try:
            await asyncio.wait([answer, gone, stopping], return_when=asyncio.FIRST_COMPLETED)
            if gone.done() and future.cancel():
                raise ClientDisconnect
            # A call that has started keeps its place, as it keeps a worker busy.
            await asyncio.wait([answer, stopping], return_when=asyncio.FIRST_COMPLETED)
            if not answer.done():
                raise HTTPException(503, "the server is stopping; send this again later", _RETRY)
            return future.result()
        finally:
            for waiting in (answer, gone, stopping):
                waiting.cancel()


async def _disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


class QueuedRoute(APIRoute):
    """A route that takes a place in the queue before its upload is read."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def queued(request: Request) -> Response:
            with request.app.state.queue.place():
                return await handler(request)

        return queued
