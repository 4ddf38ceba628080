"""Simulated users, who mark the cells of a true mask."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage import draw

KINDS = "none", "box", "clicks", "strokes"


@dataclass
class User:
    truth: np.ndarray
    inside: np.ndarray
    outside: np.ndarray
    box: np.ndarray | None = None

    @classmethod
    def who_gives(cls, kind, truth, others, rng):
        """Prompt for `truth`. `others` are objects that are not meant."""
        user = cls(truth, np.zeros_like(truth), np.zeros_like(truth))
        if not truth.any() or truth.all():
            return user
        if kind == "box":
            where = np.argwhere(truth)
            corners = np.array([where.min(axis=0), where.max(axis=0) + 1], float)
            slack = rng.uniform(0, rng.choice([0.06, 0.15, 0.3]), (2, 2)) * [[-1], [1]]
            user.box = ((corners + slack * np.ptp(corners, axis=0)) / truth.shape).clip(0, 1)
        elif kind == "clicks":
            for _ in range(rng.choice([1, 1, 1, 2, 3])):
                user.inside[_deep(truth & ~user.inside, rng)] = True
        elif kind == "strokes":
            for _ in range(rng.integers(1, 4)):
                user.inside |= _stroke(truth, rng)
            for _ in range(rng.integers(0, 5)):
                user.outside |= _stroke(
                    others if others.any() and rng.random() < 0.3 else ~truth, rng
                )
        return user

    def correct(self, mask, rng):
        """Click deep inside the largest mistake."""
        missed, extra = self.truth & ~mask & ~self.inside, mask & ~self.truth & ~self.outside
        if missed.any() or extra.any():
            is_missed = _depth(missed).max() + rng.uniform(-0.5, 0.5) > _depth(extra).max()
            marks, wrong = (self.inside, missed) if is_missed else (self.outside, extra)
            marks[_deep(wrong, rng)] |= wrong.any()


def _depth(mask):
    return ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]


def _deep(mask, rng):
    scores = _depth(mask) * rng.uniform(rng.choice([0.1, 0.7]), 1, mask.shape) ** 2
    scores *= ndimage.zoom(rng.uniform(0.5, 1, (4, 4)), np.divide(mask.shape, 4), order=0)
    return np.unravel_index(scores.argmax(), mask.shape)


def _stroke(mask, rng):
    """Draw a bent line between points of a mask, and keep what lies well within it."""
    core = ndimage.binary_erosion(mask, iterations=rng.integers(1, 5))
    core = core if core.any() else mask
    places, stroke = np.argwhere(core), np.zeros_like(mask)
    start = places[rng.integers(len(places))]
    stroke[tuple(start)] = True
    for _ in range(rng.integers(1, 3)):
        ends = places[rng.integers(len(places), size=4)]
        lines = [draw.line(*start, *end) for end in ends]
        best = np.argmax([core[line].mean() for line in lines])
        stroke[lines[best]], start = True, ends[best]
    return stroke & core
