"""Prove elements' labels in the smallest optimum from a range for each unary and the edges alone.

Whatever else is selected, what an element adds to its sets lies between their last and first
increments. With unaries at the high end of that range the best set can only shrink, and at the low
end only grow, so the two bracket the optimum:

    argmin(high + edges)  is within  the smallest optimum  is within  argmin(low + edges)

That is the monotonicity of minimisers in Topkis, "Minimizing a Submodular Function on a Lattice",
Operations Research 1978.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .._core.arrays import FREE, IN, OUT, Floats, Mask, States
from .energy import Edges, Energy
from .mincut import Graph, GraphSize

# A guess keeps this many times (edge weight / unary) away from any doubt.
_MARGIN = 5
_GUESSES = 3
# A guess may have to be made again, so it must spare at least this share of the graph.
_WORTH_GUESSING = 0.3
# A large graph is dear to cut again, so its margin is doubled if the graph then grows little.
_WORTH_WIDENING, _CHEAP_GROWTH = 0.25, 1.35


@dataclass(frozen=True)
class Bracket:
    """The least and the most that selecting each element can cost, edges aside, and the edges."""

    low: Floats
    high: Floats
    edges: tuple[Edges, ...]

    @classmethod
    def of(cls, energy: Energy) -> "Bracket":
        low, high = energy.unary.astype(float), energy.unary.astype(float)
        for family in energy.families:
            least, most = family.increments()
            low += family.spread(least, low.shape)
            high += family.spread(most, high.shape)
        return cls(low, high, energy.edges)

    def compare(self) -> States:
        """Settle the elements whose unary outweighs all their edges."""
        degrees = np.zeros(self.low.shape)
        for edges in self.edges:
            edges.add_to_degrees(degrees)
        return _states(surely_in=self.high + degrees < 0, surely_out=self.low >= degrees)

    def cut(self) -> tuple[States, GraphSize]:
        """Settle what the cuts at both ends of the range agree on. The edges must be lists."""
        graph = Graph(dearest := Energy(self.high, self.edges))
        smallest = largest = graph.cut(dearest)
        if (self.low < self.high).any():
            graph.add_unary(self.low - self.high)
            largest = graph.cut(Energy(self.low, self.edges))
        return _states(surely_in=smallest, surely_out=~largest), graph.size

    def cut_grid(self, known: States) -> tuple[States, GraphSize]:
        """Do as `cut` on a grid, without building a graph where the answer is plain.

        Far from any doubt, elements are guessed to follow their unaries, and their edges are
        dropped. That can only lower the energy. So if the cuts separate none of the dropped
        edges, they are also the cuts of the whole grid, and the guess is proved.
        """
        known = np.where(known, known, self.compare())
        free = known == FREE
        if not free.any():
            return known, GraphSize()
        typical = float(np.abs(self.high[free] + self.low[free]).mean()) / 2
        reach = _MARGIN / max(typical, 1e-100) / free.size
        margins = [
            min(math.ceil(reach * edges.weights.sum(dtype=float)), length)
            for edges, length in zip(self.edges, free.shape, strict=True)
        ]
        leaning = np.where(free, _states(self.high < 0, self.low >= 0), known)
        doubt = _near((leaning == FREE) | self._at_change(leaning), margins)
        if (count := np.count_nonzero(doubt & free)) > _WORTH_WIDENING * free.sum():
            wider = _near(doubt, margins)
            doubt = wider if np.count_nonzero(wider & free) < _CHEAP_GROWTH * count else doubt
        guessed = free & ~doubt

        largest = GraphSize()
        for attempt in range(1, _GUESSES + 2):
            if attempt > _GUESSES or np.count_nonzero(guessed) < _WORTH_GUESSING * free.sum():
                guessed[...] = False
            states = np.where(guessed, leaning, known)
            active = states == FREE
            kept = tuple(
                replace(e, weights=e.weights * ~(guessed[e.tails] | guessed[e.heads]))
                for e in self.edges
            )
            part = Energy(self.high, kept).contract(states)
            low = part.unary + (self.low[active] - self.high[active])
            states[active], size = Bracket(low, part.unary, part.edges).cut()
            largest = max(largest, size)
            refuted = guessed & self._at_change(states)
            if not refuted.any():
                break
            margins = [3 * margin + 1 for margin in margins]
            guessed &= ~_near(refuted, margins)
        return states, largest

    def _at_change(self, states: States) -> Mask:
        """Find the elements of a grid that have a neighbour in another state."""
        found = np.zeros(states.shape, bool)
        for edges in self.edges:
            differs = states[edges.tails] != states[edges.heads]
            found[edges.tails] |= differs
            found[edges.heads] |= differs
        return found


def _near(mask: Mask, margins: list[int]) -> Mask:
    grown: Mask = ndimage.maximum_filter(mask, [2 * margin + 1 for margin in margins])
    return grown


def _states(surely_in: Mask, surely_out: Mask) -> States:
    states: States = surely_in * np.uint8(IN)
    return np.maximum(states, surely_out * np.uint8(OUT), out=states)
