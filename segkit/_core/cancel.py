"""Let a process give up between two cuts, when nobody waits for its answer any more."""

from collections.abc import Callable

_conditions: list[Callable[[], bool]] = []


class Cancelled(Exception):
    """The work was given up."""


def cancel_when(condition: Callable[[], bool]) -> None:
    _conditions.append(condition)


def check() -> None:
    if any(condition() for condition in _conditions):
        raise Cancelled
