"""The solver's internal form of a multi-label problem, with the labels numbered from 0.

Like an edge, a region pays for each pair of its members whose labels differ. So the whole energy is
a Potts model, and the results on Potts models apply to it.
"""

from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from ..._core.arrays import FREE, OUT, Floats, Ints
from ..terms import Edges, Energy, SetFamily

UNDECIDED: Final = -1


@dataclass(frozen=True)
class Potts:
    """Unaries of shape (labels, ...), with a minimum of 0 at each element, edges and cliques."""

    unaries: Floats
    edges: tuple[Edges, ...]
    families: tuple[SetFamily, ...]

    def __call__(self, labels: Ints) -> float:
        return float(self.per_element(labels).sum())

    def per_element(self, labels: Ints) -> Floats:
        """Divide the energy among the elements."""
        energies = self.pairwise_per_element(labels)
        energies += np.take_along_axis(self.unaries, labels[None], axis=0)[0]
        return energies

    def pairwise_per_element(self, labels: Ints) -> Floats:
        """Give each element half the weight of each of its pairs whose labels differ."""
        totals = np.zeros(labels.shape)
        for edges in self.edges:
            differs = labels[edges.tails] != labels[edges.heads]
            replace(edges, weights=edges.weights * differs).add_to_degrees(totals)
        for family in self.families:
            groups = self.by_label(family, labels)
            others = np.repeat(family.sizes, len(self.unaries)) - groups.sizes
            totals += groups.spread(groups.weights * others, labels.shape)
        totals /= 2
        return totals

    def by_label(self, family: SetFamily, labels: Ints) -> SetFamily:
        """Split each set into one for each label."""
        count = len(self.unaries)
        owners = family.owners * np.intp(count) + labels[family.members]
        weights = np.repeat(family.weights, count)
        return SetFamily.of(family.penalty, family.members, owners, weights)

    def two_cheapest(self) -> tuple[Ints, Floats]:
        """Return each element's cheapest label, and the cost of its next cheapest."""
        best = np.zeros(self.unaries.shape[1:], np.int32)
        least, second = self.unaries[0].copy(), np.full(best.shape, np.inf, self.unaries.dtype)
        for label, costs in enumerate(self.unaries[1:], start=1):
            np.minimum(second, np.maximum(least, costs), out=second)
            best[costs < least] = label
            np.minimum(least, costs, out=least)
        return best, second

    def contract(self, labels: Ints) -> "Potts":
        """Return the energy of the undecided elements, in row-major order, up to a constant.

        A pair with one decided end becomes a reward for the other end if it takes the same label.
        """
        free = labels == UNDECIDED
        unaries = self.unaries[:, free].astype(float, order="C")
        number = np.empty(free.shape, np.int32)
        number[free] = np.arange(unaries.shape[1], dtype=np.int32)
        for edges in self.edges:
            for near, far in ((edges.tails, edges.heads), (edges.heads, edges.tails)):
                mixed = free[near] > free[far]
                ends = labels[far][mixed], number[near][mixed]
                np.subtract.at(unaries, ends, edges.weights[mixed])

        states = np.where(free, np.uint8(FREE), np.uint8(OUT))
        inner = Energy(self.unaries[0], self.edges, self.families).contract(states)
        for family, kept in zip(self.families, inner.families, strict=True):
            sizes = self.by_label(family, np.maximum(labels, 0)).sizes
            decided = sizes.reshape(-1, len(unaries)).T
            decided[0] -= kept.free
            for costs, counts in zip(unaries, decided, strict=True):
                costs -= kept.spread(kept.weights * counts, costs.shape)
        unaries -= unaries.min(axis=0)
        return Potts(unaries, inner.edges, tuple(map(_of_free_members, inner.families)))


def _of_free_members(family: SetFamily) -> SetFamily:
    """Drop the decided members, and the sets that have no free member."""
    sets, owners = np.unique(family.owners, return_inverse=True)
    return SetFamily.of(family.penalty, family.members, owners, family.weights[sets])


def halved(family: SetFamily) -> SetFamily:
    return replace(family, weights=family.weights / 2)
