"""What the user has drawn, its history and its files. Knows no window and no solver."""

import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.arrays import OUT, Floats, Mask, Shape, Slices, States
from ..._core.prompt import Prompt
from ..._io import filenames
from ..._io.prompts.seeds_file import encode_seeds
from ..._io.provenance import with_note
from ..._io.write import write
from .marks import Marks

Point = tuple[float, float]
# Pixels. A stroke is painted in pieces of about this length, or of the brush's width.
_PIECE = 64


class Drawing:
    """A box and seeds on one image. Its files are named after `base`, and keep its `recipe`."""

    def __init__(
        self, prompt: Prompt, absent: Mask | None, base: Path, recipe: dict[str, Any]
    ) -> None:
        self.base, self.recipe, self._absent = base, recipe, absent
        shape = prompt.fixed.shape
        self.seeds: States = np.zeros(shape, np.uint8)
        self._turns = np.zeros(shape, np.uint16)
        if prompt.seeds is None:
            blank = np.zeros(1, int), np.zeros(1, np.uint8), np.zeros(1, np.uint16)
            self._history = [Marks(shape, prompt.corners, *blank)]
        else:
            self.seeds[...] = prompt.seeds
            self._turns[...] = 0 if prompt.turns is None else prompt.turns
            self._history = [Marks.of(self.seeds, prompt.corners, self._turns)]
        self._was_cleared = False
        self._undone: list[Marks] = []
        self._saved, self._known = self.marks, self._on_disk()

    @property
    def marks(self) -> Marks:
        return self._history[-1]

    @property
    def unsaved(self) -> bool:
        return self.marks != self._saved

    def paint(self, path: Sequence[Point], radius: float, state: int) -> None:
        """Set the seeds within `radius` of a path of (row, column) points."""
        radius = max(radius, 0.71)
        for start, end in _pieces(path, radius):
            low = _clipped(np.floor(np.minimum(start, end) - radius), self.seeds.shape)
            high = _clipped(np.ceil(np.maximum(start, end) + radius + 1), self.seeds.shape)
            window = tuple(map(slice, low, high))
            rows, columns = (axis - at for axis, at in zip(np.ogrid[window], start, strict=True))
            down, across = end - start
            along = ((rows * down + columns * across) / max(down**2 + across**2, 1e-9)).clip(0, 1)
            touched = (rows - along * down) ** 2 + (columns - along * across) ** 2 <= radius**2
            if self._absent is not None and state not in (0, OUT):
                touched &= ~self._absent[window]
            self._set(window, touched, state)
        self._commit(self.marks.box)

    def click(self, point: Point, state: int) -> None:
        """Set one pixel, as `points` and `background_points` do."""
        row, column = map(round, point)
        is_inside = 0 <= row < len(self.seeds) and 0 <= column < self.seeds.shape[1]
        if is_inside and (state == OUT or self._absent is None or not self._absent[row, column]):
            self._set(np.s_[row : row + 1, column : column + 1], True, state)
            self._commit(self.marks.box)

    def frame(self, corner: Point, opposite: Point) -> None:
        """Set the box, unless it is too thin to hold anything."""
        low, high = np.sort(np.rint([corner, opposite]), axis=0).astype(int)
        corners = np.clip([low, high + 1], 0, self.seeds.shape)
        if np.all(np.diff(corners, axis=0) > 2):
            self._commit(tuple(corners.ravel().tolist()))

    def unframe(self) -> None:
        """Remove the box. With nothing drawn, give up the mask that was found with no prompt."""
        self._was_cleared |= self.marks.box is None and not self.marks.labels.any()
        self._commit(None)

    def clear(self) -> None:
        """Remove every mark. The next one then selects afresh, and corrects nothing."""
        self.seeds[...] = self._turns[...] = 0
        self._was_cleared = True
        self._commit(None)

    def undo(self) -> None:
        if len(self._history) > 1:
            self._undone.append(self._history.pop())
            self._restore()

    def redo(self) -> None:
        if self._undone:
            self._history.append(self._undone.pop())
            self._restore()

    def save(self) -> Path:
        """Write the seeds, under a new name if another window has saved its own meanwhile."""
        if self._on_disk() not in (None, self._known):
            self.base = unused(self.base)
        path, content = filenames.output(self.base, "seeds"), self._encoded()
        write(path, content)
        self._saved, self._known = self.marks, content
        return path

    def discard(self) -> None:
        self._saved = self.marks

    def rescue(self) -> Path:
        """Write the seeds under a new name, so that neither they nor the saved ones are lost."""
        content = self._encoded()
        path = filenames.output(unused(self.base.with_name(f"{self.base.name}.unsaved")), "seeds")
        try:
            write(path, content)
        except OSError:
            path = Path(tempfile.mkdtemp(prefix="segkit-"), path.name)
            write(path, content)
        self._saved = self.marks
        return path

    def _encoded(self) -> bytes:
        content = encode_seeds(self.seeds, self.marks.box, self.marks.seed_turns())
        return with_note(content, {"recipe": self.recipe})

    def _set(self, window: Slices, touched: Mask | bool, state: int) -> None:
        """Give the seeds that change the next turn."""
        marks, changed = self.marks, touched & (self.seeds[window] != state)
        selects = self._was_cleared and marks.box is None and not marks.labels.any()
        self.seeds[window][changed] = state
        self._turns[window][changed] = 0 if selects or not state else marks.turns.max() + 1

    def _restore(self) -> None:
        marks = self.marks
        self.seeds, self._turns = marks.seeds(), replace(marks, labels=marks.turns).seeds()

    def _on_disk(self) -> bytes | None:
        path = filenames.output(self.base, "seeds")
        return path.read_bytes() if path.is_file() else None

    def _commit(self, box: tuple[int, ...] | None) -> None:
        if (marks := Marks.of(self.seeds, box, self._turns).with_room()) != self.marks:
            self._history.append(marks)
            self._undone.clear()


def _pieces(path: Sequence[Point], radius: float) -> Iterator[tuple[Floats, Floats]]:
    """Leave out points that a wide brush would hide, and divide long steps, so each is cheap."""
    kept = [path[0]]
    for point in path[1:-1]:
        if math.dist(point, kept[-1]) >= radius / 4:
            kept.append(point)
    for start, end in itertools.pairwise([*kept, path[-1]]):
        count = max(math.ceil(math.dist(start, end) / max(_PIECE, 2 * radius)), 1)
        yield from itertools.pairwise(np.linspace(start, end, count + 1))


def _clipped(place: Floats, shape: Shape) -> list[int]:
    return [int(min(max(at, 0), length)) for at, length in zip(place, shape, strict=True)]


def numbered(base: Path) -> Iterator[Path]:
    yield base
    yield from (base.with_name(f"{base.name}-{number}") for number in itertools.count(2))


def unused(base: Path) -> Path:
    """Number a base name until nothing is saved under it."""
    return next(
        name
        for name in numbered(base)
        if not (filenames.saved(name, "seeds") or filenames.products(name))
    )
