"""Run the tasks of a batch in this process, in worker processes or on a Dask cluster."""

import os
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import closing, contextmanager, nullcontext
from functools import partial

from ..._core.errors import explain, requires_extra
from ..._core.parallel import cores, run_calls
from ..._core.worker import THREAD_VARIABLES, ProcessPool
from .task import Job, Outcome, run

# Enough to keep a large cluster busy, without flooding its scheduler.
_CLUSTER_BACKLOG = 1000
_CONNECT_SECONDS = 10


def outcomes(
    jobs: list[Job], processes: int | None, scheduler: str | None, progress: bool
) -> Generator[tuple[Job, Outcome], None, None]:
    """Run the jobs, and yield each with its outcome as it finishes."""
    is_single = len(jobs) == 1 and scheduler is None
    remote = [job for job in jobs if not (is_single or job.goes_by_tile)]
    with _cluster(scheduler) if scheduler else nullcontext() as cluster:
        for job in jobs:
            if is_single or job.goes_by_tile:
                yield job, run(job, progress, processes, cluster)
        if cluster is not None:
            calls = (partial(run, job.absolute(), False, 1) for job in remote)
            yield from _as_completed(remote, cluster, calls, _CLUSTER_BACKLOG)
        elif remote:
            count = min(processes or cores(), len(remote))
            threads = max((processes or cores()) // count, 1)
            # If every worker had a thread for every core, they would only slow each other down.
            limit = str(max(cores() // count, 1))
            limits = {name: os.environ.get(name, limit) for name in THREAD_VARIABLES}
            with ProcessPool(count, limits) as pool:
                calls = (partial(run, job, False, threads) for job in remote)
                yield from _as_completed(remote, pool, calls, count)


def _as_completed(
    jobs: list[Job], executor: Executor, calls: Iterator[partial[Outcome]], backlog: int
) -> Iterator[tuple[Job, Outcome]]:
    with closing(run_calls(executor, calls, backlog, in_order=False)) as finished:
        yield from ((jobs[index], _outcome(future)) for index, future in finished)


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except BrokenExecutor:
        return Outcome(error="its worker died, perhaps for lack of memory; try fewer --jobs")
    except Exception as error:
        return Outcome(error=explain(error))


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
