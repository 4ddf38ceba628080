"""Resample between an image's pixel grid and a coarser grid, and loop over arrays in slabs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .arrays import Array, Floats, Ints, Shape
from .parallel import cores, in_threads

# Elements in a slab. Temporary arrays of this size stay in the processor's cache.
_SLAB_SIZE = 2**15


@dataclass(frozen=True)
class Lattice:
    """A grid's shape and cell size, in units in which the whole grid has an area or volume of 1."""

    shape: Shape
    steps: Floats

    @classmethod
    def of(cls, shape: Shape, spacing: tuple[float, ...]) -> "Lattice":
        return cls(shape, np.array(spacing) / math.prod(shape + spacing) ** (1 / len(shape)))

    @property
    def extent(self) -> Floats:
        return np.multiply(self.steps, self.shape).astype(float)

    @property
    def faces(self) -> Floats:
        """The length or area of the boundary between two neighbours along each axis."""
        return float(self.steps.prod()) / self.steps

    def coarsened(self, cells: float) -> "Lattice":
        """Return a grid of about `cells` square cells with the same extent, but no finer."""
        wanted = np.rint(self.extent * cells ** (1 / len(self.shape))).astype(int)
        shape = wanted.clip(1, self.shape)
        return Lattice(tuple(shape.tolist()), self.extent / shape)


def slabs(shape: Shape) -> Iterator[slice]:
    """Split the first axis into slabs, so that a large array can be processed in small parts."""
    rows = max(1, _SLAB_SIZE // math.prod(shape[1:]))
    return (slice(start, start + rows) for start in range(0, shape[0], rows))


def for_slabs(work: Callable[[slice], None], shape: Shape) -> None:
    """Call `work` on every slab, in threads if the array is large."""

    def run_group(group: list[slice]) -> None:
        for rows in group:
            work(rows)

    every = list(slabs(shape))
    in_threads(run_group, [every[start :: cores()] for start in range(cores())], math.prod(shape))


def shrink(channels: Floats, shape: Shape) -> Floats:
    """Downsample by averaging over the cells of a coarser grid. The first axis is the channel."""
    means, small = [*map(_averaging, shape, channels.shape[1:])], []
    for values in channels:
        for mean in means:
            averaged = (mean @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
            values = np.moveaxis(averaged, 0, -1)
        small.append(values)
    return np.array(small)


def _averaging(cells: int, length: int) -> sparse.csr_array:
    """Return the matrix that averages `length` pixels over fewer cells."""
    cell = (2 * np.arange(length) + 1) * cells // (2 * length)
    weight = (1 / np.bincount(cell)[cell]).astype(np.float32)
    return sparse.csr_array((weight, (cell, np.arange(length))))


def between(cells: int, length: int) -> tuple[Ints, Ints, Floats]:
    """For each of `length` pixels, return the two nearest cells and the weight of the second."""
    position = ((np.arange(length) + 0.5) * cells / length - 0.5).clip(0, cells - 1)
    return position.astype(int), np.ceil(position).astype(int), (position % 1).astype(np.float32)


def enlarge(values: Floats, shape: Shape) -> Floats:
    """Upsample by linear interpolation, one axis at a time."""
    for axis in reversed(range(len(shape))):
        before, after, weight = between(values.shape[axis], shape[axis])
        values, change = values.take(before, axis), values.take(after, axis)
        change -= values
        change *= weight.reshape(-1, *[1] * (len(shape) - axis - 1))
        values += change
    return values


def resize_nearest(values: Array, shape: Shape) -> Array:
    """Resize by nearest-neighbour interpolation. Any further axes are kept."""
    sides = zip(values.shape, shape, strict=False)
    return values[np.ix_(*((2 * np.arange(new) + 1) * old // (2 * new) for old, new in sides))]


def strides_for(shape: Shape, spacing: tuple[float, ...], most: int) -> Shape:
    """Return strides that leave at most `most` cells, which are as nearly square as possible."""
    steps = np.ones(len(shape), int)
    while (cells := -(-np.array(shape) // steps)).prod() > most:
        sides = np.where(cells > 1, steps * spacing, np.inf)
        steps += sides < 1.01 * sides.min()
    return tuple(steps.tolist())
