"""Prove labels one at a time, by cutting each against the cheapest of all the others.

What the smallest best mask of that cut selects has the label in an optimum (Kovtun, "Partial
Optimal Labeling Search for a NP-Hard Subclass of (max,+) Problems", DAGM 2003). So has any part of
that mask. A bracket finds such a part, and holding more elements out can only shrink it.
"""

from concurrent.futures import Executor

import numpy as np
from scipy import ndimage

from ..._core.arrays import FREE, IN, OUT, Ints, Mask, Slices, States, widened
from .. import tiles
from ..persistency import shrink
from ..terms import Energy, Remainder
from .potts import UNDECIDED, Potts

# Elements. A label is sought this far around where it is the cheapest. Less would only settle less.
_MARGIN = 4
# A round is repeated while it settles at least this share of what is left.
_PAYS = 0.25


def settle_grid(potts: Potts, labels: Ints, executor: Executor | None, progress: bool) -> None:
    """Fill in what one round proves of a grid's labels, looking at each only where it is likely."""
    best, second = potts.two_cheapest()
    for label, bounds in enumerate(ndimage.find_objects((best + 1) * (labels == UNDECIDED))):
        if bounds is None:
            continue
        window = widened(bounds, _MARGIN, labels.shape)
        unary = np.where(best[window] == label, -second[window], potts.unaries[label][window])
        energy = Energy(unary, *tiles.cropped(potts.edges, potts.families, window))
        states = _against_the_rest(labels[window], label)
        _close_off(states, window, labels.shape)
        states, _ = tiles.settle(energy, states, None, executor, progress)
        labels[window][_surely_in(energy, states)] = label


def settle(potts: Potts, labels: Ints) -> Potts:
    """Fill in more labels while that pays, and return the energy of those that stay undecided."""
    rest = potts.contract(labels)
    while count := rest.unaries.shape[1]:
        best, second = rest.two_cheapest()
        found = np.full(count, UNDECIDED, labels.dtype)
        for label in np.unique(best):
            unary = np.where(best == label, -second, rest.unaries[label])
            energy = Energy(unary, rest.edges, rest.families)
            found[_surely_in(energy, _against_the_rest(found, label))] = label
        labels[labels == UNDECIDED] = found
        rest = rest.contract(found)
        if rest.unaries.shape[1] > (1 - _PAYS) * count:
            break
    return rest


def _against_the_rest(labels: Ints, label: int) -> States:
    states = np.full(labels.shape, OUT, np.uint8)
    states[labels == UNDECIDED] = FREE
    states[labels == label] = IN
    return states


def _close_off(states: States, window: Slices, shape: tuple[int, ...]) -> None:
    """Hold a window's outer layer out, so that the edges beyond it do not matter."""
    for axis, (side, length) in enumerate(zip(window, shape, strict=True)):
        layers = np.moveaxis(states, axis, 0)
        if side.start > 0:
            layers[0] = OUT
        if side.stop < length:
            layers[-1] = OUT


def _surely_in(energy: Energy, states: States) -> Mask:
    remainder = Remainder(energy, states)
    shrink(remainder)
    return remainder.whole(np.zeros(len(remainder), bool))
