"""The box and seeds that the user has drawn, with undo, redo and saving."""

import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.arrays import OUT, Floats, Mask, Slices, States, window_between
from ..._core.prompt import Prompt
from ..._core.sparse_prompt import SparsePrompt
from ..._io.prompts.seeds_file import encode_seeds
from ..._io.provenance import with_note
from ..._io.write import write
from ..output_folder import ImageFiles
from .prompts import seed_image, with_wider_box

Point = tuple[float, float]
# A stroke is painted in segments of about this many pixels, or of the brush's width if larger.
_SEGMENT_LENGTH = 64


class Drawing:
    """A box and seeds on one image. They are saved with `recipe`, the options of their mask."""

    def __init__(
        self, prompt: Prompt, absent: Mask | None, files: ImageFiles, recipe: dict[str, Any]
    ) -> None:
        self.files, self.recipe, self._absent = files, recipe, absent
        self.seeds: States = np.zeros(prompt.fixed.shape, np.uint8)
        # Each seed's position in the order of corrections, or 0 for a plain seed.
        self._order = np.zeros(self.seeds.shape, np.uint16)
        self._history = [replace(SparsePrompt.empty(self.seeds.shape), box=prompt.box)]
        if prompt.seeds is not None:
            self.seeds[...] = prompt.seeds
            self._order[...] = 0 if prompt.turns is None else prompt.turns
            self._history = [SparsePrompt.from_seeds(self.seeds, prompt.corners, self._order)]
        self._was_cleared = False
        self._undone: list[SparsePrompt] = []
        # The latest prompt that needs no saving, and the latest that was read or written.
        self._saved = self._written = self.prompt
        self._saved_bytes = self._bytes_on_disk()

    @property
    def prompt(self) -> SparsePrompt:
        return self._history[-1]

    @property
    def unsaved(self) -> bool:
        return self.prompt is not self._saved and self.prompt != self._saved

    @property
    def _is_blank(self) -> bool:
        return self.prompt.box is None and not self.prompt.states.size

    def paint(self, path: Sequence[Point], radius: float, state: int) -> None:
        """Set the seeds within `radius` of a path of (row, column) points."""
        radius = max(radius, 0.71)
        for start, end in _segments(path, radius):
            low = np.floor(np.minimum(start, end) - radius)
            high = np.ceil(np.maximum(start, end) + radius + 1)
            window = window_between(*np.clip([low, high], 0, self.seeds.shape).astype(int))
            rows, columns = (axis - at for axis, at in zip(np.ogrid[window], start, strict=True))
            down, across = end - start
            along = ((rows * down + columns * across) / max(down**2 + across**2, 1e-9)).clip(0, 1)
            touched = (rows - along * down) ** 2 + (columns - along * across) ** 2 <= radius**2
            if self._absent is not None and state not in (0, OUT):
                touched &= ~self._absent[window]
            self._set(window, touched, state)
        self._commit(self.prompt.corners)

    def click(self, point: Point, state: int) -> None:
        """Set one pixel, as `points` and `background_points` do."""
        row, column = map(round, point)
        is_inside = 0 <= row < len(self.seeds) and 0 <= column < self.seeds.shape[1]
        if is_inside and (state == OUT or self._absent is None or not self._absent[row, column]):
            self._set(np.s_[row : row + 1, column : column + 1], True, state)
            self._commit(self.prompt.corners)

    def set_box(self, corner: Point, opposite: Point) -> None:
        """Set the box, unless it is too thin to hold anything."""
        low, high = np.sort(np.rint([corner, opposite]), axis=0).astype(int)
        corners = np.clip([low, high + 1], 0, self.seeds.shape)
        if np.all(np.diff(corners, axis=0) > 2):
            self._commit(tuple(corners.ravel().tolist()))

    def remove_box(self) -> None:
        """Remove the box. If nothing is drawn, the next stroke selects a new object."""
        self._was_cleared |= self._is_blank
        self._commit(None)

    def clear(self) -> None:
        """Remove the box and the seeds. The next stroke selects a new object."""
        self.seeds[...] = self._order[...] = 0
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

    def save(self, keeps_mask: bool = False) -> Path:
        """Write the seeds. If another window has saved its own meanwhile, use a new name.

        With `keeps_mask`, seeds that are on disk already stay as they are, with their mask.
        """
        if (on_disk := self._bytes_on_disk()) not in (None, self._saved_bytes):
            self.files.base = self.files.unused().base
        elif keeps_mask and on_disk is not None and self.prompt == self._written:
            return self.files.seeds
        write(self.files.seeds, content := self._with_recipe())
        self._saved, self._written, self._saved_bytes = self.prompt, self.prompt, content
        return self.files.seeds

    def replace_saved(self, prompt: SparsePrompt, content: bytes) -> None:
        """Write a fuller file for a saved prompt, unless other seeds have been saved since."""
        if prompt == self._written and self._bytes_on_disk() == self._saved_bytes:
            write(self.files.seeds, content)
            self._saved_bytes = content

    def discard(self) -> None:
        self._saved = self.prompt

    def save_backup(self) -> Path:
        """Write the seeds under a new name, so that neither they nor the saved ones are lost."""
        path = ImageFiles(Path(f"{self.files.base}.unsaved")).unused().seeds
        try:
            write(path, self._with_recipe())
        except OSError:
            path = Path(tempfile.mkdtemp(prefix="segkit-"), path.name)
            write(path, self._with_recipe())
        self._saved = self.prompt
        return path

    def encoded(self) -> bytes:
        return encode_seeds(self.seeds, self.prompt.corners, self.prompt.pixels()[2])

    def _with_recipe(self) -> bytes:
        return with_note(self.encoded(), {"recipe": self.recipe})

    def _set(self, window: Slices, touched: Mask | bool, state: int) -> None:
        """Set seeds. Those that change are the next correction, unless they select an object."""
        changed = touched & (self.seeds[window] != state)
        is_correction = state and not (self._was_cleared and self._is_blank)
        latest = 0 if self.prompt.turns is None else self.prompt.turns.max(initial=0)
        self.seeds[window][changed] = state
        self._order[window][changed] = latest + 1 if is_correction else 0

    def _restore(self) -> None:
        self.seeds = seed_image(self.prompt).copy()
        self._order = self.prompt.order_image().astype(np.uint16)

    def _bytes_on_disk(self) -> bytes | None:
        return self.files.seeds.read_bytes() if self.files.seeds.is_file() else None

    def _commit(self, box: tuple[int, ...] | None) -> None:
        prompt = with_wider_box(SparsePrompt.from_seeds(self.seeds, box, self._order))
        if prompt != self.prompt:
            self._history.append(prompt)
            self._undone.clear()


def _segments(path: Sequence[Point], radius: float) -> Iterator[tuple[Floats, Floats]]:
    """Split a path into short segments. Skip points that make no difference to a wide brush."""
    kept = [path[0]]
    for point in path[1:-1]:
        if math.dist(point, kept[-1]) >= radius / 4:
            kept.append(point)
    for start, end in itertools.pairwise([*kept, path[-1]]):
        count = max(math.ceil(math.dist(start, end) / max(_SEGMENT_LENGTH, 2 * radius)), 1)
        yield from itertools.pairwise(np.linspace(start, end, count + 1))
