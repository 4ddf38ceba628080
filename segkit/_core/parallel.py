"""Run the same function on many tiles, and take the results in order."""

import itertools
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar
from uuid import uuid4

from .arrays import whole_number

Result = TypeVar("Result")
SCHEDULER_LOST = (
    "the work was cancelled; if it ran on Dask, the scheduler has died or cannot be reached"
)
# Tiles that have been sent to an executor and not yet collected.
_IN_FLIGHT = 64
# After this an idle worker leaves, so that none outlives a caller that was killed.
_IDLE_SECONDS = 30
# How often a failed task is sent to Dask again, and after how many seconds a silent one is.
_RETRIES, _PATIENCE = 2, 8
_WORTH_THREADS = 2**21


def cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor; for Dask, use client.get_executor()"
        )


@dataclass(frozen=True)
class Workers:
    """The user's executor, or else a number of local workers.

    Those are threads, which start at once and share the image, until `for_long_cuts` is asked.
    """

    executor: Executor | None = None
    count: int = 1
    progress: bool = False
    in_flight: int = _IN_FLIGHT
    are_processes: bool = False

    def for_long_cuts(self) -> "Workers":
        """Change to processes, as a cut holds the GIL. A pool's own worker may not start any."""
        return replace(self, are_processes=not multiprocessing.current_process().daemon)

    def map(
        self,
        function: Callable[..., Result],
        jobs: Iterable[tuple[Any, ...]],
        total: int,
        title: str,
    ) -> Iterator[Result]:
        """Call the function with each of `total` tuples of arguments, which are made as needed."""
        results = self._results(function, jobs, min(self.count, total))
        if self.progress and total > 1:
            from tqdm import tqdm

            results = iter(tqdm(results, title, total, leave=False, unit="tile"))
        return results

    def _results(
        self, function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]], count: int
    ) -> Iterator[Result]:
        if self.executor is not None:
            yield from _in_order(self.executor, function, jobs, self.in_flight)
        elif count > 1:
            with _processes(count) if self.are_processes else ThreadPoolExecutor(count) as pool:
                yield from _in_order(pool, function, jobs, 4 * count)
        else:
            yield from itertools.starmap(function, jobs)


def in_threads(function: Callable[..., Result], parts: Sequence[Any], pixels: int) -> list[Result]:
    """Do NumPy's work on each part of an image, on every core if the image is large."""
    workers = Workers(count=cores() if pixels > _WORTH_THREADS else 1)
    return list(workers.map(function, zip(parts), len(parts), ""))


def as_workers(
    executor: Executor | None, workers: int | None, progress: bool, prefer_dask: bool
) -> Workers:
    """Check the user's choice. With none, take Dask's client if preferred, or every core."""
    require_executor(executor)
    if workers is not None and executor is not None:
        raise ValueError("an executor has its own workers; leave out workers or executor")
    if prefer_dask and workers is None and executor is None and "distributed" in sys.modules:
        with suppress(ValueError):
            executor = sys.modules["distributed"].default_client().get_executor(pure=False)
    return Workers(
        executor, cores() if workers is None else whole_number(workers, "workers"), progress
    )


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    """Start loky's workers, which unlike multiprocessing's do not run the user's script again."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        count,
        timeout=_IDLE_SECONDS,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env={f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")},
    )
    try:
        yield pool
    except BrokenExecutor:
        raise MemoryError("a worker died, perhaps for lack of memory; try fewer workers") from None
    finally:
        pool.shutdown(kill_workers=True)


class Task(Generic[Result]):
    """A call that has been sent to an executor, and that can safely be made again.

    When a worker dies as its result is being fetched, Dask's executor may report an error that
    is not the call's, or never report at all.
    """

    def __init__(self, executor: Executor, call: Callable[[], Result]) -> None:
        self._executor, self._call = executor, call
        self._is_dask = type(executor).__module__.startswith("distributed.")
        self._retries = _RETRIES * self._is_dask
        self.attempts = [executor.submit(call)]

    def finished(self) -> Future[Result] | None:
        """Return the attempt whose outcome stands, if there is one yet."""
        for attempt in [attempt for attempt in self.attempts if attempt.done()]:
            if attempt.cancelled() or attempt.exception() is None or not self._retries:
                return attempt
            self._retries -= 1
            self.attempts.remove(attempt)
            self.send_again()
        return None

    def send_again(self) -> None:
        if self._is_dask:
            # Dask would know the same call again, and give the same outcome without making it.
            self.attempts.append(self._executor.submit(partial(_anew, self._call, uuid4().hex)))

    def cancel(self) -> None:
        for attempt in self.attempts:
            attempt.cancel()


def _anew(call: Callable[[], Result], token: str) -> Result:
    return call()


def is_overdue(seconds: int) -> bool:
    """Say when to send a silent task again. Each wait is twice the last, so little is wasted."""
    return seconds >= _PATIENCE and seconds.bit_count() == 1


def _in_order(
    executor: Executor, function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]], most: int
) -> Iterator[Result]:
    """Executor.map would hold every tile in memory at once."""
    pending: deque[Task[Result]] = deque()
    try:
        for job in jobs:
            # Inside a partial, Dask does not search the arguments for collections of its own.
            pending.append(Task(executor, partial(function, *job)))
            if len(pending) >= most:
                yield _first_of(pending)
        while pending:
            yield _first_of(pending)
    except CancelledError:
        raise ConnectionError(SCHEDULER_LOST) from None
    finally:
        for task in pending:
            task.cancel()


def _first_of(pending: deque[Task[Result]]) -> Result:
    seconds = 0
    while (attempt := pending[0].finished()) is None:
        if wait(pending[0].attempts, 1, FIRST_COMPLETED).done:
            continue
        if any(other.cancelled() for task in pending for other in task.attempts):
            raise CancelledError
        if is_overdue(seconds := seconds + 1):
            # Results are fetched together, so others may have been lost with it.
            for task in pending:
                if task is pending[0] or (pending[-1].finished() and not task.finished()):
                    task.send_again()
    pending.popleft()
    return attempt.result()
