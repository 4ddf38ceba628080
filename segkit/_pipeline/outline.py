"""The energy of a photograph's final cut, which follows the outline at full resolution.

A first cut, with strong edges, decides what the object is. But strong edges on four neighbours make
staircases and drop thin parts. So the refiner predicts steep logits along that cut's outline, and
they become the unaries of a second energy, whose edges are weak.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._core import arrays
from .._core.arrays import IN, OUT, Array, Floats, Ints, Mask, Slices, neighbours
from .._models.refiner.outline import MAX_LOGIT, following, refined
from .._scene import params as shared
from .._scene.scene import Scene, reduction_of
from .._scene.small_components import mute_specks
from .._solver.minimize import minimize
from .corrections.replay import Step
from .energy import Smoothing, build_problem

# The weight of an edge in flat colour in the second energy, in logits, at any resolution.
EDGE_WEIGHT = 0.75
# Logits a pixel. Where the model's logits are this steep, the first cut's edges are halved.
STEEP = 0.7
# Pixels. The refiner starts at the finest scale at which the object's box has at most this area.
FIRST_AREA = 1_600_000
# Pixels. A correction also redraws the outline this far around what it changed.
MARGIN = 3
# Logits. If nine tenths of the unaries are weaker than this, the model has seen no object.
WEAK = 2.5


class _Change(NamedTuple):
    """What a step does: its first cut as packed bits, and the new unaries of a window."""

    mask: Array
    window: Slices
    unaries: Floats


class OutlineRefinement:
    """Computes the second energy's unaries. It caches the last prompt's steps, to save time."""

    def __init__(self, scene: Scene, smoothing: Smoothing, keep_specks: bool) -> None:
        self._image, self._smoothing = scene.rgb, smoothing
        self._reduction = reduction_of(scene)
        self._superpixels = None if keep_specks else scene.superpixels
        self._cache: dict[bytes, _Change] = {}

    def unaries(self, steps: Iterable[Step]) -> Floats:
        """Refine step by step, so that a correction keeps its reach and its direction."""
        unaries, changes = np.zeros(self._image.shape[:2], np.float32), {}
        previous: tuple[Step, _Change] | None = None
        for step in steps:
            change = self._cache.get(step.key) or self._change(step, unaries, previous)
            unaries[change.window], changes[step.key] = change.unaries, change
            previous = step, change
        self._cache = changes
        return unaries

    def _change(self, step: Step, old: Floats, previous: tuple[Step, _Change] | None) -> _Change:
        first, fixed = step.unaries.copy(), step.prompt.fixed
        if self._superpixels is not None:
            mute_specks(first, self._superpixels, step.prompt.seeds)
        mask = _first_cut(first, self._smoothing, fixed)
        logits = np.where(fixed, np.where(fixed == IN, MAX_LOGIT, -MAX_LOGIT), -first)
        new, window = -self._refined(mask, logits), arrays.whole(mask.shape)
        if previous:
            before = np.unpackbits(previous[1].mask, count=mask.size).reshape(mask.shape)
            changed = (step.unaries != previous[0].unaries) | (mask != before)
            changed = ndimage.maximum_filter(changed, 2 * MARGIN + 1)
            window = next(arrays.trimmed([window], changed), arrays.whole((0, 0)))
            one_way = np.maximum if step.label == OUT else np.minimum
            new = np.where(changed[window], one_way(old[window], new[window]), old[window])
        return _Change(np.packbits(mask), window, new.astype(np.float16))

    def _refined(self, mask: Mask, logits: Floats) -> Floats:
        if 4 * _box_area(mask) <= FIRST_AREA and self._reduction > 1:
            # The first scale is finer than this reduced copy, so it is left to the tiles.
            return following(mask, logits)
        return refined_logits(self._image, mask, logits)


def refined_logits(image: Array, mask: Mask, logits: Floats) -> Floats:
    """Return steep logits along the outline of a mask that was cut from `logits`."""
    halvings = math.ceil(math.log(max(_box_area(mask) / FIRST_AREA, 1), 4))
    return refined(image, mask, logits, 1 << halvings)


def _box_area(mask: Mask) -> int:
    return sum(mask[box].size for box in ndimage.find_objects(mask.view(np.uint8)))


def weakened(smoothing: Smoothing) -> Smoothing:
    """Scale the edges of the first energy, which grow with the image's side, for the second."""
    factor = min(EDGE_WEIGHT / (shared.SMOOTHNESS * smoothing.regions.size**0.5), 1)
    return smoothing._replace(edges=[weights * np.float32(factor) for weights in smoothing.edges])


def _first_cut(unaries: Floats, smoothing: Smoothing, fixed: Ints) -> Mask:
    """Cut with edges that give way where the model knows the outline to a pixel."""
    if np.mean(np.abs(unaries) < WEAK) > 0.9:
        # Such a cut is very slow, and a blur is as good a guide for the refiner.
        blurred = ndimage.uniform_filter(unaries, max(unaries.shape) // 30 + 1)
        return np.asarray(np.where(fixed, fixed == IN, blurred < 0))
    smooth = ndimage.uniform_filter(unaries, 3)
    squares = sum(np.square(ndimage.correlate1d(smooth, [-0.5, 0, 0.5], axis)) for axis in (0, 1))
    share = 1 / (1 + np.square(squares / np.float32(STEEP**2)))
    edges = [weights * share[neighbours(axis)[0]] for axis, weights in enumerate(smoothing.edges)]
    problem = build_problem(unaries, smoothing._replace(edges=edges), fixed)
    return minimize(problem, certify=False, tile_size=max(unaries.shape)).mask
