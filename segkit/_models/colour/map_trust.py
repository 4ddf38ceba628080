"""Decide how far the colour model should trust a probability map from another model."""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from ..._core.arrays import Array, Floats, neighbours
from ..._core.resample import Lattice, enlarge, shrink
from ..._scene.small_components import find_specks
from . import params
from .graph import SuperpixelGraph

# Pixels. Contrast is averaged over this width, which is several times the usual blur of an edge.
_WINDOW = 11


def blurred(probability: Floats, coarse: Lattice) -> Floats:
    """Blur a map, because a sharp outline may still be misplaced. Thin parts stay sharp."""
    small = shrink(probability[None], coarse.shape)[0]
    thickness = min(small.mean(), 1 - small.mean()) / (_perimeter(small, coarse) + 1e-9)
    width = min(params.MAP_BLUR, thickness)
    smooth = enlarge(ndimage.gaussian_filter(small, width / coarse.steps), probability.shape)
    # The difference is below 0.5 along an outline, and above it in a part that the blur erases.
    return np.where(np.abs(probability - smooth) > 0.5, probability, smooth)


def exact_outline_logits(probability: Floats, graph: SuperpixelGraph) -> Floats:
    """Return strong logits that preserve a map's outline where it lies on an image edge.

    That is where the image changes far more across the outline than a few pixels to either side.
    """
    entries, coarse = graph.bins % len(graph.palette), graph.coarse
    distances = cdist(graph.palette, graph.palette).astype(np.float32)
    changes, contrasts = np.zeros((2, *probability.shape), np.float32)
    for axis in range(probability.ndim):
        tails, heads = neighbours(axis)
        changes[tails] += np.square(probability[tails] - probability[heads])
        contrasts[tails] += np.square(distances[entries[tails], entries[heads]])
    np.sqrt(contrasts, out=contrasts)
    steps = graph.lattice.steps
    nearby = ndimage.uniform_filter(contrasts, np.ceil(_WINDOW * steps.min() / steps))
    small = shrink(np.array([contrasts * changes, nearby * changes]), coarse.shape)
    sigma = 2 * params.MAP_BLUR / coarse.steps
    across, around = (ndimage.gaussian_filter(one, sigma) for one in small)
    # The offsets keep rounding errors in a smooth map from counting as an outline.
    exact = (across / (around + 1e-4 * contrasts.mean() + 1e-12) - params.EXACT_CONTRAST).clip(0, 1)
    return params.CERTAIN * enlarge(exact, probability.shape) * (2 * probability - 1)


def is_noisy(probability: Floats, lattice: Lattice) -> bool:
    """Return whether specks make up much of a map's perimeter, as with a pixel classifier."""
    mask = probability > 0.5
    return _perimeter(find_specks(mask), lattice) > params.NOISY * _perimeter(mask, lattice)


def are_noisy(maps: Floats, lattice: Lattice) -> bool:
    """Like `is_noisy`, for the maps of several classes together."""
    best = maps.argmax(axis=0)
    specks = whole = 0.0
    for label in np.flatnonzero(np.bincount(best.ravel())):
        mask = best == label
        specks += _perimeter(find_specks(mask), lattice)
        whole += _perimeter(mask, lattice)
    return specks > params.NOISY * whole


def _perimeter(values: Array, lattice: Lattice) -> float:
    """Return the total variation, which for a 0/1 map is the length of its outline."""
    changes = [np.abs(np.diff(values, axis=axis)).sum() for axis in range(values.ndim)]
    return float(lattice.faces @ changes)
