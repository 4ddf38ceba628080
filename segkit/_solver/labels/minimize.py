"""Minimise a multi-label problem: presolve, run alpha-expansion, and certify by a lower bound."""

import itertools
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ..._compat import public
from ..._core.arrays import Ints, non_negative, whole
from ..._core.parallel import require_executor
from ..._core.warn import collect_warnings, warn
from ..checks import certificate
from ..problem import GridProblem, terms_of
from . import presolve
from .bound import tighten
from .expansion import expand
from .potts import UNDECIDED, Potts
from .problem import LabelProblem, given_labels, potts_of
from .sparse_labels import LocalUnary, ObjectProblem, reduce_problem

# Even if eps is larger, up to _EXTRA_STEPS steps are spent on proving a ratio of 1 + _TARGET_GAP.
_TARGET_GAP = 1e-3
_EXTRA_STEPS = 8
# The gap may never close, so the search for 1 + eps ends after this many steps.
_MAX_STEPS = 200
# With more labels than this, it is faster to merge the labels that never interact.
_MANY_LABELS = 64


@public
@dataclass(frozen=True, eq=False, repr=False)
class Labelling:
    """Labels and their certificate: ``lower_bound <= optimum <= energy``.

    Attributes
    ----------
    labels : ndarray of int, with the problem's shape
        Each element's label, or 0 if it was left out.
    energy : float
        The energy of `labels` in the whole, original problem.
    lower_bound : float
        No labelling has less energy than this, up to floating-point rounding.
    ratio : float
        ``energy / lower_bound``. It is never above 2, and is 1 if the energy is 0.

    Examples
    --------
    >>> import segkit
    >>> segkit.minimize_labels(segkit.LabelProblem([[0, 5], [4, 0], [9, 9]], edges=[(0, 1)]))
    Labelling(2 labels on 2 elements, ratio=1, energy=1, lower_bound=1)
    """

    labels: Ints
    energy: float
    lower_bound: float
    ratio: float

    def __repr__(self) -> str:
        count = np.count_nonzero(np.unique(self.labels))
        return (
            f"{type(self).__name__}({count} labels on {self.labels.size} elements, "
            f"ratio={self.ratio:.7g}, energy={self.energy:.7g}, lower_bound={self.lower_bound:.7g})"
        )


def minimize_labels(
    problem: LabelProblem,
    *,
    eps: float = 1.0,
    executor: Executor | None = None,
    progress: bool = False,
) -> Labelling:
    """Find labels of low energy, and prove how far above the minimum it can be.

    Parameters
    ----------
    problem : LabelProblem
        The energy to minimise.
    eps : float, optional
        The search goes on until it has proved a ratio of ``1 + eps``, or has made 200 steps. With
        three labels or more the problem is NP-hard, so below 1 this is a goal and not a promise.
        With two labels the answer is exact. The ratio that is returned is always a proven one.
    executor, progress : optional
        As for `minimize`.

    Returns
    -------
    labelling : Labelling

    Raises
    ------
    ValueError, MemoryError
        As for `minimize`.

    Warns
    -----
    UserWarning
        If the proven ratio is above ``1 + eps``.

    Notes
    -----
    The energy is ::

        sum over elements of the unary of their label
        + sum of the weights of the edges whose labels differ
        + sum over sets e of weight[e] * (the pairs in e whose labels differ)

    Cutting each label against the rest proves most elements' labels [1]_. Expansion moves [2]_
    label the others, and a Lagrangian relaxation bounds the optimum. Every step is a binary cut.

    References
    ----------
    .. [1] I. Kovtun, "Partial Optimal Labeling Search for a NP-Hard Subclass of (max,+) Problems",
           DAGM 2003.
    .. [2] Y. Boykov, O. Veksler and R. Zabih, "Fast Approximate Energy Minimization via Graph
           Cuts", TPAMI 2001.

    Examples
    --------
    >>> import segkit
    >>> unaries = [[0, 1, 5, 5], [5, 0, 5, 5], [5, 5, 0, 0]]
    >>> problem = segkit.LabelProblem.from_grid(unaries, [[2, 2, 2]])
    >>> segkit.minimize_labels(problem).labels.tolist()
    [1, 1, 3, 3]
    """
    if not isinstance(problem, LabelProblem):
        raise TypeError(f"problem must be a segkit.LabelProblem, not {type(problem).__name__}")
    eps = non_negative(eps, "eps")
    require_executor(executor)

    if (sparse := _as_sparse(problem)) is not None:
        found = minimize_sparse(sparse, eps)
        labels = problem.classes[found.labels]
        # Recompute the energy, so that it is rounded exactly as `problem.energy` rounds it.
        energy = problem.energy(labels)
        return Labelling(labels, energy, *certificate(energy, energy / found.ratio, 2, energy))
    potts, labels = potts_of(problem), given_labels(problem)
    if isinstance(problem.pairs, GridProblem) and labels.size:
        presolve.prove_on_grid(potts, labels, executor, progress)
    rest = presolve.prove_labels(potts, labels)
    undecided = labels == UNDECIDED
    labels[undecided] = first = expand(rest, rest.two_cheapest()[0])
    scale = energy = potts(labels)

    best, gap = _certify(rest, first, energy - rest(first), eps)
    if (best != first).any():
        labels[undecided] = best
        energy = potts(labels)
    return _certified(problem.classes[labels] * (problem.fixed >= 0), energy, gap, scale, eps)


def minimize_sparse(problem: ObjectProblem, eps: float) -> Labelling:
    """Like `minimize_labels`, for labels that are limited to windows. They are numbered from 0."""
    labels, pixels, reduced, original_labels = reduce_problem(problem)
    gap = scale = 0.0
    if reduced is not None:
        with collect_warnings():  # A warning would be about only a part of the energy.
            found = minimize_labels(reduced, eps=eps)
        labels.put(pixels, original_labels[found.labels - 1, np.arange(len(pixels))])
        gap, scale = found.energy - found.lower_bound, found.energy
    energy = problem.energy(labels)
    return _certified(labels, energy, gap, energy + scale, eps)


def _as_sparse(problem: LabelProblem) -> ObjectProblem | None:
    """Convert a grid problem with many labels, so that distant labels can be merged."""
    pairs, fixed = problem.pairs, problem.fixed
    has_many_labels = len(problem.classes) > _MANY_LABELS
    if not (has_many_labels and isinstance(pairs, GridProblem) and fixed.size and fixed.min() >= 0):
        return None
    unaries = [
        LocalUnary(whole(problem.shape), np.where((fixed == 0) | (fixed == label), costs, np.inf))
        for label, costs in zip(problem.classes, problem.unaries, strict=True)
    ]
    if not (families := terms_of(pairs).families):
        singletons = np.arange(fixed.size).reshape(fixed.shape)
        return ObjectProblem(unaries, pairs.edges, singletons, np.zeros(fixed.size))
    return ObjectProblem(unaries, pairs.edges, families[0].owners, families[0].weights)


def _certified(labels: Ints, energy: float, gap: float, scale: float, eps: float) -> Labelling:
    bound, ratio = certificate(energy, energy - gap, 2, scale)
    if ratio > 1 + eps + 1e-9:
        warn(
            f"the ratio that could be proved is {ratio:.7g}, above 1 + eps; "
            "with several labels, an eps below 1 is a goal and not a promise"
        )
    return Labelling(labels, energy, bound, ratio)


def _certify(rest: Potts, labels: Ints, constant: float, eps: float) -> tuple[Ints, float]:
    """Narrow the gap of the undecided elements. The decided ones add `constant` to the energy."""
    steps = itertools.islice(tighten(rest, labels), _MAX_STEPS + 1)
    for step, (best, gap) in enumerate(steps):
        goal = min(eps, _TARGET_GAP) if step < _EXTRA_STEPS else eps
        if len(rest.unaries) == 2 and not step and gap:
            continue  # With two labels, the first step closes the gap.
        if gap <= goal * (constant + rest(best) - gap):
            break
    return best, gap
