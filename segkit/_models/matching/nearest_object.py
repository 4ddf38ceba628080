"""The part of a window that is nearest to each object."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.arrays import Floats, Ints, Mask
from . import params


class NearestObject(NamedTuple):
    """Each pixel's nearest expected object, its distance in that one's sizes, and those sizes."""

    owners: Ints
    far: Floats
    sizes: Floats

    @classmethod
    def of(cls, expected: Ints) -> "NearestObject":
        gaps, nearest = ndimage.distance_transform_edt(expected == 0, return_indices=True)
        sizes = np.sqrt(np.bincount(expected.ravel())).clip(params.LEAST_SIZE)
        owners = expected[tuple(nearest)]
        return cls(owners, (gaps / sizes[owners]).astype(np.float32), sizes)

    def ratios(self, parts: Mask, wholes: Mask) -> Floats:
        """Divide two areas in each object's zone."""
        part, whole = (
            np.bincount(self.owners[one], minlength=len(self.sizes)) for one in (parts, wholes)
        )
        return np.asarray(part / np.maximum(whole, 1))
