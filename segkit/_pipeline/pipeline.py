"""An image with its options, and the one choice between a cut in one piece and a cut by tile."""

import math

import numpy as np

from .._core import arrays
from .._core.arrays import Shape, Slices
from .._core.image import ImageData
from .._core.kwargs import check_options, pick_options
from .._core.lazy_image import LazyImage
from .._io.inputs import ReadOptions, Source, open_image
from .._io.zarr.zarr_writer import place_of
from .._models.registry import require_suitable
from .._scene import params
from .builder import EnergyBuilder
from .options import PipelineOptions, as_settings
from .tiled import params as large
from .tiled.builder import TiledBuilder


class Pipeline:
    """It keeps the stages of the whole image, and those around the latest small box."""

    def __init__(self, image: Source | ImageData | LazyImage, options: PipelineOptions) -> None:
        options = check_options(PipelineOptions, options)
        self.reading, self.place = pick_options(ReadOptions, options), place_of(image)
        loaded = open_image(image, **self.reading)
        self.settings = settings = as_settings(options, loaded.shape)
        # The user's own label image cannot be reduced.
        in_one_piece = bool(options["whole"]) or isinstance(settings.superpixels, np.ndarray)
        self._sees_all = settings.model.full_resolution
        in_one_piece |= self._sees_all
        self._is_tiled = math.prod(loaded.shape) > large.LARGE and not in_one_piece
        self.image = loaded if self._is_tiled else loaded.read()
        corner = self.image.crop(arrays.whole((1,) * len(loaded.shape))).read()
        require_suitable(settings.model, len(loaded.shape), corner.pixels.shape[-1])
        self._kept: dict[tuple[bool, bool], EnergyBuilder | TiledBuilder] = {}

    def around(self, box: Slices | None, may_tile: bool = True) -> EnergyBuilder | TiledBuilder:
        """Return the stages for a prompt with this box."""
        image, focus = (
            self.image,
            _focus_of(None if self._sees_all else box, self.image.shape),
        )
        key = (is_tiled := self._is_tiled and may_tile), focus == arrays.whole(image.shape)
        if key not in self._kept or self._kept[key].focus != focus:
            self._kept[key] = (
                TiledBuilder(image, focus, self.settings)
                if is_tiled
                else EnergyBuilder(image.read(), focus, self.settings)
            )
        return self._kept[key]


def _focus_of(box: Slices | None, shape: Shape) -> Slices:
    """Choose the part of the image to look at: all of it, unless the box is a small part."""
    if box is None:
        return arrays.whole(shape)
    low, high = arrays.ends(box)
    margins = np.maximum(high - low, params.LEAST_MARGIN)
    low, high = np.maximum(low - margins, 0), np.minimum(high + margins, shape)
    is_small = np.prod(high - low) < params.SMALL_FOCUS * np.prod(shape)
    return arrays.window_between(low, high) if is_small else arrays.whole(shape)
