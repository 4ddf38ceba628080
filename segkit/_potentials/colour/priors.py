"""Where the object is likely to be, as log odds for each superpixel, from the prompt alone."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..._core.arrays import Floats, Mask, Slices
from .graph import SuperpixelGraph
from .likelihoods import ColourModels

# The rates at which a walker is absorbed by a marked superpixel, and by one on the frame.
MARKED = 2.0
FRAME_LEAK = 0.1
# With background seeds to go by, the frame counts for less.
SEED_FRAME_LEAK = 0.01
# How far beyond a box its surroundings fade, in halves of its side.
SURROUNDINGS = 0.2
# The share of walkers lost at each step, on their way to a seed that amends another prompt.
FADING = 0.02
# If less than this share of its colours is also found around it, a box is all object.
FILLED = 0.03


@dataclass(frozen=True)
class Saliency:
    """The weights of the cues for an object that nobody has pointed at."""

    enclosure: float
    colour: float
    centre: float
    bias: float


IN_BOX = Saliency(enclosure=2.9, colour=0.35, centre=0.6, bias=-1.4)
IN_FRAME = Saliency(enclosure=1.1, colour=0.4, centre=1.3, bias=-1.9)
# The weights of the cues for an object that has seeds.
WALK = 0.4
SEED_COLOUR = 0.4
NEARNESS = 4.4
FRAME_COLOUR = 0.7
SEED_BIAS = -1.5


def from_seeds(
    scene: SuperpixelGraph, models: ColourModels, inside: Floats, outside: Floats
) -> Floats:
    """Weigh which seeds a superpixel is joined to, looks like and is near, given their colours."""
    on_frame = scene.frame > 0
    share = _object_share(inside, outside)
    has_object, has_background = inside.sum(axis=1) > 0, outside.sum(axis=1) > 0
    absorption = MARKED * (has_object | has_background)
    if has_background.any():
        leak, background = SEED_FRAME_LEAK, outside.sum(axis=0)
    else:
        leak, background, has_background = FRAME_LEAK, _frame_colours(scene), on_frame
    reached = scene.walks.expected(absorption + leak * on_frame, absorption * share).clip(0, 1)

    to_object, to_background = _distance(scene, has_object), _distance(scene, has_background)
    odds: Floats = (
        WALK * np.log((reached + 0.004) / (1.004 - reached))
        + SEED_COLOUR * models.compare(inside.sum(axis=0), background)
        + NEARNESS * (to_background - to_object) / (to_background + to_object + 1e-9)
        + FRAME_COLOUR * models.compare(scene.histograms.sum(axis=0), _frame_colours(scene))
    )
    return odds + SEED_BIAS


def from_saliency(
    scene: SuperpixelGraph, models: ColourModels, box: Slices | None, outside: Floats
) -> Floats:
    """Favour what is cut off from the surroundings, unlike them, and central in box or frame."""
    if len(scene.palette) == 1:  # Nothing stands out in a flat picture.
        return np.full(len(scene.areas), -10.0)
    corners = [(side.start, side.stop) for side in box or [slice(0, n) for n in scene.grid.shape]]
    low, high = np.array(corners).T * scene.grid.steps
    # The box runs from -1 to 1.
    position = (2 * scene.centres - low - high) / (high - low)
    background_share = np.minimum(outside.sum(axis=1) / scene.areas, 1)
    open_area = scene.areas * (1 - background_share) + 1e-12

    absorption = MARKED * (background_share > 0.5) + FRAME_LEAK * (scene.frame > 0)
    steps_to_escape = scene.walks.expected(absorption, scene.walks.degrees + 1e-12)
    enclosure = np.log(steps_to_escape)
    enclosure -= np.average(enclosure, weights=open_area)
    enclosure /= np.sqrt(np.average(enclosure**2, weights=open_area)) + 1e-6

    # What lies just outside the box says most about the background inside it.
    closeness = np.exp(-(np.abs(position).max(axis=1) - 1).clip(0, 10) / SURROUNDINGS)
    surroundings = (
        closeness @ outside + 1e-3 * _frame_colours(scene) if box else _frame_colours(scene)
    )
    contents = np.maximum(scene.histograms - outside, 0).sum(axis=0) + 1e-20
    colour = models.compare(contents, surroundings)
    overlap = float(contents[surroundings > 0].sum() / contents.sum()) if box else 1.0

    centre = np.sum(1 / 3 - position.clip(-2, 2) ** 2, axis=1)
    weights = IN_BOX if box else IN_FRAME
    odds: Floats = weights.enclosure * enclosure + weights.colour * colour + weights.centre * centre
    return odds + weights.bias + 10 * max(0.0, 1 - overlap / FILLED)


def corrections(scene: SuperpixelGraph, inside: Floats, outside: Floats) -> Floats:
    """Spread seeds that amend another prompt up to the nearest edges: 1 object, -1 background."""
    absorption = MARKED * (inside + outside).any(axis=1)
    fading = FADING * scene.walks.degrees + 1e-4
    sign = 2 * _object_share(inside, outside) - 1
    return scene.walks.expected(absorption + fading, absorption * sign)


def _object_share(inside: Floats, outside: Floats) -> Floats:
    share: Floats = inside.sum(axis=1) / ((inside + outside).sum(axis=1) + 1e-20)
    return share


def _frame_colours(scene: SuperpixelGraph) -> Floats:
    return (scene.frame / scene.areas) @ scene.histograms


def _distance(scene: SuperpixelGraph, targets: Mask) -> Floats:
    distances: Floats = KDTree(scene.centres[targets]).query(scene.centres)[0]
    return distances
