"""Moving between an image's own grid and a small one whose size does not depend on it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .arrays import Array, Floats, Ints, Shape
from .parallel import cores, in_threads

# Temporaries of this many elements stay in the processor's cache.
_SLAB = 2**15


@dataclass(frozen=True)
class Lattice:
    """A shape and the size of its cells, in a unit that gives the whole an area or volume of 1."""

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
        """Cover the same space with about `cells` square cells, but never with finer ones."""
        wanted = np.rint(self.extent * cells ** (1 / len(self.shape))).astype(int)
        shape = wanted.clip(1, self.shape)
        return Lattice(tuple(shape.tolist()), self.extent / shape)


def slabs(shape: Shape) -> Iterator[slice]:
    """Divide the first axis so that a large array can be worked on in pieces."""
    rows = max(1, _SLAB // math.prod(shape[1:]))
    return (slice(start, start + rows) for start in range(0, shape[0], rows))


def for_slabs(work: Callable[[slice], None], shape: Shape) -> None:
    """Do some work on every slab, on every core if the array is large."""

    def run_group(group: list[slice]) -> None:
        for rows in group:
            work(rows)

    every = list(slabs(shape))
    in_threads(run_group, [every[start :: cores()] for start in range(cores())], math.prod(shape))


def shrink(channels: Floats, shape: Shape) -> Floats:
    """Average each channel, along the first axis, over the cells of a coarser grid."""
    small = []
    for values in channels:
        for cells in shape:
            length = len(values)
            cell = (2 * np.arange(length) + 1) * cells // (2 * length)
            share = (1 / np.bincount(cell)[cell]).astype(np.float32)
            mean = sparse.csr_array((share, (cell, np.arange(length))))
            averaged = (mean @ values.reshape(length, -1)).reshape(cells, *values.shape[1:])
            values = np.moveaxis(averaged, 0, -1)
        small.append(values)
    return np.array(small)


def between(cells: int, length: int) -> tuple[Ints, Ints, Floats]:
    """Find the two cells around each of `length` pixels, and how far it is towards the second."""
    position = ((np.arange(length) + 0.5) * cells / length - 0.5).clip(0, cells - 1)
    return position.astype(int), np.ceil(position).astype(int), (position % 1).astype(np.float32)


def enlarge(values: Floats, shape: Shape) -> Floats:
    """Interpolate linearly, one axis at a time."""
    for axis in reversed(range(len(shape))):
        before, after, share = between(values.shape[axis], shape[axis])
        values, change = values.take(before, axis), values.take(after, axis)
        change -= values
        change *= share.reshape(-1, *[1] * (len(shape) - axis - 1))
        values += change
    return values


def resize_nearest(values: Array, shape: Shape) -> Array:
    """Take the nearest elements, for a grid of another shape. Any further axes are kept."""
    sides = zip(values.shape, shape, strict=False)
    return values[np.ix_(*((2 * np.arange(new) + 1) * old // (2 * new) for old, new in sides))]


def steps_within(shape: Shape, spacing: tuple[float, ...], most: int) -> Shape:
    """Lengthen the shortest sides of cells, from a pixel, until there are at most so many."""
    steps = np.ones(len(shape), int)
    while (cells := -(-np.array(shape) // steps)).prod() > most:
        sides = np.where(cells > 1, steps * spacing, np.inf)
        steps += sides < 1.01 * sides.min()
    return tuple(steps.tolist())
