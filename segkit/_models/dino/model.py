"""Each pixel's cost of being object, from the head's logits and the colours on either side."""

import numpy as np
from scipy.special import expit

from ..._core.arrays import IN, OUT, Floats, Mask
from ..._core.prompt import Prompt, one_vs_rest
from ..._scene.scene import Scene
from ..protocol import Model, expected_iou
from . import params, plain_background
from .image_embedding import ImageEmbedding
from .weights import load


class Dino(Model):
    """DINOv2's features, read by a small head that was trained to follow prompts."""

    dimensions, channels = (2,), (1, 3)

    def __init__(self, checkpoint: str) -> None:
        self._checkpoint = self.matching_checkpoint = checkpoint

    def load(self) -> None:
        load(self._checkpoint)

    def encode(self, scene: Scene) -> ImageEmbedding:
        return ImageEmbedding(scene, self._checkpoint)

    def unaries(self, sight: ImageEmbedding, prompt: Prompt) -> Floats:
        """Return ``-(the head's log odds + log ratio of a pixel's colour on their two sides)``."""
        colours = sight.colours
        plain = colours.against_backdrop(prompt)
        unlike = (plain is not None and plain > 0) & (prompt.fixed != OUT)
        if plain is not None and plain_background.is_drawing(unlike, sight.image):
            sight.latest = prompt, np.where(plain > 0, np.float32(np.inf), np.float32(-np.inf))
            return colours.unaries(prompt)
        sight.latest = _, logits = prompt, sight.odds(prompt)
        odds = _trusted(logits)
        if plain is not None:
            odds = plain_background.with_holes(odds, plain, unlike)
        unaries = colours.sharpened(odds, prompt)
        if prompt.probability is not None:
            unaries += params.MAP_TRUST * colours.unaries(prompt)
        return unaries

    def confidence(self, sight: ImageEmbedding, prompt: Prompt, mask: Mask) -> float:
        while (latest := sight.latest) is None or latest[0] is not prompt:
            self.unaries(sight, prompt)
        return expected_iou(mask, np.where(prompt.fixed, prompt.fixed == IN, expit(latest[1])))

    def label_unaries(self, sight: ImageEmbedding, prompt: Prompt) -> Floats:
        """Ask about each label against the rest, and add the answers to the colour model's."""
        unaries = sight.colours.label_unaries(prompt)
        if prompt.probability is not None:
            return unaries  # A network's classes need not be things, and the head only spoils them.
        for index in range(len(unaries)):
            logits = sight.odds(one_vs_rest(prompt, index), may_look_closer=False)
            unaries[index] -= params.LABEL_TRUST * _trusted(logits)
        return unaries


def _trusted(logits: Floats) -> Floats:
    return (params.TRUST * logits).clip(-params.SUREST, params.SUREST)
