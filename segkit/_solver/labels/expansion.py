"""Alpha-expansion for Potts energies. In each move, an exact cut lets elements take one label.

When no move helps, the energy is at most twice the minimum (Boykov, Veksler and Zabih, "Fast
Approximate Energy Minimization via Graph Cuts", TPAMI 2001).
"""

import itertools
from dataclasses import replace

import numpy as np

from ..._core.arrays import IN, Ints, Mask
from ..minimize import best_mask
from ..penalties import ROUNDING
from ..terms import Energy
from .potts import Potts, halved


def expand(potts: Potts, labels: Ints) -> Ints:
    """Make expansion moves until no label lowers the energy."""
    count, energy, failures = len(potts.unaries), potts(labels), 0
    for label in itertools.cycle(range(count)):
        if failures == count:
            break
        failures += 1
        moved = np.where(_best_move(potts, labels, label), label, labels)
        if (moved != labels).any() and (lower := potts(moved)) < (1 - ROUNDING) * energy:
            labels, energy, failures = moved, lower, 1
    return labels


def _best_move(potts: Potts, labels: Ints, label: int) -> Mask:
    """Choose the elements that take `label`.

    A pair with equal labels pays w if one moves. A pair with different labels pays w unless both
    move, which is ``w - w/2 (x + y) + w/2 [x != y]``. So every pair has the weight w/2, those with
    equal labels have w/2 more, and an element that moves no longer pays its current energy.
    """
    edges = tuple(
        replace(e, weights=np.where(labels[e.tails] == labels[e.heads], e.weights, e.weights / 2))
        for e in potts.edges
    )
    halves = tuple(map(halved, potts.families))
    same_label = tuple(potts.by_label(family, labels) for family in halves)
    energy = Energy(potts.unaries[label] - potts.per_element(labels), edges, halves + same_label)
    return best_mask(energy, (labels == label) * np.uint8(IN))
