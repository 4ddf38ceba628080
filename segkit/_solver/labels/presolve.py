"""Prove labels of a Potts energy by cutting each label against the cheapest of all the others.

The elements in the smallest optimal mask of that cut have this label in some optimum (Kovtun,
"Partial Optimal Labeling Search for a NP-Hard Subclass of (max,+) Problems", DAGM 2003). So any
subset of that mask does too. `persistency` finds a subset, and fixing elements out only shrinks it.
"""

from concurrent.futures import Executor

import numpy as np
from scipy import ndimage

from ..._core.arrays import FREE, IN, OUT, Ints, Mask, Slices, States, widened
from .. import tiles
from ..persistency import fix_persistent
from ..terms import Energy, Remainder
from .potts import UNDECIDED, Potts

# Elements of margin around where a label is cheapest. A smaller margin would only prove less.
_MARGIN = 4
# A round is repeated while it decides at least this fraction of the remaining elements.
_MIN_PROGRESS = 0.25


def prove_on_grid(potts: Potts, labels: Ints, executor: Executor | None, progress: bool) -> None:
    """Write the labels that one round proves on a grid. Each is tried near where it is best."""
    best, second = potts.two_cheapest()
    for label, bounds in enumerate(ndimage.find_objects((best + 1) * (labels == UNDECIDED))):
        if bounds is None:
            continue
        window = widened(bounds, _MARGIN, labels.shape)
        unary = np.where(best[window] == label, -second[window], potts.unaries[label][window])
        energy = Energy(unary, *tiles.cropped(potts.edges, potts.families, window))
        states = _against_the_rest(labels[window], label)
        _fix_border(states, window, labels.shape)
        states, _ = tiles.presolve_grid(energy, states, None, executor, progress)
        labels[window][_proven_selected(energy, states)] = label


def prove_labels(potts: Potts, labels: Ints) -> Potts:
    """Prove more labels while there is progress. Return the energy of the undecided elements."""
    rest = potts.contract(labels)
    while count := rest.unaries.shape[1]:
        best, second = rest.two_cheapest()
        found = np.full(count, UNDECIDED, labels.dtype)
        for label in np.unique(best):
            unary = np.where(best == label, -second, rest.unaries[label])
            energy = Energy(unary, rest.edges, rest.families)
            found[_proven_selected(energy, _against_the_rest(found, label))] = label
        labels[labels == UNDECIDED] = found
        rest = rest.contract(found)
        if rest.unaries.shape[1] > (1 - _MIN_PROGRESS) * count:
            break
    return rest


def _against_the_rest(labels: Ints, label: int) -> States:
    states = np.full(labels.shape, OUT, np.uint8)
    states[labels == UNDECIDED] = FREE
    states[labels == label] = IN
    return states


def _fix_border(states: States, window: Slices, shape: tuple[int, ...]) -> None:
    """Fix a window's outer layer as not selected, so that the edges beyond it do not matter."""
    for axis, (side, length) in enumerate(zip(window, shape, strict=True)):
        layers = np.moveaxis(states, axis, 0)
        if side.start > 0:
            layers[0] = OUT
        if side.stop < length:
            layers[-1] = OUT


def _proven_selected(energy: Energy, states: States) -> Mask:
    remainder = Remainder(energy, states)
    fix_persistent(remainder)
    return remainder.whole(np.zeros(len(remainder), bool))
