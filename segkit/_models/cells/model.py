"""The model that finds cells, grains and particles."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._core.arrays import IN, OUT, Floats, Ints, Shape
from ..._core.image import ImageData
from ..._core.prompt import Prompt
from ..._core.resample import resize_nearest, strides_for
from ..._scene.scene import Scene, image_of
from ..protocol import CutParams, Model
from ..runtime import Network
from . import params
from .flows import evidence_of, group_pixels
from .levels import Levels
from .network import predict, resized, shipped_network
from .size import estimate_diameter

# The levels of an image are measured on at most this many of its pixels.
_SAMPLES = 2**18
# The logit with which a click keeps or drops an object.
_CLICK = 8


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
        self.levels = Levels.of(
            np.vstack([_valid_pixels(one, _SAMPLES // len(samples)) for one in samples])
        )
        self._latest: tuple[ImageData, Detections] | None = None

    @cached_property
    def diameter(self) -> float:
        return estimate_diameter(self.network, [self.scaled(one, 1) for one in self.samples])

    def scaled(self, image: ImageData, zoom: float) -> Floats:
        """Return the network's input, which has square pixels."""
        values = self.levels.scaled(image.filled())
        if (transparent := image.transparent) is not None:
            values[transparent] = 0
        sides = np.multiply(image.shape, image.spacing) / min(image.spacing) * zoom
        return resized(values, tuple(max(round(side), 1) for side in sides))

    def group(self, maps: Floats) -> Ints:
        return group_pixels(maps)

    def detect(self, image: ImageData, diameter: float | None = None) -> Detections:
        diameter, latest = diameter or self.diameter, self._latest
        if latest and latest[0] is image and latest[1].diameter == diameter:
            return latest[1]
        maps = predict(
            self.network, self.scaled(image, min(params.DIAMETER / diameter, params.MAX_ZOOM))
        )
        labels = self.group(maps)
        confidence = expit(evidence_of(maps, labels) @ params.CONFIDENCE)
        logits = resized(maps[0, ..., None], image.shape)[..., 0]
        found = Detections(logits, resize_nearest(labels, image.shape), confidence, diameter)
        self._latest = image, found
        return found


def _valid_pixels(image: ImageData, count: int) -> Floats:
    steps = strides_for(image.shape, image.spacing, count)
    sample = image.crop(tuple(slice(None, None, step) for step in steps))
    pixels, absent = sample.filled(), sample.absent
    return (
        pixels.reshape(-1, pixels.shape[-1]) if absent is None or absent.all() else pixels[~absent]
    )


def expected_matched(confidence: Floats) -> float | None:
    """Estimate TP / (TP + FP + FN), if each doubtful object hides a true one half of the time."""
    if not (is_kept := confidence >= params.MIN_CONFIDENCE).size:
        return None
    wrong = 1 - confidence
    total = is_kept.sum() + wrong[is_kept].sum() / 2 + (confidence + wrong / 2)[~is_kept].sum()
    return float(confidence[is_kept].sum() / total)
