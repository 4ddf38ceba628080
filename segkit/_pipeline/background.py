"""Run one stage while another, independent one runs."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context

from .._core.parallel import cores, thread_count


def has_every_core() -> bool:
    return 1 < thread_count() == cores()


@contextmanager
def in_background(work: Callable[[], object]) -> Iterator[None]:
    """Finish `work` by the end of this block.

    The block may use every thread that the job has. So `work` gets a thread of its own only if the
    job has all the cores anyway.
    """
    if has_every_core():
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(copy_context().run, work)
            yield
        future.result()
    else:
        work()
        yield
