"""Estimate how much of each pixel near a mask's outline is object, and that part's colour.

A pixel is a blend, ``I = alpha F + (1 - alpha) B``. F and B, and how much they vary, are learned
from the sure pixels nearby, on a small copy. Only the band along the outline is seen in full.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._core.arrays import Floats, Ints, Mask, States
from .._core.lattice import between, shrink
from .._core.nodata import filled
from .._core.picture import Picture

# About this many pixels are sampled, and pooled in squares of this side.
_SAMPLES, _POOL = 60_000, 3
# The band reaches this share of the picture's side from the outline, and at least this many pixels.
_BAND, _LEAST_BAND = 0.02, 5
# Pixels are sure from this share of that reach, and are heeded over this share of the side.
_SURE, _NEARBY = 0.8, 0.022
# The noise of a flat colour, as a share of the picture's range.
_NOISE = 0.01
# Alpha within this many standard deviations of 0 or 1 is taken to be that.
_SNAP = 1.0
# Colour and the mask count equally where alpha has this standard deviation.
_TRUSTED = 0.3
# Alpha this near to 0 or 1 cannot be seen, and would only spoil a flat colour or a tight crop.
_FLOOR = 0.02


class Matte(NamedTuple):
    """Alpha for every pixel, the places where it is partial, and the object's colours there."""

    alpha: Floats
    edge: tuple[Ints, ...]
    colours: Floats


def matte_of(picture: Picture, mask: Mask, fixed: States) -> Matte:
    """Soften the mask of a photograph. A volume's, or that of other bands, stays hard."""
    alpha, channels = mask.astype(np.float32), picture.pixels.shape[-1]
    stride = max(1, round((mask.size / _SAMPLES) ** 0.5))
    if mask.ndim != 2 or channels not in (1, 3) or mask.all() or not mask.any():
        return Matte(alpha, (np.zeros(0, int),) * mask.ndim, np.zeros((0, channels), np.float32))
    grid = tuple(slice(min(stride // 2, length - 1), None, stride) for length in mask.shape)
    missing = None if picture.missing is None else picture.missing[grid]
    samples = filled(picture.pixels[grid], missing).astype(float)
    low, span = samples.min(), np.ptp(samples) or 1.0
    samples = ((samples - low) / span).astype(np.float32)

    depth = _depth(mask, stride, grid)
    rows, columns = _band(depth, mask.shape, fixed)
    seen = np.ones(depth.shape, bool) if picture.absent is None else ~picture.absent[grid]
    model = _interpolated(_model(samples, mask[grid], depth, seen), mask.shape, rows, columns)
    front, back, gradient, (spread,) = np.split(model.T, channels * np.arange(1, 4))
    colours = ((picture.pixels[rows, columns].T - low) / span).astype(np.float32)

    blend = ((colours - back) * gradient).sum(axis=0)
    margin = np.minimum(_SNAP * spread, 0.4)
    blend = ((blend - margin) / (1 - 2 * margin)).clip(0, 1)
    cover = _blurred(mask, rows, columns)
    # Further from the outline, colour must be surer to overrule the mask, and at last it cannot.
    nearness = (1 - _interpolated(depth[..., None], mask.shape, rows, columns)[:, 0]).clip(1e-3, 1)
    trust = np.minimum(4 * nearness, 1) / (1 + (spread / (_TRUSTED * nearness**2)) ** 4)
    cover += trust * (blend - cover)
    cover = ((cover - _FLOOR) / (1 - 2 * _FLOOR)).clip(0, 1)
    alpha[rows, columns] = cover

    # Forte and Pitié, "Approximate Fast Foreground Colour Estimation", ICIP 2021.
    clean = front + cover * (colours - cover * front - (1 - cover) * back)
    partial = (cover > 0) & (cover < 1)
    clean = clean[:, partial].T * span + low
    return Matte(alpha, (rows[partial], columns[partial]), clean)


def _depth(mask: Mask, stride: int, grid: tuple[slice, ...]) -> Floats:
    """Measure each sample's distance from the outline, in units of the band's reach."""
    outline = np.zeros(mask[grid].shape, bool)
    for changes in (mask[1:] != mask[:-1], mask[:, 1:] != mask[:, :-1]):
        rows, columns = np.divmod(np.flatnonzero(changes), changes.shape[1])
        np.put(
            outline,
            np.ravel_multi_index((rows // stride, columns // stride), outline.shape, "clip"),
            True,
        )
    reach = max(_BAND * mask.size**0.5, _LEAST_BAND)
    depth: Floats = (ndimage.distance_transform_edt(~outline) * stride / reach).astype(np.float32)
    return depth


def _band(depth: Floats, shape: tuple[int, ...], fixed: States) -> tuple[Ints, Ints]:
    """List the pixels near the outline that no seed or box has settled."""
    down, across = (np.arange(n) * cells // n for n, cells in zip(shape, depth.shape, strict=True))
    near = (depth < 1).take(across, axis=1)[down]
    rows, columns = np.divmod(np.flatnonzero(near & (fixed == 0)), shape[1])
    return rows, columns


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
        sums = ndimage.gaussian_filter(sums, (0, width, width)) + 1e-5 * sums.mean(
            (1, 2), keepdims=True
        )
        moments = np.moveaxis(sums[1:] / (sums[0] + 1e-30), 0, -1)
        mean = moments[..., :channels]
        covariance[..., first, second] += (
            moments[..., channels:] - mean[..., first] * mean[..., second]
        )
        means.append(mean)
    covariance[..., second, first] = covariance[..., first, second]
    covariance = covariance / 2 + _NOISE**2 * np.eye(channels, dtype=np.float32)

    difference = means[0] - means[1]
    direction = np.linalg.solve(covariance, difference[..., None])[..., 0]
    separation = np.maximum((direction * difference).sum(axis=-1, keepdims=True), 1e-6)
    return np.concatenate(
        [*means, direction / separation, np.minimum(separation**-0.5, 1)], axis=-1
    )


def _interpolated(cells: Floats, shape: tuple[int, ...], rows: Ints, columns: Ints) -> Floats:
    """Interpolate an array of shape (rows, columns, values) at some of the picture's pixels."""
    left, right, across = between(cells.shape[1], shape[1])
    wide = cells[:, left] + across[:, None] * (cells[:, right] - cells[:, left])
    wide = wide.reshape(-1, cells.shape[-1])
    above, below, down = between(len(cells), shape[0])
    values: Floats = wide.take(above[rows] * shape[1] + columns, axis=0)
    values += down[rows, None] * (wide.take(below[rows] * shape[1] + columns, axis=0) - values)
    return values


def _blurred(mask: Mask, rows: Ints, columns: Ints) -> Floats:
    """Smooth the steps of the outline, for where colour says nothing."""
    padded = np.pad(mask, 1, "edge").view(np.uint8)
    places, total = rows * padded.shape[1] + columns, np.zeros(len(rows), np.uint8)
    for (down, high), (across, wide) in itertools.product(enumerate((1, 2, 1)), repeat=2):
        total += high * wide * padded.take(places + (down * padded.shape[1] + across))
    return total / np.float32(16)
