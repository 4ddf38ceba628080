"""Simulate a user's boxes, clicks and strokes from a true mask, to train the DINOv2 head."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage import draw

KINDS = "none", "box", "clicks", "strokes"


@dataclass
class SimulatedUser:
    truth: np.ndarray
    inside: np.ndarray
    outside: np.ndarray
    box: np.ndarray | None = None

    @classmethod
    def with_prompt(cls, kind, truth, others, rng):
        """Make a first prompt for `truth`. `others` are the objects that should not be selected."""
        user = cls(truth, np.zeros_like(truth), np.zeros_like(truth))
        if not truth.any() or truth.all():
            return user
        if kind == "box":
            where = np.argwhere(truth)
            corners = np.array([where.min(axis=0), where.max(axis=0) + 1], float)
            padding = rng.uniform(0, rng.choice([0.06, 0.15, 0.3]), (2, 2)) * [[-1], [1]]
            user.box = ((corners + padding * np.ptp(corners, axis=0)) / truth.shape).clip(0, 1)
        elif kind == "clicks":
            for _ in range(rng.choice([1, 1, 1, 2, 3])):
                user.inside[_interior_point(truth & ~user.inside, rng)] = True
        elif kind == "strokes":
            for _ in range(rng.integers(1, 4)):
                user.inside |= _stroke(truth, rng)
            for _ in range(rng.integers(0, 5)):
                on_others = others.any() and rng.random() < 0.3
                user.outside |= _stroke(others if on_others else ~truth, rng)
        return user

    def correct(self, mask, rng):
        """Add a click deep inside the largest error."""
        missed, extra = self.truth & ~mask & ~self.inside, mask & ~self.truth & ~self.outside
        if missed.any() or extra.any():
            is_missed = _depth(missed).max() + rng.uniform(-0.5, 0.5) > _depth(extra).max()
            marks, wrong = (self.inside, missed) if is_missed else (self.outside, extra)
            marks[_interior_point(wrong, rng)] |= wrong.any()


def _depth(mask):
    return ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]


def _interior_point(mask, rng):
    scores = _depth(mask) * rng.uniform(rng.choice([0.1, 0.7]), 1, mask.shape) ** 2
    scores *= ndimage.zoom(rng.uniform(0.5, 1, (4, 4)), np.divide(mask.shape, 4), order=0)
    return np.unravel_index(scores.argmax(), mask.shape)


def _stroke(mask, rng):
    """Draw a polyline between points of a mask, and keep the part that is well inside it."""
    core = ndimage.binary_erosion(mask, iterations=rng.integers(1, 5))
    core = core if core.any() else mask
    points, stroke = np.argwhere(core), np.zeros_like(mask)
    start = points[rng.integers(len(points))]
    stroke[tuple(start)] = True
    for _ in range(rng.integers(1, 3)):
        ends = points[rng.integers(len(points), size=4)]
        lines = [draw.line(*start, *end) for end in ends]
        best = np.argmax([core[line].mean() for line in lines])
        stroke[lines[best]], start = True, ends[best]
    return stroke & core
