"""Quantise an image's colours by k-means, so that a colour model is only a histogram."""

import numpy as np

from ..._core.arrays import Floats, Ints
from ..._core.resample import slabs
from . import params

_CHUNK = 1024
# With three features, one cell of the lookup table spans about one just-noticeable difference.
_TABLE_CELLS = 2**20


def quantise(features: Floats) -> tuple[Floats, Ints]:
    """Return the k-means colours, of shape (colours, features), and each pixel's nearest one."""
    pixels = features.reshape(len(features), -1)
    rng = np.random.default_rng(0)
    sample = pixels[:, rng.integers(0, pixels.shape[1], params.PALETTE_SAMPLES)]
    # Random sampling can miss a small object, so the extremes of each feature are always included.
    extremes = pixels[:, np.concatenate([pixels.argmin(axis=1), pixels.argmax(axis=1)])]
    sample = np.hstack([extremes, sample])

    palette = _kmeans_plus_plus(np.ascontiguousarray(sample[:, : params.PALETTE_SAMPLES // 3]), rng)
    for _ in range(params.PALETTE_ROUNDS):
        nearest = _nearest(sample, palette)
        counts = np.bincount(nearest)
        sums = np.column_stack([np.bincount(nearest, channel) for channel in sample])
        palette = (sums[counts > 0] / counts[counts > 0, None]).astype(np.float32)
    return palette, _look_up(pixels, palette, extremes).reshape(features.shape[1:])


def _kmeans_plus_plus(sample: Floats, rng: np.random.Generator) -> Floats:
    """Choose up to `PALETTE_SIZE` distinct starting colours by k-means++.

    Each is drawn in proportion to its squared distance from those before it (Arthur and
    Vassilvitskii, SODA 2007).
    """
    chosen = [0]
    distances = np.full(sample.shape[1], np.inf, np.float32)
    for draw in rng.random(params.PALETTE_SIZE - 1):
        np.minimum(distances, np.square(sample - sample[:, chosen[-1:]]).sum(axis=0), out=distances)
        totals = distances.cumsum(dtype=float)
        if totals[-1] < 1e-3:
            break
        chosen.append(int(totals.searchsorted(draw * totals[-1])))
    return sample[:, chosen].T


def _look_up(pixels: Floats, palette: Floats, extremes: Floats) -> Ints:
    """Find the nearest colours through a table, as an image has far fewer colours than pixels."""
    if (channels := len(pixels)) > 3:
        return _nearest(pixels, palette)
    side = min(int(_TABLE_CELLS ** (1 / channels)), 1024)
    low = extremes.min(axis=1)
    step = np.maximum(extremes.max(axis=1) - low, 1e-3) / np.float32(side - 1)
    cells = np.zeros(pixels.shape[1], np.int32)
    for chunk in slabs(cells.shape):
        for channel, start, width in zip(pixels, low - step / 2, step, strict=True):
            cells[chunk] *= side
            cells[chunk] += ((channel[chunk] - start) / width).astype(np.int32)
    table = np.zeros(side**channels, np.uint8)
    table[cells] = 1
    used = np.flatnonzero(table.view(bool))
    centres = np.array(np.unravel_index(used, (side,) * channels), np.float32)
    table[used] = _nearest(centres * step[:, None] + low[:, None], palette)
    return table[cells]


def _nearest(pixels: Floats, palette: Floats) -> Ints:
    # Compute |x - c|^2 - |x|^2 as one matrix product for each chunk.
    scores = np.vstack([-2 * palette.T, np.square(palette).sum(axis=1)])
    padded = np.ones((len(scores), _CHUNK), np.float32)
    nearest = np.empty(pixels.shape[1], np.uint8)
    for start in range(0, len(nearest), _CHUNK):
        chunk = pixels[:, start : start + _CHUNK]
        padded[:-1, : chunk.shape[1]] = chunk
        nearest[start : start + _CHUNK] = (padded.T @ scores).argmin(axis=1)[: chunk.shape[1]]
    return nearest
