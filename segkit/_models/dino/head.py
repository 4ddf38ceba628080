"""The head that decodes DINOv2 features, pixels and a prompt into logits. See `training/`."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Floats
from ..._core.resample import enlarge
from .backbone import Network, layer_norm
from .prompt_encoder import EncodedPrompt

# Pixels along a patch's side, in the head's input image and in its logits.
PIXELS = 8
DILATIONS = 1, 2, 4, 1


class HeadFeatures(NamedTuple):
    """The features that no prompt changes, at 1, 2 and 4 positions along a patch's side."""

    tokens: Floats
    middle: Floats
    detail: Floats


class Head(Network):
    """The trained network in NumPy. Its arrays have the channels last."""

    def encode(self, features: Floats, pixels: Array) -> HeadFeatures:
        rows, columns = np.floor_divide(pixels.shape[:2], 2)
        folded = pixels.reshape(rows, 2, columns, 2, 3).transpose(0, 2, 4, 1, 3)
        scaled = folded.reshape(rows, columns, 12) / np.float32(64) - 2
        detail = _relu(self._conv("pixels.0", scaled))
        middle = self._conv("pixels.1", detail, stride=2)
        return HeadFeatures(self._linear("tokens", features), middle, detail)

    def logits(self, encoded: HeadFeatures, affinity: Floats, prompt: EncodedPrompt) -> Floats:
        cues = _relu(self._linear("cues.0", 2 * prompt.coarse))
        state = encoded.tokens + self._linear("cues.1", cues)
        # Each block mixes a patch with its neighbours, with similar patches and with the mean.
        for number, dilation in enumerate(DILATIONS):
            block, normed = f"blocks.{number}", layer_norm(state)
            pooled = (affinity @ normed.reshape(len(affinity), -1)).reshape(normed.shape)
            mixed = self._conv(f"{block}.near", normed, dilation=dilation)
            mixed += self._linear(f"{block}.alike", pooled)
            mixed += self._linear(f"{block}.all", normed.mean(axis=(0, 1)))
            state += self._linear(f"{block}.out", _relu(mixed))

        middle = _relu(_pixel_shuffle(self._linear("middle.0", layer_norm(state))) + encoded.middle)
        narrow = self._linear("narrow", middle + _relu(self._conv("middle.1", middle)))
        narrow = enlarge(narrow, encoded.detail.shape) + self._linear("marks", prompt.fine)
        hidden = _relu(self._conv("fine.0", _relu(narrow + encoded.detail)))
        narrow = narrow + _relu(self._conv("fine.1", hidden))
        return _pixel_shuffle(self._linear("logits", narrow))[..., 0]

    def _conv(self, name: str, values: Floats, stride: int = 1, dilation: int = 1) -> Floats:
        padded = np.pad(values, [(dilation, dilation)] * 2 + [(0, 0)])
        windows = np.lib.stride_tricks.sliding_window_view(padded, [2 * dilation + 1] * 2, (0, 1))
        taps = np.moveaxis(windows[::stride, ::stride, :, ::dilation, ::dilation], 2, -1)
        weight = np.moveaxis(self._weights[f"{name}.weight"], 1, -1)
        products = taps.reshape(-1, weight[0].size) @ weight.reshape(len(weight), -1).T
        return np.asarray(products.reshape(*taps.shape[:2], -1) + self._weights[f"{name}.bias"])


def _relu(values: Floats) -> Floats:
    return np.maximum(values, 0)


def _pixel_shuffle(values: Floats) -> Floats:
    """Rearrange each position's channels into two by two positions."""
    rows, columns, _ = values.shape
    shuffled = values.reshape(rows, columns, -1, 2, 2).transpose(0, 3, 1, 4, 2)
    return shuffled.reshape(2 * rows, 2 * columns, -1)
