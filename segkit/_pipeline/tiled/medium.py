"""Decide whether a picture of medium size is cut by band, as a large one is."""

import math

import numpy as np

from ..._core.arrays import Slices
from ..._core.image import ImageData
from ..._core.sparse_prompt import SparsePrompt
from ..._models.protocol import Model
from . import params


def suits_band(image: ImageData, roi: Slices, prompt: SparsePrompt, model: Model) -> bool:
    """Say whether a copy of half the width and height would show all that the model needs."""
    return (
        model._allows_medium_band
        and math.prod(image.shape) > params.MEDIUM
        and image.pixels.shape[2:] in ((1,), (3,))
        # A map may show single hairs.
        and prompt.probability is None
        and math.prod((crop := image.crop(roi)).shape) > params.MEDIUM / 2
        and min(crop.shape) > 1
        and not _has_fine_detail(crop)
    )


def _has_fine_detail(image: ImageData) -> bool:
    """Detect print and thin lines, by the share of the variance that is within blocks of 2 x 2."""
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(0, np.subtract(image.shape, 1), (params.PAIRS, 2)).T
    index = np.add.outer([0, 0, 1, 1], rows), np.add.outer([0, 1, 0, 1], columns)
    blocks = image.clipped[index].astype(float)
    if (absent := image.absent) is not None:
        blocks = blocks[:, ~absent[index].any(axis=0)]
    if not blocks.size:
        return True
    blocks /= np.abs(blocks).max() or 1
    within, total = blocks.var(axis=0).sum(axis=-1), blocks.var(axis=(0, 1)).sum()
    noise = params.NOISE_PER_MEDIAN * np.median(within)
    return bool(within.mean() - noise > params.FINE_DETAIL * total)
