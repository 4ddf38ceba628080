"""Convert a prompt to the box and few points that SAM takes, and choose among SAM's masks."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.arrays import IN, OUT, Floats, Ints, Mask
from ..._core.prompt import Prompt
from ..._core.resample import resize_nearest
from . import params

if TYPE_CHECKING:
    from .network import Embedding


class Candidate(NamedTuple):
    """A mask from SAM, with its score and the box that prompted it."""

    score: float
    logits: Floats
    box: Floats | None


def best_logits(
    embedding: "Embedding", prompt: Prompt, guess: Mask, variant: params.SamParams
) -> Floats:
    """Return the logits of SAM's best mask, at SAM's own resolution.

    `guess` is the colour model's mask. It suggests boxes, and resolves ambiguous prompts. The best
    first mask is fed back for refinement, as logits or as its box. Then, while the mask disagrees
    with a stroke, a point is added on that stroke, as a user would add it.
    """
    strokes = Strokes.of(prompt.seeds)
    guess = resize_nearest(guess, embedding.mask_shape)

    def score(logits: Floats, expected_iou: float) -> float:
        overlap = (guess & (logits > 0)).sum() / max((guess | (logits > 0)).sum(), 1)
        penalty = params.SEED_PENALTY * (strokes.weights @ strokes.errors(logits))
        if strokes.stroke.size:
            bonus = variant.completeness * _completeness(logits > 0)
        else:
            bonus = variant.stability * (logits > 1).sum() / max((logits > -1).sum(), 1)
        return float(expected_iou + bonus + variant.agreement * overlap - penalty)

    def decode(*inputs: Any) -> Candidate:
        masks = embedding.decode(*inputs)
        return _best(*(Candidate(score(logits, iou), logits, inputs[2]) for logits, iou in masks))

    def predict(points: list[int], box: Floats | None, previous: Floats | None = None) -> Candidate:
        return decode(strokes.positions[points], strokes.is_object[points], box, previous)

    points = strokes.initial_points()
    first = _best(*(predict(points, box) for box in _boxes(prompt, strokes, guess)))
    if prompt.probability is not None and prompt.box is None and not points:
        # A map gives more than a box: also the object's centre and its approximate shape.
        signed = np.float32(params.MASK_LOGIT) * (2 * guess - 1).astype("f4")
        depths = ndimage.distance_transform_edt(np.pad(guess, 1))[1:-1, 1:-1]
        deepest = np.add([np.unravel_index(depths.argmax(), guess.shape)], 0.5) / guess.shape
        clicked = decode(deepest, np.ones(1, bool), None, None)
        clicked = clicked._replace(box=_bounds(clicked.logits > 0))
        first = _best(first, clicked, predict([], first.box, ndimage.gaussian_filter(signed, 1)))
    if not variant.refines_by_box:
        best = latest = predict(points, first.box, first.logits)
    elif points:
        found = first.logits > 0
        found[tuple((strokes.positions[strokes.is_object] * found.shape).astype(int).T)] = True
        box = _bounds(found) if prompt.box is None else first.box
        best = latest = predict(points, box, None if strokes.are_clicks else first.logits)
    else:
        return first.logits
    for _ in range(params.ROUNDS):
        wrong = strokes.errors(latest.logits)
        wrong[points] = False
        if not wrong.any():
            break
        worst = np.bincount(strokes.stroke, wrong * strokes.weights).argmax()
        points.append(strokes.middle(wrong & (strokes.stroke == worst)))
        latest = predict(points, latest.box, latest.logits)
        best = _best(best, latest)
    return best.logits


def _completeness(mask: Mask) -> float:
    """Prefer a whole object to a part of it, but penalise scenery along the image border."""
    on_border = (mask[[0, -1]].mean() + mask[:, [0, -1]].mean()) / 2
    return float(params.AREA_WEIGHT * np.log(mask.mean() + 1e-3) - on_border)


def _best(*candidates: Candidate) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.score)


def _boxes(prompt: Prompt, strokes: "Strokes", guess: Mask) -> list[Floats | None]:
    """List the boxes to try. A guess from clicks alone is too inaccurate to give one."""
    if prompt.corners is not None:
        return [np.reshape(prompt.corners, (2, 2)) / prompt.fixed.shape, _bounds(guess)]
    if strokes.is_object.any():
        return [None] if strokes.are_clicks else [None, _bounds(guess)]
    components, _ = ndimage.label(guess)
    sizes = np.bincount(components[guess], minlength=1)
    is_large = sizes >= params.MIN_COMPONENT * sizes.max()
    return [_bounds(guess), _bounds(guess & is_large[components])]


def _bounds(mask: Mask) -> Floats:
    """Return a mask's corners as fractions of the sides, or the image's if the mask is empty."""
    where = np.argwhere(mask if mask.any() else ~mask)
    return np.asarray(np.divide([where.min(axis=0), where.max(axis=0) + 1], mask.shape))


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
