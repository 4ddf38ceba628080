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
from .mincut import Graph, GraphSize
from .terms import Edges, Energy, Remainder

# A guess keeps this many times (edge weight / unary) away from any doubt.
_MARGIN = 5
_GUESSES = 3
# A large graph is dear to cut again, so its margin is doubled if the graph then grows little.
_WORTH_WIDENING, _CHEAP_GROWTH = 0.25, 1.35
# In a grid of more elements than this, a copy whose cells have this side says where to guess.
_WORTH_REDUCING, _CELL = 2**20, 8
# Guesses on that copy, and the margin that a speck within a cell is given.
_CELL_GUESSES, _SPECK = 6, 3
# A step is repeated while it settles at least this share of what is left.
_PAYS = 0.25


@dataclass(frozen=True)
class UnaryRange:
    """The least and the most that selecting each element can cost, edges aside, and the edges."""

    low: Floats
    high: Floats
    edges: tuple[Edges, ...]

    @classmethod
    def of(cls, energy: Energy) -> "UnaryRange":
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
        leaning = np.where(free, _states(self.high < 0, self.low >= 0), known)
        unclear = (leaning == FREE) | self._at_change(leaning)
        if free.size > _WORTH_REDUCING and min(free.shape) > 2 * _CELL:
            margins = [_CELL] * free.ndim
            doubt = self._doubt_of_cells(known) | _near(unclear, [_SPECK] * free.ndim)
        else:
            typical = float(np.abs(self.high[free] + self.low[free]).mean()) / 2
            reach = _MARGIN / max(typical, 1e-100) / free.size
            margins = [
                min(math.ceil(reach * edges.weights.sum(dtype=float)), length)
                for edges, length in zip(self.edges, free.shape, strict=True)
            ]
            doubt = _near(unclear, margins)
            if (count := np.count_nonzero(doubt & free)) > _WORTH_WIDENING * free.sum():
                wider = _near(doubt, margins)
                doubt = wider if np.count_nonzero(wider & free) < _CHEAP_GROWTH * count else doubt
        return self._proved(known, leaning, doubt, margins)[:2]

    def _doubt_of_cells(self, known: States) -> Mask:
        """Find where a reduced copy needs a graph. It is cheap to start small there, and widen."""
        most = 2 * len(self.edges) * max(float(edges.weights.max()) for edges in self.edges)
        pull = np.array([0, -most, most], np.float32)[known]
        low, high = (_pooled(np.where(known, pull, end)) for end in (self.low, self.high))
        edges = []
        for axis, bundle in enumerate(self.edges):
            # From the middle of one cell to that of the next, the weakest edge limits the flow.
            pooled = _pooled(bundle.weights, axis)
            weakest = pooled.take(range(low.shape[axis] - 1), axis, mode="clip")
            edges.append(replace(bundle, weights=weakest))
        small, leaning = UnaryRange(low, high, tuple(edges)), _states(high < 0, low >= 0)
        doubt = _near((leaning == FREE) | small._at_change(leaning), [1] * low.ndim)
        nothing = np.zeros_like(leaning)
        *_, cells = small._proved(nothing, leaning, doubt, [0] * low.ndim, _CELL_GUESSES)
        cells = _near(cells, [1] * low.ndim)
        for axis in range(low.ndim):
            cells = cells.repeat(_CELL, axis)
        return cells[tuple(map(slice, known.shape))]

    def _proved(
        self,
        known: States,
        leaning: States,
        doubt: Mask,
        margins: list[int],
        guesses: int = _GUESSES,
    ) -> tuple[States, GraphSize, Mask]:
        """Widen the doubt until no guess is refuted. Also return what then had a graph."""
        free, largest = known == FREE, GraphSize()
        guessed = free & ~doubt
        states, active = np.where(guessed, leaning, known), free & doubt
        for attempt in range(1, guesses + 2):
            kept = tuple(
                replace(e, weights=e.weights * ~(guessed[e.tails] | guessed[e.heads]))
                for e in self.edges
            )
            part = Energy(self.high, kept).contract(np.where(active, FREE, np.maximum(states, IN)))
            low = part.unary + (self.low[active] - self.high[active])
            states[active], size = UnaryRange(low, part.unary, part.edges).cut()
            largest = max(largest, size)
            refuted = guessed & self._at_change(states)
            if not refuted.any():
                break
            margins = [2 * margin + 1 for margin in margins]
            opened = guessed & (_near(refuted, margins) if attempt < guesses else True)
            guessed &= ~opened
            # Pieces do not interact, so those that gained nothing stand.
            pieces, count = ndimage.label(free & ~guessed)
            active = (np.bincount(pieces[opened], minlength=count + 1) > 0)[pieces]
        return states, largest, free & ~guessed

    def _at_change(self, states: States) -> Mask:
        """Find the elements of a grid that have a neighbour in another state."""
        found = np.zeros(states.shape, bool)
        for edges in self.edges:
            differs = states[edges.tails] != states[edges.heads]
            found[edges.tails] |= differs
            found[edges.heads] |= differs
        return found


def shrink(remainder: Remainder) -> GraphSize:
    """Fix elements at their labels in the smallest optimum. Return the largest graph's size."""
    largest = GraphSize()
    while remainder:
        bracket = UnaryRange.of(remainder.energy)
        states = bracket.compare()
        if np.count_nonzero(states) < _PAYS * states.size:
            states, size = bracket.cut()
            largest = max(largest, size)
        remainder.fix(states)
        if np.count_nonzero(states) < _PAYS * states.size:
            break
    return largest


def _pooled(values: Floats, across: int | None = None) -> Floats:
    """Sum over cells. Along the axis `across`, take the least between their middles."""
    if across is not None:
        values = values[(slice(None),) * across + (slice(_CELL // 2, None),)]
    for axis in sorted(range(values.ndim), key=lambda axis: axis != across):
        join = np.minimum if axis == across else np.add
        values = join.reduceat(values, np.arange(0, values.shape[axis], _CELL), axis)
    return values


def _near(mask: Mask, margins: list[int]) -> Mask:
    grown: Mask = ndimage.maximum_filter(mask, [2 * margin + 1 for margin in margins])
    return grown


def _states(surely_in: Mask, surely_out: Mask) -> States:
    states: States = surely_in * np.uint8(IN)
    return np.maximum(states, surely_out * np.uint8(OUT), out=states)
