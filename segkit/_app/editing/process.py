"""A `Solver` in a process of its own, as a cut holds the GIL and would freeze any window."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import psutil

from ..._core import cancel
from ..._core.errors import explain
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
        self._child: _Child | None = None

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
            if self._child:
                self._child.interrupt()

    def poll(self, timeout: float = 0) -> None:
        """Deliver the running job's outcome if it is there, and start the next job."""
        if self._running and wait([self._running[1]], timeout).done:
            (job, future), self._running = self._running, None
            value, error = future.result()
            if not job.is_dropped and error is None:
                job.on_done(value)
            elif not job.is_dropped and error is not None:
                job.on_error(error)
        if self._waiting and not self._running:
            job = self._waiting.popleft()
            self._running = job, self.start().submit(job)

    def start(self) -> "_Child":
        """Start the process, if there is none. Its imports take a second."""
        if self._child is None or not self._child.is_alive():
            self._child = _Child(self._is_preview)
        return self._child

    def close(self) -> None:
        """End the process at once. A later job starts another."""
        self._waiting.clear()
        if self._child is not None:
            self._child.kill()
        self._running = self._child = None


class _Child:
    """The process and its pipes. A loky pool would replace it, solver and all, once it grew."""

    def __init__(self, is_preview: bool) -> None:
        # Unlike multiprocessing's own, this context does not run the user's script again.
        from loky.backend import get_context

        context = get_context("loky")
        self._pipe, theirs = context.Pipe()
        alarm, self._alarm = context.Pipe(duplex=False)
        self._process = context.Process(
            target=_serve, args=(theirs, alarm, is_preview), daemon=True
        )
        # With our copies of its ends closed, the death of either side ends the pipes.
        with theirs, alarm:
            self._process.start()
        self._loaded: Subject | None = None
        self._alarms, self._is_broken = 0, False

    def is_alive(self) -> bool:
        return not self._is_broken and bool(self._process.is_alive())

    def submit(self, job: Job) -> Future[Reply]:
        is_new = job.subject is not self._loaded
        message = is_new, job.subject if is_new else None, job.ask, self._alarms
        self._loaded, self._alarms = job.subject, 0
        future: Future[Reply] = Future()
        threading.Thread(target=lambda: future.set_result(self._ask(message)), daemon=True).start()
        return future

    def interrupt(self) -> None:
        with suppress(OSError):
            self._alarm.send(None)
            self._alarms += 1

    def kill(self) -> None:
        if self._process.is_alive():
            with suppress(psutil.Error):
                psutil.Process(self._process.pid).kill()
        self._process.join()

    def _ask(self, message: object) -> Reply:
        from loky.backend.reduction import dumps

        try:
            self._pipe.send_bytes(dumps(message))
            reply: Reply = self._pipe.recv()
        except (EOFError, OSError):
            reply, self._is_broken = (None, _DIED), True
        except Exception as error:  # Such as a lazy array that cannot be pickled.
            reply, self._is_broken = (None, explain(error)), True
        return reply


def _serve(pipe: Connection, alarm: Connection, is_preview: bool) -> None:
    """Answer for as long as the parent lives, and leave Ctrl-C to it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    cancel.cancel_when(alarm.poll)
    if not is_preview and hasattr(os, "nice"):
        os.nice(10)  # The window and the preview come first.
    subject = solver = None
    with suppress(EOFError, OSError):
        while True:
            is_new, new, ask, old_alarms = pipe.recv()
            for _ in range(old_alarms):
                alarm.recv()
            if is_new:
                subject, solver = new, None
            try:
                solver = solver or (subject and Solver(subject, is_preview))
                reply: Reply = ask(solver) if solver else ask(), None
            except Exception as error:
                reply = None, explain(error)
            pipe.send(reply)
