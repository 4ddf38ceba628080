"""Assign each foreground pixel of a frame to one of several tracked objects."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask, Shape, Slices
from ..._solver.labels.sparse_labels import LocalUnary
from . import params
from .foreground import Foreground, NearestObject, patch_size
from .frame_features import ReferenceFrame, match_patches
from .reidentify import reidentify


class Assignment:
    def __init__(self, foreground: Foreground) -> None:
        self._foreground, self._count = foreground, len(foreground.areas) - 1
        # Each object's fraction of each colour, after normalising the objects to the same area.
        densities = (counts := foreground.colours[1:]) / counts.sum(axis=1, keepdims=True).clip(1)
        self._by_colour = densities / (densities.sum(axis=0) + params.COLOUR_FLOOR[1])
        self._best, self._leads = self._ranked()

    def unaries(self, unaries: Floats) -> dict[int, LocalUnary]:
        """Return each object's unaries: the foreground's, plus a cost where another is likelier."""
        best = self._best * (unaries < 0)
        inside = reidentify(best, self._foreground.areas, self._prompted_similarity)
        if not inside.any():
            return {}
        owners, objects, patch = NearestObject.of(inside).owners, {}, patch_size(inside)
        for label, bounds in enumerate(ndimage.find_objects(inside), start=1):
            if bounds:
                near = arrays.widened(bounds, patch + 2, inside.shape)
                others = (owners[near] != label).astype(np.float32)
                others = ndimage.gaussian_filter(others, params.IDENTITY_BLUR * patch)
                penalty = (2 * others - 1).clip(0)
                objects[label] = LocalUnary(near, unaries[near] + params.IDENTITY_COST * penalty)
        return objects

    def distinctness(self, labels: Ints) -> float:
        """Return how clearly these objects were distinguished from each other, from 0 to 1."""
        if not labels.any():
            return 1.0
        clear = expit(self._leads / params.LEAD)
        return float(np.mean(ndimage.mean(clear, labels, np.unique(labels[labels > 0]))))

    def _ranked(self) -> tuple[Ints, Floats]:
        """Return each pixel's most likely object, and its lead over the second most likely."""
        foreground, nearest = self._foreground, self._foreground.nearest
        matches, corner = self._matched(foreground.references), arrays.ends(foreground.window)[0]
        labels, expected = nearest.owners.copy(), foreground.expected
        best, second = np.full((2, *labels.shape), -np.inf)
        change = params.BY_POSITION_IF_LARGE - params.BY_POSITION
        position = params.BY_POSITION + foreground.patch_weight * change
        position *= np.exp(-nearest.distance / params.MAX_DISTANCE)
        for label, bounds in enumerate(ndimage.find_objects(expected, self._count), start=1):
            margin = 2 * nearest.sizes[label] if bounds else params.MIN_SIZE
            if template := foreground.templates.get(label):
                bounds = arrays.spanning(bounds, arrays.within(template.window, foreground.window))
            if bounds:
                near = arrays.widened(bounds, margin, best.shape)
                score = self._appearance(label, near, matches)
                score = score + position[near] * (nearest.owners[near] == label)
                if template:
                    score += template.score(foreground.frame.colours, arrays.shifted(near, corner))
                labels[near][score > best[near]] = label
                second[near] = np.maximum(second[near], np.minimum(best[near], score))
                best[near] = np.maximum(best[near], score)
        return labels, best.clip(0) - second.clip(0)

    def _appearance(self, label: int, near: Slices, matches: Floats | None) -> Floats:
        by_colour = self._by_colour[label - 1][self._foreground.bins[near]]
        if matches is None:
            return np.asarray(by_colour)
        matched = _enlarge_window(matches[label - 1], self._foreground.bins.shape, near).clip(0)
        gain = matched - (1 - params.BY_COLOUR) * by_colour
        return np.asarray(by_colour + self._foreground.patch_weight[near] * gain)

    def _prompted_similarity(self, near: Slices, part: Mask) -> Floats:
        """Compare a region with each object in the prompted frames, which have no drift."""
        scores = (self._appearance(n + 1, near, self._prompted_matches) for n in range(self._count))
        return np.array([0, *(one[part].mean() for one in scores)])

    @cached_property
    def _prompted_matches(self) -> Floats | None:
        return self._matched([one for one in self._foreground.references if one.is_prompted])

    def _matched(self, references: Sequence[ReferenceFrame]) -> Floats | None:
        if not self._foreground.patch_weight.any():
            return None
        frame, window = self._foreground.frame, self._foreground.window
        return match_patches(frame, window, references, self._count, params.IDENTITY_KERNEL)


def _enlarge_window(cells: Floats, shape: Shape, window: Slices) -> Floats:
    """Compute one window of what `enlarge` would return."""
    sides = zip(window, cells.shape, shape, strict=True)
    positions = [(np.arange(s.start, s.stop) + 0.5) * few / many - 0.5 for s, few, many in sides]
    grid = np.meshgrid(*positions, indexing="ij")
    return np.asarray(ndimage.map_coordinates(cells, grid, order=1, mode="nearest"))
