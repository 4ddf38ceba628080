"""Find parts of a large image that are thinner than a cell, which the coarse cut misses."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..._core.arrays import Floats, Mask
from ..._scene import params as shared
from . import params
from .colour_scale import ColourScale
from .downsample import Downsampled

# Cells sampled for each label's colours, and how many must be near a colour for it to be typical.
_SAMPLE_SIZE, _NEIGHBOURS = 2000, 6


class ThinParts(NamedTuple):
    """For each cell, the unary of its most extreme pixel (0 if not an outlier), and its value."""

    unaries: Floats
    pixels: Floats


def find_thin_parts(
    downsampled: Downsampled, scale: ColourScale, mask: Mask, free: Mask
) -> ThinParts | None:
    """Find pixels with a colour of the other label, in chains that reach the boundary."""
    if mask.all() or not mask.any():
        return None
    means, (lows, highs) = downsampled.image.filled(), downsampled.extremes
    noise = min(scale.mean_squares) ** 0.5
    threshold = max(params.OUTLIER_FACTOR * noise, params.MIN_OUTLIER_DISTANCE)
    varied = np.zeros(mask.shape, bool)
    for channel, span in enumerate(np.broadcast_to(scale.span, means.shape[-1])):
        varied |= highs[..., channel] - np.float32(threshold * span / 100) > lows[..., channel]
    varied &= free & ~downsampled.has_missing
    if not varied.any():
        return None

    local_mean = ndimage.uniform_filter(means, (*[5] * mask.ndim, 1))[varied]
    lows, highs = lows[varied], highs[varied]
    extreme = np.where(highs - local_mean > local_mean - lows, highs, lows).astype(means.dtype)
    is_outlier = np.zeros(mask.shape, bool)
    known = ~downsampled.has_missing
    samples = [scale.colours(_sample(means, side & known)).T for side in (~mask, mask)]
    is_outlier[varied] = _outliers(scale.colours(extreme).T, mask[varied], samples, threshold)

    chains, _ = ndimage.label(ndimage.maximum_filter(is_outlier, 3))
    counts = np.bincount(chains[is_outlier], minlength=chains.max() + 1)
    inside, outside = (np.bincount(chains[side], minlength=len(counts)) for side in (mask, ~mask))
    crosses_boundary = (inside > 0) & (outside > 0) & (counts >= params.MIN_OUTLIERS)
    is_kept = crosses_boundary | (counts > shared.SPECK_AREA * mask.size)
    is_outlier &= is_kept[chains]
    if not is_outlier.any():
        return None
    pixels = np.zeros_like(means)
    pixels[varied] = extreme
    logits = np.where(mask, params.OUTLIER_LOGITS, -params.OUTLIER_LOGITS).astype(np.float32)
    return ThinParts(logits * is_outlier, pixels)


def _sample(means: Floats, where: Mask) -> Floats:
    numbers = np.flatnonzero(where) if where.any() else np.zeros(1, int)
    chosen = np.random.default_rng(0).choice(numbers, _SAMPLE_SIZE)
    return means.reshape(where.size, -1).take(chosen, axis=0)


def _outliers(colours: Floats, is_object: Mask, samples: list[Floats], threshold: float) -> Mask:
    """Find colours unlike their own label, and like the other or unlike a plain background."""
    # Quantise the colours, so that nearly equal ones are looked up once.
    steps = np.rint(colours * (4 / threshold)).astype(np.int64)
    keys = steps @ np.random.default_rng(0).integers(2**40, size=colours.shape[1])
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    outside, inside = (KDTree(x).query(colours[first], [_NEIGHBOURS])[0][same, 0] for x in samples)
    own, other = np.where(is_object, [inside, outside], [outside, inside])
    spread = np.quantile(np.linalg.norm(samples[0] - np.median(samples[0], axis=0), axis=1), 0.95)
    found: Mask = (own > threshold) & ((own > 2 * other) | (~is_object & (own > 2 * spread)))
    return found
