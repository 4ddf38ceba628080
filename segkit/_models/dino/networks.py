"""The DINOv2 backbone and segkit's head. `training/` defines them, and exports their graphs."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..._core.arrays import Array, Floats
from ..runtime import Network
from .conversion import HEADS, PATCH, WIDTH

GRAPHS = Path(__file__).with_name("graphs")
# The input ranges of the layers that have 8-bit weights.
RANGES = GRAPHS / "ranges.safetensors"
# The tokens of four layers, and each head's attention from the class token in three layers.
FEATURES = 4 * WIDTH + 3 * HEADS
# Pixels along a patch's side, in the head's input image and in its logits.
PIXELS = 8


class Backbone:
    """The vision transformer, with exact or with quantised weights."""

    def __init__(self, tensors: Mapping[str, Array], device: str = "cpu") -> None:
        name = "backbone_8bit" if "layers.0.qkv.scale" in tensors else "backbone"
        self._network = Network(GRAPHS / f"{name}.onnx", tensors, device)

    def embed(self, image: Array) -> Floats:
        """Return the features of each patch of an 8-bit RGB image: tokens, and then attention."""
        (features,) = self._network.run(image.reshape(len(image) // PATCH, PATCH, -1, PATCH, 3))
        return features


class HeadFeatures(NamedTuple):
    """The features that no prompt changes, at 1, 2 and 4 positions along a patch's side."""

    tokens: Floats
    middle: Floats
    detail: Floats


class Head:
    """Decodes the features, the pixels and a prompt into logits, on the CPU."""

    def __init__(self, tensors: Mapping[str, Array]) -> None:
        weights = {name: one.astype("float32") for name, one in tensors.items()}
        early = {
            name: weights.pop(name) for name in tensors if name.startswith(("tokens", "pixels"))
        }
        self._encoder = Network(GRAPHS / "head_encoder.onnx", early)
        self._decoder = Network(GRAPHS / "head_decoder.onnx", weights)

    def encode(self, features: Floats, pixels: Array) -> HeadFeatures:
        return HeadFeatures(*self._encoder.run(features, pixels))

    def logits(
        self, encoded: HeadFeatures, affinity: Floats, prompt: tuple[Floats, Floats]
    ) -> Floats:
        (logits,) = self._decoder.run(*encoded, affinity, *prompt)
        return logits
