"""The rough cut, which labels whole superpixels.

That is cheap enough to alternate with the colour histograms, as GrabCut does with pixels, so the
full-size problem is solved only once.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit
from skimage.segmentation import find_boundaries

from ..._core.arrays import Floats, Mask, Slices
from ..._solver.minimize import minimize
from ..._solver.problem import Problem
from . import params, priors
from .graph import SuperpixelGraph
from .likelihoods import Likelihoods
from .seeds import GraphSeeds


class CoarseCut(NamedTuple):
    """The chosen superpixels, the prior behind them, and what they say of the object's colours."""

    chosen: Mask
    prior: Floats
    # The part of each superpixel's histogram that is object, and the object's global histogram.
    inside: Floats
    overall: Floats


def from_seeds(
    graph: SuperpixelGraph, likelihoods: Likelihoods, seeds: GraphSeeds, excluded: Floats
) -> CoarseCut:
    """Find what is joined to the object seeds."""
    prior = priors.from_seeds(graph, likelihoods, seeds)
    free = np.maximum(graph.histograms - seeds.inside - seeds.outside - excluded, 0)
    steady = _held(graph, seeds, excluded) + params.ROUGH_PRIOR * prior * free.sum(axis=1)
    inside = seeds.inside + free * expit(prior).astype(np.float32)[:, None]
    for _ in range(params.ROUNDS):
        gains = steady + (free * likelihoods.scores(inside, params.WIDE)).sum(axis=1)
        if seeds.has_background.any():
            chosen = _cut(graph, gains)
        else:
            chosen = _cut_something(graph, gains, ~seeds.has_object)
        parts = graph.parts(chosen)
        chosen &= np.isin(parts, parts[seeds.has_object])
        inside = seeds.inside + free * chosen[:, None]
    return CoarseCut(chosen, prior, inside, inside.sum(axis=0))


def from_saliency(
    graph: SuperpixelGraph,
    likelihoods: Likelihoods,
    box: Slices | None,
    seeds: GraphSeeds,
    excluded: Floats,
) -> CoarseCut:
    """Find what stands out in the box or the image, and then let seeds correct it.

    The seeds come too late to change the global histograms, so they act only nearby.
    """
    prior = priors.from_saliency(graph, likelihoods, box, excluded)
    free = np.maximum(graph.histograms - excluded, 0)
    area, held = free.sum(axis=1), _held(graph, GraphSeeds.of(graph, None), excluded)
    inside = free * expit(prior).astype(np.float32)[:, None]
    for _ in range(params.ROUNDS):
        colours = (free * likelihoods.scores(inside, params.WIDE)).sum(axis=1)
        gains = colours + params.ROUGH_PRIOR * prior * area
        chosen = _cut_something(graph, held + gains, area > 0)
        inside = free * chosen[:, None]
    overall = inside.sum(axis=0)
    if seeds.marked.any():
        gains = area * seeds.amend(gains / (area + 1e-12))
        chosen = _cut(graph, _held(graph, seeds, excluded) + gains)
        inside = seeds.inside + np.maximum(free - seeds.inside - seeds.outside, 0) * chosen[:, None]
    return CoarseCut(chosen, seeds.amend(prior), inside, overall)


def from_belief(
    graph: SuperpixelGraph,
    likelihoods: Likelihoods,
    believed: Floats,
    seeds: GraphSeeds,
    excluded: Floats,
) -> CoarseCut:
    """Find the solid body in a noisy map, from the part of each histogram that it believes."""
    share = (believed.sum(axis=1) / graph.areas).clip(0, 1)
    odds = np.log((share + params.NOISY_SUREST) / (1 + params.NOISY_SUREST - share))
    salient = priors.from_saliency(graph, likelihoods, None, excluded) - params.IN_FRAME.bias / 2
    sway = np.clip(params.NOISY_SALIENCY * salient, -params.NOISY_SWAY, params.NOISY_SWAY)
    prior = seeds.amend(odds + sway)
    chosen = _cut_something(graph, _held(graph, seeds, excluded) + prior * graph.areas, share > 0.5)
    inside = np.maximum(graph.histograms - excluded, 0) * chosen[:, None]
    return CoarseCut(chosen, prior, inside, inside.sum(axis=0))


def depth(graph: SuperpixelGraph, mask: Mask) -> Floats:
    """Measure how far inside a mask each coarse cell is. Outside, the depth is negative."""
    cells = mask[graph.coarse_labels]
    if cells.all() or not cells.any():
        return np.where(cells, params.WIDE, -params.NARROW)
    steps = graph.coarse.steps
    # Cells on either side of the outline are a step from the other label.
    distances = ndimage.distance_transform_edt(~find_boundaries(cells), steps) + steps.min()
    depths: Floats = np.where(cells, distances, -distances)
    return depths


def _held(graph: SuperpixelGraph, seeds: GraphSeeds, excluded: Floats) -> Floats:
    """Return gains that no colour or boundary outweighs, for the seeded and the excluded."""
    beyond = excluded.sum(axis=1) > graph.areas / 2
    return np.where(seeds.marked, seeds.leaning, -1.0 * beyond)


def _cut_something(graph: SuperpixelGraph, gains: Floats, candidates: Mask) -> Mask:
    """Favour the object more and more, until the cut takes one of the candidates."""
    for bonus in params.BONUSES:
        chosen = _cut(graph, gains + bonus * graph.areas)
        if chosen[candidates].any():
            break
    return chosen


def _cut(graph: SuperpixelGraph, gains: Floats) -> Mask:
    affinity = np.exp(-params.ROUGH_CONTRAST * graph.contrasts)
    weights = params.ROUGH_SMOOTHNESS * graph.boundaries * affinity
    problem = Problem(-gains, edges=graph.pairs, edge_weights=weights)
    return minimize(problem, presolve=False, certify=False).mask
