"""The prompt as a model gets it: arrays with the shape of the scene."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from .._compat import public
from . import arrays
from .arrays import FREE, IN, OUT, Floats, Ints, Mask, Shape, Slices, States
from .coordinates import corners_of

LEFT_OUT: Final = -1
# The colours in which seeds are painted and shown.
SEED_COLOURS = {IN: (255, 0, 0), OUT: (0, 0, 255)}
# The RGBA of each state, as the editor's seeds file stores it.
SEED_PALETTE = np.array([(0, 0, 0, 0), *((*SEED_COLOURS[s], 255) for s in (IN, OUT))], np.uint8)


@public
@dataclass(frozen=True)
class Prompt:
    """The user's box, seeds and map, in the pixels of the `Scene` that a `Model` gets.

    Attributes
    ----------
    box : tuple of slice or None
        The inside of the box. `corners` has it as `segment` takes it.
    seeds : ndarray of int or None
        0 unmarked, 1 object and 2 background, with clicks as seeds. Or several labels, from 1.
    probability : ndarray of float32 or None
        Another model's probability map. With several labels, one for each, along the first axis.
    fixed : ndarray of int
        The labels that the cut will enforce: the seeds, and 2 outside the box and where there is
        no data. With several labels, a pixel that is left out has -1.
    classes : sequence of int
        Several labels, in rising order. For one object it is empty.
    turns : ndarray of int or None
        The click order of the corrections, from 1, and 0 elsewhere. A model can ignore it.
    lead : tuple of int or None
        The first of the `points`. A model can ignore it.
    """

    box: Slices | None
    seeds: Ints | None
    probability: Floats | None
    fixed: Ints
    classes: tuple[int, ...] = ()
    turns: Ints | None = None
    lead: tuple[int, ...] | None = None

    @property
    def corners(self) -> tuple[int, ...] | None:
        return corners_of(self.box)


def forced_background(shape: Shape, box: Slices | None, absent: Mask | None) -> States:
    """Fix as background the pixels that are outside the box, transparent or without data."""
    fixed = np.full(shape, OUT, np.uint8)
    fixed[box or ...] = FREE
    if absent is not None:
        fixed[absent] = OUT
    return fixed


def cropped(prompt: Prompt, window: Slices) -> Prompt:
    """Crop the prompt of one object to a window."""
    seeds = None if prompt.seeds is None else prompt.seeds[window]
    probability = None if prompt.probability is None else prompt.probability[window]
    turns = None if prompt.turns is None else prompt.turns[window]
    box = prompt.box and arrays.within(prompt.box, window)
    # `lead` needs no shift: only a prompt with a box is cropped, and then it is not used.
    return Prompt(box, seeds, probability, prompt.fixed[window], (), turns, prompt.lead)


def unprompted(shape: Shape) -> Prompt:
    return Prompt(None, None, None, np.zeros(shape, np.uint8))


def one_vs_rest(prompt: Prompt, index: int) -> Prompt:
    """Make one of several labels the object, and the others the background."""
    is_ours, maps = prompt.fixed == prompt.classes[index], prompt.probability
    fixed = np.select([is_ours, prompt.fixed != 0], [IN, OUT]).astype(np.uint8)
    return Prompt(None, fixed * (prompt.fixed > 0), None if maps is None else maps[index], fixed)
