"""Seeds as a few points on each stroke, since SAM takes points and not pixels."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.arrays import IN, OUT, Floats, Ints, Mask
from . import params


class Strokes(NamedTuple):
    """For each point: its place as shares of the image's sides, its label, and its stroke."""

    places: Floats
    is_object: Mask
    stroke: Ints

    @classmethod
    def of(cls, seeds: Ints | None) -> "Strokes":
        """Sample each connected stroke. A dot is a click, and becomes its centre."""
        places, labels, strokes = [np.zeros((0, 2))], [np.zeros(0, bool)], [np.zeros(0, int)]
        for state in (IN, OUT) if seeds is not None else ():
            parts, _ = ndimage.label(seeds == state, np.ones((3, 3)))
            for number, window in enumerate(ndimage.find_objects(parts), start=1):
                pixels = np.argwhere(parts[window] == number)
                if np.ptp(pixels, axis=0).max() < params.DOT:
                    pixels = pixels[[_central(pixels)]]
                pixels = pixels[:: max(1, len(pixels) // params.SAMPLES)]
                strokes.append(np.full(len(pixels), len(places) - 1))
                labels.append(np.full(len(pixels), state == IN))
                places.append((pixels + [side.start + 0.5 for side in window]) / parts.shape)
        return cls(np.concatenate(places), np.concatenate(labels), np.concatenate(strokes))

    @property
    def shares(self) -> Floats:
        """Weights that sum to 1, and give a click as much as a long stroke."""
        sizes = np.bincount(self.stroke)
        return 1 / (sizes[self.stroke] * len(sizes))

    @property
    def are_clicks(self) -> bool:
        return bool(np.all(np.bincount(self.stroke[self.is_object]) <= 1))

    def openers(self) -> list[int]:
        """Choose a point on each stroke. Beside object strokes, those of the background wait."""
        numbers = np.unique(self.stroke if self.are_clicks else self.stroke[self.is_object])
        step = max(math.ceil(len(numbers) / params.MOST_POINTS), 1)
        return [self.middle(self.stroke == number) for number in numbers[::step]]

    def middle(self, among: Mask) -> int:
        """Choose the most central of some points."""
        return int(np.flatnonzero(among)[_central(self.places[among])])

    def disobeyed_by(self, logits: Floats) -> Mask:
        rows, columns = (self.places * logits.shape).astype(int).T
        wrong: Mask = (logits[rows, columns] > 0) != self.is_object
        return wrong


def _central(places: Floats | Ints) -> int:
    return int(np.linalg.norm(places - np.median(places, axis=0), axis=1).argmin())
