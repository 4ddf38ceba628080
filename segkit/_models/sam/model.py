"""Each pixel's cost of being object, from SAM's logits and the colours on either side of them."""

from functools import cached_property

import numpy as np
from PIL import Image

from ..._core.arrays import IN, OUT, Floats, Mask
from ..._core.label_prompt import LabelPrompt
from ..._core.lattice import enlarge, shrink
from ..._core.levels import rgb
from ..._core.picture import Picture
from ..._core.prompt import Prompt
from ..colour.model import ColourModel
from . import tuning
from .dialogue import ask
from .network import Embedding, load


class SamModel:
    """An `ObjectModel` that knows things by their looks. The colour model advises it."""

    def __init__(self, picture: Picture, colours: ColourModel, checkpoint: str) -> None:
        self._picture, self._colours = picture, colours
        self._network = load(checkpoint)

    def unaries(self, prompt: Prompt) -> Floats:
        """Return ``-(SAM's log odds + log ratio of a pixel's colour on either side of them)``."""
        advice = self._colours.unaries(prompt)
        guess = np.where(prompt.fixed, prompt.fixed == IN, advice < 0)
        if prompt.box is None and not guess.any():
            return advice  # There is nothing to ask about.
        unaries = self._colours.sharpened(self._odds(prompt, guess), prompt)
        if prompt.probability is not None:
            unaries += tuning.MAP_TRUST * advice
        return unaries

    def label_unaries(self, prompt: LabelPrompt) -> Floats:
        """Ask about each label against the rest, and add the answers to the colour model's."""
        unaries = self._colours.label_unaries(prompt)
        best = unaries.argmin(axis=0)
        for index, label in enumerate(prompt.classes):
            seeds = np.select([prompt.fixed == label, prompt.fixed > 0], [IN, OUT]).astype(np.uint8)
            if (guess := np.where(seeds, seeds == IN, best == index)).any():
                odds = self._odds(Prompt(None, seeds, None, seeds), guess)
            else:
                odds = np.full(best.shape, -tuning.SUREST, np.float32)
            unaries[index] -= tuning.LABEL_TRUST * odds
        return unaries

    def _odds(self, prompt: Prompt, guess: Mask) -> Floats:
        logits = ask(self._embedding, prompt, guess)
        logits = shrink(logits[None], tuple(map(min, logits.shape, guess.shape)))[0]
        return enlarge(np.clip(tuning.TRUST * logits, -tuning.SUREST, tuning.SUREST), guess.shape)

    @cached_property
    def _embedding(self) -> Embedding:
        pixels = rgb(self._picture.filled())
        if (absent := self._picture.absent) is not None:
            pixels[absent] = 128
        # Stretched to whole attention windows, which does less harm than padding.
        height, width = self._picture.shape
        oblong = (tuning.LONG_SIDE / tuning.SHORT_SIDE) ** 0.5
        size = [
            tuning.LONG_SIDE if side > oblong * other else tuning.SHORT_SIDE
            for side, other in ((width, height), (height, width))
        ]
        small = Image.fromarray(pixels).resize((size[0], size[1]), Image.Resampling.BICUBIC)
        return self._network.embed(np.asarray(small))
