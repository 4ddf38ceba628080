"""Build the problem of many objects, with edges and regions at the scale of those objects."""

import math

import numpy as np

from ..._core.resample import Lattice
from ..._core.sparse_prompt import SparsePrompt
from ..._solver.labels.sparse_labels import ObjectProblem
from ..energy import UNFIXED, build_problem, model_edges, smoothing_terms
from . import params
from .proposals import ProposalFinder, Proposals
from .unaries import without_specks


def instance_problem(
    finder: ProposalFinder, proposals: Proposals, prompt: SparsePrompt
) -> ObjectProblem:
    pipeline, scene, steps, radius = finder.pipeline, finder.scene, finder.steps, proposals.radius
    model, smoothness, region_weight, superpixels, _ = pipeline.settings
    if superpixels is None:
        area = (1.7 * radius) ** len(steps) / steps.prod() / params.SUPERPIXELS_PER_OBJECT
        superpixels = math.ceil(math.prod(scene.shape) / max(area, params.MIN_SUPERPIXEL))
    lattice = Lattice(scene.shape, steps / (params.REFERENCE_SIDE * radius))
    edges = model_edges(model, lambda: pipeline.untiled_builder().encoding, scene.shape)
    smoothing = smoothing_terms(scene, smoothness, region_weight, superpixels, lattice, edges)

    fixed = np.full(scene.shape, UNFIXED, np.int32)
    for label, point in enumerate(prompt.object_points or (), start=1):
        fixed[point] = label
    if (absent := finder.image.absent) is not None:
        fixed[absent] = 0
    unaries = proposals.unaries
    if not pipeline.options["keep_specks"]:
        unaries = [*map(without_specks, unaries)]
    return build_problem(unaries, smoothing, fixed)
