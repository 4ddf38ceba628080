"""The SAM models: unary costs from SAM's logits, refined by the image's colours."""

from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from ..._core.arrays import IN, Floats, Mask
from ..._core.prompt import Prompt, one_vs_rest
from ..._core.resample import enlarge, shrink
from ..._scene.scene import Scene
from ..colour.model import ColourEncoding
from ..protocol import Model
from ..registry import MODELS
from . import params
from .prompting import best_logits

if TYPE_CHECKING:
    from .network import Embedding, SamNetwork


class Sam(Model):
    """Segment Anything. The colour model's mask helps to choose its prompts and its result."""

    dimensions, channels = (2,), (1, 3)
    matching_checkpoint = MODELS["dino"].checkpoint
    _NAME = "sam"

    def __init__(self, checkpoint: str) -> None:
        self._checkpoint = checkpoint

    def load(self) -> None:
        self._network()

    def encode(self, scene: Scene) -> Scene:
        scene.once(ColourEncoding)
        return scene

    def unaries(self, scene: Scene, prompt: Prompt) -> Floats:
        """Return ``-(SAM's logit + log-likelihood ratio of the pixel's colour)``."""
        colours = scene.once(ColourEncoding)
        by_colour = colours.unaries(prompt)
        guess = np.where(prompt.fixed, prompt.fixed == IN, by_colour < 0)
        if prompt.box is None and not guess.any():
            return by_colour  # There is nothing to prompt SAM with.
        unaries = colours.refine(self._logits(scene, prompt, guess), prompt)
        if prompt.probability is not None:
            unaries += params.MAP_WEIGHT * by_colour
        return unaries

    def label_unaries(self, scene: Scene, prompt: Prompt) -> Floats:
        """Predict each label one-vs-rest, and add the logits to the colour model's unaries."""
        unaries = scene.once(ColourEncoding).label_unaries(prompt)
        best = unaries.argmin(axis=0)
        for index in range(len(unaries)):
            one = one_vs_rest(prompt, index)
            if (guess := np.where(prompt.fixed > 0, one.fixed == IN, best == index)).any():
                logits = self._logits(scene, one, guess)
            else:
                logits = np.full(best.shape, -params.VARIANTS[self._NAME].max_logit, np.float32)
            unaries[index] -= params.LABEL_WEIGHT * logits
        return unaries

    def _logits(self, scene: Scene, prompt: Prompt, guess: Mask) -> Floats:
        variant = params.VARIANTS[self._NAME]
        logits = best_logits(scene.once(self._embed), prompt, guess, variant)
        logits = shrink(logits[None], tuple(map(min, logits.shape, guess.shape)))[0]
        logits = np.clip(variant.weight * logits, -variant.max_logit, variant.max_logit)
        return enlarge(logits, guess.shape)

    def _network(self) -> "SamNetwork":
        from .network import load

        return load(self._checkpoint, self._NAME)

    def _embed(self, scene: Scene) -> "Embedding":
        # Stretch the image to whole attention windows, which costs less accuracy than padding.
        height, width = scene.shape
        aspect = (params.LONG_SIDE / params.SHORT_SIDE) ** 0.5
        columns = params.LONG_SIDE if width > aspect * height else params.SHORT_SIDE
        rows = params.LONG_SIDE if height > aspect * width else params.SHORT_SIDE
        small = Image.fromarray(scene.rgb).resize((columns, rows), Image.Resampling.BICUBIC)
        return self._network().embed(np.asarray(small))


class Sam2(Sam):
    """SAM 2 (Ravi et al., ICLR 2025), which is prompted in the same way."""

    _NAME = "sam2"
