"""The user's options for the potentials, checked."""

import numbers
import os
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ._core.arrays import Ints, Shape, label_image, non_negative, whole_number

DEFAULT_CHECKPOINT = "facebook/sam-vit-base"


@dataclass(frozen=True)
class Options:
    """Multipliers of the default weights, and a count or label image of superpixels."""

    smoothness: float
    region_weight: float
    superpixels: int | Ints | None
    # The name or folder of SAM's weights, or None for the colour model.
    checkpoint: str | None


def as_options(
    shape: Shape,
    smoothness: float = 1.0,
    region_weight: float = 1.0,
    superpixels: int | ArrayLike | None = None,
    model: str = "colour",
    checkpoint: os.PathLike[str] | str | None = None,
) -> Options:
    """Check the options for a picture of this shape."""
    regions: int | Ints | None = None
    if isinstance(superpixels, numbers.Number):
        regions = whole_number(superpixels, "superpixels")
    elif superpixels is not None:
        regions = label_image(superpixels, shape, "superpixels", "the image")
    return Options(
        non_negative(smoothness, "smoothness"),
        non_negative(region_weight, "region_weight"),
        regions,
        checkpoint_for(model, checkpoint),
    )


def checkpoint_for(model: str, checkpoint: os.PathLike[str] | str | None) -> str | None:
    """Check the choice of model, and return the checkpoint that it needs."""
    if model not in ("colour", "color", "sam"):
        raise ValueError(f'model must be "colour" or "sam", not {model!r}')
    if model == "sam":
        return DEFAULT_CHECKPOINT if checkpoint is None else os.fspath(checkpoint)
    if checkpoint is not None:
        raise ValueError('a checkpoint is for model="sam" (--model sam); add that, or leave it out')
    return None
