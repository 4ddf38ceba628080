"""Alpha matting: estimate the opacity and the foreground colour of pixels near a mask's boundary.

A pixel is a blend, ``I = alpha F + (1 - alpha) B``. Local means and covariances of F and B come
from confident pixels in a downsampled image. Only a band along the boundary is read in full.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._core.arrays import Floats, Ints, Mask, Shape, Slices, States, windows
from .._core.image import ImageData
from .._core.nodata import filled
from .._core.parallel import in_threads
from .._core.resample import shrink

# About this many pixels are sampled, and pooled in squares of this side.
_SAMPLE_COUNT, _POOL_SIZE = 60_000, 3
# The band's width on each side: this fraction of the image's side, and at least this many pixels.
_BAND_FRACTION, _MIN_BAND = 0.02, 5
# Pixels are confident beyond this fraction of that width, and averaged over this much of the side.
_CONFIDENT_DISTANCE, _NEIGHBOURHOOD = 0.8, 0.022
# The noise of a flat colour, as a fraction of the image's range.
_NOISE = 0.01
# Alpha within this many standard deviations of 0 or 1 is rounded to 0 or 1.
_SNAP_DEVIATIONS = 1.0
# Colour and the mask count equally where alpha has this standard deviation.
_BREAK_EVEN_DEVIATION = 0.3
# Alpha this close to 0 or 1 is invisible, and would only spoil a flat colour or a tight crop.
_MIN_ALPHA = 0.02
# The side of the tiles that are processed at a time. They stay in the processor's cache.
_TILE_SIZE = 160


class Matte(NamedTuple):
    """Alpha for every pixel, the pixels where it is partial, and the foreground colour there."""

    alpha: Floats
    edge: tuple[Ints, ...]
    colours: Floats


def matte_of(image: ImageData, mask: Mask, fixed: States) -> Matte:
    """Compute the matte of a grey or RGB image. For a volume or other bands, alpha is the mask."""
    alpha, channels = mask.astype(np.float32), image.pixels.shape[-1]
    stride = max(1, round((mask.size / _SAMPLE_COUNT) ** 0.5))
    if mask.ndim != 2 or channels not in (1, 3) or mask.all() or not mask.any():
        return Matte(alpha, (np.zeros(0, int),) * mask.ndim, np.zeros((0, channels), np.float32))
    grid = tuple(slice(min(stride // 2, length - 1), None, stride) for length in mask.shape)
    missing = None if image.missing is None else image.missing[grid]
    samples = filled(image.pixels[grid], missing).astype(float)
    low, span = samples.min(), np.ptp(samples) or np.float64(1)
    samples = ((samples - low) / span).astype(np.float32)

    distance = _boundary_distance(mask, stride, grid)
    valid = np.ones(distance.shape, bool) if image.absent is None else ~image.absent[grid]
    model = np.moveaxis(_colour_model(samples, mask[grid], distance, valid), -1, 0)
    cells = [np.arange(n) * count // n for n, count in zip(mask.shape, distance.shape, strict=True)]

    precision: Any = np.float32 if image.pixels.itemsize <= 2 else np.float64

    def soften(tile: Slices) -> tuple[Ints, Ints, Floats]:
        free = fixed[tile] == 0
        colours = np.moveaxis(image.pixels[tile], -1, 0).astype(precision, order="C")
        if image.missing is not None:
            colours[:, ~free] = low
        colours = (colours - precision(low)) / precision(span)
        coverage, fg = _blend(
            colours.astype(np.float32, copy=False),
            _interpolated(model, mask.shape, tile),
            _interpolated(distance, mask.shape, tile),
            _blurred(mask, tile),
        )
        band = (distance[cells[0][tile[0]]] < 1).take(cells[1][tile[1]], 1) & free
        np.copyto(alpha[tile], coverage, where=band)
        rows, columns = np.nonzero(band & (coverage > 0) & (coverage < 1))
        return (rows + tile[0].start, columns + tile[1].start, fg[:, rows, columns].T * span + low)

    def is_near(tile: Slices) -> bool:
        ends = [axis[side] for axis, side in zip(cells, tile, strict=True)]
        return bool(distance[tuple(slice(axis[0], axis[-1] + 1) for axis in ends)].min() < 1)

    tiles = [*filter(is_near, windows(mask.shape, (_TILE_SIZE, _TILE_SIZE)))]
    parts = in_threads(soften, tiles, mask.size)
    rows, columns, colours = map(np.concatenate, zip(*parts, strict=True))
    return Matte(alpha, (rows, columns), colours)


def _blend(
    colours: Floats, model: Floats, distance: Floats, alpha: Floats
) -> tuple[Floats, Floats]:
    """Return a tile's alpha and foreground colours. `alpha` starts as the blurred mask."""
    fg, bg, gradient, (deviation,) = np.split(model, len(colours) * np.arange(1, 4))
    blend = ((colours - bg) * gradient).sum(axis=0)
    margin = np.minimum(_SNAP_DEVIATIONS * deviation, 0.4)
    blend = ((blend - margin) / (1 - 2 * margin)).clip(0, 1)
    # Further out, colour needs more certainty to overrule the mask, until it cannot.
    closeness = (1 - distance).clip(1e-3, 1)
    uncertainty = np.square(deviation / (_BREAK_EVEN_DEVIATION * closeness**2))
    alpha += np.minimum(4 * closeness, 1) / (1 + uncertainty**2) * (blend - alpha)
    alpha = ((alpha - _MIN_ALPHA) / (1 - 2 * _MIN_ALPHA)).clip(0, 1)
    # Forte and Pitié, "Approximate Fast Foreground Colour Estimation", ICIP 2021.
    return alpha, fg + alpha * (colours - bg - alpha * (fg - bg))


def _boundary_distance(mask: Mask, stride: int, grid: tuple[slice, ...]) -> Floats:
    """Return each sample's distance from the boundary, in units of the band's width."""
    boundary = np.zeros(mask[grid].shape, bool)
    for changes in (mask[1:] != mask[:-1], mask[:, 1:] != mask[:, :-1]):
        rows, columns = np.divmod(np.flatnonzero(changes), changes.shape[1])
        samples = np.ravel_multi_index((rows // stride, columns // stride), boundary.shape, "clip")
        boundary.put(samples, True)
    band_width = max(_BAND_FRACTION * mask.size**0.5, _MIN_BAND)
    distance: Floats = ndimage.distance_transform_edt(~boundary) * stride / band_width
    return distance.astype(np.float32)


def _colour_model(samples: Floats, inside: Mask, distance: Floats, valid: Mask) -> Floats:
    """Return F, B, alpha's gradient in colour and its standard deviation, for each pooled cell.

    With C the covariance of F and B about their means, the most likely alpha is g . (I - B), where
    ``g = C^-1 (F - B) / d`` and ``d = (F - B) C^-1 (F - B)``. Its variance is 1 / d.
    """
    channels = samples.shape[-1]
    planes = np.moveaxis(samples, -1, 0)
    first, second = np.triu_indices(channels)
    powers = np.concatenate([np.ones_like(planes[:1]), planes, planes[first] * planes[second]])
    cells = tuple(-(-length // _POOL_SIZE) for length in distance.shape)
    width = _NEIGHBOURHOOD * (cells[0] * cells[1]) ** 0.5
    # A thin part has no confident pixel, so all pixels get a small weight.
    confidence = (np.minimum(distance / _CONFIDENT_DISTANCE, 1) ** 4 + np.float32(1e-3)) * valid

    means, covariance = [], np.zeros((*cells, channels, channels), np.float32)
    for side in (inside, ~inside):
        sums = shrink(powers * (confidence * side), cells)
        overall = sums.mean((1, 2), keepdims=True)
        sums = ndimage.gaussian_filter(sums, (0, width, width)) + 1e-5 * overall
        moments = np.moveaxis(sums[1:] / (sums[0] + 1e-30), 0, -1)
        mean, products = moments[..., :channels], moments[..., channels:]
        covariance[..., first, second] += products - mean[..., first] * mean[..., second]
        means.append(mean)
    covariance[..., second, first] = covariance[..., first, second]
    covariance = covariance / 2 + _NOISE**2 * np.eye(channels, dtype=np.float32)

    difference = means[0] - means[1]
    direction = np.linalg.solve(covariance, difference[..., None])[..., 0]
    separation = np.maximum((direction * difference).sum(axis=-1, keepdims=True), 1e-6)
    deviation = np.minimum(separation**-0.5, 1)
    return np.concatenate([*means, direction / separation, deviation], axis=-1)


def _interpolated(cells: Floats, shape: Shape, tile: Slices) -> Floats:
    """Interpolate the last two axes of an array over a tile of the image."""
    (rows, down), (columns, across) = map(_weights, cells.shape[-2:], shape, tile)
    return down @ cells[..., rows, columns] @ across.T


def _weights(cells: int, length: int, side: slice) -> tuple[slice, Floats]:
    """Return the cells around some pixels of an axis, and each pixel's interpolation weights."""
    positions = ((np.arange(side.start, side.stop) + 0.5) * cells / length - 0.5).clip(0, cells - 1)
    around = slice(int(positions[0]), math.ceil(positions[-1]) + 1)
    weights = 1 - np.abs(positions[:, None] - np.arange(around.start, around.stop))
    return around, np.maximum(weights, 0).astype(np.float32)


def _blurred(mask: Mask, tile: Slices) -> Floats:
    """Blur the mask slightly. This gives the alpha where colour carries no information."""
    rows, columns = (np.arange(side.start - 1, side.stop + 1) for side in tile)
    left = max(columns[0], 0)
    part = mask[rows.clip(0, len(mask) - 1), left : columns[-1] + 1]
    part = part.take(columns - left, axis=1, mode="clip").view(np.uint8)
    part = part[:-2] + 2 * part[1:-1] + part[2:]
    return np.asarray((part[:, :-2] + 2 * part[:, 1:-1] + part[:, 2:]) / np.float32(16))
