"""A box, seeds and a probability map, checked against the picture and against each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import arrays
from .arrays import IN, OUT, Floats, Shape, Slices, States
from .picture import Picture

# The colours in which seeds are painted and shown.
SEED_COLOURS = {IN: (255, 0, 0), OUT: (0, 0, 255)}


@dataclass(frozen=True)
class Prompt:
    """What the user has said. `fixed` joins the seeds, the outside of the box and transparency."""

    box: Slices | None
    seeds: States | None
    probability: Floats | None
    fixed: States

    @property
    def corners(self) -> tuple[int, ...] | None:
        if self.box is None:
            return None
        return tuple(side.start for side in self.box) + tuple(side.stop for side in self.box)

    def crop(self, window: Slices) -> "Prompt":
        box = self.box and tuple(
            slice(side.start - origin.start, side.stop - origin.start)
            for side, origin in zip(self.box, window, strict=True)
        )
        seeds = None if self.seeds is None else self.seeds[window]
        probability = None if self.probability is None else self.probability[window]
        return Prompt(box, seeds, probability, self.fixed[window])


def as_prompt(
    picture: Picture,
    box: Sequence[float] | None,
    seeds: ArrayLike | None,
    probability: ArrayLike | None,
) -> Prompt:
    """Check a prompt and copy its arrays."""
    shape = picture.shape
    inside = None if box is None else _as_slices(box, shape)
    fixed = np.zeros(shape, np.uint8)
    if inside is not None:
        fixed[...] = OUT
        fixed[inside] = 0
    if (transparent := picture.transparent) is not None:
        fixed[transparent] = OUT

    marks = None
    if seeds is not None:
        legend = "0 for unmarked, 1 for object and 2 for background"
        marks = arrays.frozen(arrays.states(seeds, shape, "seeds", "the image", legend))
        if (clashes := np.argwhere((marks == IN) & (fixed == OUT))).size:
            where = tuple(clashes[0].tolist())
            raise ValueError(
                f"the object seed at {where} contradicts "
                + (
                    "the image, which is transparent there; remove the seed"
                    if transparent is not None and transparent[where]
                    else "the box, which it is outside; widen the box or remove the seed"
                )
            )
        np.maximum(fixed, marks, out=fixed)
    soft = None if probability is None else _as_probability(probability, shape)
    if soft is not None and inside is not None and soft.any() and not soft[inside].any():
        raise ValueError(
            "probability is 0 all over the box but not outside it, so they contradict each other; "
            "check that the box is in rows and columns"
        )
    return Prompt(inside, marks, soft, fixed)


def _as_probability(probability: ArrayLike, shape: Shape) -> Floats:
    values = arrays.numeric(probability, "probability")
    arrays.require_shape(values, shape, "probability", "the image")
    low, high = arrays.finite_range(values, "probability")
    # Resizing a map in floating point can overshoot by a rounding error.
    if low < -1e-6 or high > 1 + 1e-6:
        fix = "if these are logits, apply a sigmoid" if low < 0 else "divide by its full scale"
        raise ValueError(f"probability runs from {low:g} to {high:g}, outside 0 to 1; {fix}")
    return values.astype(np.float32, order="C").clip(0, 1)


def _as_slices(box: Sequence[float], shape: Shape) -> Slices:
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
