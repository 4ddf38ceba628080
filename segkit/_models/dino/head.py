"""The head, which turns patches, pixels and a prompt into logits. `training/` makes its weights."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Floats
from ..._core.resample import enlarge
from .backbone import standardised
from .prompt_encoder import EncodedPrompt

# Pixels along a patch's side, in the image that the head sees and in its logits.
DETAIL = 8
DILATIONS = 1, 2, 4, 1


class HeadFeatures(NamedTuple):
    """What no prompt changes, at one, two and four places along a patch's side."""

    tokens: Floats
    middle: Floats
    detail: Floats


class Head:
    """Its arrays have the channels last."""

    def __init__(self, weights: Mapping[str, Floats]) -> None:
        self._weights = {name: values.astype(np.float32) for name, values in weights.items()}

    def see(self, description: Floats, pixels: Array) -> HeadFeatures:
        rows, columns = np.floor_divide(pixels.shape[:2], 2)
        folded = pixels.reshape(rows, 2, columns, 2, 3).transpose(0, 2, 4, 1, 3)
        detail = _relu(
            self._conv("pixels.0", folded.reshape(rows, columns, 12) / np.float32(64) - 2)
        )
        middle = self._conv("pixels.1", detail, stride=2)
        return HeadFeatures(self._linear("tokens", description), middle, detail)

    def logits(self, seen: HeadFeatures, kin: Floats, cues: EncodedPrompt) -> Floats:
        state = seen.tokens + self._linear("cues.1", _relu(self._linear("cues.0", 2 * cues.coarse)))
        # Each patch hears from its neighbours, from those like it, and from the whole image.
        for number, dilation in enumerate(DILATIONS):
            block, said = f"blocks.{number}", standardised(state)
            alike = (kin @ said.reshape(len(kin), -1)).reshape(said.shape)
            heard = self._conv(f"{block}.near", said, dilation=dilation)
            heard += self._linear(f"{block}.alike", alike)
            heard += self._linear(f"{block}.all", said.mean(axis=(0, 1)))
            state += self._linear(f"{block}.out", _relu(heard))

        middle = _relu(_unfolded(self._linear("middle.0", standardised(state))) + seen.middle)
        narrow = self._linear("narrow", middle + _relu(self._conv("middle.1", middle)))
        narrow = enlarge(narrow, seen.detail.shape) + self._linear("marks", cues.fine)
        hidden = _relu(self._conv("fine.0", _relu(narrow + seen.detail)))
        return _unfolded(self._linear("logits", narrow + _relu(self._conv("fine.1", hidden))))[
            ..., 0
        ]

    def _linear(self, name: str, values: Floats) -> Floats:
        weight = self._weights[f"{name}.weight"]
        products = values.reshape(-1, values.shape[-1]) @ weight.T + self._weights[f"{name}.bias"]
        return products.reshape(*values.shape[:-1], -1)

    def _conv(self, name: str, values: Floats, stride: int = 1, dilation: int = 1) -> Floats:
        padded = np.pad(values, [(dilation, dilation)] * 2 + [(0, 0)])
        windows = np.lib.stride_tricks.sliding_window_view(padded, [2 * dilation + 1] * 2, (0, 1))
        taps = np.moveaxis(windows[::stride, ::stride, :, ::dilation, ::dilation], 2, -1)
        weight = np.moveaxis(self._weights[f"{name}.weight"], 1, -1)
        products = taps.reshape(-1, weight[0].size) @ weight.reshape(len(weight), -1).T
        result: Floats = products.reshape(*taps.shape[:2], -1) + self._weights[f"{name}.bias"]
        return result


def _relu(values: Floats) -> Floats:
    return np.maximum(values, 0)


def _unfolded(values: Floats) -> Floats:
    """Spread each place's channels over two by two places."""
    rows, columns, _ = values.shape
    spread = values.reshape(rows, columns, -1, 2, 2).transpose(0, 3, 1, 4, 2)
    return spread.reshape(2 * rows, 2 * columns, -1)
