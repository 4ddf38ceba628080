"""Persistency: prove the labels of many elements cheaply, so that the remaining graph is small.

These cuts need no extra nodes for the region penalties. Selecting one more element changes a
region's concave penalty by an amount between its last and its first increment. So each unary,
with its regions added, lies in a known range from `low` to `high`. Raising unaries can only shrink
the best selection, and lowering them can only grow it:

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

# Guess a label only at a distance of _MARGIN * edge weight / unary from every uncertain element.
_MARGIN = 5
_GUESSES = 3
# Cutting a large graph again is slow. So if it has this fraction of the free elements, its margin
# is doubled, provided that the graph grows by less than this factor.
_WIDEN_FRACTION, _MAX_GROWTH = 0.25, 1.35
# A grid of more elements than this is downsampled by this factor to choose where to guess.
_DOWNSAMPLE_ABOVE, _CELL = 2**20, 8
# Attempts on the downsampled grid, and the margin around uncertain elements within a cell.
_CELL_GUESSES, _FINE_MARGIN = 6, 3
# A step is repeated while it decides at least this fraction of the remaining elements.
_MIN_PROGRESS = 0.25


@dataclass(frozen=True)
class UnaryRange:
    """The edges of an energy, and bounds on the other costs of selecting each element."""

    low: Floats
    high: Floats
    edges: tuple[Edges, ...]

    @classmethod
    def of(cls, energy: Energy) -> "UnaryRange":
        low, high = energy.unary.astype(float), energy.unary.astype(float)
        for family in energy.families:
            last, first = family.increments()
            low += family.spread(last, low.shape)
            high += family.spread(first, high.shape)
        return cls(low, high, energy.edges)

    def decide_by_unary(self) -> States:
        """Decide the elements whose unary outweighs all their edges."""
        degrees = np.zeros(self.low.shape)
        for edges in self.edges:
            edges.add_to_degrees(degrees)
        return _states(surely_in=self.high + degrees < 0, surely_out=self.low >= degrees)

    def cut(self) -> tuple[States, GraphSize]:
        """Decide the elements on which the cuts of `low` and `high` agree.

        The edges must be arrays of indices, and not the slices of a grid.
        """
        graph = Graph(upper := Energy(self.high, self.edges))
        smallest = largest = graph.cut(upper)
        if (self.low < self.high).any():
            graph.add_unary(self.low - self.high)
            largest = graph.cut(Energy(self.low, self.edges))
        return _states(surely_in=smallest, surely_out=~largest), graph.size

    def cut_grid(self, known: States) -> tuple[States, GraphSize]:
        """Like `cut`, for a grid, but build no graph where the labels are obvious.

        Far from uncertain elements, each label is guessed from its unary, and the edges are
        dropped. That can only lower the energy. So if the cuts separate none of the dropped edges,
        they are also the cuts of the whole grid, and the guess is proved.
        """
        known = np.where(known, known, self.decide_by_unary())
        free = known == FREE
        if not free.any():
            return known, GraphSize()
        preferred = np.where(free, _states(self.high < 0, self.low >= 0), known)
        ambiguous = (preferred == FREE) | self._on_boundary(preferred)
        if free.size > _DOWNSAMPLE_ABOVE and min(free.shape) > 2 * _CELL:
            margins = [_CELL] * free.ndim
            unsure = self._uncertain_cells(known) | _dilate(ambiguous, [_FINE_MARGIN] * free.ndim)
        else:
            typical = float(np.abs(self.high[free] + self.low[free]).mean()) / 2
            factor = _MARGIN / max(typical, 1e-100) / free.size
            margins = [
                min(math.ceil(factor * edges.weights.sum(dtype=float)), length)
                for edges, length in zip(self.edges, free.shape, strict=True)
            ]
            unsure = _dilate(ambiguous, margins)
            if (count := np.count_nonzero(unsure & free)) > _WIDEN_FRACTION * free.sum():
                wider = _dilate(unsure, margins)
                unsure = wider if np.count_nonzero(wider & free) < _MAX_GROWTH * count else unsure
        return self._prove_guesses(known, preferred, unsure, margins)[:2]

    def _uncertain_cells(self, known: States) -> Mask:
        """Find where a downsampled grid needs a graph. There, widening a small graph is cheap."""
        large = 2 * len(self.edges) * max(float(edges.weights.max()) for edges in self.edges)
        fixed_unary = np.array([0, -large, large], np.float32)[known]
        low, high = (_pooled(np.where(known, fixed_unary, end)) for end in (self.low, self.high))
        edges = []
        for axis, bundle in enumerate(self.edges):
            # From the middle of one cell to that of the next, the weakest edge limits the flow.
            pooled = _pooled(bundle.weights, axis)
            weakest = pooled.take(range(low.shape[axis] - 1), axis, mode="clip")
            edges.append(replace(bundle, weights=weakest))
        small, preferred = UnaryRange(low, high, tuple(edges)), _states(high < 0, low >= 0)
        unsure = _dilate((preferred == FREE) | small._on_boundary(preferred), [1] * low.ndim)
        all_free = np.zeros_like(preferred)
        *_, cells = small._prove_guesses(all_free, preferred, unsure, [0] * low.ndim, _CELL_GUESSES)
        cells = _dilate(cells, [1] * low.ndim)
        for axis in range(low.ndim):
            cells = cells.repeat(_CELL, axis)
        return cells[tuple(map(slice, known.shape))]

    def _prove_guesses(
        self,
        known: States,
        preferred: States,
        unsure: Mask,
        margins: list[int],
        guesses: int = _GUESSES,
    ) -> tuple[States, GraphSize, Mask]:
        """Widen the uncertain area until no guess is refuted. Also return that final area."""
        free, largest = known == FREE, GraphSize()
        guessed = free & ~unsure
        states, active = np.where(guessed, preferred, known), free & unsure
        for attempt in range(1, guesses + 2):
            kept = tuple(
                replace(e, weights=e.weights * ~(guessed[e.tails] | guessed[e.heads]))
                for e in self.edges
            )
            part = Energy(self.high, kept).contract(np.where(active, FREE, np.maximum(states, IN)))
            low = part.unary + (self.low[active] - self.high[active])
            states[active], size = UnaryRange(low, part.unary, part.edges).cut()
            largest = max(largest, size)
            refuted = guessed & self._on_boundary(states)
            if not refuted.any():
                break
            margins = [2 * margin + 1 for margin in margins]
            opened = guessed & (_dilate(refuted, margins) if attempt < guesses else True)
            guessed &= ~opened
            # Components are independent, so only those that have grown are cut again.
            components, count = ndimage.label(free & ~guessed)
            active = (np.bincount(components[opened], minlength=count + 1) > 0)[components]
        return states, largest, free & ~guessed

    def _on_boundary(self, states: States) -> Mask:
        """Find the elements of a grid that have a neighbour in another state."""
        found = np.zeros(states.shape, bool)
        for edges in self.edges:
            differs = states[edges.tails] != states[edges.heads]
            found[edges.tails] |= differs
            found[edges.heads] |= differs
        return found


def fix_persistent(remainder: Remainder) -> GraphSize:
    """Fix elements at their labels in the smallest optimum. Return the largest graph's size."""
    largest = GraphSize()
    while remainder:
        bounds = UnaryRange.of(remainder.energy)
        states = bounds.decide_by_unary()
        if np.count_nonzero(states) < _MIN_PROGRESS * states.size:
            states, size = bounds.cut()
            largest = max(largest, size)
        remainder.fix(states)
        if np.count_nonzero(states) < _MIN_PROGRESS * states.size:
            break
    return largest


def _pooled(values: Floats, across: int | None = None) -> Floats:
    """Sum over cells. Along the axis `across`, take the minimum between the cell centres."""
    if across is not None:
        values = values[(slice(None),) * across + (slice(_CELL // 2, None),)]
    for axis in sorted(range(values.ndim), key=lambda axis: axis != across):
        ufunc = np.minimum if axis == across else np.add
        values = ufunc.reduceat(values, np.arange(0, values.shape[axis], _CELL), axis)
    return values


def _dilate(mask: Mask, margins: list[int]) -> Mask:
    dilated: Mask = ndimage.maximum_filter(mask, [2 * margin + 1 for margin in margins])
    return dilated


def _states(surely_in: Mask, surely_out: Mask) -> States:
    states: States = surely_in * np.uint8(IN)
    return np.maximum(states, surely_out * np.uint8(OUT), out=states)
