"""Check the user's clicks and boxes against an image's shape, and convert them to pixels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import arrays
from .arrays import IN, OUT, Floats, Ints, Shape, Slices
from .warn import warn

# Each is a label, and a point or the points of a stroke.
Corrections = Sequence[tuple[int, ArrayLike]]
BOX_FORMATS = "rowcol", "xyxy", "xywh"
# A box may extend this many pixels beyond the image without a warning, as a detector's often does.
_OVERHANG = 5


def in_rows_and_columns(
    box: Sequence[float] | None, box_format: str, shape: Shape
) -> Sequence[float] | None:
    """Convert a box whose x comes first, and warn of one that does not fit the image."""
    if box_format not in BOX_FORMATS:
        raise ValueError(f"box_format must be one of {', '.join(BOX_FORMATS)}, not {box_format!r}")
    given = arrays.numeric(() if box is None else box, "box").astype(float)
    if given.shape != (2 * len(shape),):
        return box

    def corners(box_format: str) -> Floats:
        ends = given.reshape(2, -1)[:, :: 1 if box_format == "rowcol" else -1]
        return ends.cumsum(axis=0) if box_format == "xywh" else ends

    def overhang(box_format: str) -> float:
        low, high = corners(box_format)
        return float(max(-low.min(), (high - shape).max())) if (low < high).all() else np.inf

    converted: list[float] = corners(box_format).ravel().tolist()
    as_box(converted, shape)
    if overhang(box_format) > _OVERHANG:
        fitting = " or ".join(f'"{other}"' for other in BOX_FORMATS if overhang(other) <= _OVERHANG)
        hint = f"; it would fit as box_format={fitting} (--box-format)" if fitting else ""
        warn(
            f"box {_text(given)} overhangs the image by {overhang(box_format):g} pixels, and is "
            f"clipped to its shape of {shape}{hint}"
        )
    return converted


def _text(numbers: Floats) -> str:
    return "(" + ", ".join(f"{number:g}" for number in numbers) + ")"


def corners_of(box: Slices | None) -> tuple[int, ...] | None:
    return None if box is None else tuple(np.concatenate(arrays.ends(box)).tolist())


def as_corrections(corrections: Corrections | None, shape: Shape) -> tuple[Ints, Ints, Ints]:
    """Return each pixel's coordinates, label and click order. A later correction overrules."""
    rows = [np.zeros((0, len(shape) + 2), int)]
    for order, correction in enumerate(() if corrections is None else corrections, start=1):
        is_pair = isinstance(correction, Sequence) and len(correction) == 2
        label, points = correction if is_pair else (0, ())
        if np.ndim(label) or label not in (IN, OUT) or isinstance(label, bool):
            raise ValueError(
                "corrections must be a list of (label, point) or (label, points), where the "
                f"label is 1 for object or 2 for background, but one is {correction!r:.60}"
            )
        places = as_clicks(points, shape, "a correction")
        rows.append(np.column_stack([places, np.full((len(places), 2), (label, order), int)]))
    table = np.vstack(rows)[::-1]
    table = table[np.unique(np.ravel_multi_index(tuple(table.T[:-2]), shape), True)[1]]
    return table[:, :-2], table[:, -2], table[:, -1]


def ordered_corrections(places: Ints, labels: Ints, order: Ints) -> list[tuple[int, Ints]]:
    """Group pixels into corrections again. Pixels of order 0 are plain seeds, and are left out."""
    keys = np.where(order > 0, 3 * order.astype(int) + labels, 0)
    return [(int(key % 3), places[keys == key]) for key in np.unique(keys) if key]


def as_clicks(points: ArrayLike | None, shape: Shape, name: str) -> Ints:
    """Check some clicks, and return the pixel of each as a row."""
    order = "(row, col)" if len(shape) == 2 else "(plane, row, col)"
    places = np.atleast_2d(arrays.numeric(() if points is None else points, name)).astype(float)
    if not places.size:
        return np.zeros((0, len(shape)), int)
    if places.shape[1:] != (len(shape),):
        raise ValueError(f"{name} must be a list of {order}, but its shape is {places.shape}")
    arrays.finite_range(places, name)
    if np.all((places >= 0) & (places <= 1)) and np.any(places % 1):
        raise ValueError(f"{name} look like fractions of the image; give {order} in pixels")
    if (outside := places[((places < -0.5) | (places >= shape)).any(axis=1)]).size:
        raise ValueError(
            f"{name} has {_text(outside[0])}, outside the image, which is {shape}; give {order}"
        )
    pixels: Ints = np.minimum(np.rint(places), np.subtract(shape, 1)).astype(int)
    return pixels


def as_box(box: Sequence[float], shape: Shape) -> Slices:
    order = "(min_row, min_col, max_row, max_col)"
    if len(shape) != 2:
        order = "(min_plane, min_row, min_col, max_plane, max_row, max_col)"
    corners = arrays.numeric(box, "box").astype(float)
    if corners.shape != (2 * len(shape),):
        raise ValueError(f"box must be {order} for an image of shape {shape}, not {box}")
    arrays.finite_range(corners, "box")
    text = _text(corners)
    low, high = corners.reshape(2, -1)
    if np.all((corners >= 0) & (corners <= 1)) and np.any(corners % 1):
        raise ValueError(f"box {text} looks like fractions of the image; give {order} in pixels")

    start, stop = np.floor(low).clip(0, shape).astype(int), np.ceil(high).clip(0, shape).astype(int)
    if np.all((low < high) & (start < stop)):
        return arrays.window_between(start, stop)
    fault = "empty or inverted" if np.any(low >= high) else f"outside the image, which is {shape}"
    message = f"box {text} is {fault}; give {order}"
    if len(shape) == 2 and np.all((low >= 0) & (high > 0) & (low + high <= shape[::-1])):
        x, y, width, height = corners
        meant = f"({y:g}, {x:g}, {y + height:g}, {x + width:g})"
        fix = f'use {meant} or box_format="xywh"'
        message += f". If it is (x, y, width, height), as in OpenCV, {fix}"
    raise ValueError(message)
