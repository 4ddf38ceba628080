"""Clicks and boxes as the user gives them, checked against a picture's shape."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import arrays
from .arrays import IN, Ints, Shape, Slices


def corners_of(box: Slices | None) -> tuple[int, ...] | None:
    return None if box is None else tuple(np.concatenate(arrays.ends(box)).tolist())


def as_clicks(points: ArrayLike | None, shape: Shape, state: int) -> Ints:
    """Return a row for each click, with the pixel that it is on."""
    name = "points" if state == IN else "background_points"
    order = "(row, col)" if len(shape) == 2 else "(plane, row, col)"
    places = np.atleast_2d(arrays.numeric(() if points is None else points, name)).astype(float)
    if not places.size:
        return np.zeros((0, len(shape)), int)
    if places.shape[1:] != (len(shape),):
        raise ValueError(f"{name} must be a list of {order}, but its shape is {places.shape}")
    arrays.finite_range(places, name)
    if np.all((places >= 0) & (places <= 1)) and np.any(places % 1):
        raise ValueError(f"{name} look like fractions of the image; give {order} in pixels")
    for place in places:
        text = "(" + ", ".join(f"{value:g}" for value in place) + ")"
        if np.any((place < -0.5) | (place >= shape)):
            raise ValueError(
                f"{name} has {text}, outside the image, which is {shape}; give {order}"
            )
    pixels: Ints = np.minimum(np.rint(places), np.subtract(shape, 1)).astype(int)
    return pixels


def as_box(box: Sequence[float], shape: Shape) -> Slices:
    order = (
        "(min_row, min_col, max_row, max_col)"
        if len(shape) == 2
        else "(min_plane, min_row, min_col, max_plane, max_row, max_col)"
    )
    corners = arrays.numeric(box, "box").astype(float)
    if corners.shape != (2 * len(shape),):
        raise ValueError(f"box must be {order} for an image of shape {shape}, not {box}")
    arrays.finite_range(corners, "box")
    text = "(" + ", ".join(f"{corner:g}" for corner in corners) + ")"
    low, high = corners.reshape(2, -1)
    if np.all((corners >= 0) & (corners <= 1)) and np.any(corners % 1):
        raise ValueError(f"box {text} looks like fractions of the image; give {order} in pixels")

    start, stop = np.floor(low).clip(0, shape).astype(int), np.ceil(high).clip(0, shape).astype(int)
    if np.all((low < high) & (start < stop)):
        return tuple(map(slice, start.tolist(), stop.tolist()))
    fault = "empty or inverted" if np.any(low >= high) else f"outside the image, which is {shape}"
    message = f"box {text} is {fault}; give {order}"
    if len(shape) == 2 and np.all((low >= 0) & (high > 0) & (low + high <= shape[::-1])):
        x, y, width, height = corners
        meant = f"({y:g}, {x:g}, {y + height:g}, {x + width:g})"
        message += f". If it is (x, y, width, height), as in OpenCV, use {meant}"
    raise ValueError(message)
