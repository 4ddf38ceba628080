"""Leave the smallest islands of evidence for the regions and edges to decide."""

import numpy as np
from scipy import ndimage
from skimage import measure

from .._core.arrays import Floats, Ints, Mask
from . import params


def find_specks(mask: Mask, seeds: Ints | None = None) -> Mask:
    """Find the pieces and holes that are tiny, both in the image and beside the largest piece."""
    # A fine line that slants is joined only by its corners.
    pieces, count = ndimage.label(mask, np.ones((3,) * mask.ndim))
    holes, _ = ndimage.label(~mask)
    np.add(holes, count, out=pieces, where=~mask)
    sizes = np.bincount(pieces.ravel())
    largest = sizes[: count + 1].max()
    tiny = sizes < min(params.SPECK * mask.size, params.SPECK_SHARE * largest)
    if seeds is not None:
        tiny[pieces[seeds > 0]] = False
    specks: Mask = tiny[pieces]
    return specks


def mute_specks(unaries: Floats, labels: Ints, seeds: Ints | None) -> None:
    """Set to 0, in place, the unaries that would outvote their region and make a speck.

    A region pulls each of its pixels towards its majority. A speck with no evidence of its own
    gives way to that pull and to its edges, while a thin part, being joined to something large,
    keeps its say.
    """
    votes = np.bincount(labels.ravel(), (unaries < 0).ravel())
    majority = 2 * votes / np.maximum(np.bincount(labels.ravel()), 1) - 1
    pull = (params.REGION_WEIGHT * majority).astype(np.float32)
    unaries[find_specks(unaries < pull[labels], seeds)] = 0


def mute_label_specks(unaries: Floats, seeded: Mask) -> None:
    """Do the same for several labels. A speck is tiny beside the largest piece of its own label."""
    best = unaries.argmin(axis=0)
    pieces = measure.label(best, background=-1, connectivity=1)
    sizes = np.bincount(pieces.ravel())
    owners = np.zeros(len(sizes), int)
    owners[pieces] = best
    largest = np.zeros(len(unaries), int)
    np.maximum.at(largest, owners, sizes)
    tiny = sizes < np.minimum(params.SPECK * best.size, params.SPECK_SHARE * largest[owners])
    tiny[pieces[seeded]] = False
    # A speck's own label becomes no cheaper than the next, which keeps the rest out.
    specks = tiny[pieces]
    costs = unaries[:, specks]
    unaries[:, specks] = np.maximum(costs, np.partition(costs, 1, axis=0)[1])
