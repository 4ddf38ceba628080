"""Find where pixels disagree with the reduced cut, as on a part that is thinner than a cell."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..._core.arrays import Floats, Mask
from ..._scene import params as shared
from . import params
from .colour_scale import ColourScale
from .downsample import Downsampled

# Cells whose colours stand for each label, and how many must be near a colour that is usual.
_SAMPLE, _USUAL = 2000, 6


class ThinParts(NamedTuple):
    """For each cell, its most outlying pixel and that pixel's unary, or 0 if it is no stray."""

    unaries: Floats
    pixels: Floats


def find_thin_parts(
    seen: Downsampled, contrast: ColourScale, mask: Mask, free: Mask
) -> ThinParts | None:
    """A stray has a colour of the other label. It counts if a chain leads to the outline."""
    if mask.all() or not mask.any():
        return None
    means, (lows, highs) = seen.reduced.filled(), seen.extremes
    clear = max(params.CLEAR * min(contrast.mean_squares) ** 0.5, params.LEAST_CLEAR)
    varied = np.zeros(mask.shape, bool)
    for channel, span in enumerate(np.broadcast_to(contrast.span, means.shape[-1])):
        varied |= highs[..., channel] - np.float32(clear * span / 100) > lows[..., channel]
    varied &= free & ~seen.gaps
    if not varied.any():
        return None

    around = ndimage.uniform_filter(means, (*[5] * mask.ndim, 1))[varied]
    lows, highs = lows[varied], highs[varied]
    odd = np.where(highs - around > around - lows, highs, lows).astype(means.dtype)
    is_stray = np.zeros(mask.shape, bool)
    samples = [contrast.colours(_sample(means, side & ~seen.gaps)).T for side in (~mask, mask)]
    is_stray[varied] = _disagree(contrast.colours(odd).T, mask[varied], samples, clear)

    chains, _ = ndimage.label(ndimage.maximum_filter(is_stray, 3))
    counts = np.bincount(chains[is_stray], minlength=chains.max() + 1)
    inside, outside = (np.bincount(chains[side], minlength=len(counts)) for side in (mask, ~mask))
    is_kept = ((inside > 0) & (outside > 0) & (counts >= params.CHAIN)) | (
        counts > shared.SPECK * mask.size
    )
    is_stray &= is_kept[chains]
    if not is_stray.any():
        return None
    pixels = np.zeros_like(means)
    pixels[varied] = odd
    unaries = np.where(mask, params.STRAY, -params.STRAY).astype(np.float32) * is_stray
    return ThinParts(unaries, pixels)


def _sample(means: Floats, where: Mask) -> Floats:
    numbers = np.flatnonzero(where) if where.any() else np.zeros(1, int)
    chosen = np.random.default_rng(0).choice(numbers, _SAMPLE)
    return means.reshape(where.size, -1).take(chosen, axis=0)


def _disagree(colours: Floats, is_object: Mask, samples: list[Floats], clear: float) -> Mask:
    """Find colours that their own side lacks, and the other has or a plain backdrop sets off."""
    # Near colours are looked up once.
    steps = np.rint(colours * (4 / clear)).astype(np.int64)
    keys = steps @ np.random.default_rng(0).integers(2**40, size=colours.shape[1])
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    outside, inside = (KDTree(one).query(colours[first], [_USUAL])[0][same, 0] for one in samples)
    own, other = np.where(is_object, [inside, outside], [outside, inside])
    backdrop = np.quantile(np.linalg.norm(samples[0] - np.median(samples[0], axis=0), axis=1), 0.95)
    found: Mask = (own > clear) & ((own > 2 * other) | (~is_object & (own > 2 * backdrop)))
    return found
