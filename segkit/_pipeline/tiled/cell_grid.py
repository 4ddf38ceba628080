"""Divide a large image into cells: blocks of pixels that each become one downsampled pixel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core import arrays
from ..._core.arrays import Array, Floats, Ints, Shape, Slices
from . import params


@dataclass(frozen=True)
class CellGrid:
    """A grid of cells over a window of an image. The last cell along an axis may be smaller."""

    pixels: Slices
    # The cell size in pixels. Powers of two keep cells from crossing the usual chunk borders.
    steps: Shape

    @classmethod
    def over(cls, pixels: Slices, spacing: tuple[float, ...], least: int = 1) -> "CellGrid":
        """Double the cells' shortest sides until they are few enough, and have `least` pixels."""
        cells = cls(pixels, (1,) * len(pixels))
        while True:
            size = math.prod(cells.steps)
            most = params.MAX_CELLS if size >= params.WIDE_CELL else params.CELLS
            if math.prod(cells.shape) <= most and size >= least:
                return cells
            sides = np.where(np.array(cells.shape) > 1, np.multiply(cells.steps, spacing), np.inf)
            steps = np.where(sides < 2**0.5 * sides.min(), 2, 1) * cells.steps
            cells = cls(pixels, tuple(steps.tolist()))

    @property
    def extent(self) -> Shape:
        """The shape in pixels."""
        return tuple(side.stop - side.start for side in self.pixels)

    @property
    def shape(self) -> Shape:
        return tuple(-(-n // step) for n, step in zip(self.extent, self.steps, strict=True))

    @property
    def sizes(self) -> Ints:
        """The number of pixels in each cell."""
        axes = zip(self.extent, self.steps, strict=True)
        sides = [np.minimum(np.arange(length, 0, -step), step) for length, step in axes]
        return np.asarray(math.prod(np.ix_(*sides)))

    def crop(self, window: Slices) -> "CellGrid":
        """Return the grid of a window, which is given in cells."""
        origin, end = arrays.ends(self.pixels)
        low, high = (origin + side * self.steps for side in arrays.ends(window))
        return CellGrid(arrays.window_between(low, np.minimum(high, end)), self.steps)

    def covering(self, pixels: Slices) -> Slices:
        """Return the window of cells that overlap a window of pixels."""
        low, high = arrays.ends(arrays.within(pixels, self.pixels))
        return arrays.window_between(low // self.steps, -(-high // self.steps))

    def spread(self, values: Array) -> Array:
        """Give each pixel its cell's value."""
        for axis in reversed(range(len(self.steps))):
            values = values.repeat(self.steps[axis], axis)
        return values[arrays.whole(self.extent)]

    def pooled(self, values: Array, ufunc: np.ufunc, dtype: Any = None) -> Array:
        """Reduce the values in each cell with a ufunc, in a fixed order. Channels may come last."""
        for axis, step in enumerate(self.steps):
            before = (slice(None),) * axis
            total = values[(*before, slice(0, None, step))].astype(dtype or values.dtype)
            for offset in range(1, step):
                part = values[(*before, slice(offset, None, step))]
                target = total[(*before, slice(part.shape[axis]))]
                ufunc(target, part, out=target)
            values = total
        return values

    def means(self, values: Array, counts: Ints | None = None) -> Floats:
        """Average over each cell, or over `counts` of its pixels if the rest are 0."""
        sums = self.pooled(values, np.add, np.float32 if values.itemsize <= 2 else float)
        counts = self.sizes if counts is None else np.maximum(counts, 1)
        sums /= counts.reshape(counts.shape + (1,) * (values.ndim - counts.ndim))
        return sums

    def blocks(self, chunks: Shape | None) -> list[Slices]:
        """Divide the cells into windows to read, aligned with the chunks where possible."""
        sides = np.maximum(-(-np.array(chunks or 1) // self.steps), 1)
        sides += sides * self.steps % 2  # Never split a sampled pair of neighbours.
        sides = np.minimum(sides, self.shape)
        size = math.prod(self.steps)
        while sides.prod() * size > 4 * params.BLOCK and sides.max() > 4:
            sides[sides.argmax()] = sides.max() // 4 * 2
        while 2 * sides.prod() * size <= params.BLOCK and (sides < self.shape).any():
            sides[np.where(sides < self.shape, sides * self.steps, np.inf).argmin()] *= 2
        return arrays.windows(self.shape, tuple(sides.tolist()))
