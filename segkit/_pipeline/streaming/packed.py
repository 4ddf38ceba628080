"""Labels that are kept compressed, tile by tile, and are read one window at a time."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core import arrays
from ..._core.arrays import Array, Ints, Shape, Slices
from .survey import on_grid


class Packed(NamedTuple):
    """One tile's labels from 1, within the box that holds them all."""

    window: Slices
    content: bytes
    most: int

    @classmethod
    def of(cls, labels: Array, window: Slices) -> "Packed":
        if not (most := int(labels.max())):
            return cls.empty(labels.ndim)
        (box,) = arrays.trimmed([arrays.whole(labels.shape)], labels > 0)
        content = zlib.compress(labels[box].astype(np.min_scalar_type(most)).tobytes(), 3)
        return cls(arrays.shifted(box, arrays.ends(window)[0]), content, most)

    @classmethod
    def empty(cls, ndim: int) -> "Packed":
        """Return a single pixel of background."""
        return cls(arrays.whole((1,) * ndim), zlib.compress(bytes(1)), 0)

    def read(self) -> Ints:
        values = np.frombuffer(zlib.decompress(self.content), np.min_scalar_type(self.most))
        return values.reshape(np.ptp(arrays.ends(self.window), axis=0))


class PackedLabels:
    """The labels of each tile follow those of the tile before. As a mask, they are all True."""

    def __init__(self, shape: Shape, tiles: Sequence[Packed], dtype: type[Any] = np.int32) -> None:
        self.shape, self.tiles, self.dtype = shape, tiles, np.dtype(dtype)
        # The number of labels before each tile, and then that of all.
        self.offsets = np.cumsum([0, *(one.most for one in tiles)]).tolist()
        self._corners = np.array([arrays.ends(one.window) for one in tiles], int)

    def any(self) -> bool:
        return bool(self.offsets[-1])

    def near(self, window: Slices) -> list[int]:
        """List the tiles that may have a label in a window."""
        (low, high), corners = arrays.ends(window), self._corners.reshape(-1, 2, len(window))
        overlaps = np.minimum(corners[:, 1], high) > np.maximum(corners[:, 0], low)
        return [n for n in np.flatnonzero(overlaps.all(axis=1)).tolist() if self.tiles[n].most]

    def __getitem__(self, window: Slices) -> Array:
        labels = np.zeros(np.ptp(arrays.ends(window), axis=0), self.dtype)
        for number in self.near(window):
            tile = self.tiles[number]
            own = tile.read()[arrays.within(window, tile.window)]
            self._paste(labels[arrays.within(tile.window, window)], own, number)
        return labels

    def overview(self, steps: Shape) -> Array:
        """Return every `steps`-th pixel."""
        labels = np.zeros(-(-np.array(self.shape) // steps), self.dtype)
        for number, tile in enumerate(self.tiles):
            place = arrays.window_between(*(-(-self._corners[number] // steps)))
            self._paste(labels[place], tile.read()[on_grid(tile.window, steps)], number)
        return labels

    def _paste(self, target: Array, own: Ints, number: int) -> None:
        inside = own > 0
        target[inside] = own[inside].astype(int) + self.offsets[number]
