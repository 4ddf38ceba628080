"""Where a batch runs: local processes or a Dask cluster, behind one Executor interface."""

import itertools
import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager, nullcontext, suppress
from copy import copy
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from ..._core.errors import explain, requires_extra
from ..._core.parallel import SCHEDULER_LOST, Task, cores, is_overdue
from .task import Job, Outcome, run

# Enough to keep a large cluster busy, without flooding its scheduler.
_CLUSTER_BACKLOG = 1000
_CONNECT_SECONDS = 10
# When a cluster falls silent, this many of the oldest jobs are sent again.
_RESENT = 4


def outcomes(
    jobs: list[Job], processes: int | None, scheduler: str | None, progress: bool
) -> Generator[tuple[Job, Outcome], None, None]:
    """Run the jobs, and yield each with its outcome as it finishes."""
    here = [job for job in jobs if job.goes_by_tile or (len(jobs) == 1 and scheduler is None)]
    away = [job for job in jobs if not job.goes_by_tile] if len(here) < len(jobs) else []
    with _cluster(scheduler) if scheduler else nullcontext() as cluster:
        for job in here:
            yield job, run(job, progress, processes, cluster)
        if cluster is not None:
            yield from _shared_out(away, cluster, _CLUSTER_BACKLOG, 1, Job.absolute)
        elif away:
            count = min(processes or cores(), len(away))
            with _SeparateProcesses(count) as executor:
                yield from _shared_out(
                    away, executor, count, max((processes or cores()) // count, 1)
                )


def _shared_out(
    jobs: list[Job],
    executor: Executor,
    backlog: int,
    threads: int,
    sent: Callable[[Job], Job] = copy,
) -> Iterator[tuple[Job, Outcome]]:
    waiting = iter(jobs)
    running: dict[Task[Outcome], Job] = {}
    seconds = 0
    while True:
        for job in itertools.islice(waiting, backlog - len(running)):
            running[Task(executor, partial(run, sent(job), False, threads))] = job
        if not running:
            return
        # The timeout also lets Ctrl-C through on Windows.
        attempts = [attempt for task in running for attempt in task.attempts]
        seconds = 0 if wait(attempts, 1, FIRST_COMPLETED).done else seconds + 1
        for task in [*running]:
            if attempt := task.finished():
                yield running.pop(task), _outcome(attempt)
        if is_overdue(seconds):
            for task in itertools.islice(running, _RESENT):
                task.send_again()


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except CancelledError:
        return Outcome(error=SCHEDULER_LOST, stops_batch=True)
    except BrokenExecutor:
        return Outcome(error="its worker died, perhaps for lack of memory; try fewer --jobs")
    except Exception as error:
        return Outcome(error=explain(error))


class _SeparateProcesses(Executor):
    """Workers that each have their own pipe. It takes as many tasks at a time as it has workers.

    When a ProcessPoolExecutor's worker dies, every task fails, and if that worker was sending a
    result, the pool hangs.
    """

    def __init__(self, processes: int) -> None:
        self._listeners = ThreadPoolExecutor(processes)
        self._workers: list[BaseProcess] = []
        self._idle: list[Connection] = []
        # A thread for every core in every worker would only make them fight.
        for library in ("OMP", "OPENBLAS", "MKL"):
            os.environ.setdefault(f"{library}_NUM_THREADS", str(max(cores() // processes, 1)))

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        pipe = self._idle.pop() if self._idle else self._start()
        return self._listeners.submit(self._ask, pipe, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        # Workers write no files, so nothing is lost by not waiting for them.
        for worker in self._workers:
            worker.kill()
            worker.join()
        self._listeners.shutdown()

    def _start(self) -> Connection:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        worker = context.Process(target=_serve, args=[theirs], daemon=True)
        # With our copy of its end closed, a worker's death ends the pipe.
        with theirs, _interrupts_held():
            worker.start()
            self._workers.append(worker)
        return ours

    def _ask(self, pipe: Connection, task: Callable[[], Any]) -> Any:
        try:
            pipe.send(task)
            result = pipe.recv()
        except (EOFError, OSError):
            pipe.close()
            raise BrokenExecutor from None
        self._idle.append(pipe)
        return result


def _serve(pipe: Connection) -> None:
    """Run tasks for as long as the parent lives, and leave Ctrl-C to it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, OSError):
        while True:
            pipe.send(pipe.recv()())


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Delay Ctrl-C. A process that is started meanwhile inherits this, and never sees it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # The first process to start would start this too, which unblocks the signal.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    with requires_extra("dask"):
        from distributed import Client
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise OSError(f"no Dask scheduler answers at {address}; start `dask scheduler`") from None
    # Closing the client cancels what is left. The executor's own exit would wait for it.
    with client:
        yield client.get_executor(pure=False)
