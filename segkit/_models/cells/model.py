"""The model that finds cells, grains and particles."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core import memory
from ..._core.arrays import IN, OUT, Floats, Ints, Shape
from ..._core.image import ImageData
from ..._core.prompt import Prompt
from ..._core.resample import resize_nearest
from ..._scene.scene import Scene, image_of
from ..protocol import CutParams, Model
from ..runtime import Network
from . import params
from .flows import confidence_of, group_pixels
from .levels import without_spikes
from .network import BLOCK, mean_of_views, resized, shipped_network
from .samples import levels_of
from .size import estimate_diameter

# The logit with which a click keeps or drops an object.
_CLICK = 8
# The peak memory for each pixel of the image, and for each that the network sees.
_BYTES_PER_PIXEL, _BYTES_PER_NETWORK_PIXEL = 70, 45


class Detections(NamedTuple):
    """What the network finds, at the image's resolution."""

    # Each pixel's logit of being in an object, and the object that it would belong to.
    logits: Floats
    labels: Ints
    # For each label from 1, the probability that it matches a true object.
    confidence: Floats
    # In pixels of the finer axis.
    diameter: float


class Cells(Model):
    """A U-Net that gives each pixel a logit, and a flow towards the centre of its object."""

    dimensions, full_resolution = (2,), True

    @property
    def network(self) -> Network:
        return shipped_network()

    def encode(self, scene: Scene) -> "Detector":
        return self.detector([image_of(scene)])

    def detector(self, samples: Sequence[ImageData]) -> "Detector":
        """Make every `Detector` here, because a fitted model has its own kind."""
        return Detector(self.network, samples)

    def unaries(self, detector: "Detector", prompt: Prompt) -> Floats:
        """Mark all objects, or those that have more object seeds than background seeds."""
        logits, labels, confidence, _ = detector.detect(detector.samples[0])
        is_kept = np.append(False, confidence >= params.MIN_CONFIDENCE)
        if prompt.seeds is not None:
            wanted, unwanted = (
                np.bincount(labels[prompt.seeds == state], minlength=len(is_kept))
                for state in (IN, OUT)
            )
            is_kept = wanted > unwanted if wanted.any() else is_kept & (unwanted == 0)
        return np.where(is_kept[labels] & (labels > 0), -logits, np.maximum(-logits, _CLICK))

    def cut_params(self, shape: Shape) -> CutParams:
        return CutParams(params.SMOOTHNESS, params.REGION_WEIGHT, keep_specks=True)


class Detector:
    """The network, with the levels and the size of objects that it measures on an image.

    An image that is too large for memory gives a few samples, and is then run by tile.
    """

    def __init__(self, network: Network, samples: Sequence[ImageData]) -> None:
        self.network, self.samples = network, samples
        self.levels = levels_of(samples)
        # Of the whole image. A tile must get as many views as that would.
        self.pixels = sum(math.prod(one.shape) for one in samples)
        self._latest: tuple[ImageData, Detections] | None = None

    @cached_property
    def diameter(self) -> float:
        return estimate_diameter(self.network, [self.scaled(one, 1) for one in self.samples])

    def scaled(self, image: ImageData, zoom: float) -> Floats:
        """Return the network's input, which has square pixels."""
        sides = np.multiply(image.shape, image.spacing) / min(image.spacing) * zoom
        return resized(self._values(image), tuple(max(round(side), 1) for side in sides))

    def _values(self, image: ImageData) -> Floats:
        values = without_spikes(self.levels.scaled(image.filled()), params.SPIKE)
        if (transparent := image.transparent) is not None:
            values[transparent] = 0
        return values

    def views(self, zoom: float) -> int:
        """Return how many of the views an image of this size has time for."""
        costs = np.cumsum([factor**2 for factor, _ in params.VIEWS]) * self.pixels * zoom**2
        return max(int((costs <= params.VIEW_PIXELS).sum()), 1)

    def group(self, maps: Floats) -> Ints:
        return group_pixels(maps)

    def detect(self, image: ImageData, diameter: float | None = None) -> Detections:
        diameter, latest = diameter or self.diameter, self._latest
        if latest and latest[0] is image and latest[1].diameter == diameter:
            return latest[1]
        # With whole blocks, a tile is sampled at the same places as the image that it is from.
        block, (rows, columns) = (
            block_sides(diameter, image.spacing).clip(1, 2 * max(image.shape)),
            image.shape,
        )
        counts = -(-np.array(image.shape) // block)
        shape, padded = (tuple((counts * side).tolist()) for side in (BLOCK, block))
        what = f"an image of shape {image.shape} with objects {diameter:.0f} pixels wide"
        needed = math.prod(shape) * _BYTES_PER_NETWORK_PIXEL + rows * columns * _BYTES_PER_PIXEL
        memory.require(needed, what, "crop it, or store it as Zarr to run it by tile")

        values = np.pad(
            self._values(image), [(0, padded[0] - rows), (0, padded[1] - columns), (0, 0)]
        )
        maps = mean_of_views(self.network, resized(values, shape), self.views(BLOCK / block.max()))
        labels = self.group(maps)
        confidence = confidence_of(maps, labels)
        logits = resized(maps[0, ..., None], padded)[:rows, :columns, 0]
        found = Detections(
            logits, resize_nearest(labels, padded)[:rows, :columns], confidence, diameter
        )
        self._latest = image, found
        return found


def block_sides(diameter: float, spacing: tuple[float, ...]) -> Ints:
    """Return how many of the image's pixels go into a block of the network's, along each axis."""
    zoom = min(params.DIAMETER / diameter, params.MAX_ZOOM)
    return np.asarray(np.rint(BLOCK / zoom * min(spacing) / np.array(spacing)).clip(1, 2**31), int)


def expected_matched(confidence: Floats) -> float | None:
    """Estimate TP / (TP + FP + FN), if each doubtful object hides a true one half of the time."""
    if not (is_kept := confidence >= params.MIN_CONFIDENCE).size:
        return None
    wrong = 1 - confidence
    total = is_kept.sum() + wrong[is_kept].sum() / 2 + (confidence + wrong / 2)[~is_kept].sum()
    return float(confidence[is_kept].sum() / total)
