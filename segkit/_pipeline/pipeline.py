"""A picture with its options, and the one choice between a cut in one piece and a cut by tile."""

import math

import numpy as np

from .._core import arrays
from .._core.arrays import Shape, Slices
from .._core.image import Picture
from .._core.kwargs import complete, only
from .._core.lazy_image import LazyPicture
from .._io.inputs import Reading, Source, open_picture
from .._io.zarr.zarr_writer import place_of
from .._models.protocol import Specialist
from .._models.registry import require_suitable
from .._scene import params
from .builder import Stages
from .options import Options, as_settings
from .tiled import params as large
from .tiled.builder import TiledStages


class Analysis:
    """It keeps the stages of the whole picture, and those around the latest small box."""

    def __init__(self, image: Source | Picture | LazyPicture, options: Options) -> None:
        options = complete(Options, options)
        self.reading, self.place = only(Reading, options), place_of(image)
        picture = open_picture(image, **self.reading)
        self.settings = settings = as_settings(options, picture.shape)
        # The user's own label image cannot be reduced.
        in_one_piece = bool(options["whole"]) or isinstance(settings.superpixels, np.ndarray)
        self._sees_all = isinstance(settings.model, Specialist)
        in_one_piece |= self._sees_all
        self._is_tiled = math.prod(picture.shape) > large.LARGE and not in_one_piece
        self.picture = picture if self._is_tiled else picture.read()
        corner = self.picture.crop(arrays.whole((1,) * len(picture.shape))).read()
        require_suitable(settings.model, len(picture.shape), corner.pixels.shape[-1])
        self._kept: dict[tuple[bool, bool], Stages | TiledStages] = {}

    def around(self, box: Slices | None, may_tile: bool = True) -> Stages | TiledStages:
        """Return the stages for a prompt with this box."""
        picture, focus = (
            self.picture,
            _focus_of(None if self._sees_all else box, self.picture.shape),
        )
        key = (is_tiled := self._is_tiled and may_tile), focus == arrays.whole(picture.shape)
        if key not in self._kept or self._kept[key].focus != focus:
            self._kept[key] = (
                TiledStages(picture, focus, self.settings)
                if is_tiled
                else Stages(picture.read(), focus, self.settings)
            )
        return self._kept[key]


def _focus_of(box: Slices | None, shape: Shape) -> Slices:
    """Choose the part of the picture to look at: all of it, unless the box is a small part."""
    if box is None:
        return arrays.whole(shape)
    low, high = arrays.ends(box)
    margins = np.maximum(high - low, params.LEAST_MARGIN)
    low, high = np.maximum(low - margins, 0), np.minimum(high + margins, shape)
    is_small = np.prod(high - low) < params.SMALL_FOCUS * np.prod(shape)
    return arrays.between_ends(low, high) if is_small else arrays.whole(shape)
