"""Where a batch runs: local processes or a Dask cluster, behind one Executor interface."""

import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from .job import Job, Outcome, explain, run

# Enough to keep a large cluster busy, without flooding its scheduler.
_CLUSTER_BACKLOG = 1000
_CONNECT_SECONDS = 10


def outcomes(
    jobs: list[Job], processes: int | None, scheduler: str | None, progress: bool
) -> Generator[tuple[Job, Outcome], None, None]:
    """Run the jobs, and yield each with its outcome as it finishes."""
    if len(jobs) <= 1 and scheduler is None:
        yield from ((job, run(job, progress)) for job in jobs)
        return
    backlog = _CLUSTER_BACKLOG if scheduler else min(processes or _cores(), len(jobs))
    waiting = iter(jobs)
    running: dict[Future[Outcome], Job] = {}
    with _cluster(scheduler) if scheduler else _SeparateProcesses(backlog) as executor:
        while True:
            for job in itertools.islice(waiting, backlog - len(running)):
                running[executor.submit(run, job.absolute() if scheduler else job)] = job
            if not running:
                return
            # The timeout lets Ctrl-C through on Windows.
            for future in wait(running, 1, FIRST_COMPLETED).done:
                yield running.pop(future), _outcome(future)


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except BrokenProcessPool:
        return Outcome(error="its worker died, perhaps for lack of memory; try fewer --jobs")
    except Exception as error:
        return Outcome(error=explain(error))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _SeparateProcesses(Executor):
    """A pool of one-process pools, as a ProcessPoolExecutor fails every task when a worker dies.

    It takes as many tasks at a time as it has processes.
    """

    def __init__(self, processes: int) -> None:
        self._lanes: dict[ProcessPoolExecutor, Future[Any]] = {}
        self._others = set(multiprocessing.active_children())
        if processes > 1:
            # A thread for every core in every worker would only make them fight.
            for library in ("OMP", "OPENBLAS", "MKL"):
                os.environ.setdefault(f"{library}_NUM_THREADS", "1")

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        for lane in [lane for lane, task in self._lanes.items() if task.done()]:
            try:
                self._lanes[lane] = lane.submit(fn, *args, **kwargs)
                return self._lanes[lane]
            except BrokenProcessPool:
                del self._lanes[lane]
                lane.shutdown()
        lane = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)
        with _interrupts_held():
            self._lanes[lane] = lane.submit(fn, *args, **kwargs)
        return self._lanes[lane]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        # Workers write no files, so nothing is lost by not waiting for them.
        for worker in set(multiprocessing.active_children()) - self._others:
            worker.kill()
        for lane in self._lanes:
            lane.shutdown()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Delay Ctrl-C. A process that is started meanwhile inherits this, and never sees it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "--scheduler needs segkit's dask extra; run: pip install distributed"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise OSError(f"no Dask scheduler answers at {address}; start `dask scheduler`") from None
    # Closing the client cancels what is left. The executor's own exit would wait for it.
    with client:
        yield client.get_executor(pure=False)
