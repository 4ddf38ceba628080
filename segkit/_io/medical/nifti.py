"""NIfTI, through nibabel. The image's axes are the file's own (i, j, k)."""

import gzip
import math
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from ..._core.arrays import Array
from ..._core.file_metadata import Metadata, ScanGeometry
from ..decoded import OR_CHANNELS, Decoded, ReadRequest, UnsupportedFile, medical
from .geometry import as_stored

_GEOMETRY = (
    *("qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("sform_code", "srow_x", "srow_y", "srow_z", "pixdim", "xyzt_units"),
)
_UNITS = {1: "m", 2: "mm", 3: "um"}


def read_nifti(file: BinaryIO, request: ReadRequest) -> Decoded:
    nibabel = medical("nibabel")
    is_zipped = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    stream: Any = gzip.GzipFile(fileobj=file) if is_zipped else file
    kind = nibabel.Nifti2Image if stream.read(8)[4:] == b"n+2\0" else nibabel.Nifti1Image
    stream.seek(0)
    holder = nibabel.FileHolder(fileobj=stream)
    image = kind.from_file_map({"image": holder}, mmap=False)
    header, shape = image.header, image.shape
    if header.get_data_dtype().kind == "c":
        raise UnsupportedFile("holds complex numbers; save their magnitude")

    request.choose_series(1)
    has_time = len(shape) > 3 and not request.takes_as_channels()
    time_point = request.choose_time_point(shape[3] if has_time else 1, OR_CHANNELS)
    request.check_size(math.prod(shape[:3]), 8 * math.prod(shape[3 + has_time :]))
    array = np.asarray(image.dataobj[:, :, :, time_point] if has_time else image.dataobj)
    if array.dtype.names:  # RGB
        array = structured_to_unstructured(array)
    ndim = min(len(shape), 3)
    geometry = tuple((name, header[name].tolist()) for name in _GEOMETRY)
    metadata = Metadata(
        voxel_size=tuple(float(size) or 1.0 for size in header.get_zooms()[:ndim]),
        unit=_UNITS.get(int(header["xyzt_units"]) % 8),
        placement=ScanGeometry(image.affine, nifti=geometry),
    )
    # Analysis tools leave NaN outside the tissue.
    channels = array.reshape(*shape[:ndim], -1)
    if channels.shape[-1] == 1:
        applied = len(shape) > 3 and not has_time
        return Decoded(channels[..., 0], None, metadata, nodata=math.nan, has_followed_axis=applied)
    return Decoded(channels, -1, metadata, has_alpha=False, nodata=math.nan)


def encode_nifti(array: Array, metadata: Metadata) -> bytes:
    """Encode a mask with a new header, which copies only the geometry of the image."""
    nibabel = medical("nibabel")
    stored, affine, unit = as_stored(array, metadata)
    placement = metadata.placement
    kind = nibabel.Nifti1Image if max(stored.shape) < 2**15 else nibabel.Nifti2Image
    if placement and placement.nifti:
        image = kind(stored, None)
        for name, value in placement.nifti:
            image.header[name] = value
    else:
        image = kind(np.atleast_3d(stored) if placement else stored, affine)
        # A tilted gantry gives shear, which a qform cannot hold. It is then marked as unknown.
        axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
        image.set_qform(affine, int(np.allclose(axes.T @ axes, np.eye(3), atol=1e-3)))
        image.set_sform(affine, "scanner")
        image.header.set_xyzt_units({"mm": "mm", "um": "micron"}.get(unit or ""))
    return bytes(image.to_bytes())
