"""Validate the `probability` argument (another model's output) and resize it to the image."""

import math
from itertools import permutations
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage import measure

from . import arrays, memory
from .arrays import Array, Floats, Ints, Shape
from .lazy import LazyArray
from .resample import enlarge, shrink

Map = TypeVar("Map", bound=Array | LazyArray)


def as_probability(probability: ArrayLike, shape: Shape) -> Floats:
    """Return a copy with values from 0 to 1, without batch axes, resized to the image's shape."""
    values = map_for(arrays.numeric(probability, "probability"), shape)
    return _resized(as_fractions(values), shape)


def map_for(given: Map, shape: Shape) -> Map:
    """Drop a map's batch axes, and check that it can be resized to the image's shape."""
    values: Map = _without_batch_axes(given, len(shape))
    if values.ndim != len(shape) or 0 in values.shape:
        hint = "; of a map for each class, pass the object's, or use partition"
        hint *= values.ndim > len(shape)
        raise ValueError(f"probability has shape {given.shape} but the image is {shape}{hint}")
    if _is_transposed(values.shape, shape):
        raise ValueError(
            f"probability has shape {given.shape} but the image is {shape}; is it transposed?"
        )
    return values


def class_numbers(probability: ArrayLike, shape: Shape) -> Ints | None:
    """Return the input as labels if it has one integer for each pixel, and otherwise None."""
    values = _without_batch_axes(arrays.numeric(probability, "probability"), len(shape))
    if values.ndim != len(shape) or (values.dtype.kind == "f" and (values % 1).any()):
        return None
    return arrays.whole_labels(values, values.shape, "probability", "")


def is_label_image(values: Array) -> bool:
    """Return whether these are object labels. An integer map has many components for each value."""
    low, high = arrays.finite_range(values, "probability")
    if low < 0 or high <= 1 or (values % 1).any():
        return False
    if (count := np.count_nonzero(np.unique(values))) < 2:
        return high not in (255, 65535)
    is_flat = np.mean(ndimage.morphological_gradient(values, 2)[values > 0] == 0) > 0.3
    return high < 128 or bool(is_flat and measure.label(values.astype(int)).max() <= 1.5 * count)


def as_probabilities(probability: ArrayLike, shape: Shape, is_first: bool = False) -> Floats:
    """Return one map for each class, along the first axis, at the image's size and summing to 1."""
    given = arrays.numeric(probability, "probability")
    values = _without_batch_axes(given, len(shape) + 1)
    problem = f"probability has shape {given.shape} but the image is {shape}"
    if values.ndim != len(shape) + 1 or not values.size:
        raise ValueError(f"{problem}; give a map for each class, along the first or last axis")
    if not is_first and _has_classes_last(values, shape):
        values = np.moveaxis(values, -1, 0)
    if len(values) < 2:
        raise ValueError(f"{problem}; give two classes or more, or use segment for one object")
    if _is_transposed(values.shape[1:], shape):
        raise ValueError(f"{problem}; is it transposed?")
    needed = 4 * len(values) * math.prod(shape)
    memory.require(needed, f"{len(values):,} maps of shape {shape}", "leave out some classes")
    maps = np.empty((len(values), *shape), np.float32)
    for resized, fractions in zip(maps, as_fractions(values, "softmax"), strict=True):
        resized[...] = _resized(fractions, shape)
    # Where every class has probability 0, this makes them equally likely.
    maps += 1e-12
    maps /= maps.sum(axis=0)
    return maps


def _has_classes_last(values: Array, shape: Shape) -> bool:
    """Decide by the image's shape, then by which axis sums to a constant, then by the shorter."""
    fits_first, fits_last = values.shape[1:] == shape, values.shape[:-1] == shape
    if fits_first != fits_last:
        return fits_last
    sums = (values.sum(axis=axis, dtype=float) for axis in (0, -1))
    is_first, is_last = (np.ptp(total) <= 0.05 * total.max() for total in sums)
    return bool(is_last if is_first != is_last else values.shape[-1] < len(values))


def _resized(fractions: Floats, shape: Shape) -> Floats:
    if fractions.shape != shape:
        fractions = shrink(fractions[None], tuple(map(min, fractions.shape, shape)))[0]
        fractions = enlarge(fractions, shape)
    return fractions.clip(0, 1)


def _without_batch_axes(values: Any, ndim: int) -> Any:
    while values.ndim > ndim and 1 in (values.shape[0], values.shape[-1]):
        axis = 0 if values.shape[0] == 1 else -1
        values = values.at(axis, 0) if isinstance(values, LazyArray) else values.squeeze(axis)
    return values


def _is_transposed(given: Shape, shape: Shape) -> bool:
    """Return whether a map is long on an axis where the image is short. A square map never is."""
    if len(shape) == 2:
        return (given[0] - given[1]) * (shape[0] - shape[1]) < 0

    def distortion(sides: Shape) -> float:
        return float(np.std(np.log(np.divide(sides, shape))))

    return distortion(given) > 2 * min(map(distortion, permutations(given))) + 1e-9


def as_fractions(values: Array, squash: str = "sigmoid") -> Floats:
    low, high = arrays.finite_range(values, "probability")
    # Small 8-bit values are more likely to be class labels than a dark probability map.
    if values.dtype == np.uint8 and high >= 128:
        return values / np.float32(255)
    # Resizing a map in floating point can overshoot by a rounding error.
    if low < -1e-6 or high > 1 + 1e-6:
        fix = f"if these are logits, apply a {squash}" if low < 0 else "divide by its full scale"
        raise ValueError(f"probability runs from {low:g} to {high:g}, outside 0 to 1; {fix}")
    return values.astype(np.float32, order="C")
