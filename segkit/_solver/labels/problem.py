"""`LabelProblem`, the public class that defines a multi-label energy, and its input validation."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..._compat import public
from ..._core import arrays
from ..._core.arrays import Floats, Ints, Shape
from ..penalties import clique
from ..problem import Problem, Sets, terms_of
from ..terms import SetFamily
from .potts import UNDECIDED, Potts


@public
class LabelProblem:
    """An energy over labellings: unaries, and a cost for each pair whose labels differ.

    The arrays are copied. For an image, see `from_grid`.

    Parameters
    ----------
    unaries : array_like of shape (K, n)
        The cost of each of K labels for each element. They are shifted so that its lowest is 0.
    edges : array_like of int, shape (m, 2), optional
        Pairs of elements. A pair pays its weight when its labels differ.
    edge_weights : float or array_like of shape (m,), optional
        The weight of each pair.
    sets : Sets or sequence of Sets, optional
        Sets with the clique penalty. Each pays its weight for every pair of its members whose
        labels differ.
    fixed : array_like of int, shape (n,), optional
        0 for a free element, or the label that it must have. A negative number leaves an element
        out: it pays nothing, and gets the label 0.
    classes : array_like of int, shape (K,), optional
        The labels, in increasing order. By default they are 1 to K.

    Attributes
    ----------
    unaries, fixed, classes : ndarray
        Read-only copies of the arguments, with each element's cheapest unary shifted to 0.
    pairs : Problem
        The edges and sets, as a binary problem with no unaries.
    shape : tuple of int
        The shape of every labelling.

    Raises
    ------
    ValueError
        As for `Problem`, and if there are fewer than two labels, `fixed` holds an unknown one, or
        a set has a different penalty.

    Examples
    --------
    >>> import segkit
    >>> problem = segkit.LabelProblem([[0, 5], [4, 0], [9, 9]], edges=[(0, 1)], edge_weights=3)
    >>> problem.energy([1, 2]), problem.energy([2, 2])
    (3.0, 4.0)
    """

    def __init__(
        self,
        unaries: ArrayLike,
        *,
        edges: ArrayLike = (),
        edge_weights: ArrayLike = 1.0,
        sets: Sets | Sequence[Sets] = (),
        fixed: ArrayLike | None = None,
        classes: ArrayLike | None = None,
    ) -> None:
        costs = _as_unaries(unaries)
        if costs.ndim != 2:
            raise ValueError(f"unaries has shape {costs.shape}; use LabelProblem.from_grid")
        pairs = Problem(np.zeros(costs.shape[1]), edges=edges, edge_weights=edge_weights, sets=sets)
        if any(family.penalty != clique for family in terms_of(pairs).families):
            raise ValueError("with several labels, sets must have the default penalty, the clique")
        self._define(costs, pairs, fixed, classes)

    @staticmethod
    def from_grid(
        unaries: ArrayLike,
        edges: Sequence[ArrayLike],
        regions: ArrayLike | None = None,
        region_weight: ArrayLike = 1.0,
        *,
        fixed: ArrayLike | None = None,
        classes: ArrayLike | None = None,
    ) -> "LabelProblem":
        """Make the problem of an image or a volume.

        Parameters
        ----------
        unaries : array_like of shape (K, M, N, ...)
            The cost of each label at each pixel, such as minus the log of its probability.
        edges, regions, region_weight : array_like
            As for `Problem.from_grid`, so `segkit.potentials` can supply them. A region pays its
            weight for every pair of its pixels whose labels differ.
        fixed, classes : array_like of int, optional
            As for `LabelProblem`, with `fixed` of shape (M, N, ...).

        Returns
        -------
        problem : LabelProblem
            Its `pairs` is a `GridProblem`.

        Raises
        ------
        ValueError
            As for `LabelProblem`, and if shapes differ.

        Examples
        --------
        >>> import segkit
        >>> segkit.LabelProblem.from_grid([[0, 1, 2], [1, 0, 1], [2, 1, 0]], [[0.5, 0.5]])
        LabelProblem(shape=(3,), 3 labels, 0 fixed)
        """
        costs = _as_unaries(unaries)
        no_unary = np.zeros(costs.shape[1:], np.float32)
        problem = LabelProblem.__new__(LabelProblem)
        pairs = Problem.from_grid(no_unary, edges, regions, region_weight)
        problem._define(costs, pairs, fixed, classes)
        return problem

    def _define(
        self, unaries: Floats, pairs: Problem, fixed: ArrayLike | None, classes: ArrayLike | None
    ) -> None:
        self.pairs = pairs
        self.shape: Shape = pairs.shape
        self.classes: Ints = _as_classes(classes, len(unaries))
        given = np.zeros(self.shape, np.int32) if fixed is None else fixed
        self.fixed: Ints = arrays.whole_labels(given, self.shape, "fixed", "each label's unary")
        self._require_known(self.fixed[self.fixed > 0], "fixed")
        unaries[:, self.fixed < 0] = 0
        self.unaries: Floats = arrays.frozen(unaries)

    def energy(self, labels: ArrayLike) -> float:
        """Evaluate a labelling.

        Parameters
        ----------
        labels : array_like of int, with the problem's shape
            One of `classes` for each element that is not left out.

        Returns
        -------
        energy : float
            Never negative. It is inf if a fixed element has a different label.

        Raises
        ------
        ValueError
            If `labels` has a different shape, or holds an unknown label.

        Examples
        --------
        >>> import segkit
        >>> segkit.LabelProblem([[0, 5], [4, 0]], classes=[10, 20]).energy([20, 10])
        9.0
        """
        values = arrays.whole_labels(labels, self.shape, "labels", "the problem")
        self._require_known(values[self.fixed >= 0], "labels")
        if ((self.fixed > 0) & (values != self.fixed)).any():
            return math.inf
        return potts_of(self)(np.searchsorted(self.classes, values * (self.fixed >= 0)))

    def _require_known(self, values: Ints, name: str) -> None:
        if (unknown := values[~np.isin(values, self.classes)]).size:
            known = np.array2string(self.classes, separator=", ", threshold=12)
            raise ValueError(f"{name} contains the unknown label {unknown[0]}; use one of {known}")

    def __repr__(self) -> str:
        fixed = np.count_nonzero(self.fixed)
        return f"LabelProblem(shape={self.shape}, {len(self.classes)} labels, {fixed} fixed)"


def potts_of(problem: LabelProblem) -> Potts:
    """Return a problem's internal form, in which the elements that are left out have no weight."""
    terms, present = terms_of(problem.pairs), problem.fixed >= 0
    if present.all():
        return Potts(problem.unaries, terms.edges, terms.families)
    edges = tuple(
        replace(e, weights=e.weights * (present[e.tails] & present[e.heads])) for e in terms.edges
    )
    families = []
    for family in terms.families:
        owners = np.where(present[family.members], family.owners, len(family.sizes))
        weights = np.append(family.weights, 0)
        families.append(SetFamily.of(family.penalty, family.members, owners, weights))
    return Potts(problem.unaries, edges, tuple(families))


def given_labels(problem: LabelProblem) -> Ints:
    """Return each element's label index if it is fixed, 0 if left out, or else `UNDECIDED`."""
    labels = np.full(problem.shape, UNDECIDED, np.int32)
    is_fixed = problem.fixed != 0
    labels[is_fixed] = np.searchsorted(problem.classes, problem.fixed[is_fixed])
    return labels


def _as_unaries(unaries: ArrayLike) -> Floats:
    costs = arrays.costs(unaries, "unaries", signed=True)
    if costs.ndim < 2 or len(costs) < 2:
        raise ValueError(
            f"unaries has shape {costs.shape}; its first axis must hold two or more labels"
        )
    costs.flags.writeable = True
    costs -= costs.min(axis=0)
    return costs


def _as_classes(classes: ArrayLike | None, count: int) -> Ints:
    given = np.arange(1, count + 1, dtype=np.int32) if classes is None else classes
    labels = arrays.whole_labels(given, (count,), "classes", "the first axis of unaries")
    if (np.diff(labels, prepend=0) <= 0).any():
        raise ValueError(f"classes must be positive and increasing, but they are {labels}")
    return labels
