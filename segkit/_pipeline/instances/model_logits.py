"""Ask a model of one object about each of many boxes or points."""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import IN, OUT, Floats, Ints, Slices
from ..._core.image import ImageData
from ..._core.prompt import Prompt
from ..._models.protocol import overrides
from ..pipeline import Pipeline
from .overlaps import divided_among

# A box with a smaller share of the image covers too few of DINOv2's patches.
_SMALL_SHARE = 0.013


class ModelLogits:
    def __init__(self, pipeline: Pipeline, image: ImageData) -> None:
        self._pipeline, self._image = pipeline, image

    def everywhere(self, seeds: Ints | None = None) -> Floats:
        prompt = _prompt_for(self._image, None, seeds)
        return -self._pipeline.untiled_builder().roi_unaries(prompt).astype(np.float32)

    def in_box(self, box: Slices) -> Floats:
        """With "auto", all boxes share one pass of DINOv2 over the whole image."""
        pipeline, model = self._pipeline, self._pipeline.settings.model
        if pipeline.is_auto and overrides(model, "_unaries_of_one_box"):
            area = np.ptp(arrays.ends(box), axis=0).prod()
            if area >= _SMALL_SHARE * math.prod(self._image.shape):
                prompt = _prompt_for(self._image, box, None)
                unaries = model._unaries_of_one_box(pipeline.untiled_builder().encoding, prompt)
                return -np.asarray(unaries)[box]
            pipeline = self._colour_pipeline
        builder = pipeline.untiled_builder(box)
        inner = arrays.within(box, builder.roi)
        return -builder.roi_unaries(_prompt_for(self._image.crop(builder.roi), inner, None))[inner]

    def at_point(self, points: Ints, index: int) -> tuple[Floats, arrays.Mask]:
        """Return the logits and the mask of one point's object. Points in one clump divide it."""
        seeds, at = np.zeros(self._image.shape, np.uint8), tuple(points[index])
        # A model that gives every pixel its class on its own cannot tell neighbours apart.
        seeds[tuple(points.T)] = 0 if self._pipeline.settings.model.known_labels else OUT
        seeds[at] = IN
        logits = self.everywhere(seeds)
        components, _ = ndimage.label((logits > 0) | (seeds > 0))
        clump = components == components[at]
        own = divided_among(clump.view(np.uint8), points) == index + 1
        return np.where(clump & ~own, 0, logits), own

    @cached_property
    def _colour_pipeline(self) -> Pipeline:
        return Pipeline(self._image, {**self._pipeline.options, "model": "colour"})


def _prompt_for(image: ImageData, box: Slices | None, seeds: Ints | None) -> Prompt:
    fixed = np.full(image.shape, OUT, np.uint8)
    fixed[box or ...] = 0 if seeds is None else seeds
    if (absent := image.absent) is not None:
        fixed[absent] = OUT
    return Prompt(box, seeds, None, fixed)
