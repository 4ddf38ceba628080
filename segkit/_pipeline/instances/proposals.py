"""Propose the separate objects of an image, with the unaries of each, for each kind of prompt."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.special import logit
from skimage.segmentation import watershed

from ..._core import arrays
from ..._core.arrays import IN, OUT, Floats, Ints, Shape, Slices
from ..._core.image import ImageData
from ..._core.probability import as_probability, is_label_image, map_for
from ..._core.prompt import Prompt
from ..._core.resample import Lattice, resize_nearest
from ..._core.sparse_prompt import SparsePrompt
from ..._models.cells.model import Cells, Detections, Detector
from ..._models.cells.params import MIN_CONFIDENCE
from ..._models.dino.embedding import ImageEmbedding
from ..._models.dino.model import Dino
from ..._models.protocol import overrides
from ..._scene.scene import Scene
from ..._solver.labels.sparse_labels import LocalUnary, ObjectProblem
from ..energy import UNFIXED, absent_object, build_problem, model_edges, smoothing_terms
from ..pipeline import Pipeline
from . import params
from .blobs import find_blobs, split_touching, typical_radius
from .detections import BoxMatcher, detected_unaries
from .unaries import box_logits, ellipse_of, unaries_from_labels, without_specks

# An object's diameter as a share of the side of its box, and the reach of a point in diameters.
_BOX_DIAMETER, _POINT_BOX = 0.85, 0.6
# A box with a smaller share of the image covers too few of DINOv2's patches.
_SMALL_SHARE = 0.013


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
        self._model = pipeline.settings.model
        # Transparent pixels are filled in like missing data, so that they have no contrast.
        self.scene = Scene(replace(self.image, alpha=None, missing=self.image.absent))
        self.steps = np.divide(self.scene.spacing, min(self.scene.spacing))

    def find(self, prompt: SparsePrompt, hints: Hints) -> Proposals:
        if hints.diameter is not None and not isinstance(self._model, Cells):
            raise ValueError(
                'diameter is for model="cells" on a 2-D image; use that, or leave it out'
            )
        if hints.dark is not None and self._model.knows_objects:
            raise ValueError('dark is for model="colour"; use that, or leave it out')
        if isinstance(prompt.probability, np.ndarray):
            return self._from_map(prompt.probability)
        if prompt.object_boxes is not None:
            marked = self._in_boxes(prompt.object_boxes, hints)
        elif prompt.object_points is not None:
            points = np.array(prompt.object_points, int).reshape(-1, len(self.steps))
            marked = self._at_points(points, hints)
        else:
            return self._unprompted(hints)
        return (
            _with_others(marked, self._unprompted(hints), prompt.shape)
            if hints.keep_others
            else marked
        )

    def _unprompted(self, hints: Hints) -> Proposals:
        if found := self._detections(hints.diameter):
            is_kept = np.append(False, found.confidence >= MIN_CONFIDENCE)
            labels = (is_kept.cumsum() * is_kept).astype(np.int32)[found.labels]
            confidence = found.confidence[np.argsort(~is_kept[1:], kind="stable")]
            unaries = detected_unaries(found, labels, int(is_kept.sum()))
            return Proposals(unaries, found.diameter / 2, None, confidence, found.diameter)
        if overrides(self._model, "find_instances"):
            answer = self._model.find_instances(self.pipeline.untiled_builder().encoding)
            if answer is not None:
                labels = arrays.whole_labels(
                    answer, self.scene.shape, "the model's answer", "image"
                )
                return self._from_label_image(labels)._replace(ids=None)
        if self._model.knows_objects:
            logits = self._model_logits(None)
            return self._from_logits(logits.clip(-params.MAX_LOGIT, params.MAX_LOGIT))
        mask, height, radius = find_blobs(self.scene.features, self.steps, dark=hints.dark)
        return self._refined(split_touching(mask, height, radius, self.steps), radius)

    def _detections(self, diameter: float | None) -> Detections | None:
        if not isinstance(self._model, Cells):
            return None
        detector = cast(Detector, self.pipeline.untiled_builder().encoding)
        return detector.detect(detector.samples[0], diameter)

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

    def _in_boxes(self, boxes: tuple[Slices | None, ...], hints: Hints) -> Proposals:
        shape, unaries = self.scene.shape, []
        covered = np.zeros(shape, bool)
        for window in filter(None, boxes):
            covered[window] |= ellipse_of(window, shape) < 1
        sides = {n: np.ptp(arrays.ends(box), axis=0) for n, box in enumerate(boxes) if box}
        radii = {n: float((side * self.steps).min()) / 2 for n, side in sides.items()}
        radius = float(np.median([*radii.values()] or [1]))
        diameter = hints.diameter
        if diameter is None and sides and not hints.keep_others:
            areas = [(side * self.steps).prod() for side in sides.values()]
            diameter = max(_BOX_DIAMETER * float(np.median(areas)) ** 0.5, 1)
        matcher = (found := self._detections(diameter)) and BoxMatcher(found)
        for number, box in enumerate(boxes):
            if box is None:
                unaries.append(absent_object(len(shape)))
                continue
            if matcher and (costs := matcher.costs(box)) is not None:
                unaries.append(LocalUnary(box, costs))
                continue
            logits, explained = box_logits(self.scene.features, box, covered)
            is_plain = explained >= params.BIMODAL or sides[number].max() < params.SMALL_BOX
            if not found and (self._model.knows_objects or not is_plain):
                # Where two boxes are both confident, as on a cup in a hand, the smaller one wins.
                limit = params.MAX_LOGIT * (radius / radii[number]) ** 0.25
                logits = np.minimum(self._box_logits(box), limit)
            unaries.append(LocalUnary(box, -logits.astype(np.float32)))
        return Proposals(unaries, radius, diameter=found.diameter if found else None)

    def _at_points(self, points: Ints, hints: Hints) -> Proposals:
        """Give each point its blob, or its share of one. The model handles the other points."""
        shape, at = self.scene.shape, tuple(points.T)
        if found := self._detections(hints.diameter):
            return self._detected_at(points, found)
        labels: Ints = np.zeros(shape, np.int32)
        radius = 1.0
        if not self._model.knows_objects and len(points):
            mask, height, radius = find_blobs(self.scene.features, self.steps, points, hints.dark)
            labels = _shared(split_touching(mask, height, radius, self.steps), points)
        unaries = self._refined(labels, radius).unaries
        unaries += [absent_object(len(shape))] * (len(points) - len(unaries))
        for number in np.flatnonzero(labels[at] == 0):
            seeds = np.zeros(shape, np.uint8)
            seeds[at] = OUT
            seeds[tuple(points[number])] = IN
            logits = self._model_logits(seeds)
            components, _ = ndimage.label((logits > 0) | (seeds > 0))
            clump = components == components[tuple(points[number])]
            own = _shared(clump.view(np.uint8), points) == number + 1
            labels[own & (labels == 0)] = number + 1
            (bounds,) = ndimage.find_objects(own.view(np.uint8))
            window = arrays.widened(bounds, 4 / self.steps, shape)
            logits = np.where(
                (clump & ~own)[window], 0, np.minimum(logits[window], params.MAX_LOGIT)
            )
            unaries[number] = LocalUnary(window, -logits)
        return Proposals(unaries, typical_radius(labels, self.steps))

    def _detected_at(self, points: Ints, found: Detections) -> Proposals:
        """A point that the network has missed gets what stands out in a box of the typical size."""
        labels, shape = _shared(found.labels, points), self.scene.shape
        unaries = detected_unaries(found, labels, len(points))
        covered = found.logits > 0
        for number in np.flatnonzero(labels[tuple(points.T)] == 0):
            pixel = arrays.window_between(points[number], points[number] + 1)
            box = arrays.widened(pixel, _POINT_BOX * found.diameter / self.steps, shape)
            unaries[number] = LocalUnary(box, -box_logits(self.scene.features, box, covered)[0])
        return Proposals(unaries, found.diameter / 2, diameter=found.diameter)

    def _refined(self, labels: Ints, radius: float, logits: Floats | None = None) -> Proposals:
        if (absent := self.image.absent) is not None:
            labels = labels * ~absent
        unaries = unaries_from_labels(self.scene.features, labels, radius, self.steps, logits)
        return Proposals(unaries, radius)

    def _box_logits(self, box: Slices) -> Floats:
        """Ask the model. With "auto", all boxes share one pass of DINOv2 over the whole image."""
        pipeline = self.pipeline
        if isinstance(self._model, Dino) and pipeline.is_auto:
            if np.ptp(arrays.ends(box), axis=0).prod() >= _SMALL_SHARE * math.prod(
                self.scene.shape
            ):
                embedding = cast(ImageEmbedding, pipeline.untiled_builder().encoding)
                prompt = _prompt_for(self.image, box, None)
                return -self._model.unaries_of_one_box(embedding, prompt)[box]
            pipeline = self._colour_pipeline
        builder = pipeline.untiled_builder(box)
        inner = arrays.within(box, builder.roi)
        return -builder.roi_unaries(_prompt_for(self.image.crop(builder.roi), inner, None))[inner]

    @cached_property
    def _colour_pipeline(self) -> Pipeline:
        return Pipeline(self.image, {**self.pipeline.options, "model": "colour"})

    def _model_logits(self, seeds: Ints | None) -> Floats:
        unaries = self.pipeline.untiled_builder().roi_unaries(_prompt_for(self.image, None, seeds))
        return -unaries.astype(np.float32)


def _prompt_for(image: ImageData, box: Slices | None, seeds: Ints | None) -> Prompt:
    fixed = np.full(image.shape, OUT, np.uint8)
    fixed[box or ...] = 0 if seeds is None else seeds
    if (absent := image.absent) is not None:
        fixed[absent] = OUT
    return Prompt(box, seeds, None, fixed)


def _shared(blobs: Ints, points: Ints) -> Ints:
    """Give each blob to the points in it, by distance. The first point has the label 1."""
    labels, at, windows = (
        np.zeros(blobs.shape, np.int32),
        tuple(points.T),
        ndimage.find_objects(blobs),
    )
    markers = labels.copy()
    markers[at] = np.arange(1, len(points) + 1)
    for number in np.unique(blobs[at][blobs[at] > 0]):
        blob = blobs[window := windows[number - 1]] == number
        shares = watershed(np.zeros(blob.shape), markers[window], mask=blob, compactness=1)
        labels[window][blob] = shares[blob]
    return labels


def _with_others(marked: Proposals, others: Proposals, shape: Shape) -> Proposals:
    """Add the objects that lie mostly outside the marked ones, and leave those their pixels."""
    taken, unaries = np.zeros(shape, bool), [*marked.unaries]
    for window, costs in marked.unaries:
        taken[window] |= costs < 0
    for window, costs in others.unaries:
        if 2 * np.count_nonzero(taken[window][costs < 0]) < np.count_nonzero(costs < 0):
            unaries.append(LocalUnary(window, np.where(taken[window], np.inf, costs)))
    return Proposals(unaries, others.radius, diameter=others.diameter)
