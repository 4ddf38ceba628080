"""What the user has drawn, its history and its files. Knows no window."""

import itertools
import tempfile
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._core.arrays import IN, OUT
from .._core.picture import Picture
from .._core.prompt import Prompt
from .._io import names
from .._io.write import encode, encode_seeds, write
from .._segment import NOTHING_FOUND, Segmenter

Point = tuple[float, float]
_Snapshot = tuple[tuple[int, ...] | None, bytes]


class Drawing:
    """A box and seeds on one picture, and the result that they give."""

    def __init__(
        self, picture: Picture, segmenter: Segmenter, prompt: Prompt, eps: float, base: Path
    ) -> None:
        self._picture, self._segmenter = picture, segmenter
        self._eps, self._base = eps, base
        self.box = prompt.corners
        self.seeds = np.zeros_like(prompt.fixed) if prompt.seeds is None else prompt.seeds.copy()
        self._history = [self._snapshot()]
        self._saved = self._history[0]
        self._solve()

    @property
    def unsaved(self) -> bool:
        return self._history[-1] != self._saved

    def paint(self, path: Sequence[Point], radius: float, state: int) -> None:
        """Set the seeds within `radius` of a path of (row, column) points."""
        points = np.array([path[0], *path])
        for start, end in itertools.pairwise(points):
            low = np.floor(np.minimum(start, end) - radius).clip(0, self.seeds.shape).astype(int)
            high = (
                np.ceil(np.maximum(start, end) + radius + 1).clip(0, self.seeds.shape).astype(int)
            )
            offsets = np.moveaxis(np.indices(tuple(high - low)), 0, -1) + low - start
            along = (offsets @ (end - start) / max(np.sum((end - start) ** 2), 1e-9)).clip(0, 1)
            distance = np.linalg.norm(offsets - along[..., None] * (end - start), axis=-1)
            self.seeds[low[0] : high[0], low[1] : high[1]][distance <= max(radius, 0.71)] = state
        if (transparent := self._picture.absent) is not None:
            self.seeds[transparent & (self.seeds != OUT)] = 0
        self._commit()

    def frame(self, corner: Point, opposite: Point) -> None:
        """Set the box. A mere click removes it."""
        low, high = np.sort(np.rint([corner, opposite]), axis=0).astype(int)
        corners = np.clip([low, high + 1], 0, self.seeds.shape)
        self.box = tuple(corners.ravel().tolist()) if np.all(np.diff(corners, axis=0) > 2) else None
        self._commit()

    def undo(self) -> None:
        if len(self._history) > 1:
            self._history.pop()
            self.box, packed = self._history[-1]
            self.seeds.flat[:] = np.frombuffer(zlib.decompress(packed), np.uint8)
            self._solve()

    def save(self) -> list[Path]:
        """Write the seeds and the mask."""
        seeds, mask = names.output(self._base, "seeds"), names.output(self._base, "mask")
        write(seeds, encode_seeds(self.seeds, self.box))
        self._saved = self._history[-1]
        write(mask, encode(self.result.mask, mask.suffix, self._picture.metadata))
        return [seeds, mask]

    def rescue(self) -> Path:
        """Write the seeds under a new name, so that neither they nor the saved ones are lost."""
        content = encode_seeds(self.seeds, self.box)
        path = names.output(unused(self._base.with_name(f"{self._base.name}.unsaved")), "seeds")
        try:
            write(path, content)
        except OSError:
            path = Path(tempfile.mkdtemp(prefix="segkit-"), path.name)
            write(path, content)
        self._saved = self._history[-1]
        return path

    def _commit(self) -> None:
        marked = np.argwhere(self.seeds == IN)
        if self.box is not None and marked.size:
            # An object stroke beyond the box means that the box was too small.
            low = np.minimum(self.box[:2], marked.min(axis=0))
            high = np.maximum(self.box[2:], marked.max(axis=0) + 1)
            self.box = (*low.tolist(), *high.tolist())
        if (snapshot := self._snapshot()) != self._history[-1]:
            self._history.append(snapshot)
            self._solve()

    def _solve(self) -> None:
        with warnings.catch_warnings():
            # The window's title says so.
            warnings.filterwarnings("ignore", NOTHING_FOUND)
            self.result = self._segmenter.segment(box=self.box, seeds=self.seeds, eps=self._eps)

    def _snapshot(self) -> _Snapshot:
        return self.box, zlib.compress(self.seeds.tobytes(), 1)


def unused(base: Path) -> Path:
    """Number a base name until neither seeds nor a mask are saved under it."""
    numbered = (base.with_name(f"{base.name}-{number}") for number in itertools.count(2))
    return next(
        name
        for name in itertools.chain([base], numbered)
        if not any(names.output(name, kind).exists() for kind in ("seeds", "mask"))
    )
