"""Minimum cuts by PyMaxflow's Boykov-Kolmogorov algorithm. No other file imports it.

PyMaxflow ends the process when an allocation fails, and hangs on NaN, so sizes are checked here
and values when a Problem is made.

A cut minimises the sum of the unaries of the selected nodes and of the arcs that leave them (Boykov
and Kolmogorov, "An Experimental Comparison of Min-Cut/Max-Flow Algorithms for Energy Minimization
in Vision", TPAMI 2004).
"""

from typing import NamedTuple

import maxflow
import numpy as np

from .._core import memory
from .._core.arrays import Floats, Ints, Mask
from .energy import Energy

# PyMaxflow's own 48 bytes a node and 64 an edge, and room for the arrays that fill them.
_NODE_BYTES = 48 + 64
_EDGE_BYTES = 64 + 8
_MOST_EDGES = 2**30 - 1
# PyMaxflow copies the four arrays of every call.
_CHUNK = 2**16
ADVICE = "try a larger eps with presolve=True, weaker regions or edges, or a smaller input"


class GraphSize(NamedTuple):
    """A graph's size as the paper counts it: one arc an element, and every directed edge."""

    arcs: int = 0
    nodes: int = 0


def require_room(nodes: int, edges: int) -> None:
    """Raise a MemoryError if a graph of this size cannot be built."""
    what = f"a graph of {nodes:,} nodes and {edges:,} edges"
    memory.require(nodes * _NODE_BYTES + edges * _EDGE_BYTES, what, ADVICE)
    if max(nodes, edges) > _MOST_EDGES:
        raise MemoryError(f"{what} is more than PyMaxflow can index; {ADVICE}")


class Graph:
    """The unaries and edges of a contracted energy, with room for gadgets.

    The selected side is PyMaxflow's sink side. Nodes that could go either way go to the source,
    so `cut` always gives the smallest of the best sets, which the presolve relies on.
    """

    def __init__(self, energy: Energy, extra_nodes: int = 0, extra_edges: int = 0) -> None:
        self._elements = np.arange(energy.unary.size)
        nodes = energy.unary.size + extra_nodes
        edges = sum(edges.weights.size for edges in energy.edges) + extra_edges
        require_room(nodes, edges)
        self._graph = maxflow.GraphFloat(nodes, edges)
        self._graph.add_nodes(nodes)
        self.size = GraphSize(arcs=energy.unary.size, nodes=nodes)
        self.add_unary(energy.unary)
        for bundle in energy.edges:
            tails, heads = np.asarray(bundle.tails), np.asarray(bundle.heads)
            self.add_arcs(tails, heads, bundle.weights, bundle.weights)

    def add_unary(self, unary: Floats) -> None:
        """Add to the cost of selecting each element. The next cut continues from the last flow."""
        if unary.size:
            self._graph.add_grid_tedges(self._elements, np.maximum(unary, 0), np.maximum(-unary, 0))

    def add_arcs(
        self, tails: Ints, heads: Ints, forward: Floats, backward: Floats | None = None
    ) -> None:
        """Charge `forward` for selecting a tail without its head, `backward` for the reverse."""
        arcs = len(tails) * (1 if backward is None else 2)
        self.size = self.size._replace(arcs=self.size.arcs + arcs)
        if backward is None:
            backward = np.zeros(len(tails))
        for start in range(0, len(tails), _CHUNK):
            part = slice(start, start + _CHUNK)
            self._graph.add_edges(tails[part], heads[part], backward[part], forward[part])

    def cut(self) -> Mask:
        """Return the smallest set of elements that has the least cost."""
        if not self._elements.size:
            return np.zeros(0, bool)
        self._graph.maxflow()
        selected: Mask = self._graph.get_grid_segments(self._elements)
        return selected
