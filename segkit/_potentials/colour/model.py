"""Each pixel's cost of being object: colour models and a prior, both from a rough cut.

The rough cut labels whole superpixels. That is cheap enough to alternate with the colour models,
as GrabCut does with pixels, so the full-size problem is solved only once.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit
from skimage.segmentation import find_boundaries

from ..._core.arrays import IN, OUT, Floats, Mask, States
from ..._core.lattice import enlarge
from ..._core.prompt import Prompt
from ..._solver.minimize import minimize
from ..._solver.problem import Problem
from ..superpixels import Superpixels
from . import priors, tuning
from .graph import SuperpixelGraph, describe
from .likelihoods import Likelihoods


class ColourModel:
    """The default `ObjectModel`."""

    def __init__(self, features: Floats, superpixels: Superpixels) -> None:
        self._graph = describe(features, superpixels)
        self._likelihoods = Likelihoods(self._graph)

    def unaries(self, prompt: Prompt) -> Floats:
        """Return ``-(log odds of a pixel's place + log ratio of its colour)``."""
        graph, likelihoods = self._graph, self._likelihoods
        if prompt.probability is None:
            odds, scores = _from_rough_cut(graph, likelihoods, prompt)
        else:
            belief = prompt.probability
            if (pull := _corrections(graph, prompt)).any():
                belief = _amended(belief - 0.5, pull.astype(np.float32)[graph.labels], 0.5) + 0.5
            belief = np.where(prompt.fixed, prompt.fixed == IN, belief)
            odds = tuning.TRUST * np.log((belief + tuning.SUREST) / (1 + tuning.SUREST - belief))
            scores = likelihoods.scores(graph.weighted_histograms(belief), tuning.FINE_COLOURS)
        odds += scores.take(graph.bins)
        return np.negative(odds, out=odds)


def _from_rough_cut(
    graph: SuperpixelGraph, likelihoods: Likelihoods, prompt: Prompt
) -> tuple[Floats, Floats]:
    """Return the log odds of each pixel's place, and of each colour in each superpixel."""
    inside, outside = _marked(graph, prompt.fixed)
    free = np.maximum(graph.histograms - inside - outside, 0)
    object_area, background_area = inside.sum(axis=1), outside.sum(axis=1)
    seeds_lead = prompt.box is None and object_area.any()
    if seeds_lead:
        prior = priors.from_seeds(graph, likelihoods, inside, outside)
    else:
        prior = priors.from_saliency(graph, likelihoods, prompt.box, outside)
        prior = _amended(prior, _corrections(graph, prompt), tuning.CORRECTION)
        # A superpixel that the box only clips may go either way.
        background_area[background_area < tuning.CLIPPED * graph.areas] = 0
    held = 1e3 * (object_area - background_area)

    rough = expit(prior).astype(np.float32)
    for _ in range(tuning.ROUNDS):
        scores = likelihoods.scores(inside + free * rough[:, None], tuning.ROUGH_COLOURS)
        gains = held + (free * scores).sum(axis=1) + tuning.ROUGH_PRIOR * prior * free.sum(axis=1)
        for bonus in (0,) if object_area.any() and outside.any() else tuning.BONUSES:
            rough = _cut(graph, gains + bonus * graph.areas)
            if rough[object_area == 0].any():
                break
        if seeds_lead:
            rough = _parts_holding(graph, rough, object_area > 0)

    scores = likelihoods.scores(inside + free * rough[:, None], tuning.FINE_COLOURS)
    if seeds_lead:
        scores += tuning.SEED_COLOURS * likelihoods.ratios(inside.sum(axis=0), outside.sum(axis=0))
    place = tuning.PULL * _depth(graph, rough) + tuning.FINE_PRIOR * prior[graph.coarse_labels]
    return enlarge(place.astype(np.float32), graph.lattice.shape), scores


def _marked(graph: SuperpixelGraph, states: States) -> tuple[Floats, Floats]:
    return graph.histograms_of(states == IN), graph.histograms_of(states == OUT)


def _corrections(graph: SuperpixelGraph, prompt: Prompt) -> Floats:
    if prompt.seeds is None or not prompt.seeds.any():
        return np.zeros(len(graph.areas))
    return priors.corrections(graph, *_marked(graph, prompt.seeds))


def _amended(belief: Floats, pull: Floats, sure: float) -> Floats:
    """Move a signed belief towards +-`sure` as far as seeds reach, however strong it was."""
    amended: Floats = belief + np.minimum(tuning.REACH * np.abs(pull), 1) ** 2 * (
        np.sign(pull) * sure - belief
    )
    return amended


def _cut(graph: SuperpixelGraph, gains: Floats) -> Mask:
    problem = Problem(
        -gains, edges=graph.pairs, edge_weights=tuning.ROUGH_SMOOTHNESS * graph.boundaries
    )
    return minimize(problem, presolve=False, certify=False).mask


def _parts_holding(graph: SuperpixelGraph, mask: Mask, seeded: Mask) -> Mask:
    """Keep the connected parts of a mask that hold a seed."""
    links = graph.pairs[mask[graph.pairs].all(axis=1)]
    adjacency = sparse.coo_array((np.ones(len(links)), links.T), shape=2 * mask.shape)
    _, part = connected_components(adjacency, directed=False)
    return mask & np.isin(part, part[seeded])


def _depth(graph: SuperpixelGraph, mask: Mask) -> Floats:
    """Measure how far inside a mask each coarse cell is. Outside, the depth is negative."""
    cells = mask[graph.coarse_labels]
    if cells.all() or not cells.any():
        return np.where(cells, tuning.NO_OUTLINE, -tuning.NO_OUTLINE)
    steps = graph.coarse.steps
    # Cells on either side of the outline are a step from the other label.
    distances = ndimage.distance_transform_edt(~find_boundaries(cells), steps) + steps.min()
    depth: Floats = np.where(cells, distances, -distances)
    return depth
