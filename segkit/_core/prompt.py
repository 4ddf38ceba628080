"""A box, seeds, points and a probability map, checked against the picture and each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import arrays
from .arrays import FREE, IN, OUT, Floats, Ints, Shape, Slices, States
from .picture import Picture
from .probability import as_probability

# The colours in which seeds are painted and shown.
SEED_COLOURS = {IN: (255, 0, 0), OUT: (0, 0, 255)}
# The RGBA of each state, as the editor's seeds file stores it.
SEED_PALETTE = np.array([(0, 0, 0, 0), *((*SEED_COLOURS[s], 255) for s in (IN, OUT))], np.uint8)
SEED_LEGEND = "0 for unmarked, 1 for object and 2 for background, or partition for more labels"


@dataclass(frozen=True)
class Prompt:
    """What the user has said. `fixed` joins the seeds, the outside of the box and transparency."""

    box: Slices | None
    seeds: States | None
    probability: Floats | None
    fixed: States

    @property
    def corners(self) -> tuple[int, ...] | None:
        return corners_of(self.box)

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
    points: ArrayLike | None = None,
    background_points: ArrayLike | None = None,
) -> Prompt:
    """Check a prompt and copy its arrays."""
    shape = picture.shape
    inside = None if box is None else as_box(box, shape)
    fixed = np.zeros(shape, np.uint8)
    if inside is not None:
        fixed[...] = OUT
        fixed[inside] = 0
    if (absent := picture.absent) is not None:
        fixed[absent] = OUT

    marks = None
    if seeds is not None:
        marks = arrays.states(seeds, shape, "seeds", "the image", SEED_LEGEND)
    for state, clicks in ((IN, points), (OUT, background_points)):
        for click in as_clicks(clicks, shape, state):
            marks = np.zeros(shape, np.uint8) if marks is None else marks
            if marks[tuple(click)] not in (FREE, state):
                raise marked_twice(click)
            marks[tuple(click)] = state
    if marks is not None:
        arrays.frozen(marks)
        if (clashes := np.argwhere((marks == IN) & (fixed == OUT))).size:
            raise contradiction(clashes[0], absent is not None and absent[tuple(clashes[0])])
        np.maximum(fixed, marks, out=fixed)
    soft = None if probability is None else as_probability(probability, shape)
    if soft is not None and inside is not None and soft.any() and not soft[inside].any():
        raise ValueError(
            "probability is 0 all over the box but not outside it, so they contradict each other; "
            "check that the box is in rows and columns"
        )
    return Prompt(inside, marks, soft, fixed)


def corners_of(box: Slices | None) -> tuple[int, ...] | None:
    return None if box is None else tuple(np.concatenate(arrays.ends(box)).tolist())


def contradiction(where: Ints, is_absent: bool) -> ValueError:
    return ValueError(
        f"the object seed at {tuple(where.tolist())} contradicts "
        + (
            "the image, which is transparent or has no data there; remove the seed"
            if is_absent
            else "the box, which it is outside; widen the box or remove the seed"
        )
    )


def marked_twice(where: Ints) -> ValueError:
    place = tuple(where.tolist())
    return ValueError(f"{place} is marked as both object and background; remove one mark")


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
