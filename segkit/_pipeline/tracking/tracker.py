"""Cut one frame after another, each by matching it to the prompted frames and to the last.

Objects are numbered from 1 with no gaps. All that is remembered follows from the frames and their
`FrameResult`s, so a run that is resumed goes on as it would have.
"""

import copy
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._core import arrays
from ..._core.arrays import Ints, Mask, Slices
from ..._core.image import ImageData
from ..._models.matching import params, templates
from ..._models.matching.assignment import Assignment
from ..._models.matching.foreground import Foreground
from ..._models.matching.frame_features import FrameFeatures, ReferenceFrame
from ..._models.matching.motion import StaticCheck, WarpedLabels, frame_noise, warp_labels
from ..._models.matching.search import find_lost
from ..._models.protocol import expected_iou
from ..._scene.scene import Scene
from ..._solver.labels.sparse_labels import LocalUnary
from ..options import Settings
from .solve import OPEN, problem_of, solved


class FrameResult(NamedTuple):
    """A frame's labels, the window outside which they are 0, and their certificate."""

    labels: Ints
    window: Slices
    ratio: float
    energy: float
    lower_bound: float
    confidence: float


class Tracker:
    def __init__(self, count: int, settings: Settings, eps: float) -> None:
        self._count, self._settings, self._eps = count, settings, eps
        self._keys: list[ReferenceFrame] = []
        self._last: ReferenceFrame | None = None
        # The frame before the latest loss, which shows what else was there.
        self._before_loss: ReferenceFrame | None = None
        self._since_loss = 0
        self._anchors: dict[int, StaticCheck] = {}
        self._sprites: dict[int, templates.Template] = {}
        # The latest shot that they were placed on, and how they lay there.
        self._slid: tuple[FrameFeatures | None, dict[int, templates.Template]] = None, {}

    def fork(self) -> "Tracker":
        """Make one to go the other way. `remember` changes nothing in place, so that is safe."""
        return copy.copy(self)

    def follow(self, shot: FrameFeatures, fixed: Ints, gone: Collection[int] = ()) -> FrameResult:
        """Cut a frame. The objects that `fixed` shows have those pixels, and the `gone` none."""
        blank = WarpedLabels(np.zeros_like(fixed), np.zeros(shot.shape, np.float32))
        if (last := self._last) is None or OPEN not in fixed:
            return self._cut(shot, fixed)
        areas, still = self._marked_areas(), self._still(shot) - _present(fixed) - {*gone}
        fixed = np.where(np.isin(last.labels, [*still]) & (fixed == OPEN), last.labels, fixed)
        areas[[*_present(fixed), *gone]] = 0
        sought_for = set(np.flatnonzero(areas).tolist())
        placed = {n: one for n, one in self._placed(shot).items() if n in sought_for}

        def cut(guess: WarpedLabels, memories: list[ReferenceFrame]) -> FrameResult:
            if not (labels := guess.labels * np.isin(guess.labels, [*sought_for])).any():
                return self._cut(shot, fixed)
            guess = guess._replace(labels=np.where(fixed > 0, fixed, labels))
            window = _around((guess.labels > 0) | (last.labels > 0))
            # Features change with the scale, so a view from afar needs one to compare with.
            is_afar = fixed[window].size > params.ZOOMED_OUT * fixed[memories[0].window].size
            if is_afar and not any(one.is_marked and one.is_in_full for one in memories):
                memories = [*memories, memories[0].in_full()]
            return self._cut(shot, fixed, Foreground(shot, window, guess, memories, areas, placed))

        moving, memories = _present(last.labels) & sought_for, self._keys_and(last)
        guess = warp_labels(last, shot, _around(last.labels > 0, 2)) if moving else blank
        step, found = cut(guess, memories), blank.labels
        lost, wait = sought_for - _present(step.labels), self._since_loss
        is_due = moving & lost or wait < params.PATIENCE or not wait % params.PATIENCE
        if lost and (is_due or not step.labels.any()):
            older = self._keys_and(last if moving & lost else self._before_loss)
            found, likeness = find_lost(shot, older, self._count, sorted(lost), step.labels)
            if found.any():
                # The last frame would only say that they are not there.
                memories = [*self._keys, *(one.in_full() for one in older if not one.is_in_full)]
            elif not step.labels.any():
                step = step._replace(confidence=1 - likeness)
        if found.any() or _is_cramped(step):
            labels = np.where(found, found, step.labels)
            step = cut(WarpedLabels(labels, guess.say * (labels == guess.labels)), memories)
        # An object seldom vanishes whole from one frame to the next.
        vanished = [*moving - _present(step.labels)]
        shown = (self._areas(last)[vanished] / areas[vanished]).max(initial=0)
        return step._replace(confidence=step.confidence * (1 - min(shown, 1)))

    def remember(self, shot: FrameFeatures, step: FrameResult, is_marked: bool) -> None:
        memory, present = (
            ReferenceFrame(shot, step.labels, step.window, is_marked),
            _present(step.labels),
        )
        self._since_loss += 1
        if self._last is not None and _present(self._last.labels) - present:
            self._before_loss, self._since_loss = self._last, 0
        if is_marked:
            # The latest word stands, but an older frame may be the only one to show some object.
            keys, shown = [memory], set(present)
            for key in self._keys:
                keys += [key] * bool(_present(key.labels) - shown)
                shown |= _present(key.labels)
            self._keys = keys[: params.KEYS]
        still, areas = set() if is_marked else self._still(shot), self._areas(memory)
        were = areas if is_marked or self._last is None else self._areas(self._last)
        self._anchors = {
            label: self._anchors[label] if label in still else StaticCheck.at(shot, bounds)
            for label, bounds in enumerate(ndimage.find_objects(step.labels), start=1)
            if bounds and abs(areas[label] - were[label]) <= params.SETTLED * areas[label]
        }
        if self._count > 1:
            before = {} if is_marked else self._placed(shot)
            self._sprites = templates.update_templates(before, shot.shades, step.labels)
        self._last = memory

    def _placed(self, shot: FrameFeatures) -> dict[int, templates.Template]:
        if self._slid[0] is not shot:
            self._slid = (
                shot,
                templates.match_templates(self._sprites, shot.shades) if self._sprites else {},
            )
        return self._slid[1]

    def _keys_and(self, other: ReferenceFrame | None) -> list[ReferenceFrame]:
        is_new = other is not None and not any(other is key for key in self._keys)
        return [*self._keys, other] if other is not None and is_new else self._keys

    def _marked_areas(self) -> Ints:
        areas = np.max([self._areas(key) for key in self._keys], axis=0)
        areas[0] = 0
        return np.asarray(areas)

    def _areas(self, memory: ReferenceFrame) -> Ints:
        return np.bincount(memory.labels[memory.window].ravel(), minlength=self._count + 1)

    def _still(self, shot: FrameFeatures) -> set[int]:
        """A scrap of an object is not held, as it may be a mistake that the object left behind."""
        if self._last is None:
            return set()
        grain = frame_noise(shot)
        is_whole = self._areas(self._last) >= params.SCRAP * self._marked_areas()
        return {
            n for n, anchor in self._anchors.items() if is_whole[n] and anchor.holds(shot, grain)
        }

    def _cut(
        self, shot: FrameFeatures, fixed: Ints, evidence: Foreground | None = None
    ) -> FrameResult:
        if evidence is None and fixed.max() <= 0:
            return FrameResult(np.zeros_like(fixed), arrays.whole(shot.shape), 1.0, 0.0, 0.0, 1.0)
        window = _around(fixed > 0) if evidence is None else evidence.window
        scene, claims, naming = Scene(ImageData(shot.rgb[window], None, shot.spacing)), {}, None
        belief = (fixed[window] > 0).astype(np.float32)
        if evidence is not None:
            unaries = evidence.unaries(scene, self._settings.keep_specks)
            claims = {1: LocalUnary(arrays.whole(scene.shape), unaries)}
            if self._count > 1:
                claims = (naming := Assignment(evidence)).claims(unaries)
            belief = np.where(fixed[window] == OPEN, expit(evidence.odds), belief)
        problem = problem_of(scene, claims, fixed[window], self._count, self._settings)
        found, labels = solved(problem, self._eps), np.zeros_like(fixed)
        labels[window] = found.labels
        confidence = expected_iou(found.labels > 0, belief)
        if naming:
            confidence *= naming.distinctness(found.labels * (fixed[window] == OPEN))
        return FrameResult(labels, window, found.ratio, found.energy, found.lower_bound, confidence)


def _present(labels: Ints) -> set[int]:
    return set(np.flatnonzero(np.bincount(labels[labels > 0])).tolist())


def _around(mask: Mask, margins: int = 1) -> Slices:
    (bounds,) = ndimage.find_objects(mask.view(np.uint8))
    margin = params.MARGIN * mask[bounds].size ** 0.5 + params.LEAST_MARGIN
    window = arrays.widened(bounds, margins * margin, mask.shape)
    return window if mask[window].size < params.NEARLY_ALL * mask.size else arrays.whole(mask.shape)


def _is_cramped(step: FrameResult) -> bool:
    """Say whether an object has reached a side of the window that is not the frame's."""
    inside = step.labels[step.window]
    return any(
        is_inner and inside.take(end, axis).any()
        for axis, (side, length) in enumerate(zip(step.window, step.labels.shape, strict=True))
        for end, is_inner in ((0, side.start > 0), (-1, side.stop < length))
    )
