"""One frame's problem, from the objects' claims and the pixels that are fixed, and its cut."""

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import IN, OUT, Ints
from ..._models.matching import params
from ..._scene.edges import edge_weights
from ..._scene.scene import Scene, lattice_of, regions_of
from ..._solver.labels.minimize import Labelling, minimize_local
from ..._solver.labels.sparse_labels import LocalUnary, ObjectProblem
from ..._solver.minimize import minimize
from ..._solver.problem import Problem
from ..instances.unaries import no_claim
from ..options import Settings

# In an array of the labels that pixels must have.
OPEN = -1


def problem_of(
    scene: Scene, claims: dict[int, LocalUnary], fixed: Ints, count: int, settings: Settings
) -> ObjectProblem:
    """An object that `fixed` shows has those pixels and no others."""
    free, barred = np.float32(0), np.float32(np.inf)
    every = [LocalUnary(arrays.whole(fixed.shape), np.where(fixed > 0, barred, free))]
    for label, bounds in enumerate(ndimage.find_objects(fixed.clip(0), count), start=1):
        if bounds:
            every.append(LocalUnary(bounds, np.where(fixed[bounds] == label, free, barred)))
        else:
            window, costs = claims.get(label, no_claim(2))
            every.append(LocalUnary(window, np.where(fixed[window] == OPEN, costs, barred)))
    smoothness = params.SMOOTHNESS * settings.smoothness
    edges = edge_weights(scene.features, lattice_of(scene), smoothness)
    return ObjectProblem(every, edges, *regions_of(scene, None, settings.region_weight))


def solved(problem: ObjectProblem, eps: float) -> Labelling:
    """With one object the same energy has two labels, and its cut is several times as fast."""
    (_, ground), *others = problem.claims
    if len(labels := [n for n, (_, costs) in enumerate(others, start=1) if costs.size]) != 1:
        return minimize_local(problem, eps)
    (window, costs), unary = problem.claims[labels[0]], np.full(problem.shape, np.inf, np.float32)
    unary[window] = costs
    fixed = np.select([np.isinf(ground), np.isinf(unary)], [IN, OUT])
    pairs = problem.edges, problem.regions, problem.region_weight
    found = minimize(Problem.from_grid(np.where(fixed, 0, unary), *pairs, fixed=fixed), eps=eps)
    return Labelling(found.mask * labels[0], found.energy, found.lower_bound, found.ratio)
