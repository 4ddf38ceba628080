"""The prompt of one object. Until it is read, it has no large array but those the user gave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class SparsePrompt:
    """What the user has said of a window. The box and clicks are in the whole image's pixels."""

    window: Slices
    box: Slices | None
    seeds: Array | LazyArray | None
    # A row for each click, and its state.
    clicks: Ints
    states: States
    # As it was given if it has the image's size, and otherwise as fractions.
    probability: Array | LazyArray | None
    # Each click's place in the order of corrections, or 0 if it is none.
    turns: Ints | None = None

    @property
    def shape(self) -> Shape:
        return tuple(side.stop - side.start for side in self.window)

    @property
    def corners(self) -> tuple[int, ...] | None:
        return corners_of(self.box)

    def read(self, image: ImageData) -> Prompt:
        """Make the arrays, and check them against the image and each other."""
        marks, belief = self.marks(), None
        fixed = arrays.frozen(self.fixed(marks, image.absent))
        if self.probability is not None:
            belief = arrays.frozen(as_probability(in_memory(self.probability), self.shape))
            if self.box is not None and belief.any() and not belief[self.box].any():
                raise ValueError(
                    "probability is 0 all over the box but not outside it, so they contradict "
                    "each other; check that the box is in rows and columns"
                )
        return self.ordering(Prompt(self.box, marks, belief, fixed))

    def ordering(self, prompt: Prompt, origin: ArrayLike = 0, steps: ArrayLike = 1) -> Prompt:
        """Tell the order of the clicks to a prompt on a grid of cells over the image."""
        cells, shape = np.floor_divide(np.subtract(self.clicks, origin), steps), prompt.fixed.shape
        lead = tuple(cells[0].tolist()) if len(cells) else None
        if self.turns is None:
            return replace(prompt, lead=lead)
        inside = ((cells >= 0) & (cells < shape)).all(axis=1)
        turns = np.zeros(shape, np.min_scalar_type(self.turns.max()))
        np.maximum.at(turns, tuple(cells[inside].T), self.turns[inside].astype(turns.dtype))
        return replace(prompt, turns=arrays.frozen(turns), lead=lead)

    def tile(self, window: Slices) -> "SparsePrompt":
        """Take the hard constraints of a window of the whole image, for a worker."""
        seeds = None if self.seeds is None else part_of(self.seeds, window)
        low, high = arrays.ends(window)
        near = ((self.clicks >= low) & (self.clicks < high)).all(axis=1)
        turns = None if self.turns is None else self.turns[near]
        return SparsePrompt(
            window, self.box, seeds, self.clicks[near], self.states[near], None, turns
        )

    def marks(self) -> States | None:
        """Read the seeds, and add the clicks."""
        if self.seeds is None and not self.states.size:
            return None
        marks = np.zeros(self.shape, np.uint8)
        if isinstance(self.seeds, np.ndarray):
            marks[...] = self.seeds
        elif self.seeds is not None:
            marks = arrays.states(self.seeds.read(), self.shape, "seeds", "", _LEGEND)
        places = self.clicks - arrays.ends(self.window)[0]
        # A correction may overrule what came before it.
        first = np.ones(len(places), bool) if self.turns is None else self.turns == 0
        for state in (IN, OUT):
            ours = first & (self.states == state)
            if (clashes := ~np.isin(marks[tuple(places[ours].T)], (FREE, state))).any():
                place = tuple(self.clicks[ours][clashes][0].tolist())
                raise ValueError(
                    f"{place} is marked as both object and background; remove one mark"
                )
            marks[tuple(places[ours].T)] = state
        marks[tuple(places[~first].T)] = self.states[~first]
        return arrays.frozen(marks)

    def fixed(self, marks: States | None, absent: Mask | None) -> States:
        """Join the marks, the outside of the box and the pixels that cannot be object."""
        fixed = forced_background(
            self.shape, self.box and arrays.within(self.box, self.window), absent
        )
        if marks is None:
            return fixed
        if (clashes := (marks == IN) & (fixed == OUT)).any():
            where = np.argwhere(clashes)[0]
            is_absent = absent is not None and absent[tuple(where)]
            raise _contradiction(where + arrays.ends(self.window)[0], is_absent)
        return np.maximum(fixed, marks, out=fixed)


def as_sparse_prompt(
    shape: Shape,
    box: Sequence[float] | None,
    seeds: ArrayLike | LazyArray | None,
    probability: ArrayLike | LazyArray | None,
    points: ArrayLike | None = None,
    background_points: ArrayLike | None = None,
    corrections: Corrections | None = None,
) -> SparsePrompt:
    """Check all that can be checked without reading a lazy array, and copy the seeds otherwise."""
    inside = None if box is None else as_box(box, shape)
    on, off = (
        as_clicks(points, shape, "points"),
        as_clicks(background_points, shape, "background_points"),
    )
    later, labels, turns = as_corrections(corrections, shape)
    clicks = np.vstack([on, off, later])
    states = np.concatenate([np.repeat([IN, OUT], [len(on), len(off)]), labels]).astype(np.uint8)
    order = np.pad(turns, (len(on) + len(off), 0)) if turns.size else None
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
        belief = map_for(_viewed(probability, "probability"), shape)
        if belief.shape != shape:
            belief = as_probability(in_memory(belief), belief.shape)
        prompt = replace(prompt, probability=belief)
    return prompt


def _contradiction(where: Ints, is_absent: bool) -> ValueError:
    return ValueError(
        f"the object seed at {tuple(where.tolist())} contradicts "
        + (
            "the image, which is transparent or has no data there; remove the seed"
            if is_absent
            else "the box, which it is outside; widen the box or remove the seed"
        )
    )


def _viewed(values: ArrayLike | LazyArray, name: str) -> Array | LazyArray:
    if isinstance(values, LazyArray) or is_lazy(values):
        return LazyArray.of(values, name)
    return arrays.numeric(values, name)
