"""Delay Ctrl-C, a closed terminal or `kill` until the window has closed cleanly."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def deferred(on_signal: Callable[[], None]) -> Iterator[list[int]]:
    """Yield a list of the signals received, and raise them on exit.

    Tk would swallow an exception in a callback, and Qt aborts.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    names = ("SIGINT", "SIGTERM", "SIGHUP") if is_main_thread else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before: dict[int, Any] = {number: signal.getsignal(number) for number in numbers}
    before = {number: old for number, old in before.items() if old not in (signal.SIG_IGN, None)}
    received: list[int] = []

    def record(number: int, frame: object) -> None:
        received.append(number)
        signal.signal(number, before[number])  # A second signal is not delayed.
        on_signal()

    for number in before:
        signal.signal(number, record)
    try:
        yield received
    finally:
        for number, old in before.items():
            signal.signal(number, old)
    for number in received:
        signal.raise_signal(number)
