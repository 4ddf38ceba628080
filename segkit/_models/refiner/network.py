"""Run the refiner on a tile. `training/refiner.py` defines it."""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from safetensors.numpy import load_file

from ..._core import cancel
from ..._core.arrays import Array, Floats, Mask
from ..._core.image import ImageData
from ..runtime import Network

WEIGHTS = Path(__file__).with_name("refiner.safetensors")
# Pixels. The sides of the network's input are multiples of this.
BLOCK = 16
# The number of pixels from which an image's range is taken.
_SAMPLE_COUNT = 60_000


@cache
def _network(task: str) -> Network:
    weights = load_file(WEIGHTS)
    # Each task has its own last layer.
    unused = "outputs.1" if task == "outline" else "outputs.0"
    used = {name: one.astype(np.float32) for name, one in weights.items() if unused not in name}
    return Network(WEIGHTS.with_name(f"{task}.onnx"), used)


def run(task: str, image: Array, mask: Mask, *logits: Floats) -> list[Floats]:
    """Run the network for "outline" or for "matte" on an 8-bit RGB image of whole blocks."""
    cancel.check()
    return _network(task).run(image, np.where(mask, np.float32(1), np.float32(-1)), *logits)


class Levels(NamedTuple):
    """The range of an image's values. All its tiles are scaled to 8 bits by the same range."""

    low: float
    span: float

    @classmethod
    def of(cls, image: ImageData) -> "Levels":
        stride = max(1, round((math.prod(image.shape) / _SAMPLE_COUNT) ** 0.5))
        values = image.crop((slice(None, None, stride),) * 2).filled()
        low, high = float(values.min()), float(values.max())
        return cls(low, high - low or 1)

    def rgb(self, image: ImageData) -> Array:
        pixels = image.filled()
        if pixels.dtype == np.uint8:
            pixels = self._scaled(np.arange(256)).take(pixels)
        else:
            pixels = self._scaled(pixels)
        return pixels.repeat(3, -1) if pixels.shape[-1] == 1 else pixels

    def _scaled(self, values: Array) -> Array:
        scaled: Array = np.rint((values.astype(float) - self.low) / self.span * 255)
        return scaled.clip(0, 255).astype(np.uint8)
