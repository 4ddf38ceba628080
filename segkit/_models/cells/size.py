"""Find the typical size of an image's objects, by asking the network at each octave."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._core.arrays import Floats, Slices
from ..runtime import Network
from . import params
from .network import resized, run


def estimate_diameter(network: Network, images: Sequence[Floats]) -> float:
    """Return the diameter in pixels of the objects in scaled images, or in parts of one."""
    votes = np.array([_vote(network, *level) for level in _pyramid(images)])
    return float(2 ** votes[votes[:, 0].argmax(), 1])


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


def _vote(network: Network, zoom: float, windows: list[Floats]) -> tuple[float, float]:
    """Return the evidence that this zoom is right, and the logarithm of the diameter seen at it."""
    logits, octaves = np.hstack([run(network, one)[1].reshape(2, -1) for one in windows])
    right = expit(logits.astype(float)) + 1e-9
    evidence = (right**3).sum() / ((right**2).sum() + 2)
    return evidence, np.log2(params.DIAMETER / zoom) + np.average(octaves, weights=right**2)
