"""What fine-tuning learns, and the detector that uses it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Floats, Ints
from ..._core.image import ImageData
from ..runtime import Network
from . import params
from .merging import merge_parts
from .model import Detector

# The examples' diameter is used while the objects that it finds are within this factor of it.
_TOLERANCE = 1.35
# The most diameters that are tried on an image, and the fewest objects that can change it.
_ATTEMPTS, _MIN_OBJECTS = 3, 3
# A few examples leave doubtful objects, such as dividing cells. Two views decide them better.
VIEWS = 2


class CellsState(NamedTuple):
    """The field names are the keys in stored files, so they must not change."""

    weights: dict[str, Array]
    # From the image's channels to the network's three. It has no rows for grey or colour images.
    mix: Floats
    # Of the examples' objects, in pixels of the finer axis.
    diameter: float
    expected_matched: float
    expected_iou: float


class TunedDetector(Detector):
    """It starts from the size of the examples' objects, and follows that of the ones it finds."""

    def __init__(
        self, network: Network, samples: Sequence[ImageData], mix: Floats, diameter: float
    ) -> None:
        super().__init__(network, samples)
        self.levels, self._prior = self.levels._replace(mix=mix if mix.size else None), diameter

    def views(self, zoom: float) -> int:
        return VIEWS

    def group(self, maps: Floats) -> Ints:
        return merge_parts(maps, super().group(maps))

    @cached_property
    def diameter(self) -> float:
        diameter = self._prior
        for _ in range(_ATTEMPTS - 1):
            areas = np.concatenate([self._areas(one, diameter) for one in self.samples])
            if len(areas) < _MIN_OBJECTS:
                break
            found = float(2 * np.sqrt(np.median(areas) / np.pi))
            if 1 / _TOLERANCE < found / diameter < _TOLERANCE:
                break
            diameter = found
        return diameter

    def _areas(self, image: ImageData, diameter: float) -> Floats:
        logits, labels, confidence, _ = self.detect(image, diameter)
        areas = np.bincount(labels[logits > 0], minlength=len(confidence) + 1)[1:]
        is_kept = (confidence >= params.MIN_CONFIDENCE) & (areas > 0)
        return np.asarray(areas[is_kept] * max(image.spacing) / min(image.spacing))
