"""Measure an image's levels, so that hot pixels, gaps and noisy channels do not change them."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..._core.arrays import Array, Floats, Mask
from ..._core.image import ImageData
from ..._core.intensity import are_bands
from ..._core.resample import strides_for
from .levels import Levels, without_spikes

# The levels are measured on at most this many pixels.
_PIXELS = 2**18


def levels_of(samples: Sequence[ImageData]) -> Levels:
    """Take an image, or parts of one."""
    parts = [_reduced(one, _PIXELS // len(samples)) for one in samples]
    fills = [fill for part in parts if (fill := _fill_of(*part)) is not None]
    if fills:
        parts = [(pixels, valid & (pixels != fills[0]).any(axis=-1)) for pixels, valid in parts]
    values = np.vstack([without_spikes(pixels, 0)[valid] for pixels, valid in parts])
    if (values == values[0]).all():
        values = np.vstack([pixels[valid] for pixels, valid in parts])
    levels = Levels.of(values)._replace(fill=fills[0] if fills else None)
    if not are_bands(parts[0][0]):
        return levels
    pairs = [(pixels, valid[:, :-1] & valid[:, 1:]) for pixels, valid in parts]
    left = np.vstack([pixels[:, :-1][both] for pixels, both in pairs]).astype(float)
    right = np.vstack([pixels[:, 1:][both] for pixels, both in pairs]).astype(float)
    return levels._replace(mix=_mix_of(levels, left, right)) if len(left) > 1 else levels


def _reduced(image: ImageData, count: int) -> tuple[Array, Mask]:
    steps = strides_for(image.shape, image.spacing, count)
    sample = image.crop(tuple(slice(None, None, step) for step in steps))
    absent = sample.absent
    return sample.filled(), np.ones(
        sample.shape, bool
    ) if absent is None or absent.all() else ~absent


def _fill_of(pixels: Array, valid: Mask) -> Array | None:
    """Find the value of a mosaic's gaps: it is far below one large area that has all the detail."""
    fill: Array = pixels[valid].min(axis=0)
    rest = valid & (pixels != fill).any(axis=-1)
    if not 0.2 < rest.sum() / valid.sum() < 0.999:
        return None
    grey = pixels[rest].mean(axis=-1, dtype=float)
    low, high = np.percentile(grey, [0.1, 99.9])
    if not 0 < high - low < 2 * (low - fill.mean(dtype=float)):
        return None
    # A masked image is 0 too, but there the rest is many objects.
    return fill if np.bincount(ndimage.label(rest)[0][rest]).max() > 0.5 * rest.sum() else None


def _mix_of(levels: Levels, left: Floats, right: Floats) -> Floats:
    """Weigh each band by how much of it is signal, which neighbouring pixels share."""
    left, right = left - left.mean(axis=0), right - right.mean(axis=0)
    deviation = left.std(axis=0) + 1e-30
    shared = (left / deviation).T @ (right / deviation) / len(left)
    weights = np.maximum(shared.diagonal(), 0) ** 2 + 1e-6
    if len(weights) == 3:
        spreads = np.ptp(np.percentile(left, [0.1, 99.9], axis=0), axis=0) / 4
        gains = weights / weights.max() * levels.spread / np.where(spreads > 0, spreads, np.inf)
        return np.diag(gains).astype(np.float32)
    # Bands of opposite contrast would cancel.
    signs = np.where(shared[weights.argmax()] < -0.5, -1, 1)
    return np.asarray(signs * weights / weights.sum(), np.float32)[:, None]
