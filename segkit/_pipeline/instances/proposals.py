"""Propose the separate objects of an image, with the unaries of each, for each kind of prompt."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.special import logit
from skimage.segmentation import watershed

from ..._core import arrays
from ..._core.arrays import IN, OUT, Floats, Ints, Slices
from ..._core.probability import as_probability, is_label_image, map_for
from ..._core.prompt import Prompt
from ..._core.resample import Lattice, resize_nearest
from ..._core.sparse_prompt import SparsePrompt
from ..._models.protocol import overrides
from ..._scene.scene import Scene
from ..._solver.labels.sparse_labels import LocalUnary, ObjectProblem
from ..energy import UNFIXED, absent_object, build_problem, model_edges, smoothing_terms
from ..pipeline import Pipeline
from . import params
from .blobs import find_blobs, split_touching, typical_radius
from .unaries import box_logits, ellipse_of, unaries_from_labels, without_specks


class Proposals(NamedTuple):
    """The unaries of each object, their typical radius, and their numbers in a label image."""

    unaries: list[LocalUnary]
    radius: float
    ids: list[int] | None = None


class ProposalFinder:
    """It caches the features of its image. Lengths are in pixels of the finest axis."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline, self.image = pipeline, pipeline.image.read()
        self._model = pipeline.settings.model
        # Transparent pixels are filled in like missing data, so that they have no contrast.
        self.scene = Scene(replace(self.image, alpha=None, missing=self.image.absent))
        self.steps = np.divide(self.scene.spacing, min(self.scene.spacing))

    def find(self, prompt: SparsePrompt) -> Proposals:
        ndim = len(self.scene.shape)
        if prompt.object_boxes is not None:
            return self._in_boxes(prompt.object_boxes)
        if prompt.object_points is not None:
            return self._at_points(np.array(prompt.object_points, int).reshape(-1, ndim))
        if isinstance(prompt.probability, np.ndarray):
            return self._from_map(prompt.probability)
        if overrides(self._model, "find_instances"):
            answer = self._model.find_instances(self.pipeline.untiled_builder().encoding)
            if answer is not None:
                labels = arrays.whole_labels(answer, prompt.shape, "the model's answer", "image")
                return self._from_label_image(labels)._replace(ids=None)
        if self._model.knows_objects:
            logits = self._model_logits(None, None)[1]
            return self._from_logits(logits.clip(-params.MAX_LOGIT, params.MAX_LOGIT))
        mask, height, radius = find_blobs(self.scene.features, self.steps)
        return self._refined(split_touching(mask, height, radius, self.steps), radius)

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
        if not pipeline.options["keep_specks"]:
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

    def _in_boxes(self, boxes: tuple[Slices | None, ...]) -> Proposals:
        shape, unaries = self.scene.shape, []
        covered = np.zeros(shape, bool)
        for window in filter(None, boxes):
            covered[window] |= ellipse_of(window, shape) < 1
        sides = {n: np.ptp(arrays.ends(box), axis=0) for n, box in enumerate(boxes) if box}
        radii = {n: float((side * self.steps).min()) / 2 for n, side in sides.items()}
        radius = float(np.median([*radii.values()] or [1]))
        for number, box in enumerate(boxes):
            if box is None:
                unaries.append(absent_object(len(shape)))
                continue
            logits, explained = box_logits(self.scene.features, box, covered)
            is_plain = explained >= params.BIMODAL or sides[number].max() < params.SMALL_BOX
            if self._model.knows_objects or not is_plain:
                roi, logits = self._model_logits(box, None)
                # Where two boxes are both confident, as on a cup in a hand, the smaller one wins.
                limit = params.MAX_LOGIT * (radius / radii[number]) ** 0.25
                logits = np.minimum(logits[arrays.within(box, roi)], limit)
            unaries.append(LocalUnary(box, -logits.astype(np.float32)))
        return Proposals(unaries, radius)

    def _at_points(self, points: Ints) -> Proposals:
        """Give each point its blob, or its share of one. The model handles the other points."""
        shape, at = self.scene.shape, tuple(points.T)
        labels, radius = np.zeros(shape, np.int32), None
        if not self._model.knows_objects and len(points):
            mask, height, radius = find_blobs(self.scene.features, self.steps, points)
            blobs = split_touching(mask, height, radius, self.steps)
            windows = ndimage.find_objects(blobs)
            labels[at] = np.where(blobs[at], np.arange(1, len(points) + 1), 0)
            for number in np.unique(blobs[at][blobs[at] > 0]):
                blob = blobs[window := windows[number - 1]] == number
                shares = watershed(np.zeros(blob.shape), labels[window], mask=blob, compactness=1)
                labels[window][blob] = shares[blob]
        unaries = self._refined(labels, radius or 1).unaries
        unaries += [absent_object(len(shape))] * (len(points) - len(unaries))
        for number in np.flatnonzero(labels[at] == 0):
            seeds = np.zeros(shape, np.uint8)
            seeds[at] = OUT
            seeds[tuple(points[number])] = IN
            logits = self._model_logits(None, seeds)[1]
            components, _ = ndimage.label((logits > 0) | (seeds == IN))
            own = components == components[tuple(points[number])]
            labels[own & (labels == 0)] = number + 1
            (bounds,) = ndimage.find_objects(own.view(np.uint8))
            window = arrays.widened(bounds, 4 / self.steps, shape)
            unaries[number] = LocalUnary(window, -np.minimum(logits[window], params.MAX_LOGIT))
        return Proposals(unaries, typical_radius(labels, self.steps))

    def _refined(self, labels: Ints, radius: float, logits: Floats | None = None) -> Proposals:
        if (absent := self.image.absent) is not None:
            labels = labels * ~absent
        unaries = unaries_from_labels(self.scene.features, labels, radius, self.steps, logits)
        return Proposals(unaries, radius)

    def _model_logits(self, box: Slices | None, seeds: Ints | None) -> tuple[Slices, Floats]:
        """Return the region of interest that the model was given, and its logits there."""
        builder = self.pipeline.untiled_builder(box)
        crop, inner = self.image.crop(builder.roi), box and arrays.within(box, builder.roi)
        fixed = np.full(crop.shape, OUT, np.uint8)
        fixed[inner or ...] = 0 if seeds is None else seeds
        if (absent := crop.absent) is not None:
            fixed[absent] = OUT
        unaries = builder.roi_unaries(Prompt(inner, seeds, None, fixed))
        return builder.roi, -unaries.astype(np.float32)
