"""Where the object is likely to be, as log odds for each superpixel, from the prompt alone."""

import numpy as np
from scipy.spatial import KDTree

from ..._core.arrays import Floats, Mask, Slices
from . import tuning
from .graph import SuperpixelGraph
from .likelihoods import Likelihoods


def from_seeds(
    graph: SuperpixelGraph, likelihoods: Likelihoods, inside: Floats, outside: Floats
) -> Floats:
    """Weigh which seeds a superpixel is joined to, looks like and is near, given their colours."""
    on_frame = graph.frame > 0
    share = _object_share(inside, outside)
    has_object, has_background = inside.sum(axis=1) > 0, outside.sum(axis=1) > 0
    absorption = tuning.MARKED * (has_object | has_background)
    if has_background.any():
        leak, background = tuning.SEED_FRAME_LEAK, outside.sum(axis=0)
    else:
        leak, background, has_background = tuning.FRAME_LEAK, _frame_colours(graph), on_frame
    reached = graph.walks.expected(absorption + leak * on_frame, absorption * share).clip(0, 1)

    unlike_frame = likelihoods.compare(graph.histograms.sum(axis=0), _frame_colours(graph))
    to_object, to_background = _distance(graph, has_object), _distance(graph, has_background)
    odds: Floats = (
        tuning.WALK * np.log((reached + tuning.WALK_DOUBT) / (1 + tuning.WALK_DOUBT - reached))
        + tuning.SEED_COLOUR * likelihoods.compare(inside.sum(axis=0), background)
        + tuning.NEARNESS * (to_background - to_object) / (to_background + to_object + 1e-9)
        + tuning.FRAME_COLOUR * unlike_frame
    )
    return odds + tuning.SEED_BIAS


def from_saliency(
    graph: SuperpixelGraph, likelihoods: Likelihoods, box: Slices | None, outside: Floats
) -> Floats:
    """Favour what is cut off from the surroundings, unlike them, and central in box or frame."""
    if len(graph.palette) == 1:  # Nothing stands out in a flat picture.
        return np.full(len(graph.areas), -tuning.CERTAIN)
    corners = [
        (side.start, side.stop) for side in box or [slice(0, n) for n in graph.lattice.shape]
    ]
    low, high = np.array(corners).T * graph.lattice.steps
    # The box runs from -1 to 1.
    position = (2 * graph.centres - low - high) / (high - low)
    background_share = np.minimum(outside.sum(axis=1) / graph.areas, 1)
    open_area = graph.areas * (1 - background_share) + 1e-12

    absorption = tuning.MARKED * (background_share > 0.5) + tuning.FRAME_LEAK * (graph.frame > 0)
    steps_to_escape = graph.walks.expected(absorption, graph.walks.degrees + 1e-12)
    enclosure = np.log(steps_to_escape)
    enclosure -= np.average(enclosure, weights=open_area)
    enclosure /= np.sqrt(np.average(enclosure**2, weights=open_area)) + 1e-6

    # What lies just outside the box says most about the background inside it.
    closeness = np.exp(-(np.abs(position).max(axis=1) - 1).clip(0, 10) / tuning.SURROUNDINGS)
    surroundings = (
        closeness @ outside + 1e-3 * _frame_colours(graph) if box else _frame_colours(graph)
    )
    contents = np.maximum(graph.histograms - outside, 0).sum(axis=0) + 1e-20
    colour = likelihoods.compare(contents, surroundings)
    overlap = float(contents[surroundings > 0].sum() / contents.sum()) if box else 1.0

    centre = np.sum(1 / 3 - position.clip(-2, 2) ** 2, axis=1)
    weights = tuning.IN_BOX if box else tuning.IN_FRAME
    odds: Floats = weights.enclosure * enclosure + weights.colour * colour + weights.centre * centre
    return odds + weights.bias + tuning.CERTAIN * max(0.0, 1 - overlap / tuning.FILLED)


def corrections(graph: SuperpixelGraph, inside: Floats, outside: Floats) -> Floats:
    """Spread seeds that amend another prompt up to the nearest edges: 1 object, -1 background."""
    absorption = tuning.MARKED * (inside + outside).any(axis=1)
    fading = tuning.FADING * graph.walks.degrees + 1e-4
    sign = 2 * _object_share(inside, outside) - 1
    return graph.walks.expected(absorption + fading, absorption * sign)


def _object_share(inside: Floats, outside: Floats) -> Floats:
    share: Floats = inside.sum(axis=1) / ((inside + outside).sum(axis=1) + 1e-20)
    return share


def _frame_colours(graph: SuperpixelGraph) -> Floats:
    return (graph.frame / graph.areas) @ graph.histograms


def _distance(graph: SuperpixelGraph, targets: Mask) -> Floats:
    distances: Floats = KDTree(graph.centres[targets]).query(graph.centres)[0]
    return distances
