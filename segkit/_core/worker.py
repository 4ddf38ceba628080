"""A worker process that can be cancelled and restarted, and a pool of such workers.

A cut holds the GIL, so tiles, batches and the editors all need processes. The usual pools do not
fit. When a worker of `ProcessPoolExecutor` dies, every task fails, and the pool hangs if that
worker was sending a result. loky's pool replaces a worker that has grown, and so loses its caches.
"""

import pickle
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any

import psutil

from . import cancel
from .errors import explain

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Worker:
    """A process that makes one call at a time. It ignores Ctrl-C, and ends with its parent."""

    def __init__(
        self, environment: dict[str, str] | None = None, initializer: Callable[[], Any] = object
    ) -> None:
        self._environment, self._initializer = environment, initializer
        self._process: Any = None

    def start(self) -> bool:
        """Start the process unless it is running. Return whether a new one was started."""
        if self._process is not None and self._process.is_alive() and not self._pipe.closed:
            return False
        self.kill()
        # Unlike multiprocessing's own contexts, this one does not run the user's script again.
        from loky.backend import get_context

        context = get_context("loky")
        self._pipe: Connection
        self._pipe, pipe = context.Pipe()
        cancellations, self._cancellations = context.Pipe(duplex=False)
        self._cancel_count = 0
        arguments = pipe, cancellations, self._initializer
        process = context.Process(target=_serve, args=arguments, daemon=True, env=self._environment)
        # We close our copies of its ends, so that the pipes close when either side dies.
        with pipe, cancellations, _sigint_blocked():
            process.start()
            self._process = process
        return True

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        """Send a call to the started process. If that dies, the future raises `BrokenExecutor`."""
        future: Future[Any] = Future()
        arguments = self._pipe, self._cancel_count, call, future
        threading.Thread(target=_exchange, args=arguments, daemon=True).start()
        return future

    def cancel(self) -> None:
        """Make the current call raise `Cancelled` at its next cut."""
        with suppress(OSError):
            self._cancellations.send(None)
            self._cancel_count += 1

    def kill(self) -> None:
        if (process := self._process) is not None:
            if process.is_alive():
                with suppress(psutil.Error):
                    psutil.Process(process.pid).kill()
            process.join()
        self._process = None


class ProcessPool(Executor):
    """When a worker dies, only its own call fails, and the next call restarts it."""

    def __init__(self, count: int, environment: dict[str, str] | None = None) -> None:
        self._workers = [Worker(environment) for _ in range(count)]
        self._idle = list(self._workers)
        self._threads, self._lock = ThreadPoolExecutor(count), threading.Lock()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._threads.submit(self._run, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Kill the workers at once, as nobody will read the results that are still to come."""
        with self._lock:
            while self._workers:
                self._workers.pop().kill()
        self._threads.shutdown(cancel_futures=True)

    def _run(self, call: Callable[[], Any]) -> Any:
        worker = self._idle.pop()
        try:
            with self._lock:
                if not self._workers:
                    raise BrokenExecutor
                worker.start()
                future = worker.submit(call)
            return future.result()
        finally:
            self._idle.append(worker)


def _exchange(pipe: Connection, cancel_count: int, call: object, future: Future[Any]) -> None:
    try:
        request = _dumps(call)
        try:
            pipe.send(cancel_count)
            pipe.send_bytes(request)
            value, remote_traceback = pipe.recv()
        except (EOFError, OSError):
            pipe.close()
            raise BrokenExecutor from None
        if remote_traceback:
            raise value from RuntimeError(remote_traceback)
        future.set_result(value)
    except Exception as error:
        future.set_exception(error)


def _serve(pipe: Connection, cancellations: Connection, initializer: Callable[[], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    cancel.cancel_when(cancellations.poll)
    initializer()
    discarded = 0
    with suppress(EOFError, OSError):
        while True:
            cancel_count = pipe.recv()
            while discarded < cancel_count:  # These were meant for earlier calls.
                cancellations.recv()
                discarded += 1
            pipe.send_bytes(_reply_to(pipe))


def _reply_to(pipe: Connection) -> bytes:
    """Receive a call and make it. Pickle its value, or else its exception and traceback."""
    try:
        return _dumps((pipe.recv()(), None))
    except Exception as error:
        with suppress(Exception):  # Not every exception survives pickling.
            pickle.loads(reply := _dumps((error, traceback.format_exc())))
            return reply
        return _dumps((RuntimeError(explain(error)), traceback.format_exc()))


def _dumps(value: object) -> bytes:
    """Unlike `pickle`, this also takes the classes and functions of the user's script."""
    from loky.backend.reduction import dumps

    return bytes(dumps(value))


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Delay Ctrl-C. A process that starts meanwhile inherits the block, and so never sees it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from loky.backend import resource_tracker as loky_tracker

    # The first worker would start these helper processes, and that unblocks the signal.
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
