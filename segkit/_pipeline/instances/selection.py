"""The rules that decide which objects count, and how much of the image those cover."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Ints, Mask


class Selection(NamedTuple):
    """The options of `objects` that remove objects."""

    min_size: int = 1
    clear_border: bool = False
    # Each pixel's part of the region, or 0 outside it.
    region: Ints | None = None

    def rejects(self, labels: Ints, sizes: Ints) -> Mask:
        """Judge each label from 0, given its number of pixels."""
        unwanted = sizes < self.min_size
        for axis in range(labels.ndim * self.clear_border):
            unwanted[labels.take([0, -1], axis)] = True
        if self.region is not None:
            unwanted[1:] |= parts_of(labels, len(sizes) - 1, self.region) <= 0
        return unwanted


class Coverage(NamedTuple):
    """The pixels in which objects were counted, and those of them that are in an object."""

    searched: int
    covered: int

    @classmethod
    def of(cls, labels: Ints, absent: Mask | None, region: Ints | None = None) -> "Coverage":
        searched = np.ones(labels.shape, bool) if region is None else region > 0
        if absent is not None:
            searched &= ~absent
        return cls(int(searched.sum()), int(np.count_nonzero(labels[searched] > 0)))


def parts_of(labels: Ints, count: int, region: Ints) -> Ints:
    """Return the region's value at the centroid of each label from 1, or 0 if it has no pixel."""
    places = np.nonzero(labels > 0)
    owners = labels[places]
    sizes = np.bincount(owners, minlength=count + 1)[1:]
    sums = (np.bincount(owners, along, count + 1)[1:] for along in places)
    centroids = tuple((total / np.maximum(sizes, 1) + 0.5).astype(int) for total in sums)
    return np.asarray(region[centroids].astype(int) * (sizes > 0))
