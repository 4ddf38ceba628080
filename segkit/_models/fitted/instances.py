"""The model that `fit` learns from numbered objects: the cells network, with its own weights."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.arrays import IN, OUT, Array, Floats, Mask
from ..._core.image import ImageData
from ..._core.prompt import Prompt, one_vs_rest
from ..cells.model import Cells, Detector, expected_matched
from ..cells.network import network_of
from ..cells.tuned import CellsState, TunedDetector
from ..runtime import Network
from .state import save


class FittedCells(Cells):
    """It has the public members of `FittedModel`."""

    classes = known_labels = IN, OUT

    def __init__(self, state: CellsState) -> None:
        self._state, self.channels = state, (len(state.mix),) if state.mix.size else (1, 3)
        self.expected_matched, self.expected_iou = state.expected_matched, state.expected_iou

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the network, so that using the model does not change its identity."""
        return {name: value for name, value in vars(self).items() if name != "network"}

    @cached_property
    def network(self) -> Network:
        return network_of(self._state.weights)

    def detector(self, samples: Sequence[ImageData]) -> Detector:
        return TunedDetector(self.network, samples, self._state.mix, self._state.diameter)

    def label_unaries(self, detector: Detector, prompt: Prompt) -> Floats:
        if tuple(prompt.classes) != self.classes:
            raise ValueError(
                f"the prompt has the labels {list(prompt.classes)}, but the model learned "
                f"{list(self.classes)}; use those"
            )
        unaries = self.unaries(detector, one_vs_rest(prompt, 0)) / 2
        return np.array([unaries, -unaries])

    def confidence(self, detector: Detector, prompt: Prompt, mask: Mask) -> float | None:
        return self.label_confidence(detector, mask)

    def label_confidence(self, detector: Detector, labels: Array) -> float | None:
        return expected_matched(detector.detect(detector.samples[0]).confidence)

    def save(self, path: os.PathLike[str] | str) -> None:
        save(Path(path), self._state)

    def __repr__(self) -> str:
        return (
            f"FittedModel(instances, diameter={self._state.diameter:.1f}, "
            f"expected_matched={self.expected_matched:.2f})"
        )
