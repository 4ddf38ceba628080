"""SparseCard's greedy cover: the fewest lines that lie within 1 + eps above a concave penalty.

All the sets of a family advance together, a line at a time. Both ends of a line are found by
search, which concavity allows, so no penalty is ever tabulated.

For a penalty g, the least of the lines satisfies ``g(x) <= cover(x) <= (1 + eps) g(x)`` at every
count x (Veldt, Benson and Kleinberg, NeurIPS 2021).
"""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Floats, Ints, Mask
from .gadgets import Polylines, graph_needs
from .mincut import require_room
from .penalties import ROUNDING
from .terms import SetFamily


class _Curves:
    """What is covered of each set: its penalty, less the chord if any member has been fixed.

    The chord is linear, so it is modelled exactly, and the error stays in proportion to the rest.
    """

    def __init__(self, family: SetFamily) -> None:
        self.family = family
        empty, full = family.cost(0), family.cost(family.free)
        less_chord = (family.free < family.sizes) | (family.free < 2)
        self.intercepts = np.where(less_chord, empty, 0)
        self.slopes = np.where(less_chord, (full - empty) / np.maximum(family.free, 1), 0)
        balanced = 2 * family.fixed_in + family.free == family.sizes
        self.symmetric = family.penalty.symmetric & (family.penalty.quadratic | balanced)
        # A symmetric curve is covered as far as its peak, and mirrored by its gadgets.
        self.last = np.where(self.symmetric, family.free // 2, family.free)
        self.noise = ROUNDING * family.scale()

    def __call__(self, counts: Ints, sets: Ints) -> Floats:
        chord = self.intercepts[sets] + self.slopes[sets] * counts
        return self.family.cost(counts, sets) - chord


def cover(family: SetFamily, eps: float) -> Polylines:
    """Bound each penalty from above, within a factor 1 + eps, with the fewest gadgets."""
    curves = _Curves(family)
    intercepts, slopes = curves.intercepts.copy(), curves.slopes.copy()
    sets = np.flatnonzero((family.free > 1) & (family.weights > 0))
    start, intercept, slope = _next_line(curves, sets, np.zeros_like(sets), eps)
    intercepts[sets] += intercept
    slopes[sets] += np.where(curves.symmetric[sets], 0, slope)

    owners, bends, drops = [sets[:0]], [slope[:0]], [slope[:0]]
    nodes = edges = 0
    while (going := start <= curves.last[sets]).any():
        sets, intercept, slope = sets[going], intercept[going], slope[going]
        start, next_intercept, next_slope = _next_line(curves, sets, start[going], eps)
        bent = slope > next_slope
        owners.append(sets[bent])
        drops.append((slope - next_slope)[bent])
        crossings = (next_intercept - intercept)[bent] / drops[-1]
        bends.append(crossings.clip(0, family.free[sets[bent]]))
        intercept, slope = next_intercept, next_slope
        # A tiny eps on a large set would take long to cover, only to be refused.
        more_nodes, more_edges = graph_needs(family.free[sets], curves.symmetric[sets])
        nodes, edges = nodes + more_nodes, edges + more_edges
        if len(owners) % 16 == 0:
            require_room(nodes, edges)

    owner, bend, drop = np.concatenate(owners), np.concatenate(bends), np.concatenate(drops)
    # A one-node gadget is 0 at both ends, so the line takes what its bend loses by the far end.
    lost = np.where(curves.symmetric[owner], 0, drop * (1 - bend / family.free[owner]))
    slopes -= np.bincount(owner, lost, len(slopes))
    return Polylines(family, intercepts, slopes, curves.symmetric, owner, bend, drop)


def _next_line(curves: _Curves, sets: Ints, start: Ints, eps: float) -> tuple[Ints, Floats, Floats]:
    """Find the line that covers the most counts from `start`: the next start, intercept, slope."""
    last, symmetric, noise = curves.last[sets], curves.symmetric[sets], curves.noise[sets]
    height = (1 + eps) * curves(start, sets)
    peak = curves(last, sets)

    # Pivot on the highest allowed point until the line rests on the curve.
    def rise(counts: Ints) -> Floats:
        run = np.maximum(counts - start, 1)
        gradient: Floats = (curves(np.minimum(counts, last), sets) - height) / run
        return gradient

    touch = _first(lambda counts: rise(counts + 1) < rise(counts), start + 1, last)
    slope = rise(touch)
    intercept = height - slope * start

    # With two counts or fewer to go, the line through the last two is exact.
    ending = start >= last - 1
    slope = np.where(ending, peak - curves(last - 1, sets), slope)
    intercept = np.where(ending, peak - slope * last, intercept)

    def too_high(counts: Ints) -> Mask:
        allowed = (1 + eps) * curves(np.minimum(counts, last), sets) + noise
        above: Mask = intercept + slope * counts > allowed
        return above

    end = np.where(ending, last + 1, _first(too_high, touch + 1, last + 1))

    # A symmetric cover must end on the flat line, which takes over as soon as it is allowed.
    flat = symmetric & ((peak <= height + noise) | (start == last))
    end = np.where(symmetric & ~flat, np.minimum(end, last), np.where(flat, last + 1, end))
    return end, np.where(flat, peak, intercept), np.where(flat, 0, slope)


def _first(holds: Callable[[Ints], Mask], low: Ints, high: Ints) -> Ints:
    """Find the first count in [low, high) from which a condition holds, or else `high`."""
    low = np.minimum(low, high)
    stride = 0
    while (searching := low < high).any():
        # Gallop before bisecting, as a small eps has its answer close to `low`.
        probe = np.minimum(low + stride, (low + high) // 2)
        found = holds(probe)
        high = np.where(searching & found, probe, high)
        low = np.where(searching & ~found, probe + 1, low)
        stride = min(8 * stride + 1, 2**40)
    return low
