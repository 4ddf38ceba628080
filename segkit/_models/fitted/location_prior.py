"""Where the object lies, if every example shows just one. A look-alike elsewhere is not meant."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..._core.arrays import IN, Floats, Ints, Mask
from . import params

NOWHERE = np.zeros((0, 0), np.float32)


def haunt_of(examples: Sequence[Ints]) -> Floats:
    """Return the mean and the spread of the object's pixels, as shares of the sides."""
    places = []
    for labels in examples:
        pieces, _ = ndimage.label(labels == IN, np.ones((3,) * labels.ndim))
        sizes = np.bincount(pieces[pieces > 0], minlength=1)
        # Strokes do not say how many objects there are.
        if (labels > 0).mean() < 0.5 or sizes.max() <= params.SINGLE * sizes.sum():
            return NOWHERE
        places.append((np.argwhere(pieces) + 0.5) / labels.shape)
    means, variances = (np.array([f(one, axis=0) for one in places]) for f in (np.mean, np.var))
    spread = np.sqrt(variances.mean(axis=0) + params.WANDER**2 * means.var(axis=0))
    return np.array([means.mean(axis=0), spread + 0.01], np.float32)


def without_strays(odds: Floats, haunt: Floats, marked: Mask | None = None) -> Floats:
    """Turn the odds over on each piece that has far less of itself in the haunt than the best."""
    pieces, count = ndimage.label(odds > 0, np.ones((3,) * odds.ndim))
    if not haunt.size or count < 2:
        return odds
    offsets = ((np.argwhere(pieces) + 0.5) / odds.shape - haunt[0]) / haunt[1]
    # A heavy tail, so that an object is still found where none has been.
    weights = np.bincount(pieces[pieces > 0], (1 + np.square(offsets).sum(axis=1) / 4) ** -3)
    sizes = np.bincount(pieces[pieces > 0])
    weights[sizes < params.SCRAP * sizes.max()] = 0
    is_stray = weights < params.STRAY * weights.max()
    is_stray[0] = False
    if marked is not None:
        is_stray[pieces[marked]] = False
    return np.where(is_stray[pieces], -odds, odds)
