"""Colour differences on one scale for every tile, whichever window a pixel is read in."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Floats
from ..._core.intensity import are_bands
from .downsample import Downsampled


@dataclass(frozen=True)
class ColourScale:
    """An image's range of values, and its mean squared colour distance along each axis."""

    # For all channels, or for each if they are bands.
    low: float | tuple[float, ...]
    span: float | tuple[float, ...]
    mean_squares: tuple[float, ...] = ()
    # Lightness and two opponent colours from RGB. Between near colours it is much like CIELAB.
    # Some pickles lack this field, so its default must stay.
    opponents: tuple[tuple[int, int, int], ...] = (30, 59, 11), (85, -85, 0), (35, 35, -70)

    @classmethod
    def of(cls, survey: Downsampled) -> "ColourScale":
        absent = survey.reduced.absent
        values = survey.reduced.pixels if absent is None else survey.reduced.pixels[~absent]
        if not values.size:
            return cls(0, 1, (0,) * len(survey.pairs))
        if are_bands(values):
            lows, spans = zip(*map(_range, np.moveaxis(values, -1, 0)), strict=True)
            scale = cls(lows, spans)
        else:
            scale = cls(*_range(values))
        means = []
        for pairs in survey.pairs:
            squares = np.square(np.diff(scale.colours(pairs))).sum(axis=0)
            # fsum does not depend on the order in which the blocks gave their pairs.
            means.append(math.fsum(squares.ravel().tolist()) / max(squares.size, 1))
        return replace(scale, mean_squares=tuple(means))

    def colours(self, pixels: Array) -> Floats:
        """Return features along the first axis, in which black and white are 100 apart."""
        channels = np.moveaxis(pixels, -1, 0)
        exact = channels.astype(np.result_type(pixels, np.float32), order="C")
        low, span = (np.array(one, exact.dtype) for one in (self.low, self.span))
        np.divide(np.subtract(exact.T, low, out=exact.T), span, out=exact.T)
        levels = exact.clip(-2, 3, out=exact).astype(np.float32, copy=False)
        if len(levels) != 3:
            levels *= np.float32(100 / len(levels) ** 0.5)
            return levels
        # A matrix product could round a pixel differently in windows of different sizes.
        red, green, blue = levels
        return np.array([r * red + g * green + b * blue for r, g, b in self.opponents])


def _range(values: Array) -> tuple[float, float]:
    """A hot pixel must not flatten the rest, nor a tiny object on a flat ground vanish."""
    low, high = np.percentile(values.ravel()[:: values.size // 100_000 | 1], [0.1, 99.9])
    if low == high:
        low, high = values.min(), values.max()
    return float(low), float(high) - float(low) or 1
