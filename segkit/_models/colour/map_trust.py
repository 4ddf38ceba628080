"""How far to believe another model's probability."""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from ..._core.arrays import Array, Floats, neighbours
from ..._core.resample import Lattice, enlarge, shrink
from ..._scene.small_components import find_specks
from . import params
from .graph import SuperpixelGraph

# Pixels across an outline, which is several times the usual blur of an edge.
_BESIDE = 11


def doubted(probability: Floats, coarse: Lattice) -> Floats:
    """Blur a map, as a hard outline is not a sure one, except where it is thin."""
    small = shrink(probability[None], coarse.shape)[0]
    thickness = min(small.mean(), 1 - small.mean()) / (_outline(small, coarse) + 1e-9)
    width = min(params.BAND, thickness)
    blurred = enlarge(ndimage.gaussian_filter(small, width / coarse.steps), probability.shape)
    detail = probability - blurred
    # Along an outline the detail is under a half. It is more in a part that the blur would erase.
    return np.where(np.abs(detail) > 0.5, probability, blurred)


def vouched(probability: Floats, graph: SuperpixelGraph) -> Floats:
    """Return log odds that hold a map to its word where its outline is the image's own.

    That is where the image changes far more across it than a few pixels to either side.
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
    beside = ndimage.uniform_filter(contrasts, np.ceil(_BESIDE * steps.min() / steps))
    on, off = (
        ndimage.gaussian_filter(small, 2 * params.BAND / coarse.steps)
        for small in shrink(np.array([contrasts * changes, beside * changes]), coarse.shape)
    )
    # The rounding of a smooth map is no outline.
    exact = (on / (off + 1e-4 * contrasts.mean() + 1e-12) - params.EXACT).clip(0, 1)
    return params.CERTAIN * enlarge(exact, probability.shape) * (2 * probability - 1)


def is_noisy(probability: Floats, lattice: Lattice) -> bool:
    """Say whether much of a map's outline runs around specks, as a pixel classifier's does."""
    mask = probability > 0.5
    return _outline(find_specks(mask), lattice) > params.NOISY * _outline(mask, lattice)


def are_noisy(maps: Floats, lattice: Lattice) -> bool:
    """Say the same of the maps of several classes, taken together."""
    best = maps.argmax(axis=0)
    specks = whole = 0.0
    for label, window in enumerate(ndimage.find_objects(best + 1)):
        if window is not None:
            mask = best == label
            specks += _outline(find_specks(mask), lattice)
            whole += _outline(mask, lattice)
    return specks > params.NOISY * whole


def _outline(values: Array, lattice: Lattice) -> float:
    """Return the total variation, which for a 0/1 map is the length of its outline."""
    changes = [np.abs(np.diff(values, axis=axis)).sum() for axis in range(values.ndim)]
    return float(lattice.faces @ changes)
