"""Each object's costs in a window, from matched patches, colours, sprites and where it is expected.

One map says whether a pixel is any object, so the head and the colours are asked only once. Another
says which object is the likeliest, and any other pays for being there.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._core import arrays
from ..._core.arrays import Array, Floats, Ints, Mask, Shape, Slices
from ..._core.lattice import enlarge
from ..._core.prompt import Prompt
from ..._scene.scene import Scene
from ..._scene.specks import mute_specks
from ..._solver.labels.local import Claim
from ..colour.model import Colours
from ..dino.glance import Glance
from ..dino.tuning import PATCHES
from . import tuning
from .homes import rehomed
from .motion import Guess
from .shot import Memory, Shot, bins_of, by_colours, by_patches
from .sprites import Sprite


class Zones(NamedTuple):
    """Each pixel's nearest expected object, its distance in that one's sizes, and those sizes."""

    owners: Ints
    far: Floats
    sizes: Floats

    @classmethod
    def of(cls, expected: Ints) -> "Zones":
        gaps, nearest = ndimage.distance_transform_edt(expected == 0, return_indices=True)
        sizes = np.sqrt(np.bincount(expected.ravel())).clip(tuning.LEAST_SIZE)
        owners = expected[tuple(nearest)]
        return cls(owners, (gaps / sizes[owners]).astype(np.float32), sizes)

    def ratios(self, parts: Mask, wholes: Mask) -> Floats:
        """Divide two areas in each object's zone."""
        part, whole = (
            np.bincount(self.owners[one], minlength=len(self.sizes)) for one in (parts, wholes)
        )
        return np.asarray(part / np.maximum(whole, 1))


class Evidence:
    """The guess must have an object in the window. `areas` is as for `rehomed`."""

    def __init__(
        self,
        shot: Shot,
        window: Slices,
        guess: Guess,
        memories: Sequence[Memory],
        areas: Ints,
        sprites: Mapping[int, Sprite],
    ) -> None:
        self._sprites = sprites
        # How far the likeliest of several objects is ahead on each pixel.
        self._leads: Floats | None = None
        count, self._areas = len(areas) - 1, areas
        self._expected, self._say = guess.labels[window], guess.say[window]
        self._zones, self._bins = Zones.of(self._expected), bins_of(shot.rgb[window])
        self._colours = by_colours(memories, count)
        self._shot, self.window, self._memories, self._count = shot, window, memories, count
        self._keenness = np.zeros(self._expected.shape, np.float32)
        self._carried = tuning.CARRIED * np.where(self._expected > 0, self._say, -self._say)
        odds = (self._by_colours() + self._carried).clip(-tuning.SUREST, tuning.SUREST)
        if (glance := shot.glance(window)) is not None:
            # A large object that is nearly hidden is still known by its patches.
            seen = [self._expected, *(key.labels[key.window] for key in memories[:1])]
            fills = np.max([_fills(labels, count) for labels in seen], axis=0)
            self._keenness = _ramp(fills, tuning.FILLS)[self._zones.owners]
            odds += self._keenness * (
                self._by_patches(glance, by_patches(shot, window, memories, count)) - odds
            )
        odds = odds.clip(-tuning.SUREST, tuning.SUREST) + tuning.FITTING * self._by_sprites()
        self.odds: Floats = odds.clip(max=tuning.SUREST)

    def claims(self, scene: Scene, keep_specks: bool) -> dict[int, Claim]:
        unprompted = Prompt(None, None, None, np.zeros(scene.shape, np.uint8))
        unaries = scene.once(Colours).sharpened(self.odds, unprompted)
        if not keep_specks:
            mute_specks(unaries, scene.superpixels, self._expected * (unaries < 0))
        pieces, count = ndimage.label(unaries < 0, np.ones((3, 3)))
        # Colour may redraw a piece, but does not start one.
        is_backed = (self._expected > 0) | ((self.odds > 0) & (self._zones.far <= tuning.REACH))
        is_kept = np.bincount(pieces[is_backed], minlength=count + 1) > 0
        unaries[~is_kept[pieces] & (pieces > 0)] *= -1

        if self._count == 1:
            return {1: Claim(arrays.whole(scene.shape), unaries)}
        inside = rehomed(self._likeliest() * (unaries < 0), self._areas, self._as_marked)
        if not inside.any():
            return {}
        owners, claims, patch = Zones.of(inside).owners, {}, _patch_of(inside)
        for label, bounds in enumerate(ndimage.find_objects(inside), start=1):
            if bounds:
                near = arrays.widened(bounds, patch + 2, scene.shape)
                theirs = (owners[near] != label).astype(np.float32)
                doubt = (2 * ndimage.gaussian_filter(theirs, tuning.BORDER * patch) - 1).clip(0)
                claims[label] = Claim(near, unaries[near] + tuning.IDENTITY * doubt)
        return claims

    def distinctness(self, labels: Ints) -> float:
        """Say how clearly, from 0 to 1, the `claims` told each of these objects from the others."""
        if self._leads is None or not labels.any():
            return 1.0
        clear = expit(self._leads / tuning.LEAD)
        return float(np.mean(ndimage.mean(clear, labels, np.unique(labels[labels > 0]))))

    def _by_colours(self) -> Floats:
        # The background is commoner, and saying so keeps a mask from creeping into it.
        shares = self._colours / self._colours[1:].sum().clip(1)
        inside, outside = shares[1:].sum(axis=0) + tuning.UNSEEN[0], shares[0] + tuning.UNSEEN[1]
        ratios = np.log(inside / outside).clip(-tuning.SUREST_COLOUR, tuning.SUREST_COLOUR)
        place = np.where(self._expected > 0, tuning.EXPECTED, -tuning.AWAY * self._zones.far)
        return np.asarray(tuning.COLOUR * ratios[self._bins] + place, np.float32)

    def _by_patches(self, glance: Glance, shares: Floats) -> Floats:
        """The head draws finer than a patch, but is heard only where it means the same thing."""
        shape = self._expected.shape
        odds = tuning.MATCHED * (enlarge(shares.sum(axis=0), shape) - 0.5)
        odds += self._carried
        logits = glance.logits(Prompt(None, None, expit(odds), np.zeros(shape, np.uint8)))
        both, either = (logits > 0) & (odds > 0), (logits > 0) | (odds > 0)
        say = (
            tuning.HEAD
            * _ramp(self._zones.ratios(both, either), tuning.HEAD_AGREES)[self._zones.owners]
        )
        return np.asarray(odds + say * logits.clip(-tuning.SUREST, tuning.SUREST))

    def _by_sprites(self) -> Floats:
        fits = np.zeros(self._shot.shape, np.float32)
        for one in self._sprites.values():
            fits[one.window] = np.maximum(fits[one.window], one.say * one.fit(self._shot.shades))
        # It is placed to the nearest pixel, so it has no say on the outline.
        return np.asarray(ndimage.minimum_filter(fits[self.window], 3))

    def _likeliest(self) -> Ints:
        zones, corner = self._zones, arrays.ends(self.window)[0]
        labels, best = zones.owners.copy(), np.full(zones.far.shape, -np.inf, np.float32)
        second, shares = best.copy(), self._named(self._memories)
        place = tuning.PLACE + self._keenness * (tuning.PLACE_BESIDE_PATCHES - tuning.PLACE)
        place *= np.exp(-zones.far / tuning.REACH)
        for label, bounds in enumerate(ndimage.find_objects(self._expected, self._count), start=1):
            margin = 2 * zones.sizes[label] if bounds else tuning.LEAST_SIZE
            if sprite := self._sprites.get(label):
                bounds = arrays.spanning(bounds, arrays.within(sprite.window, self.window))
            if bounds:
                near = arrays.widened(bounds, margin, best.shape)
                score = self._looks(label, near, shares) + place[near] * (
                    zones.owners[near] == label
                )
                if sprite:
                    score += sprite.claim(self._shot.shades, arrays.shifted(near, corner))
                labels[near][score > best[near]] = label
                second[near] = np.maximum(second[near], np.minimum(best[near], score))
                best[near] = np.maximum(best[near], score)
        self._leads = best.clip(0) - second.clip(0)
        return labels

    def _looks(self, label: int, near: Slices, shares: Floats | None) -> Floats:
        by_colour, keenness = self._colour_shares[label - 1][self._bins[near]], self._keenness[near]
        if shares is None:
            return np.asarray(by_colour)
        matched = _part_enlarged(shares[label - 1], self._expected.shape, near).clip(0)
        return np.asarray(by_colour + keenness * (matched - (1 - tuning.HUE) * by_colour))

    def _as_marked(self, near: Slices, part: Mask) -> Floats:
        """Compare a part with each object as it was marked, which no mistake since has touched."""
        every = range(1, self._count + 1)
        return np.array(
            [0, *(self._looks(n, near, self._marked_shares)[part].mean() for n in every)]
        )

    @cached_property
    def _marked_shares(self) -> Floats | None:
        return self._named([one for one in self._memories if one.is_marked])

    def _named(self, memories: Sequence[Memory]) -> Floats | None:
        if not self._keenness.any():
            return None
        return by_patches(self._shot, self.window, memories, self._count, tuning.FOR_NAMES)

    @cached_property
    def _colour_shares(self) -> Floats:
        """Each object's share of each colour, as if they were all of one size."""
        densities = self._colours[1:] / np.maximum(self._colours[1:].sum(axis=1, keepdims=True), 1)
        return np.asarray(densities / (densities.sum(axis=0) + tuning.UNSEEN[1]))


def _patch_of(window: Array) -> float:
    """Say how many pixels lie along the side of a patch."""
    return math.sqrt(window.size / PATCHES)


def _fills(labels: Ints, count: int) -> Floats:
    """Say for each object what share of a patch on it is usually object."""
    filled = ndimage.uniform_filter((labels > 0).astype(np.float32), math.ceil(_patch_of(labels)))
    sums, areas = (np.bincount(labels.ravel(), one, count + 1) for one in (filled.ravel(), None))
    return np.asarray(sums / np.maximum(areas, 1))


def _ramp(values: Floats, ends: tuple[float, float]) -> Floats:
    return np.asarray(np.interp(values, ends, (0, 1)), np.float32)


def _part_enlarged(cells: Floats, shape: Shape, window: Slices) -> Floats:
    """Do as `enlarge`, for one window of the result."""
    sides = zip(window, cells.shape, shape, strict=True)
    places = [(np.arange(s.start, s.stop) + 0.5) * few / many - 0.5 for s, few, many in sides]
    grid = np.meshgrid(*places, indexing="ij")
    return np.asarray(ndimage.map_coordinates(cells, grid, order=1, mode="nearest"))
