"""What is kept of an example: a sample of its pixels, its patches, and for a few a small copy."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Shape
from ..._core.image import ImageData
from ..._core.resample import steps_within
from ..._scene.scene import Scene
from . import filters, params, patches
from .model import side_of


class ValidationSample(NamedTuple):
    """Every few pixels of an example, with their true features and labels."""

    scene: Scene
    features: Floats
    labels: Ints


class Example(NamedTuple):
    side: float
    # A column for each pixel of the sample. Its place is in shares of the sides.
    places: Floats
    features: Floats
    labels: Ints
    # The pixels of each label.
    counts: dict[int, int]
    # As it is, and perhaps mirrored along each axis. The patches are all put back in place.
    views: list[patches.PatchFeatures]
    # For each label, its share of each patch's labelled pixels.
    shares: dict[int, Floats]
    trial: ValidationSample | None

    def renumbered(self, numbers: dict[int, int]) -> "Example":
        """Change the labels, now that those of all the examples are known."""
        old, new = np.array([(0, 0), *sorted(numbers.items())]).T
        counts = Counter[int]()
        shares: dict[int, Floats] = {}
        for label, count in self.counts.items():
            counts[numbers[label]] += count
        for label, share in self.shares.items():
            shares[numbers[label]] = share + shares.get(numbers[label], 0)
        trial = self.trial and self.trial._replace(labels=new[old.searchsorted(self.trial.labels)])
        labels = new[old.searchsorted(self.labels)]
        return self._replace(labels=labels, counts=counts, shares=shares, trial=trial)


def example_of(
    image: ImageData, labels: Ints, is_eight_bit: bool, views: int, is_tried: bool
) -> Example:
    """Labels count from 1, and 0 is unknown."""
    scene, shape = Scene(image), image.shape
    places, counts = _sample(labels)
    steps = np.array(steps_within(shape, image.spacing, params.TRIAL_PIXELS))
    grid = tuple(slice(step // 2, None, step) for step in steps)
    levels = filters.levels_of(scene, is_eight_bit, image.pixels.shape[-1])
    count = filters.count_of(len(levels))
    sampled = np.empty((count, len(places)), np.float32)
    gridded = np.empty((count * is_tried, *labels[grid].shape), np.float16)
    for window, features in filters.tiles(levels, image.spacing):
        low, high = arrays.ends(window)
        ours = ((places >= low) & (places < high)).all(axis=1)
        sampled[:, ours] = features[:, *(places[ours] - low).T]
        if is_tried:
            first, last = (-((steps // 2 - end) // steps) for end in (low, high))
            inner = map(slice, first * steps + steps // 2 - low, high - low, steps)
            gridded[:, *arrays.window_between(first, last)] = features[:, *inner].clip(-6e4, 6e4)

    seen = [_mirrored(scene, axis) for axis in (None, 1, 0)[:views]]
    seen, trial = seen if is_tried else [one._replace(glance=None) for one in seen], None
    if is_tried:
        small = ImageData(image.filled()[grid].copy(), None, tuple(steps * image.spacing))
        trial = ValidationSample(Scene(small), gridded, labels[grid].copy())
    shares = _shares(labels, seen[0].patches.shape[:2]) if seen else {}
    sample = (places + 0.5).T / np.reshape(shape, (-1, 1)), sampled, labels[*places.T]
    return Example(side_of(shape), *sample, counts, seen, shares, trial)


def _sample(labels: Ints) -> tuple[Ints, dict[int, int]]:
    rng = np.random.default_rng(0)
    present, counts = np.unique(labels[labels > 0], return_counts=True)
    wanted = np.ceil(params.SAMPLES / 2 * (counts / counts.sum() + 1 / len(counts))).astype(int)
    drawn = [
        rng.choice(np.flatnonzero(labels == label), number)
        for label, number in zip(present, wanted, strict=True)
    ]
    places = np.transpose(np.unravel_index(np.concatenate(drawn), labels.shape))
    return places, dict(zip(present.tolist(), counts.tolist(), strict=True))


def _mirrored(scene: Scene, axis: int | None) -> patches.PatchFeatures:
    if axis is None:
        return patches.see(scene.rgb)
    seen = patches.see(np.flip(scene.rgb, axis))
    return patches.PatchFeatures(np.flip(seen.patches, axis), np.flip(seen.salience, axis))


def _shares(labels: Ints, grid: Shape) -> dict[int, Floats]:
    rows, columns = np.nonzero(labels)
    cells = rows * grid[0] // len(labels) * grid[1] + columns * grid[1] // labels.shape[1]
    known, totals = labels[rows, columns], np.bincount(cells, minlength=math.prod(grid))
    return {
        int(label): (np.bincount(cells, known == label, len(totals)) / totals.clip(1)).reshape(grid)
        for label in np.unique(known)
    }
