"""Pixels of any dtype and range as 16-bit levels, or as 8-bit colours to look at."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, Ints

WHITE = 65535
# No photograph has one channel that spans this many times another.
_DROWNED = 4


def rgb(pixels: Array) -> Array:
    """Make pixels with channels last viewable. 8-bit pixels keep their values."""
    if pixels.dtype != np.uint8 and are_bands(pixels):
        pixels = np.stack([level_map(band)(band) for band in np.moveaxis(pixels, -1, 0)], axis=-1)
    if pixels.shape[-1] not in (1, 3):
        bands = np.array_split(pixels, min(3, pixels.shape[-1]), axis=-1)
        pixels = np.stack([bands[i % len(bands)].mean(axis=-1) for i in range(3)], axis=-1)
    if _is_float_rgb(pixels) and 0 <= pixels.min() <= pixels.max() <= 1:
        pixels = np.rint(255 * pixels).astype(np.uint8)
    elif pixels.dtype != np.uint8:
        pixels = (level_map(pixels)(pixels) >> 8).astype(np.uint8)
    return np.concatenate([pixels] * (3 // pixels.shape[-1]), axis=-1)


def steady_rgb(first: Array, brightens: bool = False) -> Callable[[Array], Array]:
    """Do the same for every frame of a clip, with the contrast of one, so that none flickers.

    Photographs keep their values, unless they are dim and it `brightens`. Other frames are counted
    from their own dark level, which drifts in a time-lapse.
    """
    axes = (0, 1) if are_bands(first) else None
    low, high = np.percentile(first.astype(np.float32), (1, 99.99), axis=axes)
    in_unit_range = _is_float_rgb(first) and 0 <= np.min(low) <= np.max(high) <= 1
    white = 255 if first.dtype == np.uint8 else int(in_unit_range)
    if white and not (brightens and np.all(high - low < white / _DROWNED)):
        return rgb if white > 1 else lambda pixels: _bytes(255 * pixels)
    span = np.where(high > low, high - low, np.maximum(first.max(axis=axes) - low, 1e-30))

    def stretched(pixels: Array) -> Array:
        dark, most = np.percentile(values := pixels.astype(np.float32), (1, 90), axis=axes)
        return _bytes((values - dark) / np.maximum(span, most - dark) * 255)

    return stretched


def _is_float_rgb(pixels: Array) -> bool:
    return pixels.dtype.kind == "f" and pixels.shape[-1] == 3


def _bytes(values: Array) -> Array:
    return rgb(np.rint(values).clip(0, 255).astype(np.uint8))


def are_bands(pixels: Array) -> bool:
    """Say whether the channels are measurements with a gain of their own, and not one colour."""
    if pixels.shape[-1] != 3 or pixels.dtype == np.uint8:
        return pixels.shape[-1] not in (1, 3)
    places = np.random.default_rng(0).integers(0, pixels.shape[:-1], (20_000, pixels.ndim - 1))
    sample = pixels[tuple(places.T)].astype(float)
    if not (varies := np.ptp(sample, axis=0) > 0).any() or len(np.unique(sample)) <= 256:
        return False
    # Within 8 bits, a narrow channel is usual, as in yellow on white.
    sizes = (np.ptp(sample, axis=0) if sample.max() > 255 else np.abs(sample).max(axis=0))[varies]
    return bool(sizes.max() > _DROWNED * sizes.min())


def level_map(pixels: Array) -> Callable[[Array], Ints]:
    """Map the image's own range onto 16 bits, alike for every dtype that it may be stored in."""
    low, high = float(pixels.min()), float(pixels.max())
    if low == high:
        return lambda values: np.zeros(values.shape, np.uint16)
    steps: int | None = round(high - low)
    if pixels.dtype != np.uint8:
        steps = _eight_bit_steps(pixels, low, high)
    if steps is None:
        steps, (low, high) = WHITE, _without_outliers(pixels, low, high)

    def to_levels(values: Array) -> Ints:
        step = np.rint((values.astype(float).clip(low, high) - low) / (high - low) * steps)
        levels: Ints = np.rint(step * WHITE / steps).astype(np.uint16)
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
