"""Each pixel's cost of each class, from what was learned of the examples."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_softmax

from ..._core import arrays, memory
from ..._core.arrays import IN, OUT, Array, Floats, Mask, Shape
from ..._core.prompt import Prompt, one_vs_rest, unprompted
from ..._core.resample import enlarge
from ..._scene.scene import Scene
from ..colour.model import ColourEncoding
from ..protocol import CutParams, Model, expected_iou
from ..registry import MODELS
from . import filters, params, patches
from .location_prior import without_strays
from .state import ModelState


class Prediction(NamedTuple):
    """A scene's encoding: each class's log probability, and the log odds of the object."""

    scene: Scene
    logs: Floats
    odds: Floats


class Classifier(Model):
    # It has learned sizes in pixels, and where in the image its objects lie.
    full_resolution = True

    def __init__(self, lore: ModelState) -> None:
        self._lore, self.classes, self.expected_iou = lore, lore.classes, lore.expected_iou
        self.dimensions, self.channels = (lore.ndim,), (lore.channels,)

    @property
    def known_labels(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.classes

    @property
    def matching_checkpoint(self) -> str | None:  # type: ignore[override]
        return MODELS["dino"].checkpoint if self._lore.regression.size else None

    def load(self) -> None:
        if self._lore.regression.size:
            patches.load()

    def cut_params(self, shape: Shape) -> CutParams:
        # An outline's price grows with the image's side, but what was learned is in pixels.
        smaller = min(self._lore.side / side_of(shape), 1)
        lore = self._lore
        return CutParams(lore.smoothness * smaller, lore.region_weight, not lore.sharpens)

    def encode(self, scene: Scene) -> Prediction:
        lore, count = self._lore, len(self.classes)
        needed = math.prod(scene.shape) * 4 * (4 * count + lore.channels)
        memory.require(needed, f"{count} classes on an image of shape {scene.shape}", "crop it")
        coarse, seen = self._coarse(scene)
        scores = np.empty((count, *scene.shape), np.float32)
        if uses_filters(lore):
            levels = filters.levels_of(scene, lore.is_eight_bit, lore.channels)
            for window, features in filters.tiles(levels, scene.spacing):
                scores[:, *window] = lore.network.scores(np.vstack([features, coarse[:, *window]]))
        else:
            network = lore.network._replace(first=lore.network.first[:, -len(coarse) :])
            scores[...] = network.scores(coarse)
        return prediction_of(scene, scores, seen if lore.redraws else None, lore.sharpens)

    def unaries(self, verdict: Prediction, prompt: Prompt) -> Floats:
        odds, lore = verdict.odds, self._lore
        is_like_examples = odds.size < params.ROOMIER * lore.side**lore.ndim
        if is_like_examples and prompt.box is None and prompt.probability is None:
            odds = without_strays(odds, lore.haunt, prompt.fixed == IN)
        odds = _corrected(verdict.scene, odds, prompt)
        if prompt.probability is not None:
            return params.MAP_TRUST * verdict.scene.once(ColourEncoding).unaries(prompt) - odds
        return -odds

    def label_unaries(self, verdict: Prediction, prompt: Prompt) -> Floats:
        if tuple(prompt.classes) != self.classes:
            raise ValueError(
                f"the prompt has the labels {list(prompt.classes)}, but the model learned "
                f"{list(self.classes)}; use those"
            )
        costs = -verdict.logs
        for index, own in enumerate(costs if prompt.seeds is not None else ()):
            odds = np.delete(-verdict.logs, index, axis=0).min(axis=0) - own
            own -= _corrected(verdict.scene, odds, one_vs_rest(prompt, index)) - odds
        if prompt.probability is not None:
            costs += params.MAP_TRUST * verdict.scene.once(ColourEncoding).label_unaries(prompt)
        return costs

    def confidence(self, verdict: Prediction, prompt: Prompt, mask: Mask) -> float:
        belief = expit(_object_odds(verdict.logs))
        return expected_iou(mask, np.where(prompt.fixed, prompt.fixed == IN, belief))

    def label_confidence(self, verdict: Prediction, answer: Array) -> float:
        if answer.dtype == bool:
            return expected_iou(answer, expit(_object_odds(verdict.logs)))
        pairs = ((answer == c, logs) for c, logs in zip(self.classes, verdict.logs, strict=True))
        ious = [expected_iou(mask, np.exp(logs)) for mask, logs in pairs]
        return sum(ious) / len(ious)

    def _coarse(self, scene: Scene) -> tuple[Floats, patches.PatchFeatures | None]:
        """Return DINOv2's scores and the head's at every pixel, and its view if it had only one."""
        lore = self._lore
        if not lore.regression.size:
            return np.zeros((0, *scene.shape), np.float32), None
        is_mosaic = uses_filters(lore) and side_of(scene.shape) > params.MOSAIC * lore.side
        sides = [-(-n // (max(round(n / lore.side), 1) if is_mosaic else 1)) for n in scene.shape]
        rgb, coarse = scene.rgb, np.empty((len(self.classes) + 1, *scene.shape), np.float32)
        for window in arrays.windows(scene.shape, tuple(sides)):
            seen = patches.see(rgb[window])
            coarse[:, *window] = coarse_of(seen, lore.regression, rgb[window].shape[:2])
        return coarse, None if is_mosaic else seen


def uses_filters(lore: ModelState) -> bool:
    return bool(lore.network.first[:, : filters.count_of(lore.channels)].any())


def side_of(shape: Shape) -> float:
    return float(math.prod(shape) ** (1 / len(shape)))


def coarse_of(seen: patches.PatchFeatures, regression: Floats, shape: Shape) -> Floats:
    maps = *np.moveaxis(seen.patches.astype(np.float32) @ regression, -1, 0), seen.salience
    return np.array([enlarge(one, shape) for one in maps])


def prediction_of(
    scene: Scene, scores: Floats, seen: patches.PatchFeatures | None, sharpens: bool
) -> Prediction:
    logs = np.maximum(log_softmax(scores, axis=0), -params.SUREST)
    odds = _object_odds(logs)
    if seen is not None:
        odds = patches.redrawn(seen, odds)
    if sharpens and len(logs) == 2:
        odds = -scene.once(ColourEncoding).sharpened(odds, unprompted(scene.shape))
    return Prediction(scene, logs, odds)


def _object_odds(logs: Floats) -> Floats:
    """Of two classes the object is the first. Of more, it is all but the first."""
    odds: Floats = logs[0] - logs[1] if len(logs) == 2 else logs[1:].max(axis=0) - logs[0]
    return odds


def _corrected(scene: Scene, odds: Floats, prompt: Prompt) -> Floats:
    if prompt.seeds is None:
        return odds
    overruled = prompt.seeds * (prompt.seeds == np.where(odds > 0, OUT, IN))
    return scene.once(ColourEncoding).amended(odds, overruled) if overruled.any() else odds
