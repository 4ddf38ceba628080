"""The geometry that NIfTI, NRRD and DICOM share."""

import numpy as np

from ..._core.arrays import Array, Floats
from ..._core.file_metadata import Metadata
from .. import units

# Converts between DICOM's axes (x left, y back) and NIfTI's, which run the other way.
LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def as_stored(array: Array, metadata: Metadata) -> tuple[Array, Floats, str | None]:
    """Return an array of the image's shape with the axes (i, j, k), its affine and its unit."""
    if (placement := metadata.placement) is not None:
        array, affine = array.T if placement.is_reversed else array, placement.affine
    else:
        # Any other image is stored as ITK would store it, with columns first.
        sizes = np.ones(4)
        if metadata.voxel_size:
            sizes[: array.ndim] = metadata.voxel_size[::-1]
        array, affine = array.T, LPS * sizes
    # Every scan format can name millimetres and micrometres.
    if (unit := metadata.unit) in units.MICROMETRES:
        unit = "mm" if units.factor(unit, "mm") >= 1 else "um"
    return array, np.diag([*3 * [units.factor(metadata.unit, unit)], 1]) @ affine, unit
