"""A first, coarse graph cut that labels whole superpixels.

It is cheap enough to alternate with the colour histograms, as GrabCut does on pixels (Rother,
Kolmogorov and Blake, SIGGRAPH 2004). The full-size problem is then solved only once.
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
from .likelihoods import soft_logit
from .seeds import GraphSeeds


class CoarseCut(NamedTuple):
    """The superpixels that were labelled object, their prior logits, and the object's colours."""

    chosen: Mask
    prior: Floats
    # The part of each superpixel's histogram that is object, and the object's global histogram.
    inside: Floats
    total: Floats


def from_seeds(graph: SuperpixelGraph, seeds: GraphSeeds, excluded: Floats) -> CoarseCut:
    """Find the superpixels that are connected to the object seeds."""
    prior = priors.from_seeds(graph, seeds)
    free = np.maximum(graph.histograms - seeds.inside - seeds.outside - excluded, 0)
    constant = _hard_gains(graph, seeds, excluded) + params.PRIOR_WEIGHT * prior * free.sum(axis=1)
    inside = seeds.inside + free * expit(prior).astype(np.float32)[:, None]
    for _ in range(params.ROUNDS):
        gains = constant + (free * graph.likelihoods.scores(inside, params.WIDE)).sum(axis=1)
        if seeds.has_background.any():
            chosen = _cut(graph, gains)
        else:
            chosen = _nonempty_cut(graph, gains, ~seeds.has_object)
        components = graph.components(chosen)
        chosen &= np.isin(components, components[seeds.has_object])
        inside = seeds.inside + free * chosen[:, None]
    return CoarseCut(chosen, prior, inside, inside.sum(axis=0))


def from_saliency(
    graph: SuperpixelGraph, box: Slices | None, seeds: GraphSeeds, excluded: Floats
) -> CoarseCut:
    """Find the salient object in the box or the image, and then correct it with the seeds.

    The seeds are applied after the global histograms are fixed, so their effect is local.
    """
    prior = priors.from_saliency(graph, box, excluded)
    free = np.maximum(graph.histograms - excluded, 0)
    area, fixed = free.sum(axis=1), _hard_gains(graph, GraphSeeds(graph, None), excluded)
    inside = free * expit(prior).astype(np.float32)[:, None]
    for _ in range(params.ROUNDS):
        colours = (free * graph.likelihoods.scores(inside, params.WIDE)).sum(axis=1)
        gains = colours + params.PRIOR_WEIGHT * prior * area
        chosen = _nonempty_cut(graph, fixed + gains, area > 0)
        inside = free * chosen[:, None]
    total = inside.sum(axis=0)
    if seeds.seeded.any():
        gains = area * seeds.override(gains / (area + 1e-12))
        chosen = _cut(graph, _hard_gains(graph, seeds, excluded) + gains)
        inside = seeds.inside + np.maximum(free - seeds.inside - seeds.outside, 0) * chosen[:, None]
    return CoarseCut(chosen, seeds.override(prior), inside, total)


def from_noisy_map(
    graph: SuperpixelGraph, histograms: Floats, seeds: GraphSeeds, excluded: Floats
) -> CoarseCut:
    """Find the solid object in a noisy probability map, given the histograms weighted by it."""
    mean = (histograms.sum(axis=1) / graph.areas).clip(0, 1)
    cues = priors.from_saliency(graph, None, excluded) - params.IN_IMAGE.bias / 2
    saliency = np.clip(params.NOISY_SALIENCY * cues, -params.MAX_SALIENCY, params.MAX_SALIENCY)
    prior = seeds.override(soft_logit(mean, params.NOISY_EPSILON) + saliency)
    gains = _hard_gains(graph, seeds, excluded) + prior * graph.areas
    chosen = _nonempty_cut(graph, gains, mean > 0.5)
    inside = np.maximum(graph.histograms - excluded, 0) * chosen[:, None]
    return CoarseCut(chosen, prior, inside, inside.sum(axis=0))


def signed_distance(graph: SuperpixelGraph, mask: Mask) -> Floats:
    """Return each coarse cell's distance from a mask's outline: positive inside, else negative."""
    cells = mask[graph.coarse_labels]
    if cells.all() or not cells.any():
        return np.where(cells, params.WIDE, -params.NARROW)
    steps = graph.coarse.steps
    # Cells next to the outline are one step away from the other label.
    distances = ndimage.distance_transform_edt(~find_boundaries(cells), steps) + steps.min()
    return np.asarray(np.where(cells, distances, -distances))


def _hard_gains(graph: SuperpixelGraph, seeds: GraphSeeds, excluded: Floats) -> Floats:
    """Return gains that force the labels of seeded and excluded superpixels."""
    is_excluded = excluded.sum(axis=1) > graph.areas / 2
    return np.where(seeds.seeded, seeds.balance, -1.0 * is_excluded)


def _nonempty_cut(graph: SuperpixelGraph, gains: Floats, candidates: Mask) -> Mask:
    """Increase the bias towards the object until the cut selects one of the candidates."""
    for bias in params.BIASES:
        chosen = _cut(graph, gains + bias * graph.areas)
        if chosen[candidates].any():
            break
    return chosen


def _cut(graph: SuperpixelGraph, gains: Floats) -> Mask:
    affinity = np.exp(-params.CUT_BETA * graph.contrasts)
    weights = params.CUT_SMOOTHNESS * graph.boundaries * affinity
    problem = Problem(-gains, edges=graph.pairs, edge_weights=weights)
    return minimize(problem, presolve=False, certify=False).mask
