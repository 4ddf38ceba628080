"""Assign each foreground pixel of a frame to one of several tracked objects."""

from collections.abc import Callable, Sequence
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

# Returns each object's mean similarity, from 0 upwards, to some pixels of a window.
Similarity = Callable[[Slices, Mask], Floats]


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


def reidentify(labels: Ints, areas: Ints, similarity: Similarity) -> Ints:
    """Correct the objects' labels after an occlusion, by assuming that each object is connected.

    A part that reappears from behind an object tends to get that object's label. So the foreground
    is split into connected components, and an object's *main* component is the one with most of it.
    `areas` has each object's prompted area, or 0 if it is fixed.
    """
    # Regions that touch by only a pixel or two stay separate.
    cores, count = ndimage.label(ndimage.minimum_filter(labels > 0, 3), np.ones((3, 3)))
    if count < 2:
        return labels
    nearest = ndimage.distance_transform_edt(cores == 0, None, False, True)
    components, labels = cores[tuple(nearest)] * (labels > 0), labels.copy()
    pairs = (labels * (count + 1) + components).ravel()
    overlaps = np.bincount(pairs, minlength=len(areas) * (count + 1)).reshape(-1, count + 1)
    overlaps[0] = 0
    main, main_area = overlaps.argmax(axis=1), overlaps.max(axis=1)
    windows, sizes = ndimage.find_objects(components), overlaps.sum(axis=0)
    is_minor = overlaps.argmax(axis=0)[main] != np.arange(len(areas))
    is_displaced = is_minor | (main_area < params.LOST_AREA * areas)

    # A component that is no object's main one goes to a similar object that is lost or displaced.
    for k in sorted(set(range(1, count + 1)) - {*main}, key=lambda k: -sizes[k]):
        low, high = np.multiply.outer(params.AREA_RANGE, areas)
        may_move = is_displaced & (np.maximum(main_area, low) < sizes[k]) & (sizes[k] < high)
        if may_move.any():
            scores = similarity(window := windows[k - 1], components[window] == k)
            taker = int(np.where(may_move, scores, -1).argmax())
            if scores[taker] > params.MIN_SIMILARITY * scores.max():
                main[taker], is_displaced[taker] = k, False

    # A part inside the main component of other objects goes to the most similar of them.
    for label, k in np.argwhere(overlaps):
        if main[label] != k and (hosts := main == k).any():
            window = windows[k - 1]
            part = (components[window] == k) & (labels[window] == label)
            scores = similarity(window, part)
            host = int(np.where(hosts, scores, -1).argmax())
            if scores[host] > params.MIN_SIMILARITY * scores[label]:
                labels[window][part] = host
    return labels
