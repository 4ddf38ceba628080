"""A `Solver` in a process of its own, as a cut holds the GIL and would freeze any window."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._core.errors import explain
from ..._core.worker import Worker
from .solver import Solver, Subject

# A value, or else an error's message.
Reply = tuple[Any, str | None]
_DIED = "the solver's process died, perhaps for lack of memory"


@dataclass
class Job:
    """What to ask of a subject's solver, or with none what to do, and whom to tell."""

    subject: Subject | None
    ask: Callable[..., Any]
    on_done: Callable[[Any], None]
    on_error: Callable[[str], None]
    # A newer stroke outdates a mask to look at, but not one to save.
    can_drop: bool = True
    is_dropped: bool = False


class SolverProcess:
    """Runs jobs in order. No job starts, and no callback is called, except in `poll`."""

    def __init__(self, is_preview: bool) -> None:
        self._is_preview = is_preview
        self._waiting: deque[Job] = deque()
        self._running: tuple[Job, Future[Reply]] | None = None
        self._worker = Worker()
        self._loaded: object = None

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting or self._running)

    @property
    def has_work_to_keep(self) -> bool:
        jobs = [*self._waiting, *(self._running[:1] if self._running else ())]
        return not all(job.can_drop for job in jobs)

    def add(self, job: Job) -> None:
        self._waiting.append(job)

    def drop(self) -> None:
        """Forget the jobs that can be dropped. One that is running stops at its next cut."""
        self._waiting = deque(job for job in self._waiting if not job.can_drop)
        if self._running and (job := self._running[0]).can_drop and not job.is_dropped:
            job.is_dropped = True
            self._worker.cancel()

    def poll(self, timeout: float = 0) -> None:
        """Deliver the running job's outcome if it is there, and start the next job."""
        if self._running and wait([self._running[1]], timeout).done:
            (job, future), self._running = self._running, None
            try:
                value, error = future.result()
            except Exception as failure:
                self._worker.kill()
                value, error = (
                    None,
                    _DIED if isinstance(failure, BrokenExecutor) else explain(failure),
                )
            if not job.is_dropped and error is None:
                job.on_done(value)
            elif not job.is_dropped and error is not None:
                job.on_error(error)
        if self._waiting and not self._running:
            job = self._waiting.popleft()
            self.start()
            is_new, self._loaded = job.subject is not self._loaded, job.subject
            call = partial(
                _handle, self._is_preview, is_new, job.subject if is_new else None, job.ask
            )
            self._running = job, self._worker.submit(call)

    def start(self) -> None:
        """Start the process, if there is none. Its imports take a second."""
        if self._worker.start():
            self._loaded = None

    def close(self) -> None:
        """End the process at once. A later job starts another."""
        self._waiting.clear()
        self._worker.kill()
        self._running = None


_state: dict[str, Any] = {}


def _handle(is_preview: bool, is_new: bool, subject: Subject | None, ask: Any) -> Reply:
    if not (_state or is_preview) and hasattr(os, "nice"):
        os.nice(10)  # The window and the preview come first.
    if is_new or not _state:
        _state.update(subject=subject, solver=None)
    try:
        if _state["subject"] is None:
            return ask(), None
        _state["solver"] = _state["solver"] or Solver(_state["subject"], is_preview)
        return ask(_state["solver"]), None
    except Exception as error:
        return None, explain(error)
