"""Holes and specks. A speck loses its unaries, so that the edges and regions decide its label.

A speck is a connected component or a hole that is small enough to be noise.
"""

import numpy as np
from scipy import ndimage
from skimage import measure

from .._core.arrays import Floats, Ints, Mask
from . import params


def fill_holes(mask: Mask, kept: Mask | None = None) -> Mask:
    """Fill holes like ``binary_fill_holes``, in linear time. One with a `kept` pixel stays open."""
    padded, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    gaps = padded[(slice(1, -1),) * mask.ndim]
    return np.asarray(gaps != 1 if kept is None else mask | ~np.isin(gaps, [1, *set(gaps[kept])]))


def find_specks(mask: Mask, seeds: Ints | None = None) -> Mask:
    """Find the components and holes that are tiny beside the image and the largest component."""
    # Diagonal neighbours count, because a thin slanted line is connected only by them.
    components, count = ndimage.label(mask, np.ones((3,) * mask.ndim))
    holes, _ = ndimage.label(~mask)
    np.add(holes, count, out=components, where=~mask)
    sizes = np.bincount(components.ravel())
    largest = sizes[: count + 1].max()
    tiny = sizes < min(params.SPECK_AREA * mask.size, params.SPECK_FRACTION * largest)
    if seeds is not None:
        tiny[components[seeds > 0]] = False
    specks: Mask = tiny[components]
    return specks


def mute_specks(unaries: Floats, labels: Ints, seeds: Ints | None) -> None:
    """Set to 0, in place, the unaries that would overcome their region and make a speck.

    A region pulls each of its pixels towards its majority label. Without unaries, a speck follows
    that pull and its edges. A thin part of a large object is not a speck, and keeps its unaries.
    """
    votes = np.bincount(labels.ravel(), (unaries < 0).ravel())
    majority = 2 * votes / np.maximum(np.bincount(labels.ravel()), 1) - 1
    pull = (params.REGION_WEIGHT * majority).astype(np.float32)
    unaries[find_specks(unaries < pull[labels], seeds)] = 0


def mute_label_specks(unaries: Floats, seeded: Mask) -> None:
    """Do the same for several labels. A speck is compared with its label's largest component."""
    best = unaries.argmin(axis=0)
    components = measure.label(best, background=-1, connectivity=1)
    sizes = np.bincount(components.ravel())
    owners = np.zeros(len(sizes), int)
    owners[components] = best
    largest = np.zeros(len(unaries), int)
    np.maximum.at(largest, owners, sizes)
    limits = np.minimum(params.SPECK_AREA * best.size, params.SPECK_FRACTION * largest)
    tiny = sizes < limits[owners]
    tiny[components[seeded]] = False
    # Raise the speck's own cost to the second lowest, so that unlikely labels stay expensive.
    specks = tiny[components]
    costs = unaries[:, specks]
    unaries[:, specks] = np.maximum(costs, np.partition(costs, 1, axis=0)[1])
