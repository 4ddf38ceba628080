"""Minimum cuts by PyMaxflow's Boykov-Kolmogorov algorithm. No other file imports it.

PyMaxflow ends the process when an allocation fails, and hangs on NaN, so sizes are checked here
and values when a Problem is made.

A cut minimises the unaries of the selected nodes plus the arcs that leave them (Boykov and
Kolmogorov, "An Experimental Comparison of Min-Cut/Max-Flow Algorithms for Energy Minimization in
Vision", TPAMI 2004).
"""

from collections.abc import Callable
from typing import NamedTuple

import maxflow
import numpy as np

from .._core import cancel, memory
from .._core.arrays import Floats, Ints, Mask
from .checks import require_order
from .terms import Energy

# PyMaxflow uses 48 bytes per node and 64 per edge. The rest is for the arrays that fill them.
_NODE_BYTES = 48 + 64
_EDGE_BYTES = 64 + 8
_MAX_EDGES = 2**30 - 1
# Edges are added in chunks of this size, because PyMaxflow copies the arrays of every call.
_CHUNK = 2**16
# Boykov-Kolmogorov scans all of a node's arcs for each path through it, which takes quadratic time.
# So a node of higher degree than this is connected through relay nodes, which have few arcs each.
_MAX_DEGREE = 512
_RELAY_ARCS = 64
ADVICE = "try a larger eps with presolve=True, weaker regions or edges, or a smaller input"


class GraphSize(NamedTuple):
    """A graph's size as in the SparseCard paper: one arc per element, all edges, no relays."""

    arcs: int = 0
    nodes: int = 0


def require_graph_fits(nodes: int, edges: int) -> None:
    """Raise a MemoryError if a graph of this size cannot be built."""
    what = f"a graph of {nodes:,} nodes and {edges:,} edges"
    memory.require(nodes * _NODE_BYTES + edges * _EDGE_BYTES, what, ADVICE)
    if max(nodes, edges) > _MAX_EDGES:
        raise MemoryError(f"{what} is more than PyMaxflow can index; {ADVICE}")


class Graph:
    """The unaries and edges of a contracted energy, with room for gadgets.

    The selected side is PyMaxflow's sink side. Nodes that could go either way go to the source,
    so `cut` always gives the smallest optimal set, which the presolve relies on.
    """

    def __init__(self, energy: Energy, extra_nodes: int = 0, extra_edges: int = 0) -> None:
        self._elements = np.arange(energy.unary.size)
        nodes = energy.unary.size + extra_nodes
        edges = sum(edges.weights.size for edges in energy.edges) + extra_edges
        require_graph_fits(nodes, edges)
        # Reserved space for relays is free until it is used, and saves PyMaxflow a reallocation.
        spare = edges // 16 if edges > _MAX_DEGREE else 0
        self._graph = maxflow.GraphFloat(nodes + spare, min(edges + spare, _MAX_EDGES))
        self._graph.add_nodes(nodes)
        self.size = GraphSize(arcs=energy.unary.size, nodes=nodes)
        # Terminal capacities cannot be negative, so they add this constant to every cut.
        self._offset = 0.0
        self.add_unary(energy.unary)
        for bundle in energy.edges:
            tails, heads = np.asarray(bundle.tails), np.asarray(bundle.heads)
            self.add_arcs(tails, heads, bundle.weights, bundle.weights)

    def add_unary(self, unary: Floats) -> None:
        """Add to the cost of selecting each node. The next cut continues from the last flow."""
        if unary.size:
            gains = np.maximum(-unary, 0)
            self._graph.add_grid_tedges(np.arange(unary.size), np.maximum(unary, 0), gains)
            self._offset += gains.sum(dtype=float)

    def add_arcs(
        self,
        tails: Ints,
        heads: Ints,
        forward: Floats,
        backward: Floats | None = None,
        flow: Floats | None = None,
    ) -> None:
        """Charge `forward` for selecting a tail without its head, `backward` for the reverse.

        A `flow` within those capacities is sent at once. It changes no cut, only the work left.
        """
        arcs = len(tails) * (1 if backward is None else 2)
        self.size = self.size._replace(arcs=self.size.arcs + arcs)
        if backward is None:
            backward = np.zeros(len(tails))
        if flow is not None:
            forward, backward = forward - flow, backward + flow
            nodes = self.size.nodes
            sent = np.bincount(tails, flow, nodes) - np.bincount(heads, flow, nodes)
            self.add_unary(np.asarray(sent, float))
        self._join(tails, heads, forward, backward)

    def _join(self, tails: Ints, heads: Ints, forward: Floats, backward: Floats) -> None:
        tails, heads = (self._relayed(ends, forward, backward) for ends in (tails, heads))
        for start in range(0, len(tails), _CHUNK):
            part = slice(start, start + _CHUNK)
            self._graph.add_edges(tails[part], heads[part], backward[part], forward[part])

    def _relayed(self, ends: Ints, forward: Floats, backward: Floats) -> Ints:
        """Replace each endpoint of too high a degree with new relay nodes connected to it."""
        if len(ends) <= _MAX_DEGREE or (degrees := np.bincount(ends)).max() <= _MAX_DEGREE:
            return ends
        arcs = np.flatnonzero(degrees[ends] > _MAX_DEGREE)
        # NumPy sorts 16-bit keys in linear time.
        counts = degrees[degrees > _MAX_DEGREE]
        keys = (np.cumsum(degrees > _MAX_DEGREE) - 1).astype(np.min_scalar_type(len(counts)))
        arcs = arcs[np.argsort(keys[ends[arcs]], kind="stable")]
        hubs = ends[arcs]
        ranks = np.arange(len(arcs)) - np.repeat(np.cumsum(counts) - counts, counts)
        is_first = ranks % _RELAY_ARCS == 0
        groups = np.cumsum(is_first) - 1
        relays = self._graph.add_nodes(int(groups[-1]) + 1).astype(np.intp)
        # Cutting a relay from its node costs more than all its arcs, so no minimum cut changes.
        strong = 2 * np.bincount(groups, forward[arcs] + backward[arcs]).astype(float)
        self._join(relays, hubs[is_first], strong, strong)
        ends = ends.astype(np.intp)
        ends[arcs] = relays[groups]
        return ends

    def cut(self, energy: Energy, gadgets: Callable[[Mask], float] = lambda mask: 0.0) -> Mask:
        """Return the smallest set of elements that has the least cost.

        No cut costs less than a flow, so equality proves the cut optimal. The cut's cost is
        computed from `energy` and `gadgets`, so this also checks that the graph expresses them.
        """
        if not self._elements.size:
            return np.zeros(0, bool)
        cancel.check()
        flow = self._graph.maxflow()
        selected: Mask = self._graph.get_grid_segments(self._elements)
        cost = energy(selected) + gadgets(selected)
        cost += self._offset + np.minimum(energy.unary, 0).sum(dtype=float)
        scale = flow + self._offset
        require_order(abs(cost - flow), 0, scale, "a cut costs as much as its flow")
        return selected
