"""Minimise the energy of every job, with the solver that suits its kind of problem."""

from typing import Any, overload

import numpy as np

from .._core.arrays import IN, OUT
from .._core.parallel import Workers
from .._solver.checks import certificate
from .._solver.labels.minimize import Labelling, minimize_labels, minimize_sparse
from .._solver.labels.problem import LabelProblem
from .._solver.labels.sparse_labels import ObjectProblem
from .._solver.minimize import Solution, minimize
from .._solver.problem import GridProblem
from .energy import Smoothing, build_problem
from .tiled import solve as tiled
from .tiled.problem import TiledProblem

_SERIAL = Workers()


@overload
def solve(problem: GridProblem, eps: float, workers: Workers = ..., **options: Any) -> Solution: ...
@overload
def solve(
    problem: LabelProblem | ObjectProblem, eps: float, workers: Workers = ...
) -> Labelling: ...
def solve(
    problem: GridProblem | LabelProblem | ObjectProblem,
    eps: float,
    workers: Workers = _SERIAL,
    **options: Any,
) -> Solution | Labelling:
    """Return a solution with its certificate. The options are passed to `minimize`."""
    if isinstance(problem, TiledProblem):
        return tiled.solve(problem, eps, workers)
    if isinstance(problem, ObjectProblem):
        present = [label for label, (_, costs) in enumerate(problem.claims) if label and costs.size]
        if len(present) == 1:
            return _solve_one_object(problem, present[0], eps)
        return minimize_sparse(problem, eps)
    options |= {"eps": eps, "executor": workers.executor, "progress": workers.progress}
    if isinstance(problem, LabelProblem):
        return minimize_labels(problem, **options)
    return minimize(problem, **options)


def _solve_one_object(problem: ObjectProblem, label: int, eps: float) -> Labelling:
    """With one object the same energy has two labels, and its cut is several times as fast."""
    window, costs = problem.claims[label]
    unaries = np.full(problem.shape, np.inf, costs.dtype)
    unaries[window] = costs
    fixed = np.select([np.isinf(problem.claims[0].costs), np.isinf(unaries)], [IN, OUT])
    smoothing = Smoothing.of(problem)
    found = solve(build_problem(np.where(fixed, 0, unaries), smoothing, fixed), eps)
    labels = found.mask * np.int32(label)
    # The same sum, but rounded as the problem's own is.
    energy = problem.energy(labels)
    return Labelling(labels, energy, *certificate(energy, energy / found.ratio, 1 + eps, energy))
