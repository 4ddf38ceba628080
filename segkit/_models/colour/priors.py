"""Where the object is likely to be, as log odds for each superpixel, from the prompt alone."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ..._core.arrays import Floats, Mask, Slices
from . import params
from .graph import SuperpixelGraph
from .likelihoods import Likelihoods
from .seeds import GraphSeeds


def from_seeds(graph: SuperpixelGraph, likelihoods: Likelihoods, seeds: GraphSeeds) -> Floats:
    """Weigh which seeds a superpixel is joined to, looks like and is near.

    The frame is always a weak background seed. So the first true one, like every later one, adds
    to what was known and does not replace it.
    """
    frame = _trust_in_frame(graph)
    frame_colours = _colours(graph, frame * graph.frame)
    absorption = params.MARKED * seeds.marked
    reached = graph.walks.expected(
        absorption + params.FRAME_LEAK * frame, absorption * (1 + seeds.leaning) / 2
    ).clip(0, 1)
    walk = np.log((reached + params.SUREST) / (1 + params.SUREST - reached))
    unlike_frame = likelihoods.compare(graph.histograms.sum(axis=0), frame_colours)

    def nearness(measure: Callable[[SuperpixelGraph, Mask], Floats], handicap: float) -> Floats:
        to_object = measure(graph, seeds.has_object)
        to_background = measure(graph, graph.frame > 0) + handicap
        if seeds.has_background.any():
            to_background = np.minimum(to_background, measure(graph, seeds.has_background))
        return (to_background - to_object) / (to_background + to_object + 1e-9)

    near = nearness(distance, params.FRAME_HANDICAP)
    near += nearness(contrast_crossed, params.FRAME_HANDICAP_BY_PATH)
    odds: Floats = params.WALK * walk + params.NEARNESS * near + params.SEED_BIAS
    # A stroke crosses several colours, so it vouches for more of what is unlike the frame.
    longest = np.bincount(graph.parts(seeds.has_object), graph.areas * seeds.has_object).max()
    drawn = min(longest / params.STROKE, 1) ** 2
    unseen = (1 + drawn) * params.FRAME_COLOUR * unlike_frame + drawn * params.DRAWN
    # Seeds that show every colour leave the frame nothing to say.
    return odds + np.float32(1 - seeds.thoroughness) * unseen


def from_saliency(
    graph: SuperpixelGraph, likelihoods: Likelihoods, box: Slices | None, outside: Floats
) -> Floats:
    """Favour what is cut off from the surroundings, unlike them, and central in box or frame."""
    if len(graph.palette) == 1:  # Nothing stands out in a flat image.
        return np.full(len(graph.areas), -params.CERTAIN)
    position = graph.positions_in(box)
    background_share = np.minimum(outside.sum(axis=1) / graph.areas, 1)
    open_area = graph.areas * (1 - background_share) + 1e-12
    excluded = background_share > 0.5
    frame = _trust_in_frame(graph)

    absorption = params.MARKED * excluded + params.FRAME_LEAK * frame
    steps_to_escape = graph.walks.expected(absorption, graph.walks.degrees + 1e-12)
    enclosure = _standardised(np.log(steps_to_escape), open_area)
    exits = excluded if excluded.any() else frame > frame.max() / 2
    barrier = _standardised(np.log(contrast_crossed(graph, exits) + 0.5), open_area)

    surroundings = _colours(graph, frame * graph.frame)
    if box:
        # What lies just outside the box says most about the background inside it.
        beyond = (np.abs(position).max(axis=1) - 1).clip(0, 10)
        surroundings = np.exp(-beyond / params.SURROUNDINGS) @ outside + 1e-3 * surroundings
    contents = np.maximum(graph.histograms - outside, 0).sum(axis=0) + 1e-20
    colour = likelihoods.compare(contents, surroundings @ graph.resemblance)
    overlap = float(contents[surroundings > 0].sum() / contents.sum()) if box else 1.0

    centre = np.sum(1 / 3 - position.clip(-2, 2) ** 2, axis=1)
    weights = params.IN_BOX if box else params.IN_FRAME
    odds: Floats = (
        weights.enclosure * enclosure
        + weights.barrier * barrier
        + weights.colour * colour
        + weights.centre * centre
    )
    return odds + weights.bias + params.CERTAIN * max(0.0, 1 - overlap / params.FILLED)


def _trust_in_frame(graph: SuperpixelGraph) -> Floats:
    """Say how surely each superpixel is background for being on the frame, from 0 to 1."""
    trust: Floats = (graph.frame - (1 - params.FOOTING) * graph.footing) / (graph.frame + 1e-12)
    return trust


def _colours(graph: SuperpixelGraph, weights: Floats) -> Floats:
    return (weights / graph.areas) @ graph.histograms


def _standardised(values: Floats, weights: Floats) -> Floats:
    centred = values - np.average(values, weights=weights)
    scaled: Floats = centred / (np.sqrt(np.average(centred**2, weights=weights)) + 1e-6)
    return scaled


def contrast_crossed(graph: SuperpixelGraph, targets: Mask) -> Floats:
    """Sum the contrasts along the easiest path from each superpixel to a target."""
    ends, count = graph.pairs.T.astype(np.int32), len(graph.areas)
    costs = sparse.csr_array((graph.contrasts + params.STRIDE, ends), shape=(count, count))
    totals: Floats = dijkstra(costs, False, np.flatnonzero(targets), min_only=True)
    return totals


def distance(graph: SuperpixelGraph, targets: Mask) -> Floats:
    """Measure the straight length from each superpixel to the nearest target."""
    distances: Floats = KDTree(graph.centres[targets]).query(graph.centres)[0]
    return distances
