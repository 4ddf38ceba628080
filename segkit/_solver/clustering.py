"""Local hypergraph clustering by the HyperLocal algorithm, with SparseCard for its cuts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._compat import public
from .._core import arrays
from .._core.arrays import Ints
from .minimize import minimize
from .penalties import PenaltyLike, as_penalty, normalized_clique
from .problem import Problem, Sets, incidence


@public
class Hypergraph:
    """A hypergraph that is indexed once, so that a query's time depends only on what it explores.

    Parameters
    ----------
    hyperedges : iterable of iterables of int, or sparse array of shape (n_hyperedges, n_nodes)
        Nodes are numbered from 0, up to the largest listed or the last column. A node that a
        hyperedge repeats counts once.

    Attributes
    ----------
    degrees : ndarray of int, shape (n_nodes,)
        How many hyperedges contain each node. The volume of a set is the sum of its degrees.

    Raises
    ------
    ValueError, TypeError
        If a node is not a non-negative integer.

    Examples
    --------
    >>> import segkit
    >>> segkit.Hypergraph([[0, 1, 2], [2, 3]])
    Hypergraph(4 nodes, 2 hyperedges)
    """

    def __init__(self, hyperedges: Iterable[Iterable[int]] | Any) -> None:
        self._nodes_of = incidence(hyperedges, "hyperedges")
        self._hyperedges_of = self._nodes_of.T.tocsr()
        self.degrees: Ints = arrays.frozen(np.diff(self._hyperedges_of.indptr).astype(int))
        self._distinct_sizes = np.unique(np.diff(self._nodes_of.indptr))

    def __repr__(self) -> str:
        return f"Hypergraph({len(self.degrees)} nodes, {self._nodes_of.shape[0]} hyperedges)"

    def grow(self, seeds: Iterable[int], count: int) -> Ints:
        """Grow seeds into a reference set for `local_cluster`.

        Parameters
        ----------
        seeds : iterable of int
            Nodes that are known to be in the cluster.
        count : int
            How many neighbours to add: those with the largest fraction of their hyperedges
            touching a seed. If there are fewer, all are added.

        Returns
        -------
        reference : ndarray of int, shape (n,)
            The seeds and the added nodes, sorted.

        Raises
        ------
        ValueError
            If there is no seed, a node is unknown or `count` is negative.

        Examples
        --------
        >>> import segkit
        >>> segkit.Hypergraph([[0, 1, 2], [2, 3]]).grow([0], 1)
        array([0, 1])
        """
        start = self._nodes(seeds, "seeds")
        if not start.size:
            raise ValueError("seeds is empty; give at least one node")
        nodes, touching = np.unique(self._incident(start).indices, return_counts=True)
        new = ~np.isin(nodes, start)
        nodes, touching = nodes[new], touching[new]
        ranking = np.lexsort([-touching, -touching / self.degrees[nodes]])
        return np.union1d(start, nodes[ranking[: arrays.whole_number(count, "count", 0)]])

    def _nodes(self, nodes: Iterable[int], name: str) -> Ints:
        if not isinstance(nodes, Iterable):
            raise TypeError(f"{name} must be a list of nodes, such as [{nodes}]")
        try:
            return np.unique(arrays.indices(list(nodes), len(self.degrees), name))
        except ValueError as error:
            raise ValueError(f"unknown node in {error}") from None

    def _incident(self, nodes: Ints) -> Any:
        """Return the rows of the hyperedges that contain any of these nodes."""
        return self._nodes_of[np.unique(self._hyperedges_of[nodes].indices)]


@public
@dataclass(frozen=True, eq=False, repr=False)
class Cluster:
    """The cluster that `local_cluster` found, and how much of the hypergraph it explored.

    Attributes
    ----------
    nodes : ndarray of int, shape (n,)
        The cluster, sorted.
    objective : float
        Its ``cut(S) / (vol(S & Z) - beta * vol(S - Z))``, with the true penalty.
    explored : int
        How many hyperedges were looked at.
    graph_nodes, graph_arcs : int
        The size of the largest graph that was cut, as in `Solution`.

    Examples
    --------
    >>> import segkit
    >>> segkit.local_cluster([[0, 1], [2, 3], [3, 4]], [0, 1])
    Cluster(2 nodes, objective=0)
    """

    nodes: Ints
    objective: float
    explored: int
    graph_nodes: int
    graph_arcs: int

    def __repr__(self) -> str:
        return f"Cluster({len(self.nodes)} nodes, objective={self.objective:.7g})"


def local_cluster(
    hyperedges: Hypergraph | Iterable[Iterable[int]] | Any,
    reference: Iterable[int],
    *,
    seeds: Iterable[int] = (),
    penalty: PenaltyLike = normalized_clique,
    beta: float = 1.0,
    eps: float = 1.0,
    presolve: bool = True,
    certify: bool = True,
) -> Cluster:
    """Find a well-separated cluster near a reference set Z.

    It minimises ``cut(S) / (vol(S & Z) - beta * vol(S - Z))`` over the sets S whose denominator
    is positive, by a sequence of cuts that look only at hyperedges near Z [1]_.

    Parameters
    ----------
    hyperedges : Hypergraph, iterable of iterables of int, or sparse array
        For more than one query, make the `Hypergraph` first.
    reference : iterable of int
        The nodes of Z. `Hypergraph.grow` makes it from a few seeds.
    seeds : iterable of int, optional
        Nodes that must be in the cluster.
    penalty : callable or array_like, optional
        The cost of splitting a hyperedge, as in `Sets`. It must be 0 at a count of 0.
    beta : float, optional
        The penalty on volume outside Z. It must be at least ``vol(Z) / vol(everything else)``.
    eps, presolve, certify : optional
        Passed to `minimize` for each cut. At ``eps=0`` the cluster is optimal.

    Returns
    -------
    cluster : Cluster
        Never worse than Z with the seeds. Isolated nodes are left out unless they are seeds.

    Raises
    ------
    ValueError
        If the reference set is empty or isolated, a node is unknown, or `beta` is too small.

    References
    ----------
    .. [1] N. Veldt, A. R. Benson and J. Kleinberg, "Minimizing Localized Ratio Cut Objectives in
           Hypergraphs", KDD 2020.

    Examples
    --------
    >>> import segkit
    >>> left = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
    >>> right = [[4, 5, 6], [4, 5, 7], [4, 6, 7], [5, 6, 7], [5, 6, 7]]
    >>> segkit.local_cluster([*left, [3, 4], *right], [0, 1, 2]).nodes
    array([0, 1, 2, 3])
    """
    graph = hyperedges if isinstance(hyperedges, Hypergraph) else Hypergraph(hyperedges)
    inside, forced = graph._nodes(reference, "reference"), graph._nodes(seeds, "seeds")
    beta, eps = arrays.non_negative(beta, "beta"), arrays.non_negative(eps, "eps")
    _require_local(graph, inside, forced, beta)
    penalty = as_penalty(penalty, graph._distinct_sizes)
    if penalty(0, graph._distinct_sizes).any():
        raise ValueError("penalty must be 0 at a count of 0, or distant hyperedges would matter")

    explored = best = np.union1d(inside, forced)
    objective, largest = None, (0, 0)
    while True:
        rows = graph._incident(explored)
        nodes = np.union1d(explored, rows.indices)
        local = sparse.csr_array(
            (rows.data, nodes.searchsorted(rows.indices), rows.indptr), (rows.shape[0], len(nodes))
        )
        sets = Sets(local, penalty=penalty)
        cut = Problem(np.zeros(len(nodes)), sets=sets).energy
        volumes = np.where(np.isin(nodes, inside), 1, -beta) * graph.degrees[nodes]
        if objective is None:
            start = np.isin(nodes, best)
            objective = cut(start) / volumes[start].sum()

        # A set with cut - objective * denominator below 0 has a lower objective.
        problem = Problem(-objective * volumes, sets=sets, fixed=np.isin(nodes, forced))
        found = minimize(problem, eps=eps, presolve=presolve, certify=certify)
        largest = max(largest, (found.graph_arcs, found.graph_nodes))
        # Unexplored hyperedges only add cost, and add none to a set of explored nodes.
        if not np.isin(nodes[found.mask], explored).all():
            explored = np.union1d(explored, nodes[found.mask])
            continue
        numerator, denominator = cut(found.mask), volumes[found.mask].sum()
        # At the smallest beta, the whole hypergraph has objective 0 / 0, up to rounding. Skip it.
        is_empty = denominator <= 1e-12 * np.abs(volumes[found.mask]).sum()
        if is_empty or numerator >= objective * denominator * (1 - 1e-12):
            best = np.union1d(best[graph.degrees[best] > 0], forced)
            return Cluster(best, float(objective), rows.shape[0], largest[1], largest[0])
        best, objective = nodes[found.mask], numerator / denominator


def _require_local(graph: Hypergraph, reference: Ints, seeds: Ints, beta: float) -> None:
    if not reference.size:
        raise ValueError("reference is empty; give at least one node")
    volume = int(graph.degrees[reference].sum())
    rest = graph._nodes_of.nnz - volume
    if not volume:
        raise ValueError("reference has only isolated nodes; add one that is in a hyperedge")
    if not rest:
        raise ValueError("reference holds the whole hypergraph, so no beta is local; shrink it")
    if beta < volume / rest:
        raise ValueError(
            f"beta={beta:g} is too small to be local, as the whole hypergraph would be the best "
            f"cluster; raise it above {volume / rest:.4g} or shrink the reference set"
        )
    if beta * graph.degrees[np.setdiff1d(seeds, reference)].sum() >= volume:
        raise ValueError("the seeds outside the reference set outweigh it; add them to reference")
