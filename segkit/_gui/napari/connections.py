"""Connections to napari's events, which would otherwise outlive the widget."""

from collections.abc import Callable
from typing import Any


class Links:
    def __init__(self) -> None:
        self._pairs: list[tuple[Any, Callable[..., None]]] = []

    def add(self, emitter: Any, action: Callable[..., None]) -> None:
        def call(event: Any) -> None:
            action(event)

        emitter.connect(call)
        self._pairs.append((emitter, call))

    def clear(self) -> None:
        while self._pairs:
            emitter, call = self._pairs.pop()
            emitter.disconnect(call)
