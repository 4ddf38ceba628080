"""Find the typical size of an image's objects, by asking the network at each octave."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._core.arrays import Floats, Slices
from ..runtime import Network
from . import params
from .flows import confidence_of, group_pixels
from .network import resized, run


def estimate_diameter(network: Network, images: Sequence[Floats]) -> float:
    """Return the diameter in pixels of the objects in scaled images, or in parts of one."""
    votes = [_vote(network, *level) for level in _pyramid(images)]
    evidence, expected, large, small = np.transpose(votes)
    # Enlarging shows nothing new, but makes the texture of a large object look like objects.
    evidence[0] *= params.ENLARGED_EVIDENCE
    is_wide = 2**large > params.WIDE * math.sqrt(images[0][..., 0].size)
    evidence[is_wide] *= params.WIDE_EVIDENCE * _has_sharp_edge(images[0])
    if evidence.max() < params.MIN_EVIDENCE:
        return params.DIAMETER
    size = large[evidence.argmax()]
    evidence *= evidence >= params.NEARLY_BEST * evidence.max()
    # Objects are measured best at the two scales that are nearest to their size.
    for _ in range(4):
        weights = np.maximum(1 - abs(expected - size), 0) * evidence
        size = np.average(small, weights=weights) if weights.any() else size
    return float(2**size)


def _has_sharp_edge(image: Floats) -> bool:
    """Tell an object that fills the image from the vignette of an empty field."""
    slopes = np.gradient(resized(image, (params.SLOPE_SIDE,) * 2), axis=(0, 1))
    return bool(np.percentile(np.hypot(*slopes).max(axis=-1), 98) > params.MIN_SLOPE)


def _pyramid(images: Sequence[Floats]) -> Iterator[tuple[float, list[Floats]]]:
    """Yield each zoom, from 2 downwards, with the windows that show the most detail at it."""
    side, zoom = params.SIZE_WINDOW, 1.0
    yield 2, [resized(one, (2 * len(one), 2 * one.shape[1])) for one in _busiest(images, side // 2)]
    while zoom == 1 or min(images[0].shape[:2]) >= params.DIAMETER:
        yield zoom, _busiest(images, side)
        images = [resized(one, (-(-len(one) // 2), -(-one.shape[1] // 2))) for one in images]
        zoom /= 2


def _busiest(images: Sequence[Floats], side: int) -> list[Floats]:
    if sum(one[..., 0].size for one in images) <= params.SIZE_WINDOWS * side**2:
        return [*images]
    scored = [(score, image[window]) for image in images for score, window in _windows(image, side)]
    return [crop for _, crop in sorted(scored, key=lambda one: -one[0])[: params.SIZE_WINDOWS]]


def _windows(image: Floats, side: int) -> Iterator[tuple[float, Slices]]:
    """Yield windows that do not overlap much, with their contrast at the size of an object."""
    cell = side // 16
    shape = max(len(image) // cell, 1), max(image.shape[1] // cell, 1)
    small = np.arcsinh(resized(image, shape).mean(axis=-1))
    # A median ignores a straight edge, such as that of a dish or a mosaic.
    contrast = np.abs(small - ndimage.median_filter(small, 5))
    scores = ndimage.uniform_filter(contrast, 12, mode="constant")
    for _ in range(params.SIZE_WINDOWS):
        centre = np.array(np.unravel_index(scores.argmax(), shape))
        start = (centre * cell - side // 2).clip(
            0, np.maximum(np.subtract(image.shape[:2], side), 0)
        )
        yield float(scores.max()), tuple(slice(one, one + side) for one in start)
        scores[tuple(slice(max(one - 12, 0), one + 13) for one in centre)] = -1


def _vote(network: Network, zoom: float, windows: list[Floats]) -> tuple[float, ...]:
    """Return the evidence that this zoom is right, and three diameters as logarithms.

    The first suits the zoom. The second is that of the larger objects there, which debris does
    not change. The third is that of the smaller ones, which a coarser zoom would lose.
    """
    right, objects, expected = [], [], np.log2(params.DIAMETER / zoom)
    for window in windows:
        maps, sizes = run(network, window)
        right.append(expit(sizes[0].ravel()))
        objects.append(_objects_in(maps[:, : len(window), : window.shape[1]]))
    probability, (areas, confidence, is_cut) = np.concatenate(right), np.hstack(objects)
    if not areas.size:
        return 0, expected, expected, expected
    # Neither mean depends on how much of the image is empty. The constants discount one speck.
    suitability = (probability**3).sum() / ((probability**2).sum() + 1)
    quality = confidence @ areas / (areas.sum() + 100)
    diameters, weights = 2 * np.sqrt(areas / np.pi) / zoom, confidence * np.where(is_cut, 0.25, 1)
    quantile = partial(np.quantile, np.log2(diameters), method="inverted_cdf")
    large = quantile(0.5, weights=weights * diameters)
    return suitability * quality**0.5, expected, large, quantile(params.SMALL, weights=weights)


def _objects_in(maps: Floats) -> Floats:
    """Return each object's area, its confidence, and whether the window's border cuts it."""
    labels = group_pixels(maps)
    confidence = confidence_of(maps, labels)
    labels *= maps[0] > 0
    border = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
    areas, on_border = (
        np.bincount(one, minlength=len(confidence) + 1)[1:] for one in (labels.ravel(), border)
    )
    return np.array([areas, confidence, on_border > 0])
