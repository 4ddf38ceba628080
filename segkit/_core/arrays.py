"""Array type aliases, validation of input arrays, and helpers for windows (tuples of slices)."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any, Final, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]
# A window: a rectangular part of an array, with one slice for each axis.
Slices: TypeAlias = tuple[slice, ...]

# The state of an element. Seeds use the same three values.
States: TypeAlias = NDArray[np.uint8]
FREE: Final = 0
IN: Final = 1
OUT: Final = 2

# The largest cost allowed. Larger ones could sum to inf, on which PyMaxflow hangs.
_MAX_COST = 1e100


def frozen(array: Array) -> Array:
    """Make an array that we own read-only, so that it cannot change after validation."""
    array.flags.writeable = False
    return array


def numeric(values: ArrayLike, name: str) -> Array:
    """View `values` as an array of real numbers."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; give them a value with .filled()")
    if hasattr(values, "detach"):  # A torch tensor, which may be on a GPU, or in bfloat16.
        tensor = values.detach().cpu()
        values = tensor.float() if "bfloat" in str(tensor.dtype) else tensor
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} is ragged; all of its rows must have one length") from None
    if array.dtype.kind not in "buif":
        found = f"dtype {array.dtype}" if array.ndim else type(values).__name__
        raise TypeError(f"{name} must be an array of real numbers, not {found}")
    return array


def finite_range(array: Array, name: str) -> tuple[float, float]:
    """Return the minimum and the maximum. Raise if there is NaN or inf."""
    low, high = (float(array.min()), float(array.max())) if array.size else (0.0, 0.0)
    if not (math.isfinite(low) and math.isfinite(high)):
        kind = "NaN" if math.isnan(low) else "inf"
        raise ValueError(f"{name} contains {kind}; replace it, for example with np.nan_to_num")
    return low, high


def costs(values: ArrayLike, name: str, *, signed: bool = False) -> Floats:
    """Return a checked, read-only copy of costs. Single precision stays single."""
    array = numeric(values, name)
    low, high = finite_range(array, name)
    if low < 0 and not signed:
        raise ValueError(f"{name} contains the negative value {low:g}; it must be 0 or more")
    if max(high, -low) > _MAX_COST:
        raise ValueError(f"{name} exceeds {_MAX_COST:g}; for hard constraints use `fixed`")
    return frozen(array.astype(np.float32 if array.dtype == np.float32 else float, order="C"))


def costs_for(values: ArrayLike, count: int, name: str) -> Floats:
    """Return `count` non-negative weights, from a scalar or from an array of that length."""
    array = costs(values, name)
    if array.shape not in ((), (count,)):
        raise ValueError(f"{name} has shape {array.shape}; give one number, or {count}")
    return np.broadcast_to(array.astype(float), (count,))


def indices(values: ArrayLike, size: int | None, name: str) -> Ints:
    """Return a checked copy of indices into `size` elements."""
    array = numeric(values, name)
    if array.size:
        if array.dtype.kind not in "iu":
            raise TypeError(f"{name} must hold integer indices, not {array.dtype}")
        low, high = int(array.min()), int(array.max())
        if low < 0 or high >= (2**63 if size is None else size):
            valid = "start at 0" if size is None else f"run from 0 to {size - 1}"
            bad = low if low < 0 else high
            raise ValueError(f"{name}: index {bad} is out of range; indices {valid}")
    return array.astype(np.intp)


def require_shape(array: Any, shape: Shape, name: str, other: str) -> None:
    """Raise unless `array` has `shape`, which is the shape of the argument named `other`."""
    if array.shape != shape:
        hint = "is it transposed?" if array.shape == shape[::-1] else "they must match"
        raise ValueError(f"{name} has shape {array.shape} but {other} is {shape}; {hint}")


def states(values: ArrayLike, shape: Shape, name: str, other: str, legend: str) -> States:
    """Return a checked copy of an array of FREE, IN and OUT."""
    array = numeric(values, name)
    require_shape(array, shape, name, other)
    known = (array == FREE) | (array == IN) | (array == OUT)
    if not known.all():
        raise ValueError(f"{name} contains the unknown value {array[~known][0]}; use {legend}")
    return array.astype(np.uint8, order="C")


def label_image(values: ArrayLike, shape: Shape, name: str, other: str) -> Ints:
    """Return a checked, read-only copy of an integer label image."""
    labels = numeric(values, name)
    if labels.dtype.kind == "f":
        raise TypeError(f"{name} must hold integer labels, not {labels.dtype}; use .astype(int)")
    require_shape(labels, shape, name, other)
    return frozen(labels.astype(np.int32 if np.can_cast(labels.dtype, "i4") else int, "C"))


def whole_labels(values: ArrayLike, shape: Shape, name: str, other: str) -> Ints:
    """Return a checked, read-only copy of labels, which may be stored as floats."""
    labels = numeric(values, name)
    require_shape(labels, shape, name, other)
    low, high = finite_range(labels, name)
    if max(high, -low) >= 2**63:
        raise ValueError(f"{name} runs from {low:g} to {high:g}; number its labels from 1")
    rounded = labels.astype(np.int32 if max(high, -low) < 2**31 else np.int64, "C")
    if labels.dtype.kind == "f" and (fractions := labels[rounded != labels]).size:
        raise ValueError(f"{name} contains {fractions[0]:g}; labels must be whole numbers")
    return frozen(rounded)


def non_negative(value: float, name: str) -> float:
    """Check that an option is a finite, non-negative number, and return it as a float."""
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not (math.isfinite(value) and value >= 0):
        raise ValueError(f"{name} must be finite and not negative, but it is {value}")
    return float(value)


def whole_number(value: object, name: str, least: int = 1) -> int:
    """Check that an option is an integer of at least `least`, and return it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but it is {value}")
    return int(value)


def neighbours(axis: int) -> tuple[Slices, Slices]:
    """Return the slices of the first and the second pixel of all neighbour pairs along `axis`."""
    leading = (slice(None),) * axis
    return (*leading, slice(None, -1)), (*leading, slice(1, None))


def in_plane(side: int, like: Array) -> Shape:
    """Return the size of a square filter that treats each slice of a volume separately."""
    return (1,) * (like.ndim - 2) + (side, side)


def whole(shape: Shape) -> Slices:
    return tuple(slice(0, length) for length in shape)


def ends(window: Slices) -> tuple[Ints, Ints]:
    """Return a window's start (inclusive) and stop (exclusive) coordinates."""
    return np.array([side.start for side in window]), np.array([side.stop for side in window])


def window_between(low: Ints, high: Ints) -> Slices:
    return tuple(map(slice, low.tolist(), high.tolist()))


def within(window: Slices, frame: Slices) -> Slices:
    """Clip `window` to `frame`, and return it in coordinates relative to `frame`."""
    origin, end = ends(frame)
    return window_between(*(np.clip(corner, origin, end) - origin for corner in ends(window)))


def shifted(window: Slices, step: Ints) -> Slices:
    return window_between(*np.add(ends(window), step))


def spanning(*parts: Slices | None) -> Slices:
    """Return the smallest window that contains all the given ones. None is ignored."""
    lows, highs = zip(*(ends(part) for part in parts if part), strict=True)
    return window_between(np.min(lows, axis=0), np.max(highs, axis=0))


def windows(shape: Shape, sides: Shape) -> list[Slices]:
    """Divide a grid into windows, in row-major order."""
    spans = [
        [slice(start, min(start + side, length)) for start in range(0, length, side)]
        for length, side in zip(shape, sides, strict=True)
    ]
    return list(itertools.product(*spans))


def trimmed(windows: Iterable[Slices], mask: Mask) -> Iterator[Slices]:
    """Shrink each window to the bounding box of the mask in it. Skip those where it is empty."""
    for window in windows:
        for bounds in ndimage.find_objects(mask[window].view(np.uint8)):
            yield shifted(bounds, ends(window)[0])


def widened(window: Slices, margin: float | Ints | Floats, shape: Shape) -> Slices:
    """Add a margin, rounded up, to each side of a window, and clip the result to `shape`."""
    (low, high), padding = ends(window), np.ceil(margin).astype(int)
    return window_between(np.maximum(low - padding, 0), np.minimum(high + padding, shape))
