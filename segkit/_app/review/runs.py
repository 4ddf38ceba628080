"""A set of pixels, run-length coded. An edit is then as quick on a large image as on a small."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Ints, Mask, Shape
from ..._io.annotations.raster import Patch, cropped


@dataclass(frozen=True, eq=False)
class Runs:
    """The pixels are numbered row by row. `edges` has the start and the end of each run."""

    edges: Ints
    shape: Shape

    @classmethod
    def empty(cls, shape: Shape) -> "Runs":
        return cls(np.zeros(0, int), shape)

    @classmethod
    def checked(cls, edges: ArrayLike, shape: Shape) -> "Runs":
        edges = np.asarray(edges, int)
        if edges.max(initial=0) > np.prod(shape):
            raise ValueError("That stroke is outside the image. Reload the page.")
        return cls(edges, shape) | cls.empty(shape)

    @classmethod
    def of(cls, mask: Mask, shape: Shape = (), origin: ArrayLike = (0, 0)) -> "Runs":
        """Encode a mask that lies at `origin` in an image of this shape."""
        shape, (top, left) = shape or mask.shape, np.asarray(origin)
        changes = np.flatnonzero(np.diff(mask, axis=1, prepend=False, append=False))
        rows, columns = np.divmod(changes, mask.shape[1] + 1)
        return cls((rows + top) * shape[1] + columns + left, shape) | cls.empty(shape)

    @property
    def patch(self) -> Patch:
        if not self:
            return cropped((0, 0), np.zeros((0, 0), bool))
        width = self.shape[1]
        top, bottom = self.edges[0] // width, -(-self.edges[-1] // width)
        return cropped((top, 0), self._rows(top, bottom))

    @property
    def area(self) -> int:
        return int(np.sum(self.edges[1::2] - self.edges[::2]))

    def dense(self) -> Mask:
        return self._rows(0, self.shape[0])

    def __bool__(self) -> bool:
        return bool(self.edges.size)

    def __or__(self, other: "Runs") -> "Runs":
        return self._combined(other, np.logical_or)

    def __and__(self, other: "Runs") -> "Runs":
        return self._combined(other._near(self), np.logical_and)

    def __sub__(self, other: "Runs") -> "Runs":
        return self._combined(other._near(self), np.greater)

    def equals(self, other: "Runs") -> bool:
        return np.array_equal(self.edges, other.edges)

    def _near(self, other: "Runs") -> "Runs":
        """Leave out the runs that come before or after all those of `other`."""
        start, end = np.searchsorted(self.edges, other.edges[[0, -1]]) if other else (0, 0)
        return Runs(self.edges[start - start % 2 : end + end % 2], self.shape)

    def _combined(self, other: "Runs", operation: Callable[[Mask, Mask], Mask]) -> "Runs":
        places = np.union1d(self.edges, other.edges)
        first, second = (np.searchsorted(x.edges, places, "right") % 2 == 1 for x in (self, other))
        return Runs(places[np.diff(operation(first, second), prepend=False)], self.shape)

    def _rows(self, top: int, bottom: int) -> Mask:
        width = self.shape[1]
        lengths = np.diff(self.edges, prepend=top * width, append=bottom * width)
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(-1, width)


def union(parts: Iterable[Runs], shape: Shape) -> Runs:
    edges = np.concatenate([np.zeros(0, int), *(part.edges for part in parts)])
    starts, ends, places = np.sort(edges[::2]), np.sort(edges[1::2]), np.unique(edges)
    is_inside = np.searchsorted(starts, places, "right") > np.searchsorted(ends, places, "right")
    return Runs(places[np.diff(is_inside, prepend=False)], shape)
