"""Put a prompt to SAM, which takes only a box and a few points, and choose among its answers."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.arrays import Floats, Mask
from ..._core.prompt import Prompt
from ..._core.resample import resize_nearest
from . import params
from .strokes import Strokes

if TYPE_CHECKING:
    from .network import Embedding


class Candidate(NamedTuple):
    """A mask, and the box that it answered."""

    merit: float
    logits: Floats
    box: Floats | None


def ask(embedding: "Embedding", prompt: Prompt, guess: Mask, manner: params.SamParams) -> Floats:
    """Return the logits of SAM's best mask, at its own resolution.

    The colour model's `guess` suggests boxes, and says which reading of a prompt is meant. The
    best first answer is fed back to be refined, as itself or as its box. Then, while it
    disobeys a stroke, a point is added there, as a user would add it.
    """
    strokes = Strokes.of(prompt.seeds)
    guess = resize_nearest(guess, embedding.mask_shape)

    def merit(logits: Floats, expected_iou: float) -> float:
        agreement = (guess & (logits > 0)).sum() / max((guess | (logits > 0)).sum(), 1)
        disobeyed = strokes.shares @ strokes.disobeyed_by(logits)
        if strokes.stroke.size:
            bonus = manner.wholeness * _wholeness(logits > 0)
        else:
            bonus = manner.firmness * (logits > 1).sum() / max((logits > -1).sum(), 1)
        return float(
            expected_iou + bonus + manner.agreement * agreement - params.OBEDIENCE * disobeyed
        )

    def heard(*question: Any) -> Candidate:
        masks = embedding.decode(*question)
        return _best(*(Candidate(merit(logits, iou), logits, question[2]) for logits, iou in masks))

    def answer(points: list[int], box: Floats | None, earlier: Floats | None = None) -> Candidate:
        return heard(strokes.places[points], strokes.is_object[points], box, earlier)

    points = strokes.openers()
    first = _best(*(answer(points, box) for box in _boxes(prompt, strokes, guess)))
    if prompt.probability is not None and prompt.box is None and not points:
        # A map says more than its box: where the object's heart is, and its rough shape.
        hint = ndimage.gaussian_filter(np.float32(params.HINT) * (2 * guess - 1).astype("f4"), 1)
        clicked = heard(_heart(guess), np.ones(1, bool), None, None)
        clicked = clicked._replace(box=_bounds(clicked.logits > 0))
        first = _best(first, clicked, answer([], first.box, hint))
    if not manner.refines_by_box:
        best = latest = answer(points, first.box, first.logits)
    elif points:
        found = first.logits > 0
        found[tuple((strokes.places[strokes.is_object] * found.shape).astype(int).T)] = True
        box = _bounds(found) if prompt.box is None else first.box
        best = latest = answer(points, box, None if strokes.are_clicks else first.logits)
    else:
        return first.logits
    for _ in range(params.ROUNDS):
        wrong = strokes.disobeyed_by(latest.logits)
        wrong[points] = False
        if not wrong.any():
            break
        worst = np.bincount(strokes.stroke, wrong * strokes.shares).argmax()
        points.append(strokes.middle(wrong & (strokes.stroke == worst)))
        latest = answer(points, latest.box, latest.logits)
        best = _best(best, latest)
    return best.logits


def _wholeness(mask: Mask) -> float:
    """Prefer the whole of a thing to its part, but not the scenery, which runs along the frame."""
    on_frame = (mask[[0, -1]].mean() + mask[:, [0, -1]].mean()) / 2
    return float(params.SIZE * np.log(mask.mean() + 1e-3) - on_frame)


def _best(*answers: Candidate) -> Candidate:
    return max(answers, key=lambda answer: answer.merit)


def _boxes(prompt: Prompt, strokes: Strokes, guess: Mask) -> list[Floats | None]:
    """List the boxes to try. A guess from clicks alone is too poor to give one."""
    if prompt.corners is not None:
        return [np.reshape(prompt.corners, (2, 2)) / prompt.fixed.shape, _bounds(guess)]
    if strokes.is_object.any():
        return [None] if strokes.are_clicks else [None, _bounds(guess)]
    pieces, _ = ndimage.label(guess)
    sizes = np.bincount(pieces[guess], minlength=1)
    return [_bounds(guess), _bounds(guess & (sizes >= params.STRAY * sizes.max())[pieces])]


def _bounds(mask: Mask) -> Floats:
    """Find a mask's corners, as shares of the sides. An empty one has the image's."""
    where = np.argwhere(mask if mask.any() else ~mask)
    corners: Floats = np.array([where.min(axis=0), where.max(axis=0) + 1]) / mask.shape
    return corners


def _heart(mask: Mask) -> Floats:
    depths = ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]
    place: Floats = (np.array([np.unravel_index(depths.argmax(), mask.shape)]) + 0.5) / mask.shape
    return place
