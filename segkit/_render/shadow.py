"""A soft drop shadow. Its size follows the object's, so it looks the same at any resolution."""

import math

import numpy as np
from scipy import ndimage

from .._core.arrays import Array, Shape
from .._core.resample import for_slabs
from .layer import alpha_of, cast_like, set_alpha, visible_window
from .smooth import cell_means, cell_size, interpolated

# The blur's standard deviation and the shift downwards, as shares of the object's size.
_SIGMA, _DROP = 0.015, 0.018
# The blur ends after this many standard deviations.
_TRUNCATE = 2.5


def shadow_reach(size: Shape) -> float:
    """Return how far the shadow of an object of this height and width extends beyond it."""
    return (_DROP + _TRUNCATE * _SIGMA) * math.sqrt(math.prod(size))


def add_shadow(layer: Array, opacity: float) -> None:
    """Put a black shadow under the layer's object, in place."""
    if (window := visible_window(layer)) is None:
        return
    shape, size = layer.shape[:2], math.sqrt(layer[window][..., 0].size)
    cell = cell_size(shape, _SIGMA * size)
    cells = cell_means(lambda rows: alpha_of(layer[rows])[..., None], shape, cell)
    sigma = _SIGMA * size / cell
    cells = ndimage.gaussian_filter(cells, (sigma, sigma, 0), mode="nearest", truncate=_TRUNCATE)
    down, across = np.arange(shape[0]) - _DROP * size, np.arange(float(shape[1]))

    def shade(rows: slice) -> None:
        shadow = opacity * interpolated(cells, cell, down[rows], across)[..., 0]
        part = layer[rows]
        own = alpha_of(part)
        alpha = own + (1 - own) * shadow
        mixed = (own > 0) & (own < 1)
        part[mixed, :-1] = cast_like(part[mixed, :-1] * (own[mixed] / alpha[mixed])[:, None], part)
        set_alpha(part, alpha)

    for_slabs(shade, shape)
