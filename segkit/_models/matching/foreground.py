"""Whether each pixel of a window is some object, by patches, colours, sprites and its place."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._core.arrays import Array, Floats, Ints, Slices
from ..._core.prompt import Prompt, unprompted
from ..._core.resample import enlarge
from ..._scene.scene import Scene
from ..._scene.small_components import mute_specks
from ..colour.model import ColourEncoding
from ..dino.crop_embedding import CropEmbedding
from ..dino.params import PATCHES
from . import params
from .frame_features import FrameFeatures, ReferenceFrame, bins_of, by_colours, by_patches
from .motion import WarpedLabels
from .nearest_object import NearestObject
from .templates import Template


class Foreground:
    """The guess must have an object in the window. `areas` is as for `rehomed`.

    `keenness` is how far patches can be trusted on each pixel, as they miss what is small.
    """

    def __init__(
        self,
        shot: FrameFeatures,
        window: Slices,
        guess: WarpedLabels,
        memories: Sequence[ReferenceFrame],
        areas: Ints,
        sprites: Mapping[int, Template],
    ) -> None:
        count, self.areas, self.sprites = len(areas) - 1, areas, sprites
        self.expected, say = guess.labels[window], guess.say[window]
        self.zones, self.bins = NearestObject.of(self.expected), bins_of(shot.rgb[window])
        self.colours = by_colours(memories, count)
        self.shot, self.window, self.memories = shot, window, memories
        self.keenness = np.zeros(self.expected.shape, np.float32)
        self._carried = params.CARRIED * np.where(self.expected > 0, say, -say)
        odds = (self._by_colours() + self._carried).clip(-params.SUREST, params.SUREST)
        if (glance := shot.glance(window)) is not None:
            # A large object that is nearly hidden is still known by its patches.
            seen = [self.expected, *(key.labels[key.window] for key in memories[:1])]
            fills = np.max([_fills(labels, count) for labels in seen], axis=0)
            self.keenness = _ramp(fills, params.FILLS)[self.zones.owners]
            odds += self.keenness * (
                self._by_patches(glance, by_patches(shot, window, memories, count)) - odds
            )
        odds = odds.clip(-params.SUREST, params.SUREST) + params.FITTING * self._by_sprites()
        self.odds: Floats = odds.clip(max=params.SUREST)

    def unaries(self, scene: Scene, keep_specks: bool) -> Floats:
        unaries = scene.once(ColourEncoding).sharpened(self.odds, unprompted(scene.shape))
        if not keep_specks:
            mute_specks(unaries, scene.superpixels, self.expected * (unaries < 0))
        pieces, count = ndimage.label(unaries < 0, np.ones((3, 3)))
        # Colour may redraw a piece, but does not start one.
        is_backed = (self.expected > 0) | ((self.odds > 0) & (self.zones.far <= params.REACH))
        is_kept = np.bincount(pieces[is_backed], minlength=count + 1) > 0
        unaries[~is_kept[pieces] & (pieces > 0)] *= -1
        return unaries

    def _by_colours(self) -> Floats:
        # The background is commoner, and saying so keeps a mask from creeping into it.
        shares = self.colours / self.colours[1:].sum().clip(1)
        inside, outside = shares[1:].sum(axis=0) + params.UNSEEN[0], shares[0] + params.UNSEEN[1]
        ratios = np.log(inside / outside).clip(-params.SUREST_COLOUR, params.SUREST_COLOUR)
        place = np.where(self.expected > 0, params.EXPECTED, -params.AWAY * self.zones.far)
        return np.asarray(params.COLOUR * ratios[self.bins] + place, np.float32)

    def _by_patches(self, glance: CropEmbedding, shares: Floats) -> Floats:
        """The head draws finer than a patch, but is heard only where it means the same thing."""
        shape = self.expected.shape
        odds = params.MATCHED * (enlarge(shares.sum(axis=0), shape) - 0.5)
        odds += self._carried
        logits = glance.logits(Prompt(None, None, expit(odds), np.zeros(shape, np.uint8)))
        both, either = (logits > 0) & (odds > 0), (logits > 0) | (odds > 0)
        agreements = self.zones.ratios(both, either)
        say = params.HEAD * _ramp(agreements, params.HEAD_AGREES)[self.zones.owners]
        return np.asarray(odds + say * logits.clip(-params.SUREST, params.SUREST))

    def _by_sprites(self) -> Floats:
        fits = np.zeros(self.shot.shape, np.float32)
        for one in self.sprites.values():
            fits[one.window] = np.maximum(fits[one.window], one.say * one.fit(self.shot.shades))
        # It is placed to the nearest pixel, so it has no say on the outline.
        return np.asarray(ndimage.minimum_filter(fits[self.window], 3))


def patch_of(window: Array) -> float:
    """Say how many pixels lie along the side of a patch."""
    return math.sqrt(window.size / PATCHES)


def _fills(labels: Ints, count: int) -> Floats:
    """Say for each object what share of a patch on it is usually object."""
    filled = ndimage.uniform_filter((labels > 0).astype(np.float32), math.ceil(patch_of(labels)))
    sums, areas = (np.bincount(labels.ravel(), one, count + 1) for one in (filled.ravel(), None))
    return np.asarray(sums / np.maximum(areas, 1))


def _ramp(values: Floats, ends: tuple[float, float]) -> Floats:
    return np.asarray(np.interp(values, ends, (0, 1)), np.float32)
