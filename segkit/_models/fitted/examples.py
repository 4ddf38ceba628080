"""Reduce a training example to what fitting needs: sampled pixels, patches and a small copy."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Shape
from ..._core.image import ImageData
from ..._core.resample import strides_for
from ..._scene.scene import Scene
from . import filters, params, patches
from .model import side_of


class ValidationSample(NamedTuple):
    """A subsampled grid of an example's pixels, with their full-resolution features and labels."""

    scene: Scene
    features: Floats
    labels: Ints


class Example(NamedTuple):
    side: float
    # One column for each sampled pixel. The points are fractions of the image's sides.
    points: Floats
    features: Floats
    labels: Ints
    # The number of pixels with each label.
    counts: dict[int, int]
    # The patches of the image, and perhaps of its mirror images, flipped back into alignment.
    views: list[patches.PatchFeatures]
    # For each label, its fraction of each patch's labelled pixels.
    fractions: dict[int, Floats]
    validation: ValidationSample | None

    def renumbered(self, numbers: dict[int, int]) -> "Example":
        """Change the label numbers, once those of all the examples are known. 0 drops a label."""
        old, new = np.array([(0, 0), *sorted(numbers.items())]).T
        counts = Counter[int]()
        fractions: dict[int, Floats] = {}
        for label, count in self.counts.items():
            counts[numbers[label]] += count
        for label, fraction in self.fractions.items():
            fractions[numbers[label]] = fraction + fractions.get(numbers[label], 0)
        del counts[0]
        if (dropped := fractions.pop(0, None)) is not None:
            fractions = {n: one / (1 - dropped).clip(1e-6) for n, one in fractions.items()}
        held = self.validation
        held = held and held._replace(labels=new[old.searchsorted(held.labels)])
        labels = new[old.searchsorted(self.labels)]
        kept = slice(None) if labels.all() else labels > 0
        sample = self.points[:, kept], self.features[:, kept], labels[kept]
        return Example(self.side, *sample, counts, self.views, fractions, held)


def extract_example(
    image: ImageData, labels: Ints, kind: tuple[bool, int], views: int, validates: bool, among: int
) -> Example:
    """Extract one of `among` examples. Its labels count from 1, and 0 means unlabelled.

    `kind` is whether the model is for 8-bit images, and its number of channels.
    """
    scene, shape = Scene(image), image.shape
    points, counts = _sample(labels, among)
    steps = np.array(strides_for(shape, image.spacing, params.VALIDATION_PIXELS))
    grid = tuple(slice(step // 2, None, step) for step in steps)
    intensities = filters.intensities_of(scene, *kind)
    count = filters.count_of(len(intensities))
    sampled = np.empty((count, len(points)), np.float32)
    gridded = np.empty((count * validates, *labels[grid].shape), np.float16)
    for window, features in filters.tiles(intensities, image.spacing):
        low, high = arrays.ends(window)
        in_tile = ((points >= low) & (points < high)).all(axis=1)
        sampled[:, in_tile] = features[:, *(points[in_tile] - low).T]
        if validates:
            first, last = (-((steps // 2 - end) // steps) for end in (low, high))
            inner = map(slice, first * steps + steps // 2 - low, high - low, steps)
            gridded[:, *arrays.window_between(first, last)] = features[:, *inner].clip(-6e4, 6e4)

    patch_views, validation = [_mirrored(scene, axis) for axis in (None, 1, 0)[:views]], None
    if not validates:
        patch_views = [one._replace(embedding=None) for one in patch_views]
    else:
        small = ImageData(image.filled()[grid].copy(), None, tuple(steps * image.spacing))
        validation = ValidationSample(Scene(small), gridded, labels[grid].copy())
    fractions = _label_fractions(labels, patch_views[0].patches.shape[:2]) if views else {}
    sample = (points + 0.5).T / np.reshape(shape, (-1, 1)), sampled, labels[*points.T]
    return Example(side_of(shape), *sample, counts, patch_views, fractions, validation)


def _sample(labels: Ints, among: int) -> tuple[Ints, dict[int, int]]:
    rng = np.random.default_rng(0)
    present, counts = np.unique(labels[labels > 0], return_counts=True)
    size = np.clip(params.TOTAL_SAMPLES // among, params.MIN_SAMPLES, params.SAMPLES)
    wanted = np.ceil(size / 2 * (counts / counts.sum() + 1 / len(counts))).astype(int)
    pools = (np.flatnonzero(labels == label) for label in present)
    drawn = [rng.choice(pool, number) for pool, number in zip(pools, wanted, strict=True)]
    points = np.transpose(np.unravel_index(np.concatenate(drawn), labels.shape))
    return points, dict(zip(present.tolist(), counts.tolist(), strict=True))


def _mirrored(scene: Scene, axis: int | None) -> patches.PatchFeatures:
    if axis is None:
        return patches.embed(scene.rgb)
    view = patches.embed(np.flip(scene.rgb, axis))
    return patches.PatchFeatures(np.flip(view.patches, axis), np.flip(view.saliency, axis))


def _label_fractions(labels: Ints, grid: Shape) -> dict[int, Floats]:
    rows, columns = np.nonzero(labels)
    cells = rows * grid[0] // len(labels) * grid[1] + columns * grid[1] // labels.shape[1]
    known, totals = labels[rows, columns], np.bincount(cells, minlength=math.prod(grid))
    sums = {int(n): np.bincount(cells, known == n, len(totals)) for n in np.unique(known)}
    return {label: (one / totals.clip(1)).reshape(grid) for label, one in sums.items()}
