"""Add edges and regions at the objects' own scale, cut, and cut again without unwanted objects."""

import math

import numpy as np

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask
from ..._core.resample import Lattice
from ..._scene.edges import edge_weights
from ..._scene.scene import regions_of
from ..._solver.labels.minimize import Labelling, minimize_local
from ..._solver.labels.sparse_labels import LocalUnary, ObjectProblem
from ..options import Settings
from . import params
from .proposals import ProposalFinder
from .unaries import no_claim

Pairs = tuple[list[Floats], Ints, Floats]


def pairs_of(sources: ProposalFinder, radius: float, settings: Settings) -> Pairs:
    scene, steps = sources.scene, sources.steps
    lattice = Lattice(scene.shape, steps / (params.SIDE * radius))
    part = (1.7 * radius) ** len(steps) / steps.prod() / params.PARTS
    count = math.ceil(math.prod(scene.shape) / max(part, params.LEAST_PART))
    wanted = count if settings.superpixels is None else settings.superpixels
    edges = edge_weights(scene.features, lattice, settings.smoothness)
    return edges, *regions_of(scene, wanted, settings.region_weight)


def cut_objects(
    claims: list[LocalUnary],
    pairs: Pairs,
    barred: Mask,
    points: Ints | None,
    keeps_numbers: bool,
    least: int,
    clear_border: bool,
    eps: float,
) -> tuple[ObjectProblem, Labelling]:
    """An unwanted object loses its claim, and its pixels are barred to every other."""
    while True:
        problem = ObjectProblem(_obeying(claims, barred, points), *pairs)
        found = minimize_local(problem, eps)
        sizes = np.bincount(found.labels[found.labels > 0], minlength=len(claims) + 1)
        unwanted = (sizes < least) & ((sizes > 0) | (not keeps_numbers))
        for axis in range(barred.ndim * clear_border):
            unwanted[found.labels.take([0, -1], axis)] = True
        unwanted[0] = False
        if not unwanted.any():
            return problem, found
        barred = barred | unwanted[found.labels]
        claims = [
            no_claim(barred.ndim) if is_unwanted else claim
            for claim, is_unwanted in zip(claims, unwanted[1:], strict=True)
            if keeps_numbers or not is_unwanted
        ]


def _obeying(claims: list[LocalUnary], barred: Mask, points: Ints | None) -> list[LocalUnary]:
    """Put the background first, and forbid what is barred and what is another object's point."""
    ground = np.zeros(barred.shape, np.float32)
    if points is not None:
        ground[tuple(points.T)] = np.where(barred[tuple(points.T)], 0, np.inf)
    obeying = [LocalUnary(arrays.whole(barred.shape), ground)]
    for number, (window, costs) in enumerate(claims):
        costs = np.where(barred[window] | np.isinf(ground[window]), np.float32(np.inf), costs)
        if points is not None and costs.size and not barred[tuple(points[number])]:
            costs[tuple(points[number] - arrays.ends(window)[0])] = 0
        obeying.append(LocalUnary(window, costs))
    return obeying
