"""Suppress components far from the object's position in the training masks.

This prior is used only if every training mask shows a single object.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..._core.arrays import IN, Floats, Ints, Mask
from . import params

NO_PRIOR = np.zeros((0, 0), np.float32)


def fit_location(examples: Sequence[Ints]) -> Floats:
    """Return the mean and the spread of the object's pixels, as fractions of the image's sides."""
    points = []
    for labels in examples:
        components, _ = ndimage.label(labels == IN, np.ones((3,) * labels.ndim))
        sizes = np.bincount(components[components > 0], minlength=1)
        # Strokes do not show how many objects there are.
        if (labels > 0).mean() < 0.5 or sizes.max() <= params.SINGLE * sizes.sum():
            return NO_PRIOR
        points.append((np.argwhere(components) + 0.5) / labels.shape)
    means, variances = (np.array([f(one, axis=0) for one in points]) for f in (np.mean, np.var))
    spread = np.sqrt(variances.mean(axis=0) + params.SPREAD**2 * means.var(axis=0))
    return np.array([means.mean(axis=0), spread + 0.01], np.float32)


def suppress_outliers(logits: Floats, prior: Floats, seeded: Mask | None = None) -> Floats:
    """Negate the logits of each component that has far less prior weight than the best one."""
    components, count = ndimage.label(logits > 0, np.ones((3,) * logits.ndim))
    if not prior.size or count < 2:
        return logits
    offsets = ((np.argwhere(components) + 0.5) / logits.shape - prior[0]) / prior[1]
    # The heavy tail lets an object be found even where no training example had one.
    density = (1 + np.square(offsets).sum(axis=1) / 4) ** -3
    weights = np.bincount(components[components > 0], density)
    sizes = np.bincount(components[components > 0])
    weights[sizes < params.MIN_AREA * sizes.max()] = 0
    is_outlier = weights < params.MIN_WEIGHT * weights.max()
    is_outlier[0] = False
    if seeded is not None:
        is_outlier[components[seeded]] = False
    return np.where(is_outlier[components], -logits, logits)
