"""Shrink and feather the edge of a layer. The image's frame does not count as an edge."""

import math

import numpy as np
from scipy import ndimage

from .._core.arrays import Array, Floats, Slices, windows
from .._core.parallel import in_threads
from .layer import alpha_of, cast_like, set_alpha

_TILE_SIZE = 192


def with_new_edge(layer: Array, shrink: float, feather: float) -> Array:
    """Move the edge inwards by `shrink` pixels, then fade it over `feather` pixels on each side."""
    reach, result = math.ceil(shrink) + math.ceil(feather), layer.copy()

    def reshape(tile: Slices) -> None:
        around = tuple(slice(max(side.start - reach, 0), side.stop + reach) for side in tile)
        inner = tuple(
            slice(side.start - outer.start, side.stop - outer.start)
            for side, outer in zip(tile, around, strict=True)
        )
        if (part := layer[around])[..., -1].min() == part[..., -1].max():
            return
        alpha = _eroded(alpha_of(part), shrink)
        if feather:
            part, alpha = _feathered(part, alpha, feather)
        result[tile] = part[inner]
        set_alpha(result[tile], alpha[inner])

    side = max(_TILE_SIZE, 4 * reach)
    in_threads(reshape, [*windows(layer.shape[:2], (side, side))], layer[..., 0].size)
    return result


def _eroded(alpha: Floats, radius: float) -> Floats:
    """Take the minimum over a disc. Between two whole radii, interpolate."""
    whole, fraction = int(radius), np.float32(radius % 1)
    if fraction:
        return (1 - fraction) * _eroded(alpha, whole) + fraction * _eroded(alpha, whole + 1)
    result = alpha.copy()
    # A disc is a stack of rows, and the minimum along a row takes the same time for any width.
    for step in range(min(whole + 1, len(alpha))):
        width = 2 * math.isqrt(whole**2 - step**2) + 1
        least = ndimage.minimum_filter1d(alpha, width, axis=1, mode="nearest")
        upper, lower = slice(len(alpha) - step), slice(step, None)
        np.minimum(result[upper], least[lower], out=result[upper])
        np.minimum(result[lower], least[upper], out=result[lower])
    return result


def _feathered(part: Array, alpha: Floats, radius: float) -> tuple[Array, Floats]:
    """Blur alpha. Where it grows, add the object's nearby colour and not the old background."""

    def blurred(plane: Floats) -> Floats:
        reach = math.ceil(radius)
        return np.asarray(ndimage.gaussian_filter(plane, radius / 2, mode="nearest", radius=reach))

    soft, part = blurred(alpha), part.copy()
    grown = soft > alpha + 1e-6
    own = alpha[grown] / soft[grown]
    for plane in np.moveaxis(part[..., :-1], -1, 0):
        nearby = blurred(plane * alpha)[grown] / soft[grown]
        plane[grown] = cast_like(own * plane[grown] + (1 - own) * nearby, part)
    return part, soft
