"""A queue of slow work for the worker processes, with the progress that the pages show."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

from ..._core.errors import explain
from ..._io.annotations.box_rows import Row


class Activity:
    """Runs steps on a few threads, each of which waits for a worker. A key is queued only once."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = ThreadPoolExecutor(threads)
        self._lock = threading.Condition()
        self._waiting: dict[Hashable, Callable[[], object]] = {}
        self._running: list[Hashable] = []
        self._done, self.message, self.errors = 0, "", list[str]()

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting or self._running)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._waiting or key in self._running

    def add(self, key: Hashable, step: Callable[[], object], is_urgent: bool = False) -> None:
        with self._lock:
            if not self.is_busy:
                self._done, self.message, self.errors = 0, "", []
            if key not in self._waiting:
                self._threads.submit(self._run_next)
            self._waiting[key] = step
            if is_urgent:
                self._waiting = {key: step} | self._waiting

    def add_all(self, steps: dict[str, Callable[[], object]]) -> None:
        with self._lock:
            for key, step in steps.items():
                self.add(key, step)

    def cancel(self) -> None:
        """Drop the steps that have not started."""
        with self._lock:
            self._waiting.clear()
            self._lock.notify_all()

    def wait(self, seconds: float | None = None) -> None:
        with self._lock:
            self._lock.wait_for(lambda: not self.is_busy, seconds)

    def describe(self) -> Row:
        with self._lock:
            total = self._done + len(self._running) + len(self._waiting)
            progress = {"is_busy": self.is_busy, "done": self._done, "total": total}
            return progress | {"message": self.message, "errors": self.errors[:20]}

    def _run_next(self) -> None:
        with self._lock:
            if not self._waiting:
                return
            step = self._waiting.pop(key := next(iter(self._waiting)))
            self._running.append(key)
        try:
            step()
        except Exception as error:
            self.errors.append(reason(error))
        with self._lock:
            self._running.remove(key)
            self._done += 1
            self._lock.notify_all()


def reason(error: Exception) -> str:
    is_dead = isinstance(error, BrokenExecutor)
    return "its worker died, perhaps for lack of memory" if is_dead else explain(error)
