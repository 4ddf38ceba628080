"""The geometry that NIfTI, NRRD and DICOM share."""

import numpy as np

from .._core.arrays import Array, Floats, Shape
from .._core.metadata import Metadata, Placement

# DICOM's x and y run to the left and to the back, and NIfTI's the other way. It is its own inverse.
LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def as_stored(array: Array, metadata: Metadata) -> tuple[Array, Floats]:
    """Return an array of the picture's shape with the axes (i, j, k), and its affine."""
    if metadata.placement is not None:
        return array.T if metadata.placement.is_reversed else array, metadata.placement.affine
    # Any other picture is stored as ITK would store it, with columns first.
    sizes = np.ones(4)
    if metadata.voxel_size:
        sizes[: array.ndim] = metadata.voxel_size[::-1]
    return array.T, LPS * sizes


def aligned(array: Array, given: Placement, wanted: Placement, shape: Shape, name: str) -> Array:
    """Turn and flip a scan's seeds or probability to lie as the picture does."""
    array = np.atleast_3d(array.T if given.is_reversed else array)
    sides = (*(shape[::-1] if wanted.is_reversed else shape), 1)[:3]
    change = np.linalg.pinv(wanted.affine) @ given.affine
    source = np.abs(change[:3, :3]).argmax(axis=1)
    steps = change[range(3), source]
    centre = change[:3] @ [*(np.array(array.shape) - 1) / 2, 1]
    # How far it is off, in the picture's voxels: at its centre, and by being tilted or too small.
    off = np.abs(centre - (np.array(sides) - 1) / 2).max()
    span = np.abs(change[:3, :3]) @ array.shape
    if len(set(source)) < 3 or max(off, np.abs(span - sides).max() / 2) > np.abs(steps).max() / 2:
        raise ValueError(
            f"{name} lies elsewhere in the scanner than the image; resample it to the image's grid"
        )
    array = np.flip(array.transpose(source), tuple(np.flatnonzero(steps < 0).tolist()))
    array = array if len(shape) == 3 else array[..., 0]
    return array.T if wanted.is_reversed else array
