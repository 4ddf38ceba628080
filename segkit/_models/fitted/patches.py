"""What DINOv2 makes of each patch, and the linear map from that to a score for each class."""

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
from ..dino.backbone import WIDTH
from ..dino.crop_embedding import CropEmbedding
from ..registry import MODELS
from . import params

_CHECKPOINT = str(MODELS["dino"].checkpoint)
LENGTH = 2 * WIDTH + 1
# Pixels, which is more than a glance sees.
_SIDE = 512


class PatchFeatures(NamedTuple):
    """A row of features for each patch, and the head's log odds of being the main object."""

    patches: Floats
    salience: Floats
    # It is large, so most examples drop it.
    glance: CropEmbedding | None = None


def load() -> None:
    weights.load(_CHECKPOINT)


def see(rgb: Array) -> PatchFeatures:
    image = Image.fromarray(rgb)
    image.thumbnail((_SIDE, _SIDE))
    shape = image.height, image.width
    glance = CropEmbedding(image, arrays.whole(shape), *weights.load(_CHECKPOINT))
    layers = glance.deepest.reshape(*glance.deepest.shape[:2], 2, WIDTH).astype(np.float32)
    layers /= np.linalg.norm(layers, axis=-1, keepdims=True)
    patches = np.pad(
        layers.reshape(*layers.shape[:2], -1), [(0, 0), (0, 0), (0, 1)], constant_values=1
    )
    salience = glance.logits(unprompted(shape))
    return PatchFeatures(
        patches.astype(np.float16), salience.clip(-params.SUREST, params.SUREST), glance
    )


def redrawn(seen: PatchFeatures, odds: Floats) -> Floats:
    """Ask the head for the outline of what the odds believe in. It draws finer than a patch."""
    assert seen.glance is not None
    shape = seen.salience.shape
    belief = enlarge(shrink(expit(odds)[None], tuple(map(min, odds.shape, shape)))[0], shape)
    logits = seen.glance.logits(Prompt(None, None, belief, np.zeros(shape, np.uint8)))
    answer = enlarge(logits.clip(-params.SUREST, params.SUREST), odds.shape)
    return params.HEAD_SAY * answer + (1 - params.HEAD_SAY / 2) * odds


def regress(patches: Sequence[Floats], shares: Sequence[Floats]) -> Floats:
    """Fit each class's share of a patch by ridge regression. A patch with no label has none."""
    gram, sums = params.RIDGE * np.eye(LENGTH), np.zeros((LENGTH, shares[0].shape[-1]))
    for described, wanted in zip(patches, shares, strict=True):
        rows = described[known := wanted.any(axis=-1)].astype(np.float32)
        gram += rows.T @ rows
        sums += rows.T @ wanted[known]
    return np.linalg.solve(gram, sums).astype(np.float32)
