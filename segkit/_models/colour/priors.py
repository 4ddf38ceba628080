"""Spatial priors of the colour model: the logit that each superpixel is part of the object."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ..._core.arrays import Floats, Mask, Slices
from . import params
from .graph import SuperpixelGraph
from .likelihoods import soft_logit
from .seeds import GraphSeeds


def from_seeds(graph: SuperpixelGraph, seeds: GraphSeeds) -> Floats:
    """Score each superpixel by random walks, distances and colours, relative to the seeds.

    The image border always acts as a weak background seed. So the first real background seed adds
    to the evidence, like every later one, and does not replace it.
    """
    border = _border_weights(graph)
    border_colours = _colours(graph, border * graph.border)
    absorption = params.SEED_RATE * seeds.seeded
    rewards = absorption * (1 + seeds.balance) / 2
    reached = graph.walker.solve(absorption + params.BORDER_RATE * border, rewards).clip(0, 1)
    unlike_border = graph.compare(graph.histograms.sum(axis=0), border_colours)

    def relative(measure: Callable[[SuperpixelGraph, Mask], Floats], offset: float) -> Floats:
        to_object = measure(graph, seeds.has_object)
        to_background = measure(graph, graph.border > 0) + offset
        if seeds.has_background.any():
            to_background = np.minimum(to_background, measure(graph, seeds.has_background))
        return (to_background - to_object) / (to_background + to_object + 1e-9)

    near = relative(_euclidean_distance, params.EUCLIDEAN_OFFSET)
    near += relative(_geodesic_distance, params.GEODESIC_OFFSET)
    walk = params.WALK_WEIGHT * soft_logit(reached)
    logits: Floats = walk + params.DISTANCE_WEIGHT * near + params.SEED_BIAS
    # A long stroke crosses several colours, so more of what differs from the border is object.
    longest = np.bincount(graph.components(seeds.has_object), graph.areas * seeds.has_object).max()
    stroke = min(longest / params.LONG_STROKE, 1) ** 2
    by_colour = (1 + stroke) * params.BORDER_COLOUR * unlike_border + stroke * params.STROKE_BIAS
    # If the seeds cover every colour, the border's colours add no information.
    return logits + np.float32(1 - seeds.coverage) * by_colour


def from_saliency(graph: SuperpixelGraph, box: Slices | None, outside: Floats) -> Floats:
    """Favour superpixels that are enclosed by edges, unlike the surroundings, and central."""
    if len(graph.palette) == 1:  # Nothing is salient in a uniform image.
        return np.full(len(graph.areas), -params.CERTAIN)
    position = graph.positions_in(box)
    outside_fraction = np.minimum(outside.sum(axis=1) / graph.areas, 1)
    free_area = graph.areas * (1 - outside_fraction) + 1e-12
    excluded = outside_fraction > 0.5
    border = _border_weights(graph)

    absorption = params.SEED_RATE * excluded + params.BORDER_RATE * border
    steps_to_escape = graph.walker.solve(absorption, graph.walker.degrees + 1e-12)
    enclosure = _standardised(np.log(steps_to_escape), free_area)
    exits = excluded if excluded.any() else border > border.max() / 2
    geodesic = _standardised(np.log(_geodesic_distance(graph, exits) + 0.5), free_area)

    surroundings = _colours(graph, border * graph.border)
    if box:
        # The pixels just outside the box are the best sample of the background inside it.
        beyond = (np.abs(position).max(axis=1) - 1).clip(0, 10)
        surroundings = np.exp(-beyond / params.SURROUNDINGS) @ outside + 1e-3 * surroundings
    contents = np.maximum(graph.histograms - outside, 0).sum(axis=0) + 1e-20
    colour = graph.compare(contents, surroundings @ graph.similarity)

    centre = np.sum(1 / 3 - position.clip(-2, 2) ** 2, axis=1)
    weights = params.IN_BOX if box else params.IN_IMAGE
    logits: Floats = weights.enclosure * enclosure + weights.geodesic * geodesic
    return np.asarray(logits + weights.colour * colour + weights.centre * centre + weights.bias)


def _border_weights(graph: SuperpixelGraph) -> Floats:
    """Return how strongly the image border marks each superpixel as background, from 0 to 1."""
    discounted = graph.border - (1 - params.BOTTOM_WEIGHT) * graph.bottom
    return np.asarray(discounted / (graph.border + 1e-12))


def _colours(graph: SuperpixelGraph, weights: Floats) -> Floats:
    return (weights / graph.areas) @ graph.histograms


def _standardised(values: Floats, weights: Floats) -> Floats:
    centred = values - np.average(values, weights=weights)
    return np.asarray(centred / (np.sqrt(np.average(centred**2, weights=weights)) + 1e-6))


def _geodesic_distance(graph: SuperpixelGraph, targets: Mask) -> Floats:
    """Return the sum of contrasts along the shortest path from each superpixel to a target."""
    ends, count = graph.pairs.T.astype(np.int32), len(graph.areas)
    costs = sparse.csr_array((graph.contrasts + params.STEP_COST, ends), shape=(count, count))
    return np.asarray(dijkstra(costs, False, np.flatnonzero(targets), min_only=True))


def _euclidean_distance(graph: SuperpixelGraph, targets: Mask) -> Floats:
    return np.asarray(KDTree(graph.centres[targets]).query(graph.centres)[0])
