"""Run many calls on threads, on processes or on the user's executor."""

import itertools
import multiprocessing
import os
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar
from uuid import uuid4

from .arrays import whole_number
from .worker import THREAD_VARIABLES, ProcessPool

T = TypeVar("T")
# How often a call that failed on Dask is sent again.
_RETRIES = 2
# After this many seconds with no result from Dask, this many of the oldest calls are sent again.
_PATIENCE, _RESENT = 8, 4
_MIN_PIXELS_FOR_THREADS = 2**21
_THREAD_LIMIT: ContextVar[int | None] = ContextVar("thread limit", default=None)


def cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """Count the threads that the current job may use. A batch's worker has only its share."""
    if (limit := _THREAD_LIMIT.get()) is not None:
        return limit
    shared = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(shared), cores()) if shared.isdecimal() and int(shared) else cores()


@contextmanager
def limited_threads(count: int | None) -> Iterator[None]:
    """Limit `thread_count` within this block. None leaves it as it is."""
    token = _THREAD_LIMIT.set(min(count, cores()) if count else _THREAD_LIMIT.get())
    try:
        yield
    finally:
        _THREAD_LIMIT.reset(token)


def pool_sharing_cores(count: int) -> ProcessPool:
    """Make a pool whose workers each use only their share of the cores."""
    # If every worker had a thread for every core, they would slow each other down.
    limit = str(max(cores() // count, 1))
    return ProcessPool(count, {name: os.environ.get(name, limit) for name in THREAD_VARIABLES})


def require_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor; for Dask, use client.get_executor()"
        )


@dataclass(frozen=True)
class Workers:
    """The user's executor, or else a number of local workers.

    Local workers are threads by default, because those start at once and share the image.
    """

    executor: Executor | None = None
    count: int = 1
    progress: bool = False
    # The most calls that are sent to the executor and not yet collected.
    in_flight: int = 64
    are_processes: bool = False

    def for_long_cuts(self) -> "Workers":
        """Use processes, because a cut holds the GIL. A worker process cannot start others."""
        return replace(self, are_processes=not multiprocessing.current_process().daemon)

    def map(
        self, function: Callable[..., T], jobs: Iterable[tuple[Any, ...]], total: int, title: str
    ) -> Iterator[T]:
        """Call the function with each of `total` tuples of arguments. They are read lazily."""
        # Inside a partial, Dask does not search the arguments for collections of its own.
        calls = (partial(function, *arguments) for arguments in jobs)
        results = self._results(calls, min(self.count, total))
        if self.progress and total > 1:
            from tqdm import tqdm

            results = iter(tqdm(results, title, total, leave=False, unit="tile"))
        return results

    def _results(self, calls: Iterable[Callable[[], T]], count: int) -> Iterator[T]:
        if self.executor is not None:
            yield from _in_order(self.executor, calls, self.in_flight)
        elif count <= 1:
            yield from (call() for call in calls)
        elif not self.are_processes:
            with ThreadPoolExecutor(count) as threads:
                yield from _in_order(threads, calls, 4 * count)
        else:
            try:
                with ProcessPool(count, dict.fromkeys(THREAD_VARIABLES, "1")) as processes:
                    yield from _in_order(processes, calls, 4 * count)
            except BrokenExecutor:
                message = "a worker died, perhaps for lack of memory; try fewer workers"
                raise MemoryError(message) from None


def _in_order(executor: Executor, calls: Iterable[Callable[[], T]], backlog: int) -> Iterator[T]:
    with closing(run_calls(executor, calls, backlog, in_order=True)) as finished:
        yield from (future.result() for _, future in finished)


def in_threads(function: Callable[..., T], parts: Sequence[Any], pixels: int) -> list[T]:
    """Call a NumPy function on each part of an image, using every core if the image is large."""
    workers = Workers(count=thread_count() if pixels > _MIN_PIXELS_FOR_THREADS else 1)
    return list(workers.map(function, zip(parts), len(parts), ""))


def as_workers(
    executor: Executor | None, workers: int | None, progress: bool, prefer_dask: bool
) -> Workers:
    """Check the user's choice. The default is Dask's client if preferred, or else every core."""
    require_executor(executor)
    if workers is not None and executor is not None:
        raise ValueError("an executor has its own workers; leave out workers or executor")
    if prefer_dask and workers is None and executor is None and "distributed" in sys.modules:
        with suppress(ValueError):
            executor = sys.modules["distributed"].default_client().get_executor(pure=False)
    count = cores() if workers is None else whole_number(workers, "workers")
    return Workers(executor, count, progress)


def run_calls(
    executor: Executor, calls: Iterable[Callable[[], T]], backlog: int, in_order: bool
) -> Generator[tuple[int, Future[T]], None, None]:
    """Yield the index and the finished future of each call, with at most `backlog` pending.

    `Executor.map` would hold every call in memory at once. On Dask a call may be made more than
    once, so it must be safe to repeat.
    """
    waiting, silent_seconds = enumerate(calls), 0
    pending: dict[int, _RetriedCall[T]] = {}
    try:
        while True:
            for index, call in itertools.islice(waiting, backlog - len(pending)):
                pending[index] = _RetriedCall(executor, call)
            if not pending:
                return
            awaited = dict(itertools.islice(pending.items(), 1 if in_order else None))
            # The timeout also lets Ctrl-C through on Windows.
            done = wait(_attempts_of(awaited), 1, FIRST_COMPLETED).done
            silent_seconds = 0 if done else silent_seconds + 1
            for index in awaited:
                if attempt := pending[index].finished():
                    if isinstance(attempt.exception(), CancelledError):
                        raise CancelledError
                    del pending[index]
                    yield index, attempt
            if not done and any(attempt.cancelled() for attempt in _attempts_of(pending)):
                raise CancelledError
            # Each wait is twice as long as the last, so that little work is wasted.
            if pending and silent_seconds >= _PATIENCE and silent_seconds.bit_count() == 1:
                # Dask fetches results together. If the newest is here, all others may be lost.
                sent = list(pending.values())
                for silent in sent if sent[-1].finished() else sent[: min(len(awaited), _RESENT)]:
                    if not silent.finished():
                        silent.send_again()
    except CancelledError:
        raise ConnectionError(
            "the work was cancelled; if it ran on Dask, the scheduler has died or cannot be reached"
        ) from None
    finally:
        for attempt in _attempts_of(pending):
            attempt.cancel()


class _RetriedCall(Generic[T]):
    """A call that was sent to an executor, with all its attempts.

    If a Dask worker dies while its result is being fetched, the executor may report an error that
    the call did not raise, or may never report at all. Other executors get one attempt.
    """

    def __init__(self, executor: Executor, call: Callable[[], T]) -> None:
        self._executor, self._call = executor, call
        self._is_dask = type(executor).__module__.startswith("distributed.")
        self._retries = _RETRIES if self._is_dask else 0
        self.attempts = [executor.submit(call)]

    def finished(self) -> Future[T] | None:
        """Return the attempt whose outcome is final, if there is one. Retry those that failed."""
        for attempt in [attempt for attempt in self.attempts if attempt.done()]:
            if attempt.cancelled() or attempt.exception() is None or not self._retries:
                return attempt
            self._retries -= 1
            self.attempts.remove(attempt)
            self.send_again()
        return None

    def send_again(self) -> None:
        if self._is_dask:
            # Without a new token, Dask would recognise the call and return its cached outcome.
            call = partial(_call_with_token, self._call, uuid4().hex)
            self.attempts.append(self._executor.submit(call))


def _call_with_token(call: Callable[[], T], token: str) -> T:
    return call()


def _attempts_of(calls: dict[int, _RetriedCall[T]]) -> list[Future[T]]:
    return [attempt for call in calls.values() for attempt in call.attempts]
