"""One frame of a clip, and the certified cut that labels it."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.arrays import Array, Floats, Ints, Slices
from ..._core.image import ImageData
from ..._models.matching import params
from ..._models.matching.frame_features import FrameFeatures
from ..._models.protocol import expected_iou
from ..._scene.scene import Scene
from ..._solver.labels.sparse_labels import LocalUnary
from ..energy import UNFIXED, absent_object, build_problem, model_edges, smoothing_terms
from ..options import Settings
from ..outline import weakened
from ..solve import solve


class FrameResult(NamedTuple):
    """A frame's labels, the window outside which they are 0, and their certificate."""

    labels: Ints
    window: Slices
    ratio: float
    energy: float
    lower_bound: float
    confidence: float


class TrackedFrame(FrameFeatures):
    """A frame with its features for matching, and with the model's encoding if that is needed."""

    def __init__(self, image: ImageData, rgb: Array, settings: Settings, eps: float) -> None:
        super().__init__(rgb, image.spacing, settings.model)
        self.image, self._settings, self._eps = image, settings, eps

    @cached_property
    def encoding(self) -> object:
        self._settings.model.load()
        return self._settings.model.encode(Scene(self.image))

    def scene(self, window: Slices) -> Scene:
        return Scene(ImageData(self.rgb[window], None, self.spacing))

    def cut(
        self,
        scene: Scene,
        window: Slices,
        unaries: Mapping[int, LocalUnary],
        fixed: Ints,
        probability: Floats | float = 0,
        is_refined: bool = False,
    ) -> FrameResult:
        """Label a window. An object that `fixed` shows gets exactly those pixels.

        `fixed` covers the whole frame. The scene, the unaries and the probability of the foreground
        cover the window.
        """
        labels, fixed = np.zeros_like(fixed), fixed[window]
        objects = []
        shown = ndimage.find_objects(fixed.clip(0), max([*unaries, fixed.max()]))
        for label, bounds in enumerate(shown, start=1):
            if bounds:
                objects.append(LocalUnary(bounds, np.full(fixed[bounds].shape, np.inf, np.float32)))
            else:
                objects.append(unaries.get(label, absent_object(2)))
        model, smoothness, region_weight, _, _ = self._settings
        if edges := model_edges(model, lambda: self.encoding, self.shape):
            rows, columns = (side.stop - side.start - 1 for side in window)
            edges = [edges[0][window][:rows], edges[1][window][:, :columns]]
        smoothness *= params.SMOOTHNESS
        smoothing = smoothing_terms(scene, smoothness, region_weight, edges=edges)
        smoothing = weakened(smoothing) if is_refined else smoothing
        found = solve(build_problem(objects, smoothing, fixed), self._eps)
        labels[window] = found.labels
        expected = np.where(fixed == UNFIXED, probability, (fixed > 0).astype(np.float32))
        confidence = expected_iou(found.labels > 0, expected)
        return FrameResult(labels, window, found.ratio, found.energy, found.lower_bound, confidence)
