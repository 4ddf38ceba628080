"""Let a worker process stop between two cuts when its result is no longer needed."""

from collections.abc import Callable

_conditions: list[Callable[[], bool]] = []


class Cancelled(Exception):
    """The work was cancelled."""


def cancel_when(condition: Callable[[], bool]) -> None:
    _conditions.append(condition)


def check() -> None:
    if any(condition() for condition in _conditions):
        raise Cancelled
