"""Which of several objects a pixel is, if it is any. Every other pays for being there."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask, Shape, Slices
from ..._solver.labels.sparse_labels import LocalUnary
from . import params
from .foreground import Foreground, patch_of
from .frame_features import ReferenceFrame, by_patches
from .nearest_object import NearestObject
from .reidentify import reidentify


class Assignment:
    def __init__(self, evidence: Foreground) -> None:
        self._seen, self._count = evidence, len(evidence.areas) - 1
        # Each object's share of each colour, as if they were all of one size.
        densities = evidence.colours[1:] / evidence.colours[1:].sum(axis=1, keepdims=True).clip(1)
        self._colour_shares = densities / (densities.sum(axis=0) + params.UNSEEN[1])
        self._likeliest, self._leads = self._ranked()

    def claims(self, unaries: Floats) -> dict[int, LocalUnary]:
        inside = reidentify(self._likeliest * (unaries < 0), self._seen.areas, self._as_marked)
        if not inside.any():
            return {}
        owners, claims, patch = NearestObject.of(inside).owners, {}, patch_of(inside)
        for label, bounds in enumerate(ndimage.find_objects(inside), start=1):
            if bounds:
                near = arrays.widened(bounds, patch + 2, inside.shape)
                theirs = (owners[near] != label).astype(np.float32)
                doubt = (2 * ndimage.gaussian_filter(theirs, params.BORDER * patch) - 1).clip(0)
                claims[label] = LocalUnary(near, unaries[near] + params.IDENTITY * doubt)
        return claims

    def distinctness(self, labels: Ints) -> float:
        """Say how clearly, from 0 to 1, each of these objects was told from the others."""
        if not labels.any():
            return 1.0
        clear = expit(self._leads / params.LEAD)
        return float(np.mean(ndimage.mean(clear, labels, np.unique(labels[labels > 0]))))

    def _ranked(self) -> tuple[Ints, Floats]:
        """Find each pixel's likeliest object, and how far that is ahead of the next."""
        seen, zones = self._seen, self._seen.zones
        shares, corner = self._matched(seen.memories), arrays.ends(seen.window)[0]
        labels, (best, second) = zones.owners.copy(), np.full((2, *zones.far.shape), -np.inf)
        place = params.PLACE + seen.keenness * (params.PLACE_BESIDE_PATCHES - params.PLACE)
        place *= np.exp(-zones.far / params.REACH)
        for label, bounds in enumerate(ndimage.find_objects(seen.expected, self._count), start=1):
            margin = 2 * zones.sizes[label] if bounds else params.LEAST_SIZE
            if sprite := seen.sprites.get(label):
                bounds = arrays.spanning(bounds, arrays.within(sprite.window, seen.window))
            if bounds:
                near = arrays.widened(bounds, margin, best.shape)
                score = self._looks(label, near, shares)
                score = score + place[near] * (zones.owners[near] == label)
                if sprite:
                    score += sprite.claim(seen.shot.shades, arrays.shifted(near, corner))
                labels[near][score > best[near]] = label
                second[near] = np.maximum(second[near], np.minimum(best[near], score))
                best[near] = np.maximum(best[near], score)
        return labels, best.clip(0) - second.clip(0)

    def _looks(self, label: int, near: Slices, shares: Floats | None) -> Floats:
        by_colour = self._colour_shares[label - 1][self._seen.bins[near]]
        if shares is None:
            return np.asarray(by_colour)
        matched = _part_enlarged(shares[label - 1], self._seen.bins.shape, near).clip(0)
        gain = matched - (1 - params.HUE) * by_colour
        return np.asarray(by_colour + self._seen.keenness[near] * gain)

    def _as_marked(self, near: Slices, part: Mask) -> Floats:
        """Compare a part with each object as it was marked, which no mistake since has touched."""
        looks = (self._looks(n + 1, near, self._marked_shares) for n in range(self._count))
        return np.array([0, *(one[part].mean() for one in looks)])

    @cached_property
    def _marked_shares(self) -> Floats | None:
        return self._matched([one for one in self._seen.memories if one.is_marked])

    def _matched(self, memories: Sequence[ReferenceFrame]) -> Floats | None:
        if not (seen := self._seen).keenness.any():
            return None
        return by_patches(seen.shot, seen.window, memories, self._count, params.FOR_NAMES)


def _part_enlarged(cells: Floats, shape: Shape, window: Slices) -> Floats:
    """Do as `enlarge`, for one window of the result."""
    sides = zip(window, cells.shape, shape, strict=True)
    places = [(np.arange(s.start, s.stop) + 0.5) * few / many - 0.5 for s, few, many in sides]
    grid = np.meshgrid(*places, indexing="ij")
    return np.asarray(ndimage.map_coordinates(cells, grid, order=1, mode="nearest"))
