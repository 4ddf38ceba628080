"""Propose the separate objects of an image, with the unaries of each, for each kind of prompt."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.special import logit

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Slices
from ..._core.probability import as_probability, is_label_image, map_for
from ..._core.resample import Lattice, resize_nearest
from ..._core.sparse_prompt import SparsePrompt
from ..._models.cells.model import Cells, Detections, Detector
from ..._models.protocol import overrides
from ..._scene.scene import Scene
from ..._solver.labels.sparse_labels import LocalUnary, ObjectProblem
from ..energy import UNFIXED, absent_object, build_problem, model_edges, smoothing_terms
from ..pipeline import Pipeline
from . import detections, params
from .blobs import find_blobs, split_touching, typical_radius
from .contrast import grey_level_of
from .model_logits import ModelLogits
from .overlaps import divided_among, unmarked
from .unaries import box_logits, ellipse_of, unaries_from_labels, without_duplicates, without_specks


class Proposals(NamedTuple):
    """The unaries of each object, their typical radius, and their numbers in a label image."""

    unaries: list[LocalUnary]
    radius: float
    ids: list[int] | None = None
    # From the cells model: each object's confidence, and the diameter that it took for typical.
    # The objects that it dropped as doubtful come last, and have only a confidence.
    confidence: Floats | None = None
    diameter: float | None = None


class Hints(NamedTuple):
    """The options of `objects` that guide the search."""

    diameter: float | None = None
    dark: bool | None = None
    keep_others: bool = False


class ProposalFinder:
    """It caches the features of its image. Lengths are in pixels of the finest axis."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline, self.image = pipeline, pipeline.image.read()
        self._model, self._logits = pipeline.settings.model, ModelLogits(pipeline, self.image)
        # Transparent pixels are filled in like missing data, so that they have no contrast.
        self.scene = Scene(replace(self.image, alpha=None, missing=self.image.absent))
        self.steps = np.divide(self.scene.spacing, min(self.scene.spacing))

    def find(self, prompt: SparsePrompt, hints: Hints) -> Proposals:
        if isinstance(prompt.probability, np.ndarray):
            return self._from_map(prompt.probability)
        if prompt.object_boxes is not None:
            marked = self._in_boxes(prompt.object_boxes, hints)
        elif prompt.object_points is not None:
            points = np.array(prompt.object_points, int).reshape(-1, len(self.steps))
            marked = self._at_points(points, hints)
        else:
            return self._unprompted(hints)
        if not hints.keep_others:
            return marked
        others = self._unprompted(hints)
        kept = unmarked(others.unaries, marked.unaries, prompt.shape)
        if (confidence := others.confidence) is not None:
            confidence = np.append(np.ones(len(marked.unaries)), confidence[[*kept]])
        unaries = [*marked.unaries, *kept.values()]
        return Proposals(unaries, others.radius, None, confidence, others.diameter)

    def _unprompted(self, hints: Hints) -> Proposals:
        if found := self._detections(hints.diameter):
            unaries, confidence = detections.confident_objects(found)
            return Proposals(unaries, found.diameter / 2, None, confidence, found.diameter)
        if overrides(self._model, "find_instances"):
            answer = self._model.find_instances(self.pipeline.untiled_builder().encoding)
            if answer is not None:
                labels = arrays.whole_labels(
                    answer, self.scene.shape, "the model's answer", "image"
                )
                return self._from_label_image(labels)._replace(ids=None)
        if self._model.knows_objects:
            logits = self._logits.everywhere()
            return self._from_logits(logits.clip(-params.MAX_LOGIT, params.MAX_LOGIT))
        return self._refined(*self._blobs(None, hints))

    def _blobs(self, points: Ints | None, hints: Hints) -> tuple[Ints, float]:
        given = self.steps, points, hints.dark, grey_level_of(self.image)
        mask, height, radius = find_blobs(self.scene.features, *given)
        return split_touching(mask, height, radius, self.steps), radius

    @property
    def _detector(self) -> Detector | None:
        if not isinstance(self._model, Cells):
            return None
        return cast(Detector, self.pipeline.untiled_builder().encoding)

    def _detections(self, diameter: float | None) -> Detections | None:
        detector = self._detector
        return detector.detect(detector.samples[0], diameter) if detector else None

    def problem(self, proposals: Proposals, prompt: SparsePrompt) -> ObjectProblem:
        pipeline, scene, steps, radius = self.pipeline, self.scene, self.steps, proposals.radius
        model, smoothness, region_weight, superpixels, _ = pipeline.settings
        if superpixels is None:
            area = (1.7 * radius) ** len(steps) / steps.prod() / params.SUPERPIXELS_PER_OBJECT
            superpixels = math.ceil(math.prod(scene.shape) / max(area, params.MIN_SUPERPIXEL))
        lattice = Lattice(scene.shape, steps / (params.REFERENCE_SIDE * radius))
        edges = model_edges(model, lambda: pipeline.untiled_builder().encoding, scene.shape)
        smoothing = smoothing_terms(scene, smoothness, region_weight, superpixels, lattice, edges)

        fixed = np.full(scene.shape, UNFIXED, np.int32)
        for label, point in enumerate(prompt.object_points or (), start=1):
            fixed[point] = label
        if (absent := self.image.absent) is not None:
            fixed[absent] = 0
        unaries = proposals.unaries
        if prompt.object_boxes is not None:
            unaries = without_duplicates(unaries, scene.shape)
        if not (pipeline.options["keep_specks"] or isinstance(model, Cells)):
            unaries = [*map(without_specks, unaries)]
        return build_problem(unaries, smoothing, fixed)

    def _from_map(self, given: ArrayLike) -> Proposals:
        shape = self.scene.shape
        if is_label_image(values := map_for(np.asarray(given), shape)):
            return self._from_label_image(values)
        probability = as_probability(values, shape).clip(params.MAP_ERROR, 1 - params.MAP_ERROR)
        return self._from_logits(logit(probability))

    def _from_label_image(self, values: Ints) -> Proposals:
        ids, shape = np.unique(values[values > 0]), self.scene.shape
        labels = ids.searchsorted(resize_nearest(values, shape), "right").astype(np.int32)
        logits = np.where(labels, 1, -1) * np.float32(logit(1 - params.MAP_ERROR))
        found = self._refined(labels, typical_radius(labels, self.steps), logits)
        lost = [absent_object(len(shape))] * (len(ids) - len(found.unaries))
        return Proposals(found.unaries + lost, found.radius, ids.astype(int).tolist())

    def _from_logits(self, logits: Floats) -> Proposals:
        smooth = ndimage.gaussian_filter(logits, 0.7 / self.steps)
        radius = typical_radius(ndimage.label(smooth > 0)[0], self.steps)
        return self._refined(split_touching(smooth > 0, smooth, radius, self.steps), radius, logits)

    def _in_boxes(self, boxes: tuple[Slices | None, ...], hints: Hints) -> Proposals:
        shape, unaries = self.scene.shape, []
        covered = np.zeros(shape, bool)
        for window in filter(None, boxes):
            covered[window] |= ellipse_of(window, shape) < 1
        sides = {n: np.ptp(arrays.ends(box), axis=0) for n, box in enumerate(boxes) if box}
        radii = {n: float((side * self.steps).min()) / 2 for n, side in sides.items()}
        radius = float(np.median([*radii.values()] or [1]))
        diameter = hints.diameter
        if self._detector and diameter is None and sides and not hints.keep_others:
            lengths = [side * self.steps for side in sides.values()]
            diameter = detections.diameter_in(lengths, self._detector.diameter)
        matcher = (found := self._detections(diameter)) and detections.BoxMatcher(found)
        for number, box in enumerate(boxes):
            if box is None:
                unaries.append(absent_object(len(shape)))
                continue
            costs, is_sure = matcher.costs(box) if matcher else (None, False)
            if not is_sure:
                logits, explained = box_logits(self.scene.features, box, covered)
            if costs is not None and (is_sure or explained < params.BIMODAL):
                unaries.append(LocalUnary(box, costs))
                continue
            is_plain = explained >= params.BIMODAL or sides[number].max() < params.SMALL_BOX
            if not found and (self._model.knows_objects or not is_plain):
                # Where two boxes are both confident, as on a cup in a hand, the smaller one wins.
                limit = params.MAX_LOGIT * (radius / radii[number]) ** 0.25
                logits = np.minimum(self._logits.in_box(box), limit)
            unaries.append(LocalUnary(box, -logits.astype(np.float32)))
        return Proposals(unaries, radius, diameter=found.diameter if found else None)

    def _at_points(self, points: Ints, hints: Hints) -> Proposals:
        """Give each point its blob, or its share of one. The model handles the other points."""
        shape, at = self.scene.shape, tuple(points.T)
        if found := self._detections(hints.diameter):
            return self._detected_at(points, found, hints)
        labels: Ints = np.zeros(shape, np.int32)
        radius = 1.0
        if not self._model.knows_objects and len(points):
            blobs, radius = self._blobs(points, hints)
            labels = divided_among(blobs, points)
        unaries = self._refined(labels, radius).unaries
        unaries += [absent_object(len(shape))] * (len(points) - len(unaries))
        for number in np.flatnonzero(labels[at] == 0):
            logits, own = self._logits.at_point(points, int(number))
            labels[own & (labels == 0)] = number + 1
            (bounds,) = ndimage.find_objects(own.view(np.uint8))
            window = arrays.widened(bounds, 4 / self.steps, shape)
            unaries[number] = LocalUnary(window, -np.minimum(logits[window], params.MAX_LOGIT))
        return Proposals(unaries, typical_radius(labels, self.steps))

    def _detected_at(self, points: Ints, found: Detections, hints: Hints) -> Proposals:
        """A point that the network misses gets its blob, or else what stands out around it."""
        unaries = detections.at_points(found, points)
        if missed := [index for index, one in enumerate(unaries) if not one.costs.size]:
            blobs, radius = self._blobs(points[missed], hints)
            labels = divided_among(blobs, points)
            own = self._refined(labels * np.isin(labels - 1, missed), radius).unaries
            for index in missed:
                if labels[tuple(points[index])] and index < len(own) and own[index].costs.size:
                    unaries[index] = own[index]
                else:
                    unaries[index] = detections.around_point(
                        found, points[index], self.scene.features, self.steps
                    )
        return Proposals(unaries, found.diameter / 2, diameter=found.diameter)

    def _refined(self, labels: Ints, radius: float, logits: Floats | None = None) -> Proposals:
        if (absent := self.image.absent) is not None:
            labels = labels * ~absent
        unaries = unaries_from_labels(self.scene.features, labels, radius, self.steps, logits)
        return Proposals(unaries, radius)
