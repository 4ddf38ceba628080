"""Bring an image of any type and contrast to the range that the network knows."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Floats

# The percentiles between which the contrast is measured.
_RANGE = 0.1, 99.9


class Levels(NamedTuple):
    """Each channel's median and contrast. All tiles of an image are scaled by the same ones."""

    median: Floats
    spread: Floats
    # A matrix from the image's channels to one or three, in place of their mean.
    mix: Floats | None = None
    # The value of a mosaic's gaps.
    fill: Array | None = None

    @classmethod
    def of(cls, sample: Array) -> "Levels":
        """Measure a sample of an image's pixels, of shape (K, C)."""
        low, median, high = np.percentile(sample.astype(float), [_RANGE[0], 50, _RANGE[1]], axis=0)
        spread = np.where(high > low, high - low, np.ptp(sample.astype(float), axis=0)) / 4
        # Red, green and blue share a scale, which keeps the hue.
        spread = spread.max(keepdims=True) if len(spread) == 3 else spread
        return cls(median, np.where(spread > 0, spread, 1))

    def scaled(self, pixels: Array) -> Floats:
        """Return three channels for three, and one for any other number."""
        kind = np.result_type(pixels, np.float32)
        values = (pixels - self.median.astype(kind)) / self.spread.astype(kind)
        values = values.astype(np.float32, copy=False)
        if self.fill is not None:
            values[(pixels == self.fill).all(axis=-1)] = 0
        if self.mix is not None:
            return np.asarray(values @ self.mix)
        return np.asarray(values if values.shape[-1] in (1, 3) else values.mean(-1, keepdims=True))


def without_spikes(pixels: Array, tolerance: float) -> Array:
    """Limit each pixel to the range of its four neighbours, if it is further than this outside."""
    padded = np.pad(pixels, [(1, 1), (1, 1), (0, 0)], "reflect")
    around = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    limited = pixels.clip(reduce(np.minimum, around), reduce(np.maximum, around))
    return np.where(abs(limited - pixels) > tolerance, limited, pixels) if tolerance else limited
