"""Wide blurs. They are computed on a coarse grid, and interpolated where they are needed."""

import math
from collections.abc import Callable

import numpy as np

from .._core.arrays import Floats, Shape

# Enough cells to follow the object's outline, and few enough for little memory.
_MIN_CELLS, _MAX_CELLS = 40_000, 3_000_000
_CELLS_PER_SIGMA = 4
_STRIP_PIXELS = 2**18


def cell_size(shape: Shape, sigma: float) -> int:
    """Choose the side of the cells on which a Gaussian blur still looks smooth."""
    least, most = (math.sqrt(math.prod(shape) / cells) for cells in (_MAX_CELLS, _MIN_CELLS))
    return max(int(min(sigma / _CELLS_PER_SIGMA, most)), math.ceil(least))


def cell_means(read: Callable[[slice], Floats], shape: Shape, cell: int) -> Floats:
    """Average over square cells. `read` returns some rows of the image, with channels last."""
    count, parts = cell * max(_STRIP_PIXELS // (cell * shape[1]), 1), []
    for start in range(0, shape[0], count):
        part = read(slice(start, start + count))
        for _ in range(2):
            starts = np.arange(0, len(part), cell)
            sizes = np.diff(starts, append=len(part)).astype(np.float32)
            part = (np.add.reduceat(part, starts) / sizes[:, None, None]).swapaxes(0, 1)
        parts.append(part)
    return np.concatenate(parts)


def interpolated(cells: Floats, cell: int, rows: Floats, columns: Floats) -> Floats:
    """Sample the cells at these pixels of the image. Beyond its frame, the image is mirrored."""
    for axis, pixels in enumerate((rows, columns)):
        count = cells.shape[axis]
        position = count - np.abs((pixels + 0.5) / cell % (2 * count) - count)
        position = (position - 0.5).clip(0, count - 1)
        weight = (position % 1).astype(np.float32).reshape(-1, *[1] * (2 - axis))
        before = cells.take(position.astype(int), axis)
        cells = before + weight * (cells.take(np.ceil(position).astype(int), axis) - before)
    return cells
