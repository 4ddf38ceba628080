"""The one form in which jobs, editors and workers hold a prompt. `read` makes a model's arrays."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import arrays
from .arrays import FREE, IN, OUT, Array, Ints, Mask, Shape, Slices, States
from .coordinates import Corrections, as_box, as_clicks, as_corrections, corners_of
from .image import ImageData
from .lazy import LazyArray, in_memory, is_lazy, part_of
from .probability import as_probability, map_for
from .prompt import Prompt, forced_background

_LEGEND = "0 for unmarked, 1 for object and 2 for background, or partition for more labels"
_JSON_VERSION = 1


@dataclass(frozen=True, eq=False)
class SparsePrompt:
    """A prompt for a window of an image, in the coordinates of the whole image.

    It holds no large array except those that the user gave. Pickles store these field names.
    """

    window: Slices
    box: Slices | None
    seeds: Array | LazyArray | None
    # The coordinates and the label of each click.
    clicks: Ints
    states: Ints
    # As it was given if it has the image's size. Otherwise it is scaled to run from 0 to 1.
    probability: Array | LazyArray | None
    # Each click's position in the order of corrections, from 1. It is 0 for a plain seed.
    turns: Ints | None = None
    # Strokes are run-length coded: each click then starts a run of this many pixels.
    lengths: Ints | None = None
    # For `objects`: a box or a point for each object. A box is None if it is outside the image.
    object_boxes: tuple[Slices | None, ...] | None = None
    object_points: tuple[tuple[int, ...], ...] | None = None

    @classmethod
    def empty(cls, shape: Shape) -> "SparsePrompt":
        return cls.from_runs(shape, None, np.zeros((4, 0), int))

    @classmethod
    def from_seeds(
        cls, seeds: Ints, box: Sequence[int] | None = None, order: Ints | None = None
    ) -> "SparsePrompt":
        """Run-length code an image of seeds, with an image of their order as corrections."""
        labels = seeds.ravel()
        changes = labels[1:] != labels[:-1]
        if order is not None:
            changes |= order.ravel()[1:] != order.ravel()[:-1]
        starts = np.append(0, np.flatnonzero(changes) + 1)
        positions = 0 * starts if order is None else order.ravel()[starts]
        runs = np.array([starts, np.diff(starts, append=labels.size), labels[starts], positions])
        return cls.from_runs(seeds.shape, box, runs[:, labels[starts] != 0].astype(int))

    @classmethod
    def from_json(cls, text: str) -> "SparsePrompt":
        stored = json.loads(text)
        if stored["version"] > _JSON_VERSION:
            raise ValueError("this prompt is from a newer segkit; upgrade to read it")
        runs = np.array(stored["runs"], int).reshape(-1, 4).T
        boxes, points = stored["object_boxes"], stored["object_points"]
        return replace(
            cls.from_runs(tuple(stored["shape"]), stored["box"], runs),
            object_boxes=None if boxes is None else tuple(map(_window, boxes)),
            object_points=None if points is None else tuple(map(tuple, points)),
        )

    @classmethod
    def from_runs(cls, shape: Shape, box: Sequence[int] | None, runs: Ints) -> "SparsePrompt":
        """`runs` has four rows: the flat index, the length, the label and the order of each."""
        starts, lengths, labels, order = runs
        if ((labels >= 0) & (labels < 256)).all():
            labels = labels.astype(np.uint8)
        clicks = np.transpose(np.unravel_index(starts, shape))
        return cls(arrays.whole(shape), _window(box), None, clicks, labels, None, order, lengths)

    def to_json(self) -> str:
        """Write all but the probability map. A run is (flat index, length, label, order)."""
        prompt, boxes = self, self.object_boxes
        if self.lengths is None and (seeds := self.marks()) is not None:
            prompt = self.from_seeds(seeds, None, self.order_image())
        starts = np.ravel_multi_index(tuple(prompt.clicks.T), self.shape)
        columns: Any = starts, prompt.lengths, prompt.states, prompt.turns
        return json.dumps(
            {
                "version": _JSON_VERSION,
                "shape": self.shape,
                "box": self.corners,
                "runs": np.transpose(columns).tolist() if starts.size else [],
                "object_boxes": None if boxes is None else [*map(corners_of, boxes)],
                "object_points": self.object_points,
            }
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SparsePrompt):
            return NotImplemented
        for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            has_array = isinstance(ours, np.ndarray) or isinstance(theirs, np.ndarray)
            if not (np.array_equal(ours, theirs) if has_array else ours == theirs):
                return False
        return True

    @property
    def shape(self) -> Shape:
        return tuple(side.stop - side.start for side in self.window)

    @property
    def corners(self) -> tuple[int, ...] | None:
        return corners_of(self.box)

    def pixels(self) -> tuple[Ints, Ints, Ints]:
        """Return the coordinates, the label and the order of each pixel of the clicks and runs."""
        order = np.zeros(len(self.clicks), int) if self.turns is None else self.turns
        if (lengths := self.lengths) is None:
            return self.clicks, self.states, order
        starts = np.ravel_multi_index(tuple(self.clicks.T), self.shape)
        flat = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
        points = np.transpose(np.unravel_index(flat + np.arange(flat.size), self.shape))
        return points, self.states.repeat(lengths), order.repeat(lengths)

    def order_image(self, origin: ArrayLike = 0, steps: ArrayLike = 1, shape: Shape = ()) -> Ints:
        """Draw the order of the corrections, on the image or on a coarser grid of this shape."""
        points, _, order = self.pixels()
        cells, shape = np.floor_divide(np.subtract(points, origin), steps), shape or self.shape
        inside = ((cells >= 0) & (cells < shape)).all(axis=1)
        image = np.zeros(shape, np.min_scalar_type(order.max(initial=0)))
        np.maximum.at(image, tuple(cells[inside].T), order[inside].astype(image.dtype))
        return image

    def read(self, image: ImageData) -> Prompt:
        """Make the arrays of one object, and check them against the image and each other."""
        seeds, probability = self.marks(), None
        fixed = arrays.frozen(self.fixed(seeds, image.absent))
        if self.probability is not None:
            probability = arrays.frozen(as_probability(in_memory(self.probability), self.shape))
            if self.box is not None and probability.any() and not probability[self.box].any():
                raise ValueError(
                    "probability is 0 all over the box but not outside it, so they contradict "
                    "each other; check that the box is in rows and columns"
                )
        return self.ordering(Prompt(self.box, seeds, probability, fixed))

    def ordering(self, prompt: Prompt, origin: ArrayLike = 0, steps: ArrayLike = 1) -> Prompt:
        """Add the order of the clicks to a prompt, which may be on a coarser grid."""
        if len(self.clicks) and self.lengths is None:
            first = np.floor_divide(np.subtract(self.clicks[0], origin), steps)
            prompt = replace(prompt, lead=tuple(first.tolist()))
        if self.turns is None or not self.turns.any():
            return prompt
        order = self.order_image(origin, steps, prompt.fixed.shape)
        return replace(prompt, turns=arrays.frozen(order))

    def tile(self, window: Slices) -> "SparsePrompt":
        """Take the box and the seeds of a window of the whole image, to send to a worker."""
        seeds = None if self.seeds is None else part_of(self.seeds, window)
        (points, labels, order), (low, high) = self.pixels(), arrays.ends(window)
        near = ((points >= low) & (points < high)).all(axis=1)
        return SparsePrompt(window, self.box, seeds, points[near], labels[near], None, order[near])

    def marks(self) -> Ints | None:
        """Return one image of the seeds, the clicks and the runs, or None if there are none."""
        if self.seeds is None and not self.states.size:
            return None
        if isinstance(self.seeds, LazyArray):
            seeds = arrays.states(self.seeds.read(), self.shape, "seeds", "", _LEGEND)
        else:
            seeds = np.zeros(self.shape, self.states.dtype)
            if self.seeds is not None:
                seeds[...] = self.seeds
        points, labels, order = self.pixels()
        local = points - arrays.ends(self.window)[0]
        # A correction may overrule a seed, but a plain click may not.
        for label in (IN, OUT):
            ours = (order == 0) & (labels == label)
            if (clashes := ~np.isin(seeds[tuple(local[ours].T)], (FREE, label))).any():
                point = tuple(points[ours][clashes][0].tolist())
                raise ValueError(
                    f"{point} is marked as both object and background; remove one mark"
                )
            seeds[tuple(local[ours].T)] = label
        rest = (order > 0) | ~np.isin(labels, (IN, OUT))
        seeds[tuple(local[rest].T)] = labels[rest]
        return arrays.frozen(seeds)

    def fixed(self, seeds: Ints | None, absent: Mask | None) -> States:
        """Join the seeds, the outside of the box and the pixels that cannot be object."""
        box = self.box and arrays.within(self.box, self.window)
        fixed = forced_background(self.shape, box, absent)
        if seeds is None:
            return fixed
        if (clashes := (seeds == IN) & (fixed == OUT)).any():
            where = np.argwhere(clashes)[0]
            is_absent = absent is not None and absent[tuple(where)]
            raise _contradiction(where + arrays.ends(self.window)[0], is_absent)
        return np.maximum(fixed, seeds, out=fixed)


def _window(corners: Sequence[int] | None) -> Slices | None:
    return None if corners is None else arrays.window_between(*np.reshape(corners, (2, -1)))


def as_sparse_prompt(
    shape: Shape,
    box: Sequence[float] | None,
    seeds: ArrayLike | LazyArray | None,
    probability: ArrayLike | LazyArray | None,
    points: ArrayLike | None = None,
    background_points: ArrayLike | None = None,
    corrections: Corrections | None = None,
) -> SparsePrompt:
    """Check the prompt of one object, as far as that needs no reading of a chunked array."""
    inside = None if box is None else as_box(box, shape)
    on = as_clicks(points, shape, "points")
    off = as_clicks(background_points, shape, "background_points")
    later, labels, positions = as_corrections(corrections, shape)
    clicks = np.vstack([on, off, later])
    states = np.concatenate([np.repeat([IN, OUT], [len(on), len(off)]), labels]).astype(np.uint8)
    order = np.pad(positions, (len(on) + len(off), 0)) if positions.size else None
    prompt = SparsePrompt(arrays.whole(shape), inside, None, clicks, states, None, order)
    if inside is not None:
        on = clicks[states == IN]
        low, high = arrays.ends(inside)
        if (outside := on[((on < low) | (on >= high)).any(axis=1)]).size:
            raise _contradiction(outside[0], is_absent=False)
    if seeds is not None:
        marks = _viewed(seeds, "seeds")
        arrays.require_shape(marks, shape, "seeds", "the image")
        if not isinstance(marks, LazyArray):
            marks = arrays.states(marks, shape, "seeds", "the image", _LEGEND)
        prompt = replace(prompt, seeds=marks)
    if probability is not None:
        fractions = map_for(_viewed(probability, "probability"), shape)
        if fractions.shape != shape:
            fractions = as_probability(in_memory(fractions), fractions.shape)
        prompt = replace(prompt, probability=fractions)
    return prompt


def _contradiction(where: Ints, is_absent: bool) -> ValueError:
    if is_absent:
        reason = "the image, which is transparent or has no data there; remove the seed"
    else:
        reason = "the box, which it is outside; widen the box or remove the seed"
    return ValueError(f"the object seed at {tuple(where.tolist())} contradicts {reason}")


def _viewed(values: ArrayLike | LazyArray, name: str) -> Array | LazyArray:
    if isinstance(values, LazyArray) or is_lazy(values):
        return LazyArray.of(values, name)
    return arrays.numeric(values, name)
