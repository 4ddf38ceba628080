"""Turn prompts into masks with one `Segmenter`, at full size or on a downsampled preview."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core import arrays
from ..._core.arrays import FREE, IN, Array, Ints, Mask, Shape, Slices
from ..._core.coordinates import corners_of, ordered_corrections
from ..._core.kwargs import pick_options
from ..._core.lazy_image import AnyImage
from ..._core.parallel import Workers
from ..._core.probability import as_probabilities, as_probability
from ..._core.resample import strides_for
from ..._core.sparse_prompt import SparsePrompt
from ..._core.warn import collect_warnings
from ..._io.annotations.raster import Patch
from ..._jobs.segment import NOTHING_FOUND
from ..._jobs.segmenter import Segmenter, pipeline_of
from ..._models.auto import is_auto, is_photograph
from ..._models.cells.model import Cells
from ..._models.registry import DEFAULT, as_model, is_file, with_default
from ..._pipeline.corrections.local_update import Click
from ..._pipeline.mask_correction import correct_mask
from ..._pipeline.options import PipelineOptions, PostprocessOptions
from ..._pipeline.tiled.cell_grid import CellGrid
from ..._pipeline.tiled.downsample import downsample_image
from ..._render.overlays import certificate
from ..._results.base import FIGURES
from ..._results.objects import Objects
from ..._results.partition import Partition
from ..._results.saved_mask import SavedMask
from ..._results.segmentation import Segmentation
from ..jobs import choose_job
from .prompts import downsampled, seed_image

# The most pixels in a preview. An image of up to twice as many is fast enough without one.
PREVIEW_PIXELS = 200_000
# A drawn box means the object at its centre if that object's own box has this share of its area.
MIN_BOX_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class SolverInput:
    """The image and the options, which stay the same from stroke to stroke."""

    image: AnyImage
    probability: Array | None = None
    eps: float = 1.0
    options: PipelineOptions = field(default_factory=PipelineOptions)
    postprocess: PostprocessOptions = field(default_factory=PostprocessOptions)
    # A prompt whose mask a person has saved. That mask is shown until the prompt changes.
    saved: tuple[SparsePrompt, SavedMask] | None = None

    @property
    def has_preview(self) -> bool:
        return math.prod(self.image.shape) > 2 * PREVIEW_PIXELS and not self.finds_cells

    @cached_property
    def finds_cells(self) -> bool:
        """Whether the model is the cells network. Its objects would vanish in a preview."""
        # The worker reports a bad model.
        with suppress(OSError, ValueError):
            model = with_default(self.options.get("model", DEFAULT))
            is_named = isinstance(model, str) and model.lower() == "cells"
            return is_named or isinstance(
                as_model(model) if is_file(model, ".npz") else model, Cells
            )
        return False

    @property
    def has_class_maps(self) -> bool:
        """Whether the probability is a map for each class."""
        sides = () if self.probability is None else self.probability.shape
        return sum(side > 1 for side in sides) > len(self.image.shape)


@dataclass(frozen=True)
class Reply:
    """Labels, or 1 on the object. The figures of a preview are those of the downsampled image."""

    labels: Array
    # The downsampling factor along each axis.
    steps: Shape
    # These are None for a saved mask that has no recorded certificate.
    ratio: float | None
    energy: float | None
    lower_bound: float | None
    open_share: float
    confidence: float | None
    warnings: list[str]
    model: str | None = None

    @property
    def is_preview(self) -> bool:
        return max(self.steps) > 1

    @property
    def summary(self) -> str:
        if self.ratio is None:
            return "the mask as it was saved"
        return certificate(self.ratio, self.open_share) if self.labels.any() else "no object"

    def at_full_size(self, shape: Shape) -> Array:
        if not self.is_preview:
            return self.labels
        return np.ascontiguousarray(CellGrid(arrays.whole(shape), self.steps).spread(self.labels))


class Solver:
    """Caches the analysis of the image, which no stroke changes, and the latest result."""

    def __init__(self, source: SolverInput, is_preview: bool = False) -> None:
        self._steps = (1,) * len(source.image.shape)
        options = pick_options(PipelineOptions, source.options)
        # The reduced copy of a map or a scan would pass for a photograph.
        if is_auto(options["model"]) and not is_photograph(source.image):
            source = replace(source, options=options | {"model": "colour"})
        if is_preview and not source.finds_cells:
            self._steps = strides_for(source.image.shape, source.image.spacing, PREVIEW_PIXELS)
            source = _downsampled_input(source, self._steps)
        self.source = source
        with collect_warnings() as self._first_warnings:
            self._segmenter = Segmenter(source.image, **source.options)
        self._latest: tuple[SparsePrompt, Segmentation | Partition | Objects] | None = None
        self._warnings: list[str] = []

    def result(self, prompt: SparsePrompt) -> SavedMask | Segmentation | Partition | Objects:
        saved = self.source.saved
        return saved[1] if saved and saved[0] == prompt else self.cut(prompt)

    def cut(self, prompt: SparsePrompt) -> Segmentation | Partition | Objects:
        """Run the model and the cut, even if the prompt has a saved mask."""
        if self._latest is None or self._latest[0] != prompt:
            with collect_warnings() as caught:
                self._latest = prompt, self._run_job(prompt)
            # An empty mask needs no warning. It is easy to see, and usual before the first stroke.
            self._warnings = [warning for warning in caught if warning != NOTHING_FOUND]
            self._warnings, self._first_warnings = [*self._first_warnings, *self._warnings], []
        return self._latest[1]

    def solve(self, prompt: SparsePrompt) -> Reply:
        result = self.result(downsampled(prompt, self._steps) if max(self._steps) > 1 else prompt)
        labels = (
            result.labels if isinstance(result, Partition | Objects) else result.mask.view(np.uint8)
        )
        figures = {name: getattr(result, name) for name in FIGURES}
        return Reply(labels, self._steps, warnings=self._warnings, model=result.model, **figures)

    def select(self, prompt: SparsePrompt) -> Reply:
        """Find the one object that a box or a first click means, and apply the other strokes.

        With the cells model, `solve` gives all objects in a box, and none where the network has
        missed one. But only `solve` gives the same mask as `result`.
        """
        points, labels, order = prompt.pixels()
        is_click = labels[order == 0].tolist() == [IN]
        if not (self.source.finds_cells and (prompt.box or is_click)):
            return self.solve(prompt)
        if prompt.box:
            # Plain seeds become the first corrections.
            reply, order = self._object_in(prompt.box, prompt.shape), order + 1
        else:
            reply = self._object_at(points[order == 0][0], prompt.shape)
        mask = reply.labels > 0
        if strokes := ordered_corrections(points, labels, order):
            return self._corrected(mask, np.zeros_like(mask), strokes)
        return replace(reply, labels=mask.view(np.uint8))

    def _object_at(self, point: Ints, shape: Shape) -> Reply:
        points = (tuple(point.tolist()),)
        return self.solve(replace(SparsePrompt.empty(shape), object_points=points))

    def _object_in(self, box: Slices, shape: Shape) -> Reply:
        """Prefer the object at the centre. `objects` expects tighter boxes than people draw."""
        reply = self._object_at(np.add(*arrays.ends(box)) // 2, shape)
        mask = reply.labels > 0
        spanned = sum(mask[bounds].size for bounds in arrays.trimmed([box], mask))
        if mask[box].sum() == mask.sum() and spanned >= MIN_BOX_SHARE * mask[box].size:
            return reply
        return self.solve(replace(SparsePrompt.empty(shape), object_boxes=(box,)))

    def correct(self, start: Patch, prompt: SparsePrompt, painted: Patch) -> Reply:
        """Apply a prompt's ordered corrections to a given mask."""
        if not (strokes := ordered_corrections(*prompt.pixels())):
            raise ValueError("there is nothing to correct the mask with; add a click or a stroke")
        mask, kept = (self._drawn(patch, prompt.shape) for patch in (start, painted))
        return self._corrected(mask, kept, strokes)

    def _corrected(self, mask: Mask, kept: Mask, strokes: list[tuple[int, Ints]]) -> Reply:
        """Change both masks in place, stroke by stroke. The figures are those of the last cut."""
        pipeline = pipeline_of(self._segmenter)
        with collect_warnings() as caught:
            for label, points in strokes:
                stroke = Click(label, points // self._steps)
                window, problem, found = correct_mask(pipeline, mask, kept, stroke, self.source.eps)
                mask[window], kept[tuple(stroke.coordinates.T)] = found.mask, True
        warnings, self._first_warnings = [*self._first_warnings, *caught], []
        share = np.count_nonzero(problem.fixed == FREE) / mask.size
        figures = found.ratio, found.energy, found.lower_bound, share
        return Reply(
            mask.view(np.uint8), self._steps, *figures, None, warnings, pipeline.model_name
        )

    def _drawn(self, patch: Patch, shape: Shape) -> Mask:
        mask = np.zeros(shape, bool)
        mask[patch.window] = patch.mask
        if max(self._steps) == 1:
            return mask
        return CellGrid(arrays.whole(shape), self._steps).means(mask) >= 0.5

    def _run_job(self, prompt: SparsePrompt) -> Segmentation | Partition | Objects:
        source = self.source
        given: dict[str, Any] = {"probability": source.probability, "eps": source.eps}
        job = choose_job(prompt, source.options.get("model"), source.has_class_maps)
        if job == "objects":
            given["boxes"] = prompt.object_boxes and [*map(corners_of, prompt.object_boxes)]
            return self._segmenter.objects(points=prompt.object_points, **given)
        if job == "partition":
            return self._segmenter.partition(seeds=seed_image(prompt), **given)
        seeds, (points, labels, order) = seed_image(prompt).copy(), prompt.pixels()
        seeds[tuple(points[order > 0].T)] = 0
        given["corrections"] = ordered_corrections(points, labels, order) if order.any() else []
        given |= source.postprocess
        return self._segmenter.segment(box=prompt.corners, seeds=seeds, **given)


def _downsampled_input(source: SolverInput, steps: Shape) -> SolverInput:
    shape, probability, options = source.image.shape, source.probability, source.options.copy()
    cells = CellGrid(arrays.whole(shape), steps)
    if probability is not None and source.has_class_maps:
        probability = np.array([*map(cells.means, as_probabilities(probability, shape))])
    elif probability is not None:
        probability = cells.means(as_probability(probability, shape))
    if np.ndim(regions := np.asarray(options.get("superpixels", 0))):
        centres = tuple(slice(None, None, step) for step in steps)
        options["superpixels"] = regions[centres]
    image = downsample_image(source.image, cells, Workers()).image
    return replace(source, image=image, probability=probability, options=options, saved=None)
