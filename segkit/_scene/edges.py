"""Contrast-sensitive affinities, which make a boundary cheap where the image has an edge."""

from collections.abc import Sequence

import numpy as np

from .._core.arrays import Floats, neighbours


def affinities(
    features: Floats, sharpness: float, floor: float, means: Sequence[float] | None = None
) -> list[Floats]:
    """Return ``floor + exp(-sharpness * d^2 / mean d^2)`` for the neighbours along each axis.

    d is their colour distance. Dividing by the image's own mean is from Rother, Kolmogorov and
    Blake, "GrabCut", SIGGRAPH 2004. A tile is given the whole image's `means`.
    """
    result = []
    for axis in range(features.ndim - 1):
        tails, heads = neighbours(axis)
        squares = np.zeros(features[0][tails].shape, np.float32)
        for channel in features:
            difference = channel[tails] - channel[heads]
            squares += np.square(difference, out=difference)
        if squares.any():
            mean = float(squares.mean(dtype=float)) if means is None else max(means[axis], 1e-6)
            squares *= -sharpness / mean
        # Clip the argument, because exp is slow where it underflows.
        np.exp(np.maximum(squares, -30, out=squares), out=squares)
        squares += floor
        result.append(squares)
    return result
