"""Remove unwanted components, holes or objects, by fixing their pixels for another cut.

No mask is edited after its cut, so the last certificate holds for the last problem.
"""

import numpy as np
from scipy import ndimage

from .._core import arrays
from .._core.arrays import FREE, IN, OUT, Ints, Mask
from .._core.parallel import Workers
from .._scene.small_components import fill_holes
from .._solver.labels.minimize import Labelling
from .._solver.labels.sparse_labels import ObjectProblem
from .._solver.minimize import Solution
from .._solver.problem import GridProblem
from .energy import UNFIXED, Smoothing, absent_object, build_problem
from .instances.selection import Selection
from .options import PostprocessOptions
from .solve import solve

# A cut may make new components or holes. After this many cuts, every pixel is fixed.
_MAX_CUTS = 13


def solve_for_shape(
    problem: GridProblem, options: PostprocessOptions, eps: float, workers: Workers
) -> tuple[GridProblem, Solution]:
    """Cut until there is one component, or no hole, if asked. The user's seeds take priority."""
    solution = solve(problem, eps, workers)
    if not (options["keep_largest"] or options["fill_holes"]):
        return problem, solution
    given = problem.fixed
    for cuts in range(1, _MAX_CUTS + 1):
        wanted = mask = solution.mask[arrays.whole(problem.shape)]
        if options["keep_largest"]:
            wanted = _largest_component(wanted, given == IN)
        if options["fill_holes"]:
            wanted = fill_holes(wanted, given == OUT)
        if (wanted == mask).all():
            break
        states = np.where(wanted, np.uint8(IN), np.uint8(OUT))
        fixed = np.where((wanted != mask) | (cuts == _MAX_CUTS), states, problem.fixed)
        fixed = np.where(given == FREE, fixed, given)
        problem = build_problem(problem.unary, Smoothing.of(problem), fixed)
        solution = solve(problem, eps, workers)
    return problem, solution


def solve_for_objects(
    problem: ObjectProblem, selection: Selection, renumber: bool, eps: float
) -> tuple[ObjectProblem, Labelling, Ints]:
    """Cut until the selection rejects no object. Those that it rejects are fixed as background.

    Also return the index that each remaining object had in the given problem, from 0.
    """
    kept = np.arange(len(problem.claims) - 1)
    while True:
        found = solve(problem, eps)
        labels, (background, *objects) = found.labels, problem.claims
        sizes = np.bincount(labels[labels > 0], minlength=len(problem.claims))
        unwanted = selection.rejects(labels, sizes) & ((sizes > 0) | renumber)
        unwanted[0] = False
        if not unwanted.any():
            return problem, found, kept
        kept = kept[~unwanted[1:]] if renumber else kept
        unaries = [
            absent_object(labels.ndim) if is_unwanted else unary
            for unary, is_unwanted in zip(objects, unwanted[1:], strict=True)
            if not (renumber and is_unwanted)
        ]
        # Only the user's points forbid the background, and their objects are never renumbered.
        fixed = np.where(np.isinf(background.costs), labels, UNFIXED)
        fixed[unwanted[labels]] = 0
        problem = build_problem(unaries, Smoothing.of(problem), fixed)


def _largest_component(mask: Mask, seeded: Mask) -> Mask:
    components, count = ndimage.label(mask, np.ones((3,) * mask.ndim))
    kept = np.zeros(count + 1, bool)
    kept[np.bincount(components[mask], minlength=1).argmax()] = kept[components[seeded]] = True
    return np.asarray(kept[components] & mask)
