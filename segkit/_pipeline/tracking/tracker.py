"""Label one frame after another, by matching each to the prompted frames and to the previous one.

Objects are numbered from 1 with no gaps. The tracker's state depends only on the frames and their
`FrameResult`s, so a resumed run gives the same labels as one that never stopped.
"""

import copy
from collections.abc import Collection
from typing import cast

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._core import arrays
from ..._core.arrays import Ints, Mask, Slices
from ..._models.matching import params
from ..._models.matching.assignment import Assignment
from ..._models.matching.foreground import Foreground, colours_of
from ..._models.matching.frame_features import ReferenceFrame
from ..._models.matching.motion import StaticCheck, WarpedLabels, frame_noise, warp_labels
from ..._models.matching.search import find_lost
from ..._models.matching.templates import Template, match_templates, update_templates
from ..._models.protocol import overrides
from ..._scene.scene import Scene
from ..._solver.labels.sparse_labels import LocalUnary
from ..background import in_background
from ..energy import UNFIXED, checked_costs
from ..options import Settings
from ..outline import refined_logits
from .frame import FrameResult, TrackedFrame


class Tracker:
    def __init__(self, count: int, settings: Settings) -> None:
        self._count, self._settings = count, settings
        self._keyframes: list[ReferenceFrame] = []
        self._previous: ReferenceFrame | None = None
        # The last frame before an object was lost. It helps to tell that object from similar ones.
        self._before_loss: ReferenceFrame | None = None
        self._since_loss = 0
        # The last frame on which the objects were not partly hidden, and their recent largest area.
        self._unhidden: ReferenceFrame | None = None
        self._largest_area = 0.0
        self._static_checks: dict[int, StaticCheck] = {}
        self._templates: dict[int, Template] = {}
        # The latest frame to which the templates were matched, and those matches.
        self._matches: tuple[TrackedFrame | None, dict[int, Template]] = None, {}

    def fork(self) -> "Tracker":
        """Copy it for the other direction. `remember` never mutates a container, so it is safe."""
        return copy.copy(self)

    def follow(self, frame: TrackedFrame, fixed: Ints, gone: Collection[int] = ()) -> FrameResult:
        """Label a frame. Objects in `fixed` get those pixels, and those in `gone` get none."""
        if self._previous is None or UNFIXED not in fixed:
            return _cut_fixed(frame, fixed)
        return self._propagate(frame, fixed, gone) or self._match(frame, fixed, gone)

    def remember(self, frame: TrackedFrame, result: FrameResult, is_prompted: bool) -> None:
        reference = ReferenceFrame(frame, result.labels, result.window, is_prompted)
        present = _present(result.labels)
        self._since_loss += 1
        if self._previous is not None and _present(self._previous.labels) - present:
            self._before_loss, self._since_loss = self._unhidden, 0
        if is_prompted:
            # Keep an older keyframe only if it shows an object that the newer ones do not.
            keyframes, shown = [reference], set(present)
            for keyframe in self._keyframes:
                keyframes += [keyframe] * bool(_present(keyframe.labels) - shown)
                shown |= _present(keyframe.labels)
            self._keyframes = keyframes[: params.MAX_KEYFRAMES]
        static, areas = set() if is_prompted else self._static(frame), self._areas(reference)
        before = areas if is_prompted or self._previous is None else self._areas(self._previous)
        self._static_checks = {
            label: self._static_checks[label] if label in static else StaticCheck.at(frame, bounds)
            for label, bounds in enumerate(ndimage.find_objects(result.labels), start=1)
            if bounds and abs(areas[label] - before[label]) <= params.STABLE_AREA * areas[label]
        }
        if self._count > 1:
            matches = {} if is_prompted else self._matched_templates(frame)
            self._templates = update_templates(matches, frame.colours, result.labels)
        area = float(areas[1:].sum())
        self._largest_area = max(area, 0 if is_prompted else params.AREA_DECAY * self._largest_area)
        if area >= params.HIDDEN_AREA * self._largest_area:
            self._unhidden = reference
        self._previous = reference

    def _propagate(
        self, frame: TrackedFrame, fixed: Ints, gone: Collection[int]
    ) -> FrameResult | None:
        """Use the model's own propagation, if it has one."""
        if not overrides(model := self._settings.model, "propagate"):
            return None
        known = self._keyframes_and(self._previous)
        references = [(cast(TrackedFrame, one[0]).encoding, one.labels.copy()) for one in known]
        if (answer := model.propagate(frame.encoding, references)) is None:
            return None
        if unknown := sorted(answer.keys() - range(1, self._count + 1)):
            raise ValueError(f"the model gave unaries for the unknown labels {unknown}")
        window = arrays.whole(frame.shape)
        costs = {n: checked_costs(answer[n], frame.shape) for n in answer.keys() - {*gone}}
        probability = expit(-np.min([*costs.values()], axis=0)) if costs else 0
        unaries = {int(n): LocalUnary(window, one.astype(np.float32)) for n, one in costs.items()}
        return frame.cut(frame.scene(window), window, unaries, fixed, probability)

    def _match(self, frame: TrackedFrame, fixed: Ints, gone: Collection[int]) -> FrameResult:
        """Warp the previous labels, cut near them, and search the whole frame for lost objects."""
        previous, areas = cast(ReferenceFrame, self._previous), self._prompted_areas()
        is_static = np.isin(previous.labels, [*self._static(frame) - _present(fixed) - {*gone}])
        fixed = np.where(is_static & (fixed == UNFIXED), previous.labels, fixed)
        areas[[*_present(fixed), *gone]] = 0
        wanted = set(np.flatnonzero(areas).tolist())
        templates = {n: one for n, one in self._matched_templates(frame).items() if n in wanted}

        def cut(warped: WarpedLabels, references: list[ReferenceFrame]) -> FrameResult:
            if not (labels := warped.labels * np.isin(warped.labels, [*wanted])).any():
                return _cut_fixed(frame, fixed)
            warped = warped._replace(labels=np.where(fixed > 0, fixed, labels))
            window = _window_around((warped.labels > 0) | (previous.labels > 0), margin)
            scene = frame.scene(window)
            with in_background(lambda: colours_of(scene)):
                foreground = Foreground(frame, window, warped, references, areas, templates)
            return self._cut(frame, scene, fixed, foreground)

        # A part that was hidden is sought further away, and in the last frame that showed it.
        references = self._keyframes_and(self._unhidden, previous)
        margin = 1 if previous is self._unhidden else params.HIDDEN_MARGIN
        moving = _present(previous.labels) & wanted
        found = np.zeros_like(fixed)
        warped = WarpedLabels(found, np.zeros(frame.shape, np.float32))
        if moving:
            warped = warp_labels(previous, frame, _window_around(previous.labels > 0, 2))
        result = cut(warped, references)
        lost, waited = wanted - _present(result.labels), self._since_loss
        # Search on the first few frames after a loss, and then only on every few frames.
        should_search = moving & lost or waited < params.PATIENCE or not waited % params.PATIENCE
        if lost and (should_search or not result.labels.any()):
            older = self._keyframes_and(previous if moving & lost else self._before_loss)
            found, similarity = find_lost(frame, older, self._count, sorted(lost), result.labels)
            if found.any():
                # Leave out the previous frame, which would only show that they are absent.
                widened = [one.as_whole_frame() for one in older if not one.is_whole_frame]
                references = [*self._keyframes, *widened]
            elif not result.labels.any():
                result = result._replace(confidence=1 - similarity)
        if found.any() or _touches_window(result):
            labels = np.where(found, found, result.labels)
            weight = warped.weight * (labels == warped.labels)
            result = cut(WarpedLabels(labels, weight), references)
        # A whole object seldom vanishes from one frame to the next, so that lowers the confidence.
        vanished = [*moving - _present(result.labels)]
        share = (self._areas(previous)[vanished] / areas[vanished]).max(initial=0)
        return result._replace(confidence=result.confidence * (1 - min(share, 1)))

    def _cut(
        self, frame: TrackedFrame, scene: Scene, fixed: Ints, foreground: Foreground
    ) -> FrameResult:
        window = foreground.window
        costs = foreground.unaries(scene, self._settings.keep_specks)
        probability = expit(foreground.logits)
        whole = arrays.whole(scene.shape)
        # The refiner was trained on photographs, and on objects that are large enough for patches.
        if is_refined := bool(foreground.patch_weight.any()):
            costs = -self._settings.model._tracked_outline(frame.rgb[window], -costs)
            others = np.where(fixed == 0, 0, UNFIXED)
            first = frame.cut(scene, window, {1: LocalUnary(whole, costs)}, others).labels[window]
            costs = -refined_logits(frame.rgb[window], first > 0, -costs)
        assignment = Assignment(foreground) if self._count > 1 else None
        unaries = assignment.unaries(costs) if assignment else {1: LocalUnary(whole, costs)}
        result = frame.cut(scene, window, unaries, fixed, probability, is_refined)
        found = result.labels[window] * (fixed[window] == UNFIXED)
        clarity = assignment.distinctness(found) if assignment else 1
        trust = clarity * foreground.consistency(result.labels[window] > 0)
        return result._replace(confidence=result.confidence * trust)

    def _matched_templates(self, frame: TrackedFrame) -> dict[int, Template]:
        if self._matches[0] is not frame:
            matches = match_templates(self._templates, frame.colours) if self._templates else {}
            self._matches = frame, matches
        return self._matches[1]

    def _keyframes_and(self, *others: ReferenceFrame | None) -> list[ReferenceFrame]:
        return [*{id(one): one for one in (*self._keyframes, *others) if one is not None}.values()]

    def _prompted_areas(self) -> Ints:
        areas = np.max([self._areas(keyframe) for keyframe in self._keyframes], axis=0)
        areas[0] = 0
        return np.asarray(areas)

    def _areas(self, reference: ReferenceFrame) -> Ints:
        return np.bincount(reference.labels[reference.window].ravel(), minlength=self._count + 1)

    def _static(self, frame: TrackedFrame) -> set[int]:
        """Find the objects that have not moved. Small fragments may be errors, and never count."""
        if self._previous is None or not self._static_checks:
            return set()
        noise = frame_noise(frame)
        is_large = self._areas(self._previous) >= params.LOST_AREA * self._prompted_areas()
        checks = self._static_checks.items()
        return {label for label, check in checks if is_large[label] and check.holds(frame, noise)}


def _cut_fixed(frame: TrackedFrame, fixed: Ints) -> FrameResult:
    """Label a frame that has no objects except those in `fixed`."""
    if fixed.max() <= 0:
        return FrameResult(np.zeros_like(fixed), arrays.whole(frame.shape), 1.0, 0.0, 0.0, 1.0)
    window = _window_around(fixed > 0)
    return frame.cut(frame.scene(window), window, {}, fixed)


def _present(labels: Ints) -> set[int]:
    return set(np.flatnonzero(np.bincount(labels[labels > 0])).tolist())


def _window_around(mask: Mask, margin_scale: int = 1) -> Slices:
    (bounds,) = ndimage.find_objects(mask.view(np.uint8))
    margin = params.MARGIN * mask[bounds].size ** 0.5 + params.MIN_MARGIN
    window = arrays.widened(bounds, margin_scale * margin, mask.shape)
    is_small = mask[window].size < params.WHOLE_FRAME * mask.size
    return window if is_small else arrays.whole(mask.shape)


def _touches_window(result: FrameResult) -> bool:
    """Say whether an object has reached a side of the window that is not the frame's border."""
    inside = result.labels[result.window]
    return any(
        is_inner and inside.take(end, axis).any()
        for axis, (side, length) in enumerate(zip(result.window, result.labels.shape, strict=True))
        for end, is_inner in ((0, side.start > 0), (-1, side.stop < length))
    )
