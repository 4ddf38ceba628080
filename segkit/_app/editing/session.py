"""Solve in the background while the user draws: first a preview, and then the full-size mask.

The work runs in other processes, because a cut holds the GIL and would freeze a window.
"""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._core.errors import explain
from ..._core.sparse_prompt import SparsePrompt
from ..._core.worker import Worker
from .requests import CorrectRequest, SessionRequest, SolveRequest
from .solver import Reply, Solver, SolverInput

# A value, or else an error's message.
_Outcome = tuple[Any, str | None]


class Session:
    """Only `wait` and `close` block. A front end calls `poll` from a timer."""

    def __init__(self, on_reply: Callable[[Reply], None], on_error: Callable[[str], None]) -> None:
        self._on_reply, self._on_error = on_reply, on_error
        # There are two processes, so that a preview never waits for a long cut.
        self._preview, self._full = _RequestQueue(is_preview=True), _RequestQueue(is_preview=False)

    @property
    def is_busy(self) -> bool:
        return bool(self._preview.queue or self._full.queue)

    def solve(
        self, source: SolverInput, asked: SparsePrompt | SolveRequest | CorrectRequest
    ) -> None:
        """Ask for the masks of a prompt or a correction, and drop those of earlier ones."""
        self.drop()
        request = SolveRequest(asked) if isinstance(asked, SparsePrompt) else asked

        def solve_in_full(preview: Reply | str | None) -> None:
            self.send(request, source, self._on_reply, can_drop=True)
            # A preview's error is not shown. The full solve reports it in full-size coordinates.
            if isinstance(preview, Reply):
                self._on_reply(preview)

        if source.has_preview and not (source.saved and source.saved[0] == asked):
            self._preview.queue.append(_Pending(request, source, solve_in_full, solve_in_full))
        else:
            solve_in_full(None)

    def prepare(self, source: SolverInput) -> None:
        """Let the model analyse an image now, so that the first mask of a prompt comes sooner."""
        self.drop()
        request = SolveRequest(SparsePrompt.empty(source.image.shape))
        queue = self._preview.queue if source.has_preview else self._full.queue
        queue.append(_Pending(request, source, lambda _: None, lambda _: None))

    def send(
        self,
        request: SessionRequest,
        source: SolverInput | None,
        on_done: Callable[[Any], None],
        on_error: Callable[[str], None] | None = None,
        can_drop: bool = False,
    ) -> None:
        """Queue a request. Unless it can be dropped, it is finished whatever is drawn later."""
        on_error = on_error or self._on_error
        self._full.queue.append(_Pending(request, source, on_done, on_error, can_drop))

    def drop(self) -> None:
        """Cancel the requests that can be dropped."""
        self._preview.drop()
        self._full.drop()

    def poll(self, timeout: float = 0) -> None:
        if self._preview.queue and not self._full.queue:
            self._full.start()
        self._preview.poll(timeout)
        self._full.poll(timeout)

    def wait(self) -> None:
        while self.is_busy:
            self.poll(0.01)

    def close(self) -> None:
        """Finish what cannot be dropped, and end the processes. A later request restarts them."""
        self._preview.close()
        self._full.drop()
        while not all(pending.can_drop for pending in self._full.queue):
            self._full.poll(0.1)
        self._full.close()


@dataclass
class _Pending:
    request: SessionRequest
    source: SolverInput | None
    on_done: Callable[[Any], None]
    on_error: Callable[[str], None]
    # A newer stroke replaces a mask that is only shown, but not one that is to be saved.
    can_drop: bool = True
    is_dropped: bool = False


class _RequestQueue:
    """Runs requests in order, on one worker. Only `poll` starts a request or calls a callback."""

    def __init__(self, is_preview: bool) -> None:
        self._worker = Worker(initializer=partial(_WorkerState.start, is_preview))
        # The first request is running if there is a future.
        self.queue: deque[_Pending] = deque()
        self._future: Future[_Outcome] | None = None
        # The input that the worker has already. It is large, so it is sent only when it changes.
        self._source: SolverInput | None = None

    def drop(self) -> None:
        """Forget the requests that can be dropped. A running one stops at its next cut."""
        running = [self.queue.popleft()] if self._future else []
        if running and running[0].can_drop and not running[0].is_dropped:
            running[0].is_dropped = True
            self._worker.cancel()
        self.queue = deque([*running, *(one for one in self.queue if not one.can_drop)])

    def poll(self, timeout: float = 0) -> None:
        """Deliver the outcome of the running request if it is ready, and start the next one."""
        if self._future and wait([self._future], timeout).done:
            future, self._future = self._future, None
            self._deliver(self.queue.popleft(), future)
        if self.queue and not self._future:
            self.start()
            pending = self.queue[0]
            is_new, self._source = pending.source is not self._source, pending.source
            message = pending.request, is_new, pending.source if is_new else None
            self._future = self._worker.submit(partial(_WorkerState.run, *message))

    def start(self) -> None:
        """Start the process unless it is running. Its imports take a second."""
        if self._worker.start():
            self._source = None

    def close(self) -> None:
        """End the process at once. A later request starts another."""
        self.queue.clear()
        self._future = None
        self._worker.kill()

    def _deliver(self, pending: _Pending, future: Future[_Outcome]) -> None:
        try:
            value, error = future.result()
        except BrokenExecutor:
            value, error = None, "the solver's process died, perhaps for lack of memory"
        except Exception as failure:  # Such as a lazy array that cannot be pickled.
            value, error, self._source = None, explain(failure), None
        if pending.is_dropped:
            return
        if error is None:
            pending.on_done(value)
        else:
            pending.on_error(error)


class _WorkerState:
    """What the worker process keeps between requests."""

    is_preview = False
    source: SolverInput | None = None
    solver: Solver | None = None

    @classmethod
    def start(cls, is_preview: bool) -> None:
        cls.is_preview = is_preview
        if not is_preview and hasattr(os, "nice"):
            os.nice(10)  # The window and the preview have priority.

    @classmethod
    def run(cls, request: Any, is_new: bool, source: SolverInput | None) -> _Outcome:
        if is_new:
            cls.source, cls.solver = source, None
        try:
            if cls.solver is None and cls.source is not None:
                cls.solver = Solver(cls.source, cls.is_preview)
            return request.run(cls.solver), None
        except Exception as error:
            return None, explain(error)
