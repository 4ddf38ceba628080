"""Estimate how much of each pixel near a mask's outline is object, and that part's colour.

A pixel is a blend, ``I = alpha F + (1 - alpha) B``. F and B, and how much they vary, are learned
from the sure pixels nearby, on a small copy. Only the band along the outline is seen in full.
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
_SAMPLES, _POOL = 60_000, 3
# The band reaches this share of the image's side from the outline, and at least this many pixels.
_BAND, _LEAST_BAND = 0.02, 5
# Pixels are sure from this share of that reach, and are heeded over this share of the side.
_SURE, _NEARBY = 0.8, 0.022
# The noise of a flat colour, as a share of the image's range.
_NOISE = 0.01
# Alpha within this many standard deviations of 0 or 1 is taken to be that.
_SNAP = 1.0
# Colour and the mask count equally where alpha has this standard deviation.
_TRUSTED = 0.3
# Alpha this near to 0 or 1 cannot be seen, and would only spoil a flat colour or a tight crop.
_FLOOR = 0.02
# The side of the squares that are worked on at a time. They stay in the processor's cache.
_TILE = 160


class Matte(NamedTuple):
    """Alpha for every pixel, the places where it is partial, and the object's colours there."""

    alpha: Floats
    edge: tuple[Ints, ...]
    colours: Floats


def matte_of(image: ImageData, mask: Mask, fixed: States) -> Matte:
    """Soften the mask of a photograph. A volume's, or that of other bands, stays hard."""
    alpha, channels = mask.astype(np.float32), image.pixels.shape[-1]
    stride = max(1, round((mask.size / _SAMPLES) ** 0.5))
    if mask.ndim != 2 or channels not in (1, 3) or mask.all() or not mask.any():
        return Matte(alpha, (np.zeros(0, int),) * mask.ndim, np.zeros((0, channels), np.float32))
    grid = tuple(slice(min(stride // 2, length - 1), None, stride) for length in mask.shape)
    missing = None if image.missing is None else image.missing[grid]
    samples = filled(image.pixels[grid], missing).astype(float)
    low, span = samples.min(), np.ptp(samples) or np.float64(1)
    samples = ((samples - low) / span).astype(np.float32)

    depth = _depth(mask, stride, grid)
    seen = np.ones(depth.shape, bool) if image.absent is None else ~image.absent[grid]
    model = np.moveaxis(_model(samples, mask[grid], depth, seen), -1, 0)
    cells = [np.arange(n) * count // n for n, count in zip(mask.shape, depth.shape, strict=True)]

    precision: Any = np.float32 if image.pixels.itemsize <= 2 else np.float64

    def soften(tile: Slices) -> tuple[Ints, Ints, Floats]:
        free = fixed[tile] == 0
        colours = np.moveaxis(image.pixels[tile], -1, 0).astype(precision, order="C")
        if image.missing is not None:
            colours[:, ~free] = low
        colours = (colours - precision(low)) / precision(span)
        cover, clean = _blend(
            colours.astype(np.float32, copy=False),
            _interpolated(model, mask.shape, tile),
            _interpolated(depth, mask.shape, tile),
            _blurred(mask, tile),
        )
        band = (depth[cells[0][tile[0]]] < 1).take(cells[1][tile[1]], 1) & free
        np.copyto(alpha[tile], cover, where=band)
        rows, columns = np.nonzero(band & (cover > 0) & (cover < 1))
        return rows + tile[0].start, columns + tile[1].start, clean[:, rows, columns].T * span + low

    def is_near(tile: Slices) -> bool:
        ends = [axis[side] for axis, side in zip(cells, tile, strict=True)]
        return bool(depth[tuple(slice(axis[0], axis[-1] + 1) for axis in ends)].min() < 1)

    tiles = [*filter(is_near, windows(mask.shape, (_TILE, _TILE)))]
    parts = in_threads(soften, tiles, mask.size)
    rows, columns, colours = map(np.concatenate, zip(*parts, strict=True))
    return Matte(alpha, (rows, columns), colours)


def _blend(colours: Floats, model: Floats, depth: Floats, cover: Floats) -> tuple[Floats, Floats]:
    """Return a tile's alpha and its object's colours, given the mask's own `cover`."""
    front, back, gradient, (spread,) = np.split(model, len(colours) * np.arange(1, 4))
    blend = ((colours - back) * gradient).sum(axis=0)
    margin = np.minimum(_SNAP * spread, 0.4)
    blend = ((blend - margin) / (1 - 2 * margin)).clip(0, 1)
    # Further from the outline, colour must be surer to overrule the mask, and at last it cannot.
    nearness = (1 - depth).clip(1e-3, 1)
    doubt = np.square(spread / (_TRUSTED * nearness**2))
    cover += np.minimum(4 * nearness, 1) / (1 + doubt**2) * (blend - cover)
    cover = ((cover - _FLOOR) / (1 - 2 * _FLOOR)).clip(0, 1)
    # Forte and Pitié, "Approximate Fast Foreground Colour Estimation", ICIP 2021.
    return cover, front + cover * (colours - back - cover * (front - back))


def _depth(mask: Mask, stride: int, grid: tuple[slice, ...]) -> Floats:
    """Measure each sample's distance from the outline, in units of the band's reach."""
    outline = np.zeros(mask[grid].shape, bool)
    for changes in (mask[1:] != mask[:-1], mask[:, 1:] != mask[:, :-1]):
        rows, columns = np.divmod(np.flatnonzero(changes), changes.shape[1])
        samples = np.ravel_multi_index((rows // stride, columns // stride), outline.shape, "clip")
        outline.put(samples, True)
    reach = max(_BAND * mask.size**0.5, _LEAST_BAND)
    depth: Floats = (ndimage.distance_transform_edt(~outline) * stride / reach).astype(np.float32)
    return depth


def _model(samples: Floats, inside: Mask, depth: Floats, seen: Mask) -> Floats:
    """Return F, B, alpha's gradient in colour and its standard deviation, for each pooled cell.

    With C the covariance of F and B about their means, the likeliest alpha is g . (I - B), where
    ``g = C^-1 (F - B) / d`` and ``d = (F - B) C^-1 (F - B)``. Its variance is 1 / d.
    """
    channels = samples.shape[-1]
    planes = np.moveaxis(samples, -1, 0)
    first, second = np.triu_indices(channels)
    powers = np.concatenate([np.ones_like(planes[:1]), planes, planes[first] * planes[second]])
    cells = tuple(-(-length // _POOL) for length in depth.shape)
    width = _NEARBY * (cells[0] * cells[1]) ** 0.5
    # A thin part has no sure pixel, so the others count for a little.
    sure = (np.minimum(depth / _SURE, 1) ** 4 + np.float32(1e-3)) * seen

    means, covariance = [], np.zeros((*cells, channels, channels), np.float32)
    for side in (inside, ~inside):
        sums = shrink(powers * (sure * side), cells)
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
    """Find the cells around some pixels of an axis, and a row of their weights for each pixel."""
    places = ((np.arange(side.start, side.stop) + 0.5) * cells / length - 0.5).clip(0, cells - 1)
    around = slice(int(places[0]), math.ceil(places[-1]) + 1)
    weights = 1 - np.abs(places[:, None] - np.arange(around.start, around.stop))
    return around, np.maximum(weights, 0).astype(np.float32)


def _blurred(mask: Mask, tile: Slices) -> Floats:
    """Smooth the steps of the outline, for where colour says nothing."""
    rows, columns = (np.arange(side.start - 1, side.stop + 1) for side in tile)
    left = max(columns[0], 0)
    part = mask[rows.clip(0, len(mask) - 1), left : columns[-1] + 1]
    part = part.take(columns - left, axis=1, mode="clip").view(np.uint8)
    part = part[:-2] + 2 * part[1:-1] + part[2:]
    return np.asarray((part[:, :-2] + 2 * part[:, 1:-1] + part[:, 2:]) / np.float32(16))
