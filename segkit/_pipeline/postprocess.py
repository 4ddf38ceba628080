"""Remove unwanted components, holes or objects, by fixing their pixels for another cut."""

import numpy as np
from scipy import ndimage

from .._core import arrays
from .._core.arrays import FREE, IN, OUT, Mask
from .._scene.small_components import fill_holes
from .._solver.labels.minimize import Labelling
from .._solver.labels.sparse_labels import ObjectProblem
from .._solver.minimize import Solution
from .._solver.problem import GridProblem
from .energy import UNFIXED, Smoothing, absent_object, build_problem

# A cut may make new components or holes. After this many cuts, every pixel is fixed.
_MAX_CUTS = 13


class ShapeConstraint:
    """Asks for one connected component, or for no holes. The user's seeds always take priority."""

    def __init__(self, problem: GridProblem, keep_largest: bool, fill_holes: bool) -> None:
        self._original, self._keep_largest, self._fill_holes = problem, keep_largest, fill_holes
        self._cuts = 0

    def __call__(self, problem: GridProblem, solution: Solution) -> GridProblem | None:
        self._cuts += 1
        if self._cuts > _MAX_CUTS or not (self._keep_largest or self._fill_holes):
            return None
        given = self._original.fixed
        wanted = mask = solution.mask[arrays.whole(problem.shape)]
        if self._keep_largest:
            wanted = _largest_component(wanted, given == IN)
        if self._fill_holes:
            wanted = fill_holes(wanted, given == OUT)
        if (wanted == mask).all():
            return None
        states = np.where(wanted, np.uint8(IN), np.uint8(OUT))
        fixed = np.where((wanted != mask) | (self._cuts == _MAX_CUTS), states, problem.fixed)
        smoothing = Smoothing.of(problem)
        return build_problem(problem.unary, smoothing, np.where(given == FREE, fixed, given))


def drop_objects(
    problem: ObjectProblem, found: Labelling, min_size: int, clear_border: bool, renumber: bool
) -> ObjectProblem | None:
    """Remove the objects that are too small or touch the border, and fix them as background."""
    labels, (background, *objects) = found.labels, problem.claims
    sizes = np.bincount(labels[labels > 0], minlength=len(problem.claims))
    unwanted = (sizes < min_size) & ((sizes > 0) | renumber)
    for axis in range(labels.ndim * clear_border):
        unwanted[labels.take([0, -1], axis)] = True
    unwanted[0] = False
    if not unwanted.any():
        return None
    unaries = [
        absent_object(labels.ndim) if is_unwanted else unary
        for unary, is_unwanted in zip(objects, unwanted[1:], strict=True)
        if not (renumber and is_unwanted)
    ]
    # Only the user's points forbid the background, and their objects are never renumbered.
    fixed = np.where(np.isinf(background.costs), labels, UNFIXED)
    fixed[unwanted[labels]] = 0
    return build_problem(unaries, Smoothing.of(problem), fixed)


def _largest_component(mask: Mask, seeded: Mask) -> Mask:
    components, count = ndimage.label(mask, np.ones((3,) * mask.ndim))
    kept = np.zeros(count + 1, bool)
    kept[np.bincount(components[mask], minlength=1).argmax()] = kept[components[seeded]] = True
    return np.asarray(kept[components] & mask)
