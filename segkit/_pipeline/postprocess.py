"""One piece, or no holes: the offending pixels are fixed, and the mask is cut again."""

import numpy as np
from scipy import ndimage

from .._core.arrays import FREE, IN, OUT, Mask
from .._solver.minimize import Solution, minimize
from .._solver.problem import GridProblem, Problem

# After this many cuts that each make new offenders, every pixel is fixed.
_PATIENCE = 12


def tidied(
    problem: GridProblem,
    solution: Solution,
    keep_largest: bool,
    fill_holes: bool,
    eps: float,
) -> tuple[GridProblem, Solution]:
    """What the prompt has fixed always stands."""
    given = problem.fixed
    for left in range(_PATIENCE, -1, -1):
        wanted = mask = np.asarray(solution.mask)
        if keep_largest:
            wanted = _largest(wanted, given == IN)
        if fill_holes:
            wanted = _filled(wanted, given == OUT)
        if (wanted == mask).all():
            break
        states = np.where(wanted, np.uint8(IN), np.uint8(OUT))
        fixed = np.where((wanted != mask) | (left == 0), states, problem.fixed)
        terms = problem.unary, problem.edges, problem.regions, problem.region_weight
        problem = Problem.from_grid(*terms, fixed=np.where(given == FREE, fixed, given))
        solution = minimize(problem, eps=eps)
    return problem, solution


def _largest(mask: Mask, seeded: Mask) -> Mask:
    pieces, count = ndimage.label(mask, np.ones((3,) * mask.ndim))
    kept = np.zeros(count + 1, bool)
    kept[np.bincount(pieces[mask], minlength=1).argmax()] = kept[pieces[seeded]] = True
    return np.asarray(kept[pieces] & mask)


def _filled(mask: Mask, seeded: Mask) -> Mask:
    gaps, count = ndimage.label(~mask)
    is_open = np.zeros(count + 1, bool)
    for ends in (gaps[seeded], *(gaps.take([0, -1], axis) for axis in range(mask.ndim))):
        is_open[ends] = True
    return np.asarray(mask | ~is_open[gaps])
