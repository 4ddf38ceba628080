"""The user's options for the potentials, checked."""

import numbers
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .._core.arrays import Ints, Shape, label_image, non_negative, whole_number


@dataclass(frozen=True)
class Options:
    """Multipliers of the default weights, and a count or label image of superpixels."""

    smoothness: float
    region_weight: float
    superpixels: int | Ints | None


def as_options(
    shape: Shape,
    smoothness: float = 1.0,
    region_weight: float = 1.0,
    superpixels: int | ArrayLike | None = None,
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
    )
