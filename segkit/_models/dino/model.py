"""The DINOv2 model: unary costs from the head's logits, refined by the image's colours."""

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
    """Frozen DINOv2 features, decoded by a small head that was trained to follow prompts."""

    dimensions, channels = (2,), (1, 3)

    def __init__(self, checkpoint: str) -> None:
        self._checkpoint = self.matching_checkpoint = checkpoint

    def load(self) -> None:
        load(self._checkpoint)

    def encode(self, scene: Scene) -> ImageEmbedding:
        return ImageEmbedding(scene, self._checkpoint)

    def unaries(self, embedding: ImageEmbedding, prompt: Prompt) -> Floats:
        """Return ``-(the head's logit + log-likelihood ratio of the pixel's colour)``."""
        colours = embedding.colours
        plain = colours.plain_logits(prompt)
        foreground = (plain is not None and plain > 0) & (prompt.fixed != OUT)
        if plain is not None and plain_background.is_drawing(foreground, embedding.image):
            embedding.latest = prompt, np.where(plain > 0, np.float32(np.inf), np.float32(-np.inf))
            return colours.unaries(prompt)
        embedding.latest = _, raw = prompt, embedding.logits(prompt)
        logits = _scaled(raw)
        if plain is not None:
            logits = plain_background.with_holes(logits, plain, foreground)
        unaries = colours.refine(logits, prompt)
        if prompt.probability is not None:
            unaries += params.MAP_WEIGHT * colours.unaries(prompt)
        return unaries

    def confidence(self, embedding: ImageEmbedding, prompt: Prompt, mask: Mask) -> float:
        while (latest := embedding.latest) is None or latest[0] is not prompt:
            self.unaries(embedding, prompt)
        return expected_iou(mask, np.where(prompt.fixed, prompt.fixed == IN, expit(latest[1])))

    def label_unaries(self, embedding: ImageEmbedding, prompt: Prompt) -> Floats:
        """Predict each label one-vs-rest, and add the logits to the colour model's unaries."""
        unaries = embedding.colours.label_unaries(prompt)
        if prompt.probability is not None:
            return unaries  # A map's classes may not be objects, so the head makes them worse.
        for index in range(len(unaries)):
            logits = embedding.logits(one_vs_rest(prompt, index), may_zoom=False)
            unaries[index] -= params.LABEL_WEIGHT * _scaled(logits)
        return unaries


def _scaled(logits: Floats) -> Floats:
    return (params.HEAD_WEIGHT * logits).clip(-params.MAX_LOGIT, params.MAX_LOGIT)
