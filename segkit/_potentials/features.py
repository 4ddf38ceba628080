"""Pixels of any dtype and range -> float32 features, in which distance means visible difference."""

from collections.abc import Callable
from functools import cache

import numpy as np

from .._solver.arrays import Array, Floats, Ints
from .picture import Picture
from .resample import slabs

_WHITE = 65535
# Features span about this much, as CIELAB's lightness does.
_SPAN = 100
# Shadows change lightness more than hue, so hue counts for a little more than in CIELAB.
CHROMA = 1.3
_XYZ_FROM_RGB = np.array(
    [
        [0.433953, 0.376219, 0.189828],
        [0.212671, 0.715160, 0.072169],
        [0.017758, 0.109477, 0.872766],
    ],
    np.float32,
)  # sRGB, relative to the D65 white.
_LAB_FROM_XYZ = np.array([[0, 116, 0], [500, -500, 0], [0, 200, -200]], np.float32)


def features(picture: Picture) -> Floats:
    """Return an array of shape (features, *picture.shape): CIELAB for colour, else the channels."""
    pixels, transparent = picture.pixels, picture.transparent
    if transparent is not None:
        # Whatever colour hides under a transparent pixel must not matter.
        pixels = pixels.copy()
        pixels[transparent] = pixels[~transparent].min() if not transparent.all() else 0
    if pixels.shape[-1] == 3 and _is_grey(pixels):
        pixels = pixels[..., :1]

    channels = pixels.shape[-1]
    to_levels = level_map(pixels)
    result = np.empty((channels + (transparent is not None), *picture.shape), np.float32)
    for rows in slabs(picture.shape):
        levels = to_levels(pixels[rows])
        if channels == 3:
            result[:3, rows] = _lab(levels)
        else:
            result[:channels, rows] = np.moveaxis(levels, -1, 0) * (_SPAN / _WHITE / channels**0.5)
    if transparent is not None:
        result[-1] = transparent * np.float32(_SPAN)
    return result


def _is_grey(pixels: Array) -> bool:
    return all(
        (pixels[rows, ..., 1:] == pixels[rows, ..., :1]).all() for rows in slabs(pixels.shape)
    )


def level_map(pixels: Array) -> Callable[[Array], Ints]:
    """Map the picture's own range onto 16 bits, alike for every dtype that it may be stored in."""
    low, high = float(pixels.min()), float(pixels.max())
    if low == high:
        return lambda values: np.zeros(values.shape, np.uint16)
    steps: int | None = round(high - low)
    if pixels.dtype != np.uint8:
        steps = _eight_bit_steps(pixels, low, high)
    if steps is None:
        steps, (low, high) = _WHITE, _without_outliers(pixels, low, high)

    def to_levels(values: Array) -> Ints:
        step = np.rint((values.astype(float).clip(low, high) - low) / (high - low) * steps)
        levels: Ints = np.rint(step * _WHITE / steps).astype(np.uint16)
        return levels

    return to_levels(np.arange(256)).take if pixels.dtype == np.uint8 else to_levels


def _sample(pixels: Array) -> Array:
    return pixels.flat[np.random.default_rng(0).integers(0, pixels.size, 20_000)].astype(float)


def _eight_bit_steps(pixels: Array, low: float, high: float) -> int | None:
    """If the values are 8-bit ones rescaled and rounded, count the steps from `low` to `high`."""
    if len(np.unique(_sample(pixels))) > 256 or len(values := np.unique(pixels)) > 256:
        return None
    # A smaller count has a multiple among these. 12 bits put a value 1/16 of a step out at most.
    counts = np.arange(128, 256)
    steps = counts[:, None] * ((values.astype(float) - low) / (high - low))
    errors = np.abs(steps - np.rint(steps)).max(axis=1)
    return int(counts[errors.argmin()]) if errors.min() < 0.07 else None


def _without_outliers(pixels: Array, low: float, high: float) -> tuple[float, float]:
    """Keep a hot pixel or a metal implant from flattening the rest of a deep image."""
    bottom, top = np.percentile(_sample(pixels), [0.1, 99.9])
    margin = 2 * (top - bottom)
    return (max(low, bottom - margin), min(high, top + margin)) if margin else (low, high)


@cache
def _linear_light() -> Floats:
    value = np.linspace(0, 1, _WHITE + 1)
    linear = np.where(value > 0.04045, ((value + 0.055) / 1.055) ** 2.4, value / 12.92)
    return linear.astype(np.float32)


def _lab(levels: Ints) -> Floats:
    """Convert in float32 through a table, which is several times as fast as skimage's rgb2lab."""
    xyz = _XYZ_FROM_RGB @ _linear_light().take(levels).reshape(-1, 3).T
    xyz = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    lab: Floats = (_LAB_FROM_XYZ * np.array([[1], [CHROMA], [CHROMA]], np.float32)) @ xyz
    return lab.reshape(3, *levels.shape[:-1])
