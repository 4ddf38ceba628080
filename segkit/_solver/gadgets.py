"""Express concave piecewise-linear penalties as small graphs (gadgets), and cut the whole graph."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Floats, Ints, Mask
from .checks import require_order
from .mincut import Graph, GraphSize
from .terms import Energy, SetFamily

# Warm-start from this many memberships, if an element is in at least this many sets on average.
_MIN_MEMBERSHIPS, _MIN_OVERLAP = 2**14, 2
_WARM_START_ROUNDS = 12


@dataclass(frozen=True)
class Polylines:
    """A concave polyline for each set of a family: a line, plus one gadget for each bend.

    With x of k members selected, a gadget whose slope drops by d at b adds
    d * min(x, k - x, b) if its set is symmetric, and d / k * min(x * (k - b), (k - x) * b) if not.
    Both are from Veldt, Benson and Kleinberg, NeurIPS 2021.
    """

    family: SetFamily
    # For each set.
    intercepts: Floats
    slopes: Floats
    symmetric: Mask
    # For each gadget.
    owners: Ints
    bends: Floats
    drops: Floats

    def __call__(self, counts: Ints) -> Floats:
        return self.intercepts + self.slopes * counts + self.bent(counts)

    def bent(self, counts: Ints) -> Floats:
        """Evaluate each set's gadgets alone."""
        x, k, b = counts[self.owners], self.family.free[self.owners], self.bends
        two_node = np.minimum(np.minimum(x, k - x), b)
        one_node = np.minimum(x * (k - b), (k - x) * b) / k
        gadgets = self.drops * np.where(self.symmetric[self.owners], two_node, one_node)
        return np.bincount(self.owners, gadgets, len(counts)).astype(float)

    def graph_needs(self) -> tuple[int, int]:
        return graph_needs(self.family.free[self.owners], self.symmetric[self.owners])

    def require_within(self, low: float, high: float, mask: Mask) -> None:
        """Check that the lines lie between two multiples of the penalty, at three counts."""
        family, scale = self.family, high * self.family.scale()
        for counts in (family.counts(mask), family.free // 8, family.free // 2):
            costs, values = family.cost(counts), self(counts)
            violation = np.maximum(low * costs - values, values - high * costs) / (scale + 1e-300)
            statement = f"the lines are within {low:g} and {high:g} times their penalty"
            require_order(violation.max(initial=0), 0, 1, statement)


def graph_needs(sizes: Ints, symmetric: Mask) -> tuple[int, int]:
    """Count the nodes and PyMaxflow edges of one gadget on each of some sets."""
    hubs = 1 + symmetric
    return int(hubs.sum()), int(hubs @ sizes + symmetric.sum())


def cut(energy: Energy, penalties: Sequence[Polylines]) -> tuple[Mask, GraphSize]:
    """Minimise a contracted energy with its set penalties replaced by polylines."""
    unary = energy.unary.copy()
    for lines in penalties:
        if lines.slopes.any():
            unary += lines.family.spread(lines.slopes, unary.shape)
    needs = [lines.graph_needs() for lines in penalties]
    plain = Energy(unary.copy(), energy.edges)
    graph = Graph(plain, sum(n for n, _ in needs), sum(e for _, e in needs))
    first_node = unary.size
    for lines, (nodes, _) in zip(penalties, needs, strict=True):
        _add_gadgets(graph, lines, first_node, unary)
        first_node += nodes

    def gadgets(mask: Mask) -> float:
        return sum(lines.bent(lines.family.counts(mask)).sum() for lines in penalties)

    return graph.cut(plain, gadgets), graph.size


def _add_gadgets(graph: Graph, lines: Polylines, first_node: int, unary: Floats) -> None:
    symmetric, sizes = lines.symmetric[lines.owners], lines.family.free[lines.owners]
    first = first_node + np.cumsum(1 + symmetric) - (1 + symmetric)
    second = first + 1
    fraction = lines.bends / sizes
    inward, outward = lines.drops * (1 - fraction), lines.drops * fraction

    # Members -> first hub -> second hub -> members.
    middle, through = lines.drops * lines.bends, np.zeros(len(first))
    for members, gadget in _batches(lines, np.flatnonzero(symmetric), unary):
        drops, entering, leaving = lines.drops[gadget], None, None
        if (flow := _warm_start(unary, members, gadget, drops, drops)) is not None:
            entering, leaving = np.maximum(flow, 0), np.maximum(-flow, 0)
            through += np.bincount(gadget, entering, len(first))
        graph.add_arcs(members, first[gadget], drops, flow=entering)
        graph.add_arcs(second[gadget], members, drops, flow=leaving)
    flow = np.minimum(through, middle)[symmetric] if through.any() else None
    graph.add_arcs(first[symmetric], second[symmetric], middle[symmetric], flow=flow)

    # Members <-> one hub.
    for members, gadget in _batches(lines, np.flatnonzero(~symmetric), unary):
        capacities = inward[gadget], outward[gadget]
        flow = _warm_start(unary, members, gadget, *capacities)
        graph.add_arcs(members, first[gadget], *capacities, flow)


def _batches(lines: Polylines, gadgets: Ints, unary: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Batch the gadgets: all at once for a warm start, else one per set, which uses less memory."""
    ranks = _memberships(lines, gadgets)
    if gadgets.size and _needs_warm_start(len(lines.family.owners), len(unary)):
        members, owners = zip(*ranks, strict=True)
        return iter([(np.concatenate(members), np.concatenate(owners))])
    return ranks


def _memberships(lines: Polylines, gadgets: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Pair members with every set's first gadget, then with every set's second, and so on."""
    if not gadgets.size:
        return
    gadgets = gadgets[np.argsort(lines.owners[gadgets], kind="stable")]
    per_set = np.bincount(lines.owners[gadgets], minlength=len(lines.slopes))
    first = np.cumsum(per_set) - per_set
    members, owners = np.asarray(lines.family.members), lines.family.owners
    for rank in range(per_set.max()):
        if per_set.min() <= rank:
            has_more = (per_set > rank)[owners]
            members, owners = members[has_more], owners[has_more]
        yield members, gadgets.take(first + rank, mode="clip")[owners]


def _needs_warm_start(memberships: int, elements: int) -> bool:
    return memberships >= max(_MIN_MEMBERSHIPS, _MIN_OVERLAP * elements)


def _warm_start(
    unary: Floats, members: Ints, hubs: Ints, forward: Floats, backward: Floats
) -> Floats | None:
    """Choose a flow from each member to its hub, within the capacities, and add it to `unary`.

    This saves time and changes no cut. When sets overlap heavily, flow must cross the whole graph,
    and Boykov-Kolmogorov sends it one long path at a time. A few rounds in which each set equalises
    its members' unaries send most of it at once.
    """
    if not _needs_warm_start(len(members), len(unary)):
        return None
    # All sets of an element are updated at once, so each may move only a fraction of the unary.
    fractions = 1 / np.bincount(members)[members]
    totals = np.maximum(np.bincount(hubs, fractions), 1e-300)
    flow, min_flow, residual = np.zeros(len(members)), -backward, unary
    for _ in range(_WARM_START_ROUNDS):
        flow -= fractions * residual.take(members)
        flow -= fractions * (np.bincount(hubs, flow) / totals).take(hubs)
        np.minimum(np.maximum(flow, min_flow, out=flow), forward, out=flow)
        residual = unary + np.bincount(members, flow, len(unary))
    unary[:] = residual
    return flow
