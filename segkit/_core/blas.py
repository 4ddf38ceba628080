"""Keep NumPy's linear algebra on one thread while a job runs.

Its products here are small. After each, its idle threads spin for a while, and take the cores from
the network's threads.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK, _LIMIT = threading.Lock(), ExitStack()
_controller = cache(ThreadpoolController)
_jobs = 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit holds for the whole process, so it is lifted when the last job ends."""
    global _jobs
    with _LOCK:
        if not _jobs:
            _LIMIT.enter_context(_controller().limit(limits=1, user_api="blas"))
        _jobs += 1
    try:
        yield
    finally:
        with _LOCK:
            _jobs -= 1
            if not _jobs:
                _LIMIT.close()
