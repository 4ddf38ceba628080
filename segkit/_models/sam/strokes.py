"""Convert seed pixels to a few points on each stroke, because SAM takes points."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.arrays import IN, OUT, Floats, Ints, Mask
from . import params


class Strokes(NamedTuple):
    """For each point: its position as fractions of the image's sides, its label and its stroke."""

    positions: Floats
    is_object: Mask
    stroke: Ints

    @classmethod
    def of(cls, seeds: Ints | None) -> "Strokes":
        """Sample each connected stroke. A dot is a click, and becomes its centre."""
        positions, labels, strokes = [np.zeros((0, 2))], [np.zeros(0, bool)], [np.zeros(0, int)]
        for state in (IN, OUT) if seeds is not None else ():
            labelled, _ = ndimage.label(seeds == state, np.ones((3, 3)))
            for number, window in enumerate(ndimage.find_objects(labelled), start=1):
                pixels = np.argwhere(labelled[window] == number)
                if np.ptp(pixels, axis=0).max() < params.CLICK_WIDTH:
                    pixels = pixels[[_central(pixels)]]
                pixels = pixels[:: max(1, len(pixels) // params.SAMPLES)]
                strokes.append(np.full(len(pixels), len(positions) - 1))
                labels.append(np.full(len(pixels), state == IN))
                positions.append((pixels + [side.start + 0.5 for side in window]) / labelled.shape)
        return cls(np.concatenate(positions), np.concatenate(labels), np.concatenate(strokes))

    @property
    def weights(self) -> Floats:
        """Weights that sum to 1, and give a click the same total as a long stroke."""
        sizes = np.bincount(self.stroke)
        return 1 / (sizes[self.stroke] * len(sizes))

    @property
    def are_clicks(self) -> bool:
        return bool(np.all(np.bincount(self.stroke[self.is_object]) <= 1))

    def initial_points(self) -> list[int]:
        """Choose a point on each stroke. If the object has long strokes, skip the background's."""
        numbers = np.unique(self.stroke if self.are_clicks else self.stroke[self.is_object])
        step = max(math.ceil(len(numbers) / params.MAX_POINTS), 1)
        return [self.middle(self.stroke == number) for number in numbers[::step]]

    def middle(self, among: Mask) -> int:
        """Return the index of the most central of some points."""
        return int(np.flatnonzero(among)[_central(self.positions[among])])

    def errors(self, logits: Floats) -> Mask:
        rows, columns = (self.positions * logits.shape).astype(int).T
        return np.asarray((logits[rows, columns] > 0) != self.is_object)


def _central(positions: Floats | Ints) -> int:
    return int(np.linalg.norm(positions - np.median(positions, axis=0), axis=1).argmin())
