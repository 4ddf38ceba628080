"""Apply a fitted model: classify each pixel, and turn the class probabilities into unaries."""

import math
import os
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit, log_softmax

from ..._compat import public
from ..._core import arrays, memory
from ..._core.arrays import IN, OUT, Array, Floats, Mask, Shape
from ..._core.intensity import are_bands
from ..._core.prompt import Prompt, one_vs_rest, unprompted
from ..._core.resample import enlarge
from ..._scene.scene import Scene
from ..cells.tuned import CellsState
from ..colour.model import ColourEncoding
from ..protocol import CutParams, Model, expected_iou
from ..registry import MODELS
from . import filters, params, patches
from .empty_field import is_stretched_noise
from .instances import FittedCells
from .location_prior import NO_PRIOR, suppress_outliers
from .state import ModelState, read, save


class Prediction(NamedTuple):
    """The encoding of a scene: each class's log probability, and the logits of the object."""

    scene: Scene
    log_probs: Floats
    logits: Floats


class Classifier(Model):
    # It has learned sizes in pixels, and where in the image its objects lie.
    full_resolution = True
    # The mean of the whole image, if the model gets only tiles of it.
    _gain: Floats | None = None

    def __init__(self, state: ModelState) -> None:
        self._lore = state  # Stored pickles use this attribute name.
        self.classes, self.expected_iou = state.classes, state.expected_iou
        self.dimensions, self.channels = (state.ndim,), (state.channels,)

    @property
    def known_labels(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.classes

    @property
    def matching_checkpoint(self) -> str | None:  # type: ignore[override]
        return MODELS["dino"].checkpoint if self._lore.regression.size else None

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        """`FittedCells` counts as a `FittedModel`, but not as a classifier."""
        return False if cls is Classifier and other is FittedCells else NotImplemented

    def load(self) -> None:
        if self._lore.regression.size:
            patches.load()

    def channels_in(self, pixels: Array) -> int:
        """Count an image's channels as the model sees them: grey may be stored as RGB."""
        own = self._lore.channels
        return own if filters.has_channels(pixels, own) else int(pixels.shape[-1])

    def for_tiles(self, overview: Array) -> "Classifier":
        """Return a copy for the tiles of a large image, which has these pixels among its own."""
        copy = Classifier(self._lore._replace(haunt=NO_PRIOR))
        values = overview[..., : self._lore.channels].astype(np.float32)
        copy._gain = filters.gain_of(values, are_bands(overview))
        return copy

    def cut_params(self, shape: Shape) -> CutParams:
        # The cost of an outline grows with the image's side, but the model learned sizes in pixels.
        state = self._lore
        smaller = min(state.side / side_of(shape), 1)
        return CutParams(state.smoothness * smaller, state.region_weight, not state.sharpens)

    def encode(self, scene: Scene) -> Prediction:
        state, count = self._lore, len(self.classes)
        if not filters.has_channels(scene.image, state.channels):
            raise ValueError(
                f"the fitted model takes {state.channels} channels, not {scene.image.shape[-1]} "
                "that differ; give it images like its examples"
            )
        needed = math.prod(scene.shape) * 4 * (4 * count + state.channels)
        memory.require(needed, f"{count} classes on an image of shape {scene.shape}", "crop it")
        if state.is_eight_bit and state.channels in (1, 3) and is_stretched_noise(scene):
            scores = np.zeros((count, *scene.shape), np.float32)
            scores[1 if count == 2 else 0] = params.MAX_LOGIT  # The background.
            return prediction_of(scene, scores, None, False)
        coarse, view = self._coarse(scene)
        scores = np.empty((count, *scene.shape), np.float32)
        if uses_filters(state):
            intensities = filters.intensities_of(
                scene, state.is_eight_bit, state.channels, self._gain
            )
            for window, features in filters.tiles(intensities, scene.spacing):
                scores[:, *window] = state.network.scores(np.vstack([features, coarse[:, *window]]))
        else:
            network = state.network._replace(first=state.network.first[:, -len(coarse) :])
            scores[...] = network.scores(coarse)
        return prediction_of(scene, scores, view if state.redraws else None, state.sharpens)

    def unaries(self, prediction: Prediction, prompt: Prompt) -> Floats:
        (scene, _, logits), state = prediction, self._lore
        is_like_examples = logits.size < params.MAX_AREA_RATIO * state.side**state.ndim
        if is_like_examples and prompt.box is None and prompt.probability is None:
            logits = suppress_outliers(logits, state.haunt, prompt.fixed == IN)
        logits = _corrected(scene, logits, prompt)
        if prompt.probability is not None:
            return params.MAP_WEIGHT * scene.once(ColourEncoding).unaries(prompt) - logits
        return -logits

    def label_unaries(self, prediction: Prediction, prompt: Prompt) -> Floats:
        if tuple(prompt.classes) != self.classes:
            raise ValueError(
                f"the prompt has the labels {list(prompt.classes)}, but the model learned "
                f"{list(self.classes)}; use those"
            )
        costs = -prediction.log_probs
        for index, own in enumerate(costs if prompt.seeds is not None else ()):
            logits = np.delete(-prediction.log_probs, index, axis=0).min(axis=0) - own
            own -= _corrected(prediction.scene, logits, one_vs_rest(prompt, index)) - logits
        if prompt.probability is not None:
            costs += params.MAP_WEIGHT * prediction.scene.once(ColourEncoding).label_unaries(prompt)
        return costs

    def confidence(self, prediction: Prediction, prompt: Prompt, mask: Mask) -> float:
        probability = expit(_object_logits(prediction.log_probs))
        return expected_iou(mask, np.where(prompt.fixed, prompt.fixed == IN, probability))

    def label_confidence(self, prediction: Prediction, labels: Array) -> float:
        if labels.dtype == bool:
            return expected_iou(labels, expit(_object_logits(prediction.log_probs)))
        pairs = zip(self.classes, prediction.log_probs, strict=True)
        ious = [expected_iou(labels == label, np.exp(log_probs)) for label, log_probs in pairs]
        return sum(ious) / len(ious)

    def _coarse(self, scene: Scene) -> tuple[Floats, patches.PatchFeatures | None]:
        """Return the patch scores and saliency at each pixel, and the view if there is only one."""
        state = self._lore
        if not state.regression.size:
            return np.zeros((0, *scene.shape), np.float32), None
        is_mosaic = uses_filters(state) and side_of(scene.shape) > params.MOSAIC * state.side
        sides = [-(-n // (max(round(n / state.side), 1) if is_mosaic else 1)) for n in scene.shape]
        rgb, coarse = scene.rgb, np.empty((len(self.classes) + 1, *scene.shape), np.float32)
        for window in arrays.windows(scene.shape, tuple(sides)):
            view = patches.embed(rgb[window])
            coarse[:, *window] = coarse_of(view, state.regression, rgb[window].shape[:2])
        return coarse, None if is_mosaic else view


def uses_filters(state: ModelState) -> bool:
    return bool(state.network.first[:, : filters.count_of(state.channels)].any())


def side_of(shape: Shape) -> float:
    return float(math.prod(shape) ** (1 / len(shape)))


def coarse_of(view: patches.PatchFeatures, regression: Floats, shape: Shape) -> Floats:
    maps = *np.moveaxis(view.patches.astype(np.float32) @ regression, -1, 0), view.saliency
    return np.array([enlarge(one, shape) for one in maps])


def prediction_of(
    scene: Scene, scores: Floats, view: patches.PatchFeatures | None, sharpens: bool
) -> Prediction:
    log_probs = np.maximum(log_softmax(scores, axis=0), -params.MAX_LOGIT)
    logits = _object_logits(log_probs)
    if view is not None:
        logits = patches.refine_by_head(view, logits)
    if sharpens and len(log_probs) == 2:
        logits = -scene.once(ColourEncoding).refine(logits, unprompted(scene.shape))
    return Prediction(scene, log_probs, logits)


def _object_logits(log_probs: Floats) -> Floats:
    """With two classes, the object is the first. With more, it is all except the first."""
    if len(log_probs) == 2:
        return np.asarray(log_probs[0] - log_probs[1])
    return np.asarray(log_probs[1:].max(axis=0) - log_probs[0])


def _corrected(scene: Scene, logits: Floats, prompt: Prompt) -> Floats:
    if prompt.seeds is None:
        return logits
    wrong = prompt.seeds * (prompt.seeds == np.where(logits > 0, OUT, IN))
    return scene.once(ColourEncoding).override(logits, wrong) if wrong.any() else logits


@public
class FittedModel(Classifier):
    """A `Model` that was fitted to examples. Use `fit` or `load_model` to get one.

    Attributes
    ----------
    expected_iou : float
        The cross-validated mean IoU. With a single example, parts of it are held out in turn.
    expected_matched : float or None
        For a model of instances, TP / (TP + FP + FN) on objects that were held out of training.
        Its `expected_iou` is that of the foreground in the same parts of the examples.
    classes : tuple of int
        The labels that `partition` returns. With a single object, that is 1 and the background 2.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> segkit.fit([data.coins()], [data.coins() > 120], features="filters").classes
    (1, 2)
    """

    expected_matched: float | None = None

    def save(self, path: os.PathLike[str] | str) -> None:
        """Save the model to a file. If writing fails, no partial file is left.

        Parameters
        ----------
        path : path
            The file to write. Its name must end in .npz.

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> segkit.fit([data.coins()], [data.coins() > 120], features="filters").save("coins.npz")
        """
        save(Path(path), self._lore)

    def __repr__(self) -> str:
        state = self._lore
        used = ["filters"] * uses_filters(state) + ["dino"] * bool(state.regression.size)
        return (
            f"FittedModel({len(self.classes)} classes, {' and '.join(used)}, "
            f"smoothness={state.smoothness:g}, expected_iou={self.expected_iou:.2f})"
        )


def load_model(path: os.PathLike[str] | str) -> FittedModel:
    """Load a model that `FittedModel.save` wrote. The file holds only numbers, so no code is run.

    Parameters
    ----------
    path : path
        A .npz file.

    Returns
    -------
    model : FittedModel

    Raises
    ------
    ValueError, OSError
        If the file is damaged, too large, from a newer segkit, or cannot be opened.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> segkit.fit([data.coins()], [data.coins() > 120], features="filters").save("coins.npz")
    >>> segkit.load_model("coins.npz").channels
    (1,)
    """
    return model_of(read(Path(path)))


# It has the members of `FittedModel`, and shares none of the code of its classifier.
FittedModel.register(FittedCells)


def model_of(state: ModelState | CellsState) -> FittedModel:
    if isinstance(state, CellsState):
        return cast(FittedModel, FittedCells(state))
    return FittedModel(state)
