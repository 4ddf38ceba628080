"""Approximate concave penalties from above by few lines: the greedy cover of SparseCard.

All sets of a family are processed together, one line at a time. Concavity lets a search find both
ends of a line, so no penalty is ever tabulated.

For a penalty g, the minimum of the lines satisfies ``g(x) <= cover(x) <= (1 + eps) g(x)`` at every
count x, and no fewer lines do (Veldt, Benson and Kleinberg, NeurIPS 2021).
"""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Floats, Ints, Mask
from .gadgets import Polylines, graph_needs
from .mincut import require_graph_fits
from .penalties import ROUNDING
from .terms import SetFamily


class _Curves:
    """The curve to cover for each set: its penalty, minus the chord if any member is fixed.

    The chord is linear, so it is modelled exactly, and the error is relative to the remainder.
    """

    def __init__(self, family: SetFamily) -> None:
        self.family = family
        empty, full = family.cost(0), family.cost(family.free)
        minus_chord = (family.free < family.sizes) | (family.free < 2)
        self.intercepts = np.where(minus_chord, empty, 0)
        self.slopes = np.where(minus_chord, (full - empty) / np.maximum(family.free, 1), 0)
        balanced = 2 * family.fixed_in + family.free == family.sizes
        self.symmetric = family.penalty.symmetric & (family.penalty.quadratic | balanced)
        # A symmetric curve is covered as far as its peak, and mirrored by its gadgets.
        self.last = np.where(self.symmetric, family.free // 2, family.free)
        self.tolerance = ROUNDING * family.scale()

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
    while (unfinished := start <= curves.last[sets]).any():
        sets, intercept, slope = sets[unfinished], intercept[unfinished], slope[unfinished]
        start, next_intercept, next_slope = _next_line(curves, sets, start[unfinished], eps)
        bent = slope > next_slope
        owners.append(sets[bent])
        drops.append((slope - next_slope)[bent])
        crossings = (next_intercept - intercept)[bent] / drops[-1]
        bends.append(crossings.clip(0, family.free[sets[bent]]))
        intercept, slope = next_intercept, next_slope
        # Check memory early: a tiny eps on a large set takes long to cover, and then cannot fit.
        more_nodes, more_edges = graph_needs(family.free[sets], curves.symmetric[sets])
        nodes, edges = nodes + more_nodes, edges + more_edges
        if len(owners) % 16 == 0:
            require_graph_fits(nodes, edges)

    owner, bend, drop = np.concatenate(owners), np.concatenate(bends), np.concatenate(drops)
    # A one-node gadget is 0 at both ends, so the linear term must make up the drop at the far end.
    lost = np.where(curves.symmetric[owner], 0, drop * (1 - bend / family.free[owner]))
    slopes -= np.bincount(owner, lost, len(slopes))
    return Polylines(family, intercepts, slopes, curves.symmetric, owner, bend, drop)


def _next_line(curves: _Curves, sets: Ints, start: Ints, eps: float) -> tuple[Ints, Floats, Floats]:
    """Find the line that covers the most counts from `start`. Return end, intercept and slope."""
    last, symmetric, tolerance = curves.last[sets], curves.symmetric[sets], curves.tolerance[sets]
    height = (1 + eps) * curves(start, sets)
    peak = curves(last, sets)

    # Rotate a line about the highest allowed point at `start` until it touches the curve.
    def slope_to(counts: Ints) -> Floats:
        run = np.maximum(counts - start, 1)
        gradient: Floats = (curves(np.minimum(counts, last), sets) - height) / run
        return gradient

    tangent = _first(lambda counts: slope_to(counts + 1) < slope_to(counts), start + 1, last)
    slope = slope_to(tangent)
    intercept = height - slope * start

    # With at most two counts left, the line through the last two is exact.
    ending = start >= last - 1
    slope = np.where(ending, peak - curves(last - 1, sets), slope)
    intercept = np.where(ending, peak - slope * last, intercept)

    def too_high(counts: Ints) -> Mask:
        allowed = (1 + eps) * curves(np.minimum(counts, last), sets) + tolerance
        above: Mask = intercept + slope * counts > allowed
        return above

    end = np.where(ending, last + 1, _first(too_high, tangent + 1, last + 1))

    # A symmetric cover must end with a horizontal line, which is used as soon as it is allowed.
    flat = symmetric & ((peak <= height + tolerance) | (start == last))
    end = np.where(symmetric & ~flat, np.minimum(end, last), np.where(flat, last + 1, end))
    return end, np.where(flat, peak, intercept), np.where(flat, 0, slope)


def _first(holds: Callable[[Ints], Mask], low: Ints, high: Ints) -> Ints:
    """Find the first count in [low, high) from which a condition holds, or else `high`."""
    low = np.minimum(low, high)
    stride = 0
    while (searching := low < high).any():
        # Use exponential search before bisection, because a small eps has its answer near `low`.
        probe = np.minimum(low + stride, (low + high) // 2)
        found = holds(probe)
        high = np.where(searching & found, probe, high)
        low = np.where(searching & ~found, probe + 1, low)
        stride = min(8 * stride + 1, 2**40)
    return low
