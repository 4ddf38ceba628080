"""Each pixel's cost of being object, from SAM's logits and the colours on either side of them."""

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
from .prompting import ask

if TYPE_CHECKING:
    from .network import Embedding, SamNetwork


class Sam(Model):
    """Segment Anything, which knows things by their looks. The colour model advises it."""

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
        """Return ``-(SAM's log odds + log ratio of a pixel's colour on either side of them)``."""
        colours = scene.once(ColourEncoding)
        advice = colours.unaries(prompt)
        guess = np.where(prompt.fixed, prompt.fixed == IN, advice < 0)
        if prompt.box is None and not guess.any():
            return advice  # There is nothing to ask about.
        unaries = colours.sharpened(self._odds(scene, prompt, guess), prompt)
        if prompt.probability is not None:
            unaries += params.MAP_TRUST * advice
        return unaries

    def label_unaries(self, scene: Scene, prompt: Prompt) -> Floats:
        """Ask about each label against the rest, and add the answers to the colour model's."""
        unaries = scene.once(ColourEncoding).label_unaries(prompt)
        best = unaries.argmin(axis=0)
        for index in range(len(unaries)):
            one = one_vs_rest(prompt, index)
            if (guess := np.where(prompt.fixed > 0, one.fixed == IN, best == index)).any():
                odds = self._odds(scene, one, guess)
            else:
                odds = np.full(best.shape, -params.MANNERS[self._NAME].surest, np.float32)
            unaries[index] -= params.LABEL_TRUST * odds
        return unaries

    def _odds(self, scene: Scene, prompt: Prompt, guess: Mask) -> Floats:
        manner = params.MANNERS[self._NAME]
        logits = ask(scene.once(self._embed), prompt, guess, manner)
        logits = shrink(logits[None], tuple(map(min, logits.shape, guess.shape)))[0]
        return enlarge(np.clip(manner.trust * logits, -manner.surest, manner.surest), guess.shape)

    def _network(self) -> "SamNetwork":
        from .network import load

        return load(self._checkpoint, self._NAME)

    def _embed(self, scene: Scene) -> "Embedding":
        # Stretched to whole attention windows, which does less harm than padding.
        height, width = scene.shape
        oblong = (params.LONG_SIDE / params.SHORT_SIDE) ** 0.5
        size = [
            params.LONG_SIDE if side > oblong * other else params.SHORT_SIDE
            for side, other in ((width, height), (height, width))
        ]
        small = Image.fromarray(scene.rgb).resize((size[0], size[1]), Image.Resampling.BICUBIC)
        return self._network().embed(np.asarray(small))


class Sam2(Sam):
    """SAM 2, which is asked in the same way."""

    _NAME = "sam2"
