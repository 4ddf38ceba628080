"""Rescale pixels of any dtype and range to 16-bit intensities, or to 8-bit RGB for display."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, Ints

WHITE = 65535
# In a photograph, no channel's range is this many times that of another.
_MAX_RANGE_RATIO = 4


def rgb(pixels: Array) -> Array:
    """Convert pixels with channels last to 8-bit RGB. 8-bit pixels keep their values."""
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


def shown_range(pixels: Array) -> tuple[float, float] | None:
    """Return the values that `rgb` shows as black and as white, unless it keeps them."""
    low, high = float(pixels.min()), float(pixels.max())
    if pixels.dtype == np.uint8 or low == high:
        return None
    is_fraction = _is_float_rgb(pixels) and 0 <= low <= high <= 1
    return (0, 1) if is_fraction else _without_outliers(pixels, low, high)


def video_rgb(first: Array, brightens: bool = False) -> Callable[[Array], Array]:
    """Return an `rgb` function with the contrast of the first frame, so a video does not flicker.

    Photographs keep their values, unless they are dim and `brightens` is set. For other images,
    each frame's own dark level is subtracted, because it drifts in a time-lapse.
    """
    axes = (0, 1) if are_bands(first) else None
    low, high = np.percentile(first.astype(np.float32), (1, 99.99), axis=axes)
    in_unit_range = _is_float_rgb(first) and 0 <= np.min(low) <= np.max(high) <= 1
    white = 255 if first.dtype == np.uint8 else int(in_unit_range)
    if white and not (brightens and np.all(high - low < white / _MAX_RANGE_RATIO)):
        return rgb if white > 1 else lambda pixels: _to_rgb8(255 * pixels)
    span = np.where(high > low, high - low, np.maximum(first.max(axis=axes) - low, 1e-30))

    def stretched(pixels: Array) -> Array:
        dark, bright = np.percentile(values := pixels.astype(np.float32), (1, 90), axis=axes)
        return _to_rgb8((values - dark) / np.maximum(span, bright - dark) * 255)

    return stretched


def _is_float_rgb(pixels: Array) -> bool:
    return pixels.dtype.kind == "f" and pixels.shape[-1] == 3


def _to_rgb8(values: Array) -> Array:
    return rgb(np.rint(values).clip(0, 255).astype(np.uint8))


def are_bands(pixels: Array) -> bool:
    """Return whether the channels are measurements with separate gains, and not RGB."""
    if pixels.shape[-1] != 3 or pixels.dtype == np.uint8:
        return pixels.shape[-1] not in (1, 3)
    coordinates = np.random.default_rng(0).integers(0, pixels.shape[:-1], (20_000, pixels.ndim - 1))
    sample = pixels[tuple(coordinates.T)].astype(float)
    if not (varies := np.ptp(sample, axis=0) > 0).any() or len(np.unique(sample)) <= 256:
        return False
    # In 8-bit data a channel with a narrow range is common, as in yellow on white.
    ranges = (np.ptp(sample, axis=0) if sample.max() > 255 else np.abs(sample).max(axis=0))[varies]
    return bool(ranges.max() > _MAX_RANGE_RATIO * ranges.min())


def level_map(pixels: Array) -> Callable[[Array], Ints]:
    """Return a function that maps the image's range to 16 bits, the same for any storage dtype."""
    low, high = float(pixels.min()), float(pixels.max())
    if low == high:
        return lambda values: np.zeros(values.shape, np.uint16)
    steps: int | None = round(high - low)
    if pixels.dtype != np.uint8:
        steps = _eight_bit_steps(pixels, low, high)
    if steps is None:
        steps, (low, high) = WHITE, _without_outliers(pixels, low, high)

    def to_uint16(values: Array) -> Ints:
        step = np.rint((values.astype(float).clip(low, high) - low) / (high - low) * steps)
        scaled: Ints = np.rint(step * WHITE / steps).astype(np.uint16)
        return scaled

    return to_uint16(np.arange(256)).take if pixels.dtype == np.uint8 else to_uint16


def _sample(pixels: Array) -> Array:
    return pixels.flat[np.random.default_rng(0).integers(0, pixels.size, 20_000)].astype(float)


def _eight_bit_steps(pixels: Array, low: float, high: float) -> int | None:
    """If the values are rescaled 8-bit data, return the number of steps from `low` to `high`."""
    if len(np.unique(_sample(pixels))) > 256 or len(values := np.unique(pixels)) > 256:
        return None
    # Every smaller count has a multiple here. Rounding to 12 bits errs by at most 1/16 of a step.
    counts = np.arange(128, 256)
    steps = counts[:, None] * ((values.astype(float) - low) / (high - low))
    errors = np.abs(steps - np.rint(steps)).max(axis=1)
    return int(counts[errors.argmin()]) if errors.min() < 0.07 else None


def _without_outliers(pixels: Array, low: float, high: float) -> tuple[float, float]:
    """Narrow the range, so that a hot pixel or a metal implant does not remove all contrast."""
    bottom, top = np.percentile(_sample(pixels), [0.1, 99.9])
    margin = 2 * (top - bottom)
    return (max(low, bottom - margin), min(high, top + margin)) if margin else (low, high)
