"""Convert the pixels of a large image to colour features, with the same scale in every tile."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Floats
from ..._core.intensity import are_bands
from .downsample import Downsampled


@dataclass(frozen=True)
class ColourScale:
    """An image's range of values, and its mean squared colour distance along each axis."""

    # One value for all channels, or one for each if they are separate bands.
    low: float | tuple[float, ...]
    span: float | tuple[float, ...]
    mean_squares: tuple[float, ...] = ()
    # RGB to lightness and two opponent colours. For similar colours, distances are near CIELAB's.
    # Some pickles lack this field, so its default must not change.
    opponents: tuple[tuple[int, int, int], ...] = (30, 59, 11), (85, -85, 0), (35, 35, -70)

    @classmethod
    def of(cls, downsampled: Downsampled) -> "ColourScale":
        pixels, absent = downsampled.image.pixels, downsampled.image.absent
        values = pixels if absent is None else pixels[~absent]
        if not values.size:
            return cls(0, 1, (0,) * len(downsampled.pairs))
        if are_bands(values):
            lows, spans = zip(*map(_range, np.moveaxis(values, -1, 0)), strict=True)
            scale = cls(lows, spans)
        else:
            scale = cls(*_range(values))
        means = []
        for pairs in downsampled.pairs:
            squares = np.square(np.diff(scale.colours(pairs))).sum(axis=0)
            # fsum does not depend on the order in which the blocks gave their pairs.
            means.append(math.fsum(squares.ravel().tolist()) / max(squares.size, 1))
        return replace(scale, mean_squares=tuple(means))

    def colours(self, pixels: Array) -> Floats:
        """Return features along the first axis, in which black and white are 100 apart."""
        channels = np.moveaxis(pixels, -1, 0)
        exact = channels.astype(np.result_type(pixels, np.float32), order="C")
        low, span = (np.array(value, exact.dtype) for value in (self.low, self.span))
        np.divide(np.subtract(exact.T, low, out=exact.T), span, out=exact.T)
        scaled = exact.clip(-2, 3, out=exact).astype(np.float32, copy=False)
        if len(scaled) != 3:
            scaled *= np.float32(100 / len(scaled) ** 0.5)
            return scaled
        # A matrix product could round a pixel differently in windows of different sizes.
        red, green, blue = scaled
        return np.array([r * red + g * green + b * blue for r, g, b in self.opponents])


def _range(values: Array) -> tuple[float, float]:
    """Return a minimum and a span that ignore hot pixels, unless the rest is constant."""
    low, high = np.percentile(values.ravel()[:: values.size // 100_000 | 1], [0.1, 99.9])
    if low == high:
        low, high = values.min(), values.max()
    return float(low), float(high) - float(low) or 1
