"""DINOv2 patch features for fitted models, and a ridge regression from them to class scores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy.special import expit

from ..._core import arrays
from ..._core.arrays import Array, Floats
from ..._core.prompt import Prompt, unprompted
from ..._core.resample import enlarge, shrink
from ..dino import weights
from ..dino.conversion import WIDTH
from ..dino.embedding import CropEmbedding
from ..dino.networks import Backbone, Head
from ..registry import MODELS
from . import params

_CHECKPOINT = str(MODELS["dino"].checkpoint)
LENGTH = 2 * WIDTH + 1
# Pixels. Images are first reduced to this side, which is more than the backbone's input.
_SIDE = 512


class PatchFeatures(NamedTuple):
    """A feature vector for each patch, and the head's logits of being the salient object."""

    patches: Floats
    saliency: Floats
    # It is large, so only the validation examples keep it.
    embedding: CropEmbedding | None = None


def load() -> tuple[Backbone, Head]:
    """Use the exact weights. Rounding would change which settings cross-validation picks."""
    return weights.load(_CHECKPOINT, is_exact=True)


def embed(rgb: Array) -> PatchFeatures:
    image = Image.fromarray(rgb)
    image.thumbnail((_SIDE, _SIDE))
    shape = image.height, image.width
    embedding = CropEmbedding(image, arrays.whole(shape), *load())
    layers = embedding.tokens.reshape(*embedding.tokens.shape[:2], 2, WIDTH).astype(np.float32)
    layers /= np.linalg.norm(layers, axis=-1, keepdims=True)
    flat = layers.reshape(*layers.shape[:2], -1)
    patches = np.pad(flat, [(0, 0), (0, 0), (0, 1)], constant_values=1)
    saliency = embedding.logits(unprompted(shape)).clip(-params.MAX_LOGIT, params.MAX_LOGIT)
    return PatchFeatures(patches.astype(np.float16), saliency, embedding)


def refine_by_head(view: PatchFeatures, logits: Floats) -> Floats:
    """Prompt the head with the mask of these logits. Its outline is finer than a patch."""
    assert view.embedding is not None
    shape = view.saliency.shape
    small = shrink(expit(logits)[None], tuple(map(min, logits.shape, shape)))[0]
    prompt = Prompt(None, None, enlarge(small, shape), np.zeros(shape, np.uint8))
    refined = view.embedding.logits(prompt).clip(-params.MAX_LOGIT, params.MAX_LOGIT)
    refined = enlarge(refined, logits.shape)
    return params.HEAD_WEIGHT * refined + (1 - params.HEAD_WEIGHT / 2) * logits


def regress(patches: Sequence[Floats], fractions: Sequence[Floats]) -> Floats:
    """Fit each class's fraction of a patch by ridge regression. Unlabelled patches are skipped."""
    gram, sums = params.RIDGE * np.eye(LENGTH), np.zeros((LENGTH, fractions[0].shape[-1]))
    for features, targets in zip(patches, fractions, strict=True):
        rows = features[known := targets.any(axis=-1)].astype(np.float32)
        gram += rows.T @ rows
        sums += rows.T @ targets[known]
    return np.linalg.solve(gram, sums).astype(np.float32)
