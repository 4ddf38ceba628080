"""Another model's mask, as it comes, checked and brought to the image's size."""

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
    """Return a copy from 0 to 1, without batch axes, and stretched to cover the image."""
    values = map_for(arrays.numeric(probability, "probability"), shape)
    return _stretched(as_fractions(values), shape)


def map_for(given: Map, shape: Shape) -> Map:
    """Drop a map's batch axes, and check that it can be stretched over the image."""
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
    """Return a network's labels, if it has given one whole number a pixel in place of maps."""
    values = _without_batch_axes(arrays.numeric(probability, "probability"), len(shape))
    if values.ndim != len(shape) or (values.dtype.kind == "f" and (values % 1).any()):
        return None
    return arrays.whole_labels(values, values.shape, "probability", "")


def is_label_image(values: Array) -> bool:
    """Tell numbered objects from a map of whole numbers, whose every level has many pieces."""
    low, high = arrays.finite_range(values, "probability")
    if low < 0 or high <= 1 or (values % 1).any():
        return False
    if (count := np.count_nonzero(np.unique(values))) < 2:
        return high not in (255, 65535)
    is_flat = np.mean(ndimage.morphological_gradient(values, 2)[values > 0] == 0) > 0.3
    return high < 128 or bool(is_flat and measure.label(values.astype(int)).max() <= 1.5 * count)


def as_probabilities(probability: ArrayLike, shape: Shape, is_first: bool = False) -> Floats:
    """Return a map for each class, along the first axis. They cover the image and sum to 1."""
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
    for stretched, fractions in zip(maps, as_fractions(values, "softmax"), strict=True):
        stretched[...] = _stretched(fractions, shape)
    # Where no class is believed in, all are alike.
    maps += 1e-12
    maps /= maps.sum(axis=0)
    return maps


def _has_classes_last(values: Array, shape: Shape) -> bool:
    """Go by the image's shape, or else by the axis that sums to a constant, or the shorter."""
    fits_first, fits_last = values.shape[1:] == shape, values.shape[:-1] == shape
    if fits_first != fits_last:
        return fits_last
    first, last = (values.sum(axis=axis, dtype=float) for axis in (0, -1))
    even_first, even_last = (np.ptp(sums) <= 0.05 * sums.max() for sums in (first, last))
    return bool(even_last if even_first != even_last else values.shape[-1] < len(values))


def _stretched(fractions: Floats, shape: Shape) -> Floats:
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
    """Say whether a map is long along an axis where the image is short. A square one is not."""
    if len(shape) == 2:
        return (given[0] - given[1]) * (shape[0] - shape[1]) < 0

    def distortion(sides: Shape) -> float:
        return float(np.std(np.log(np.divide(sides, shape))))

    return distortion(given) > 2 * min(map(distortion, permutations(given))) + 1e-9


def as_fractions(values: Array, squash: str = "sigmoid") -> Floats:
    low, high = arrays.finite_range(values, "probability")
    # A few small numbers in 8 bits are more likely the labels of classes than a dark map.
    if values.dtype == np.uint8 and high >= 128:
        return values / np.float32(255)
    # Resizing a map in floating point can overshoot by a rounding error.
    if low < -1e-6 or high > 1 + 1e-6:
        fix = f"if these are logits, apply a {squash}" if low < 0 else "divide by its full scale"
        raise ValueError(f"probability runs from {low:g} to {high:g}, outside 0 to 1; {fix}")
    return values.astype(np.float32, order="C")
