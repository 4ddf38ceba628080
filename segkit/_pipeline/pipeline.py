"""An image with its options. It chooses between building the energy whole and by tile."""

import math
from collections.abc import Callable

import numpy as np

from .._core import arrays
from .._core.arrays import Array, Slices
from .._core.kwargs import pick_options
from .._core.lazy_image import AnyImage, LazyImage
from .._core.sparse_prompt import SparsePrompt
from .._io.inputs import ImageInput, ReadOptions, open_image
from .._io.zarr.zarr_writer import path_of
from .._models.auto import is_auto, preferred_for_masks
from .._models.cells.model import Cells
from .._models.fitted.model import Classifier
from .._models.protocol import overrides
from .._models.registry import name_of, require_suitable
from .._scene import params
from .builder import EnergyBuilder
from .options import PipelineOptions, as_settings, with_chosen_model
from .tiled import params as tiled
from .tiled.builder import TiledBuilder
from .tiled.medium import suits_band


class Pipeline:
    """It caches the builder of the whole image, and the one around the latest small box."""

    # Segmenters that earlier releases stored lack this.
    can_stream = False

    def __init__(
        self,
        image: ImageInput,
        options: PipelineOptions,
        preferred: Callable[[AnyImage], str] = preferred_for_masks,
    ) -> None:
        """Take the options that apply here, and ignore those of the job.

        `preferred` names the model that "auto" should choose for the image.
        """
        options = pick_options(PipelineOptions, options)
        self.reading, self.path = pick_options(ReadOptions, options), path_of(image)
        opened = open_image(image, **self.reading)
        self.is_auto = is_auto(options["model"])
        self.options = options = with_chosen_model(options, preferred(opened))
        self.model_name = name_of(options["model"])
        self.settings = settings = as_settings(options, opened.shape)
        # The user's own label image of superpixels cannot be reduced.
        is_whole = options["whole"] or isinstance(settings.superpixels, np.ndarray)
        self._is_whole = is_whole or settings.model.full_resolution
        self._is_tiled = math.prod(opened.shape) > tiled.LARGE and not self._is_whole
        least = tiled.LARGE if isinstance(opened, LazyImage) else tiled.LARGE_IN_MEMORY
        # Whether the model can run on every tile in turn. See the package `streaming`.
        self.can_stream = (
            isinstance(settings.model, Cells | Classifier)
            and math.prod(opened.shape) > least
            and not options["whole"]
            and settings.superpixels is None
        )
        self.image = opened if self._is_tiled or self.can_stream else opened.read()
        corner = self.image.crop(arrays.whole((1,) * len(opened.shape))).read()
        model, channels = settings.model, corner.pixels.shape[-1]
        if isinstance(model, Classifier):
            channels = model.channels_in(corner.filled())
        require_suitable(model, len(opened.shape), channels)
        # Both are keyed by whether the region of interest is the whole image.
        self._builders: dict[bool, EnergyBuilder] = {}
        self._tiled_builders: dict[bool, TiledBuilder] = {}

    def builder(self, prompt: SparsePrompt) -> EnergyBuilder | TiledBuilder:
        """Return the builder for a prompt. A large image is built by tile."""
        roi, key = self._roi(prompt.box)
        if self._is_whole or not (
            self._is_tiled or suits_band(self.image.read(), roi, prompt, self.settings.model)
        ):
            return self.untiled_builder(prompt.box)
        if key not in self._tiled_builders or self._tiled_builders[key].roi != roi:
            self._tiled_builders[key] = TiledBuilder(self.image, roi, self.settings)
        return self._tiled_builders[key]

    def untiled_builder(self, box: Slices | None = None) -> EnergyBuilder:
        """Return a builder that works at full resolution, whatever the size of the image."""
        roi, key = self._roi(box)
        if key not in self._builders or self._builders[key].roi != roi:
            self._builders[key] = EnergyBuilder(self.image.read(), roi, self.settings)
        return self._builders[key]

    def label_confidence(self, labels: Array) -> float | None:
        if not overrides(model := self.settings.model, "label_confidence"):
            return None
        return model.label_confidence(self.untiled_builder().encoding, labels)

    def _roi(self, box: Slices | None) -> tuple[Slices, bool]:
        """Choose the region of interest: a small box with a margin, or else the whole image."""
        shape = self.image.shape
        if box is not None and not self.settings.model.full_resolution:
            margins = np.maximum(np.ptp(arrays.ends(box), axis=0), params.MIN_ROI_MARGIN)
            roi = arrays.widened(box, margins, shape)
            if np.ptp(arrays.ends(roi), axis=0).prod() < params.MAX_ROI_AREA * np.prod(shape):
                return roi, False
        return arrays.whole(shape), True
