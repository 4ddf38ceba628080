"""Compute lower bounds on the optimum by replacing each concave penalty with chords below it.

The minimum cut of the chords is a lower bound, and also gives a mask. That mask's counts become
breakpoints for the next cut. Once the chords equal the penalties at the cut's mask, it is optimal.

With h the energy of the chords, T its minimiser, f the true energy and S its minimiser,

    h(T) <= h(S) <= f(S) <= f(any mask)
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._core.arrays import FREE, IN, OUT, Ints, Mask
from .gadgets import Polylines, cut
from .mincut import GraphSize
from .penalties import ROUNDING
from .terms import Energy, Remainder, SetFamily


def chords(family: SetFamily, breakpoints: Ints) -> Polylines:
    """Interpolate each set's penalty at its ends and at its row of `breakpoints`."""
    ends = np.column_stack([np.zeros_like(family.free), family.free])
    knots = np.sort(np.hstack([ends, np.minimum(breakpoints, family.free[:, None])]))
    is_new = np.diff(knots, prepend=-1) > 0
    owners, counts = np.nonzero(is_new)[0], knots[is_new]

    slopes = np.diff(family.cost(counts, owners)) / np.maximum(np.diff(counts), 1)
    drops = -np.diff(slopes)
    bent = (owners[:-2] == owners[2:]) & (drops > 0)
    empty, full = family.cost(0), family.cost(family.free)
    return Polylines(
        family,
        intercepts=empty,
        slopes=(full - empty) / np.maximum(family.free, 1),
        symmetric=np.zeros(len(empty), bool),
        owners=owners[1:-1][bent],
        bends=counts[1:-1][bent].astype(float),
        drops=drops[bent],
    )


def tighten(remainder: Remainder, best: Mask) -> Iterator[tuple[Mask, float, GraphSize]]:
    """Yield improving masks of `remainder`, each with an upper bound on its gap to the optimum.

    The last has a gap of 0. Connected components that are solved early are fixed in `remainder`.
    """
    breakpoints = [_first_breakpoints(family, best) for family in remainder.energy.families]
    components = components_of(remainder.energy)
    while True:
        energy = remainder.energy
        below = [chords(*pair) for pair in zip(energy.families, breakpoints, strict=True)]
        mask, size = cut(energy, below)

        slack = 0.0
        unsolved = np.zeros(components.max(initial=0) + 1, bool)
        for index, (family, lines) in enumerate(zip(energy.families, below, strict=True)):
            lines.require_within(0, 1, mask)
            counts = family.counts(mask)
            cost = family.cost(counts)
            missing = cost - lines(counts)
            known = (breakpoints[index] == counts[:, None]).any(axis=1) | (counts == family.free)
            loose = ~known & (counts > 0) & (missing > ROUNDING * cost)
            slack += float(missing[loose].sum())
            unsolved[components[np.asarray(family.members)[loose[family.owners]]]] = True
            breakpoints[index] = np.column_stack([breakpoints[index], np.where(loose, counts, 0)])
        if not slack:
            yield mask, 0.0, size
            return

        # Components are independent, so one whose chords were exact is solved.
        is_open = unsolved[components]
        best = np.where(is_open, best, mask)
        advantage = energy(mask) - energy(best)
        if advantage <= 0:
            best = mask
        yield best, max(slack - max(advantage, 0), 0), size
        remainder.fix(np.where(is_open, FREE, np.where(mask, IN, OUT)).astype(np.uint8))
        best, components = best[is_open], components[is_open]


def _first_breakpoints(family: SetFamily, best: Mask) -> Ints:
    """Start at the counts of `best`, and near both ends, where most split sets will be."""
    few = -(-family.free // 8)
    return np.column_stack([family.counts(best), few, family.free - few])


def components_of(energy: Energy) -> Ints:
    """Label the connected components of the elements, as joined by edges and sets."""
    tails = [np.asarray(edges.tails) for edges in energy.edges]
    heads = [np.asarray(edges.heads) for edges in energy.edges]
    nodes = energy.unary.size
    for family in energy.families:
        tails.append(np.asarray(family.members))
        heads.append(nodes + family.owners)
        nodes += len(family.sizes)
    links = np.concatenate(tails), np.concatenate(heads)
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(nodes, nodes))
    components: Ints = connected_components(graph, directed=False)[1][: energy.unary.size]
    return components
