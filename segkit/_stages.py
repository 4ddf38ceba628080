"""The three stages of one picture. They share their work, and keep what no prompt changes."""

from functools import cached_property
from typing import Protocol

import numpy as np
from tqdm import tqdm

from ._core import arrays, memory
from ._core.arrays import Array, Floats, Ints, Shape, Slices
from ._core.label_prompt import LabelPrompt
from ._core.lattice import Lattice
from ._core.picture import Picture
from ._core.prompt import Prompt
from ._models.colour.model import ColourModel
from ._options import Options, checkpoint_for
from ._scene import tuning
from ._scene.edges import edge_weights
from ._scene.features import features
from ._scene.grain import remove_grain
from ._scene.specks import mute_label_specks, mute_specks
from ._scene.superpixels import Superpixels, find_superpixels

_WORTH_A_BAR = 2**21


class ObjectModel(Protocol):
    """What the object looks like. It is made once for a picture, and asked once for each prompt."""

    def unaries(self, prompt: Prompt) -> Floats:
        """Return the cost of object minus the cost of background, for every pixel."""

    def label_unaries(self, prompt: LabelPrompt) -> Floats:
        """Return the cost of each of several labels, along the first axis."""


def focus_of(box: Slices | None, shape: Shape) -> Slices:
    """Choose the part of the picture to look at: all of it, unless the box is a small part."""
    if box is None:
        return arrays.whole(shape)
    low, high = arrays.ends(box)
    margins = np.maximum(high - low, tuning.LEAST_MARGIN)
    low, high = np.maximum(low - margins, 0), np.minimum(high + margins, shape)
    is_small = np.prod(high - low) < tuning.SMALL_FOCUS * np.prod(shape)
    return arrays.between_ends(low, high) if is_small else arrays.whole(shape)


def load_model(model: str, checkpoint: str | None) -> None:
    """Fetch and load a model's weights, if it has any. They then stay for the process's life."""
    if (checkpoint := checkpoint_for(model, checkpoint)) is not None:
        from ._models.sam.network import load

        load(checkpoint)


def require_suitable(picture: Picture, options: Options) -> None:
    """Refuse a picture that the chosen model cannot take."""
    if options.checkpoint is None:
        return
    if len(picture.shape) != 2:
        raise ValueError('SAM takes 2-D images; for a volume use model="colour", or pass one slice')
    if (bands := picture.pixels.shape[-1]) not in (1, 3):
        raise ValueError(
            f'SAM takes grey or RGB, not {bands} bands; use model="colour", or choose three of them'
        )


class Stages:
    """The potentials of a picture. Outside the focus, where the box fixes all, they are 0."""

    def __init__(self, picture: Picture, focus: Slices, options: Options) -> None:
        require_suitable(picture, options)
        self.picture, self.focus = picture, focus
        self._options = options
        self._part = picture.crop(focus)
        self._lattice = Lattice.of(self._part.shape, picture.spacing)
        # Measured peaks, which come as the Problem copies its arrays, are below this.
        needed = picture.pixels[..., 0].size * (24 + 12 * len(focus)) + 4 * self._part.pixels.size
        memory.require(needed, f"an image of shape {picture.shape}", "shrink or crop it")

    def unaries(self, prompt: Prompt) -> Floats:
        prompt = prompt.crop(self.focus)
        unaries = self._model.unaries(prompt)
        mute_specks(unaries, self._superpixels.labels, prompt.seeds)
        return self._padded(unaries)

    def label_unaries(self, prompt: LabelPrompt) -> Floats:
        """Return the cost of each label. The focus must be the whole picture."""
        unaries = self._model.label_unaries(prompt)
        mute_label_specks(unaries, prompt.fixed > 0)
        return unaries

    def edges(self) -> tuple[Floats, ...]:
        return tuple(map(self._padded, self._edges))

    def regions(self) -> tuple[Ints, Floats]:
        labels, weights = self._regions
        if labels.shape == self.picture.shape:
            return labels, weights
        return self._padded(labels, len(weights)), np.append(weights, 0)

    def prepare(self, progress: bool) -> None:
        """Compute all that no prompt changes, and free the features, which are large."""
        steps = [name for name in ("_model", "_edges", "_regions") if name not in vars(self)]
        # Even a disabled tqdm makes a multiprocessing lock, which a killed worker would leak.
        shown = steps and progress and self._part.pixels[..., 0].size > _WORTH_A_BAR
        for name in tqdm(steps, "potentials", leave=False, unit="step") if shown else steps:
            getattr(self, name)
        vars(self).pop("_features", None)

    @cached_property
    def _features(self) -> Floats:
        values = features(self._part)
        remove_grain(values, self._lattice)
        return values

    @cached_property
    def _superpixels(self) -> Superpixels:
        return find_superpixels(self._features, self._lattice)

    @cached_property
    def _model(self) -> ObjectModel:
        colours = ColourModel(self._features, self._superpixels)
        if self._options.checkpoint is None:
            return colours
        from ._models.sam.model import SamModel

        return SamModel(self._part, colours, self._options.checkpoint)

    @cached_property
    def _edges(self) -> list[Floats]:
        return edge_weights(self._features, self._lattice, self._options.smoothness)

    @cached_property
    def _regions(self) -> tuple[Ints, Floats]:
        wanted = self._options.superpixels
        if wanted is None:
            labels = self._superpixels.labels
        elif isinstance(wanted, int):
            labels = find_superpixels(self._features, self._lattice, wanted).labels
        else:
            _, renumbered = np.unique(wanted[self.focus], return_inverse=True)
            labels = renumbered.reshape(self._part.shape).astype(np.int32)
        sizes = np.maximum(np.bincount(labels.ravel()), 1)
        return labels, self._options.region_weight * tuning.REGION_WEIGHT / sizes

    def _padded(self, values: Array, fill: int = 0) -> Array:
        sides = zip(self.focus, self.picture.shape, strict=True)
        margins = [(side.start, length - side.stop) for side, length in sides]
        return np.pad(values, margins, constant_values=fill) if np.any(margins) else values
