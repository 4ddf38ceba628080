"""Another model's mask, as it comes, checked and brought to the picture's size."""

from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from . import arrays
from .arrays import Array, Floats, Shape
from .lattice import enlarge, shrink


def as_probability(probability: ArrayLike, shape: Shape) -> Floats:
    """Return a copy from 0 to 1, without batch axes, and stretched to cover the picture."""
    given = arrays.numeric(probability, "probability")
    values = _without_batch_axes(given, len(shape))
    if values.ndim != len(shape) or not values.size:
        hint = "; if it has a map for each class, pass the object's" * (values.ndim > len(shape))
        raise ValueError(f"probability has shape {given.shape} but the image is {shape}{hint}")
    if _is_transposed(values.shape, shape):
        raise ValueError(
            f"probability has shape {given.shape} but the image is {shape}; is it transposed?"
        )
    fractions = _as_fractions(values)
    if fractions.shape != shape:
        fractions = shrink(fractions[None], tuple(map(min, fractions.shape, shape)))[0]
        fractions = enlarge(fractions, shape)
    return fractions.clip(0, 1)


def _without_batch_axes(values: Array, ndim: int) -> Array:
    while values.ndim > ndim and 1 in (values.shape[0], values.shape[-1]):
        values = values[0] if len(values) == 1 else values[..., 0]
    return values


def _is_transposed(given: Shape, shape: Shape) -> bool:
    """Say whether a map is long along an axis where the picture is short. A square one is not."""
    if len(shape) == 2:
        return (given[0] - given[1]) * (shape[0] - shape[1]) < 0

    def distortion(sides: Shape) -> float:
        return float(np.std(np.log(np.divide(sides, shape))))

    return distortion(given) > 2 * min(map(distortion, permutations(given))) + 1e-9


def _as_fractions(values: Array) -> Floats:
    low, high = arrays.finite_range(values, "probability")
    # A few small numbers in 8 bits are more likely the labels of classes than a dark map.
    if values.dtype == np.uint8 and high >= 128:
        return values / np.float32(255)
    # Resizing a map in floating point can overshoot by a rounding error.
    if low < -1e-6 or high > 1 + 1e-6:
        fix = "if these are logits, apply a sigmoid" if low < 0 else "divide by its full scale"
        raise ValueError(f"probability runs from {low:g} to {high:g}, outside 0 to 1; {fix}")
    return values.astype(np.float32, order="C")
