"""Divide a window among the tracked objects, by which one is nearest to each pixel."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.arrays import Floats, Ints, Mask
from . import params


class NearestObject(NamedTuple):
    """Each pixel's nearest object, its distance in units of that object's size, and the sizes."""

    owners: Ints
    distance: Floats
    sizes: Floats

    @classmethod
    def of(cls, expected: Ints) -> "NearestObject":
        gaps, nearest = ndimage.distance_transform_edt(expected == 0, return_indices=True)
        sizes = np.sqrt(np.bincount(expected.ravel())).clip(params.MIN_SIZE)
        owners = expected[tuple(nearest)]
        return cls(owners, (gaps / sizes[owners]).astype(np.float32), sizes)

    def ratios(self, parts: Mask, wholes: Mask) -> Floats:
        """Return the ratio of two masks' areas, within the region nearest to each object."""
        part, whole = (
            np.bincount(self.owners[one], minlength=len(self.sizes)) for one in (parts, wholes)
        )
        return np.asarray(part / np.maximum(whole, 1))
