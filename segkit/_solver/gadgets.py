"""Concave piecewise-linear penalties as small graphs, and the cut that minimises them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Floats, Ints, Mask
from .energy import Energy, SetFamily
from .mincut import Graph, GraphSize

# Boykov-Kolmogorov scans all of a hub's arcs for each path through it, which takes quadratic time.
# So the members of a larger set reach its hubs through relay nodes.
_LARGEST_STAR = 4096
_RELAY_MEMBERS = 128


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
        x, k, b = counts[self.owners], self.family.free[self.owners], self.bends
        two_node = np.minimum(np.minimum(x, k - x), b)
        one_node = np.minimum(x * (k - b), (k - x) * b) / k
        gadgets = self.drops * np.where(self.symmetric[self.owners], two_node, one_node)
        values: Floats = self.intercepts + self.slopes * counts
        return values + np.bincount(self.owners, gadgets, len(counts))

    def graph_needs(self) -> tuple[int, int]:
        return graph_needs(self.family.free[self.owners], self.symmetric[self.owners])


def graph_needs(sizes: Ints, symmetric: Mask) -> tuple[int, int]:
    """Count the nodes and PyMaxflow edges of one gadget on each of some sets."""
    hubs, relays = 1 + symmetric, _relays(sizes)
    return int(hubs @ (1 + relays)), int(hubs @ (sizes + relays) + symmetric.sum())


def _relays(sizes: Ints) -> Ints:
    return np.where(sizes > _LARGEST_STAR, -(-sizes // _RELAY_MEMBERS), 0)


def cut(energy: Energy, penalties: Sequence[Polylines]) -> tuple[Mask, GraphSize]:
    """Minimise a contracted energy with its set penalties replaced by polylines."""
    unary = energy.unary.copy()
    for lines in penalties:
        if lines.slopes.any():
            unary += lines.family.spread(lines.slopes, unary.shape)
    needs = [lines.graph_needs() for lines in penalties]
    graph = Graph(replace(energy, unary=unary), sum(n for n, _ in needs), sum(e for _, e in needs))
    first_node = unary.size
    for lines, (nodes, _) in zip(penalties, needs, strict=True):
        _add_gadgets(graph, lines, first_node)
        first_node += nodes
    return graph.cut(), graph.size


def _add_gadgets(graph: Graph, lines: Polylines, first_node: int) -> None:
    symmetric, sizes = lines.symmetric[lines.owners], lines.family.free[lines.owners]
    # Each of a gadget's one or two hubs is followed by its relays.
    block = 1 + _relays(sizes)
    first = first_node + np.cumsum(block * (1 + symmetric)) - block * (1 + symmetric)
    second = first + block
    share = lines.bends / sizes
    inward, outward = lines.drops * (1 - share), lines.drops * share

    # Members -> first hub -> second hub -> members.
    graph.add_arcs(first[symmetric], second[symmetric], (lines.drops * lines.bends)[symmetric])
    for members, gadget, port in _memberships(lines, np.flatnonzero(symmetric)):
        drops = lines.drops[gadget]
        graph.add_arcs(members, first[gadget] + port, drops)
        graph.add_arcs(second[gadget] + port, members, drops)

    # Members <-> one hub.
    for members, gadget, port in _memberships(lines, np.flatnonzero(~symmetric)):
        graph.add_arcs(members, first[gadget] + port, inward[gadget], outward[gadget])

    # To part a relay from its hub costs more than all of its members do, so no cut changes.
    gadget = np.repeat(np.arange(len(block)), block - 1)
    port = 1 + _ranks(gadget)
    strong = 2 * _RELAY_MEMBERS * lines.drops[gadget]
    for hubs, chosen in ((first[gadget], slice(None)), (second[gadget], symmetric[gadget])):
        graph.add_arcs((hubs + port)[chosen], hubs[chosen], strong[chosen], strong[chosen])


def _memberships(lines: Polylines, gadgets: Ints) -> Iterator[tuple[Ints, Ints, Ints | int]]:
    """Pair members with every set's first gadget, then with every set's second, and so on.

    Each also gets its port: 0 for the hub itself, or else the number of its relay.
    """
    if not gadgets.size:
        return
    gadgets = gadgets[np.argsort(lines.owners[gadgets], kind="stable")]
    per_set = np.bincount(lines.owners[gadgets], minlength=len(lines.slopes))
    first = np.cumsum(per_set) - per_set
    members, owners = np.asarray(lines.family.members), lines.family.owners
    is_large = _relays(lines.family.free) > 0
    ports = is_large[owners] * (1 + _ranks(owners) // _RELAY_MEMBERS) if is_large.any() else None
    for rank in range(per_set.max()):
        if per_set.min() <= rank:
            has_more = (per_set > rank)[owners]
            members, owners = members[has_more], owners[has_more]
            ports = None if ports is None else ports[has_more]
        yield (
            members,
            gadgets.take(first + rank, mode="clip")[owners],
            0 if ports is None else ports,
        )


def _ranks(groups: Ints) -> Ints:
    """Number the entries of each group from 0."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - groups[order].searchsorted(groups[order])
    return ranks
