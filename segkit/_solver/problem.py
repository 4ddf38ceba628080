"""The public classes that define a binary energy (`Problem`, `Sets`), and their validation."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._compat import public
from .._core import arrays
from .._core.arrays import IN, OUT, Array, Floats, Ints, Shape, States
from .penalties import PenaltyLike, as_penalty, clique
from .terms import Edges, Energy, SetFamily


@public
class Sets:
    """Sets of elements, each paying a concave penalty on how many of its members are selected.

    Parameters
    ----------
    members : iterable of iterables of int, or sparse array of shape (n_sets, n_elements)
        The elements of each set. Sets may overlap. An element listed twice counts once.
    penalty : callable or array_like of shape (size + 1,), optional
        One of `segkit.penalties` (by default the clique), a function ``(count, size) -> cost``,
        or the cost of every count for sets of one size. It need not be symmetric.
    weights : float or array_like of shape (n_sets,), optional
        What each set's penalty is multiplied by.

    Raises
    ------
    ValueError
        If the penalty is negative, not finite or not concave, or a weight or index is negative.

    Examples
    --------
    >>> import segkit
    >>> segkit.Sets([[0, 1, 2], [2, 3]], penalty=segkit.penalties.sqrt, weights=[2, 1])
    Sets(2 sets, penalty=power(0.5))
    >>> segkit.Sets([[0, 1, 2]], penalty=[0, 3, 4, 2])
    Sets(1 sets, penalty=table)
    """

    def __init__(
        self,
        members: Iterable[Iterable[int]] | Any,
        *,
        penalty: PenaltyLike = clique,
        weights: ArrayLike = 1.0,
    ) -> None:
        matrix = incidence(members, "members")
        sizes = np.diff(matrix.indptr).astype(np.intp)
        self._family = SetFamily.of(
            as_penalty(penalty, sizes),
            members=matrix.indices.astype(np.intp),
            owners=np.repeat(np.arange(len(sizes)), sizes),
            weights=arrays.costs_for(weights, len(sizes), "weights"),
        )

    def __repr__(self) -> str:
        return f"Sets({len(self._family.sizes)} sets, penalty={self._family.penalty})"


def incidence(sets: Iterable[Iterable[int]] | Any, name: str) -> Any:
    """Return a boolean CSR array with a row for each set and no repeated entries."""
    if sparse.issparse(sets):
        matrix = sparse.csr_array(sets, copy=True)
        arrays.finite_range(matrix.data, name)
        matrix = matrix.astype(bool)
        matrix.eliminate_zeros()
    elif isinstance(sets, np.ndarray) and sets.shape[1:] > (2,) and np.isin(sets, (0, 1)).all():
        raise TypeError(f"{name} looks like a dense incidence matrix; use scipy.sparse.csr_array")
    else:
        try:
            rows = [list(row) for row in sets]
        except TypeError:
            raise TypeError(
                f"{name} must be lists of indices, as in [[0, 1, 2], [2, 3]], or a sparse matrix"
            ) from None
        columns = arrays.indices(list(chain.from_iterable(rows)), None, name)
        matrix = sparse.csr_array(
            (np.ones(len(columns), bool), columns, np.cumsum([0, *map(len, rows)])),
            shape=(len(rows), columns.max(initial=-1) + 1),
        )
    matrix.sum_duplicates()
    return matrix


@public
class Problem:
    """An energy over subsets of elements: unaries, edges and concave penalties on sets.

    The arrays are copied. For an image, see `from_grid`.

    Parameters
    ----------
    unary : array_like of shape (n,)
        The cost of selecting each element minus the cost of leaving it out. The cheaper of the
        two counts as 0.
    edges : array_like of int, shape (m, 2), optional
        Pairs of elements. A pair pays its weight when only one of the two is selected.
    edge_weights : float or array_like of shape (m,), optional
        The weight of each pair.
    sets : Sets or sequence of Sets, optional
        The set penalties.
    fixed : array_like of shape (n,), optional
        0 for a free element, 1 for one that must be selected, 2 for one that must not be.

    Attributes
    ----------
    unary, fixed : ndarray
        Read-only copies of the arguments.
    shape : tuple of int
        The shape of `unary`, and of every mask.

    Raises
    ------
    ValueError
        If a value is NaN or inf, a weight is negative, an index is out of range, or shapes differ.

    Examples
    --------
    >>> import segkit
    >>> problem = segkit.Problem([-3, 1, 1], edges=[(0, 1)], sets=segkit.Sets([[0, 1, 2]]))
    >>> problem.energy([True, False, False])
    3.0
    """

    def __init__(
        self,
        unary: ArrayLike,
        *,
        edges: ArrayLike = (),
        edge_weights: ArrayLike = 1.0,
        sets: Sets | Sequence[Sets] = (),
        fixed: ArrayLike | None = None,
    ) -> None:
        unary = arrays.costs(unary, "unary", signed=True)
        if unary.ndim != 1:
            raise ValueError(f"unary has shape {unary.shape}; flatten it, or use Problem.from_grid")
        pairs = arrays.indices(edges, unary.size, "edges")
        if pairs.size and pairs.shape[1:] != (2,):
            raise ValueError(f"edges has shape {pairs.shape}; give pairs, with shape (m, 2)")
        tails, heads = pairs.reshape(-1, 2).T
        weights = arrays.costs_for(edge_weights, len(tails), "edge_weights")

        groups = list(sets) if isinstance(sets, Iterable) else [sets]
        if not all(isinstance(group, Sets) for group in groups):
            raise TypeError("sets must be segkit.Sets, as in sets=segkit.Sets([[0, 1, 2]])")
        families = tuple(group._family for group in groups)
        for family in families:
            arrays.indices(np.asarray(family.members), unary.size, "sets")
        self._define(Energy(unary, (Edges(tails, heads, weights),), families), fixed)

    def _define(self, energy: Energy, fixed: ArrayLike | None) -> None:
        self._energy = energy
        self.unary: Floats = energy.unary
        self.shape: Shape = energy.unary.shape
        self.fixed: States = arrays.frozen(
            np.zeros(self.shape, np.uint8)
            if fixed is None
            else arrays.states(fixed, self.shape, "fixed", "unary", "0 free, 1 in, 2 out")
        )

    @staticmethod
    def from_grid(
        unary: ArrayLike,
        edges: Sequence[ArrayLike],
        regions: ArrayLike | None = None,
        region_weight: ArrayLike = 1.0,
        *,
        fixed: ArrayLike | None = None,
    ) -> "GridProblem":
        """Make the problem of an image or a volume.

        Parameters
        ----------
        unary : array_like of shape (M, N, ...)
            The cost of object minus the cost of background.
        edges : sequence of array_like
            One array of weights for each axis, one shorter along it: shapes (M - 1, N) and
            (M, N - 1) for an image.
        regions : array_like of int, shape (M, N, ...), optional
            A label image. Every label, 0 too, is a region, which pays its weight times
            (its object pixels) times (its background pixels).
        region_weight : float or array_like of shape (regions.max() + 1,), optional
            One weight for all regions, or one for each label.
        fixed : array_like of shape (M, N, ...), optional
            0 free, 1 object, 2 background.

        Returns
        -------
        problem : GridProblem
            A `Problem` that also has the attributes `edges`, `regions` and `region_weight`.

        Raises
        ------
        ValueError
            If a value is NaN or inf, a weight is negative, or shapes differ.

        Examples
        --------
        >>> import segkit
        >>> problem = segkit.Problem.from_grid(
        ...     [[-2, 1], [-2, 1]], ([[1, 1]], [[0.5], [0.5]]), [[0, 0], [1, 1]], 0.25
        ... )
        >>> problem.energy([[True, False], [True, False]])
        1.5
        """
        return GridProblem(unary, edges, regions, region_weight, fixed)

    def energy(self, mask: ArrayLike) -> float:
        """Evaluate a mask.

        Parameters
        ----------
        mask : array_like of bool, with the problem's shape
            True for the selected elements.

        Returns
        -------
        energy : float
            Never negative. It is inf if the mask contradicts a fixed element.

        Raises
        ------
        ValueError
            If the mask has another shape, or values other than 0 and 1.

        Examples
        --------
        >>> import segkit
        >>> segkit.Problem([-3, 1]).energy([False, True])
        4.0
        """
        values = arrays.numeric(mask, "mask")
        arrays.require_shape(values, self.shape, "mask", "the problem")
        selected = values.astype(bool, copy=False)
        if values.dtype != bool and (values != selected).any():
            raise ValueError("mask has values other than 0 and 1; threshold it, as in mask > 0")
        if (selected & (self.fixed == OUT)).any() or (~selected & (self.fixed == IN)).any():
            return math.inf
        return self._energy(selected)

    def __repr__(self) -> str:
        edges = sum(edges.weights.size for edges in self._energy.edges)
        sets = sum(np.count_nonzero(family.sizes) for family in self._energy.families)
        fixed = np.count_nonzero(self.fixed)
        return f"Problem(shape={self.shape}, {edges} edges, {sets} sets, {fixed} fixed)"


@public
class GridProblem(Problem):
    """The `Problem` that `Problem.from_grid` makes. It keeps its terms as grid-shaped arrays.

    Attributes
    ----------
    edges, regions, region_weight
        Read-only copies of the arguments of `Problem.from_grid`.

    Examples
    --------
    >>> import segkit
    >>> segkit.Problem.from_grid([-2, 1, 1], [[0.5, 3]]).edges
    (array([0.5, 3. ]),)
    """

    def __init__(
        self,
        unary: ArrayLike,
        edges: Sequence[ArrayLike],
        regions: ArrayLike | None,
        region_weight: ArrayLike,
        fixed: ArrayLike | None,
    ) -> None:
        unary = arrays.costs(unary, "unary", signed=True)
        if unary.ndim == 0:
            raise ValueError("unary is a single number; give an array with a cost for each pixel")
        if not isinstance(edges, Sequence | np.ndarray) or len(edges) != unary.ndim:
            raise ValueError(f"edges must be {unary.ndim} arrays, one for each axis of unary")
        self.edges = tuple(arrays.costs(w, f"edges[{axis}]") for axis, w in enumerate(edges))
        bundles = []
        for axis, weights in enumerate(self.edges):
            tails, heads = arrays.neighbours(axis)
            expected = f"unary, one shorter along axis {axis},"
            arrays.require_shape(weights, unary[tails].shape, f"edges[{axis}]", expected)
            bundles.append(Edges(tails, heads, weights))

        self.region_weight = arrays.costs(region_weight, "region_weight")
        self.regions: Ints | None = None
        if regions is not None:
            self.regions = arrays.label_image(regions, unary.shape, "regions", "unary")
        families = () if self.regions is None else (_regions(self.regions, self.region_weight),)
        self._define(Energy(unary, tuple(bundles), families), fixed)


def terms_of(problem: Problem) -> Energy:
    """Return a problem's internal `Energy`, which is not part of the public API."""
    return problem._energy


def _regions(labels: Array, weight: Floats) -> SetFamily:
    low, high = int(labels.min(initial=0)), int(labels.max(initial=0))
    if low < 0 or high > labels.size:
        if weight.ndim and low < 0:
            raise ValueError("regions has a negative label, which cannot index region_weight")
        present, renumbered = np.unique(labels, return_inverse=True)
        labels = renumbered.reshape(labels.shape)
    else:
        present = np.arange(high + 1)
    if weight.ndim:
        weight = arrays.costs_for(weight, high + 1, "region_weight")[present]
    weights = arrays.costs_for(weight, len(present), "region_weight")
    return SetFamily.of(clique, ..., labels, weights)
