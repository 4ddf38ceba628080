"""NRRD, through pynrrd. The image's axes are the file's own (i, j, k)."""

import io
import math
import re
from typing import Any, BinaryIO

import numpy as np

from ..._core.arrays import Array, Floats
from ..._core.file_metadata import Metadata, ScanGeometry
from ..decoded import OR_CHANNELS, Decoded, ReadRequest, UnsupportedFile, medical
from .geometry import LPS, as_stored

_SPATIAL = ("domain", "space", "???", "none")


def read_nrrd(file: BinaryIO, request: ReadRequest) -> Decoded:
    nrrd = medical("nrrd")
    header = nrrd.read_header(file)
    sizes = header["sizes"].tolist()
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * len(sizes))]
    directions = header.get("space directions")
    spatial = [
        axis
        for axis, kind in enumerate(kinds)
        if (kind in _SPATIAL if directions is None else _is_direction(directions[axis]))
    ][:3]
    # Slicer stores a sequence as a list.
    others = [axis for axis in range(len(sizes)) if axis not in spatial]
    times = [axis for axis in others if kinds[axis] in ("time", "list", *_SPATIAL)]
    has_layers = bool(times) and any(re.fullmatch(r"Segment\d+_\w+", key) for key in header)
    are_channels = len(times) == 1 and request.takes_as_channels(times[0])
    if has_layers or are_channels:
        times = []
    if len(times) > 1 or len(spatial) < 2:
        raise UnsupportedFile(f"has the axes {' '.join(kinds)}; save one image or volume at a time")
    request.choose_series(1)
    time_point = request.choose_time_point(sizes[times[0]] if times else 1, OR_CHANNELS)
    shape = [sizes[axis] for axis in spatial]
    request.check_size(math.prod(shape), 8 * math.prod(sizes) // math.prod(shape))

    array = nrrd.read_data(header, file, getattr(file, "name", None))
    array = np.moveaxis(array, times + spatial, range(len(times + spatial)))
    array = (array[time_point] if times else array).reshape(*shape, -1)
    if has_layers:
        array = _flattened(array, header)
    affine = _affine(header, spatial)
    metadata = Metadata(
        voxel_size=tuple(np.linalg.norm(affine[:3, : len(shape)], axis=0).tolist()),
        unit=(header.get("space units") or ["mm"])[0] or None,
        placement=ScanGeometry(affine, nrrd_space=header.get("space")),
    )
    if array.shape[-1] == 1:
        return Decoded(array[..., 0], None, metadata, nodata=math.nan)
    has_alpha = "rgba-color" in kinds
    return Decoded(array, -1, metadata, has_alpha, math.nan, has_followed_axis=are_channels)


def encode_nrrd(array: Array, metadata: Metadata) -> bytes:
    stored, affine, unit = as_stored(array, metadata)
    space = (metadata.placement and metadata.placement.nrrd_space) or "left-posterior-superior"
    space = re.sub("-time$|(?<=^[lr][ap]s)t$", "", space, flags=re.IGNORECASE)
    # ITK needs a space with as many dimensions as the array has axes.
    is_flat = stored.ndim == 2 and not affine[2, [0, 1, 3]].any()
    stored, ndim = (stored, 2) if is_flat else (np.atleast_3d(stored), 3)
    affine = _signs("" if is_flat else space) @ affine
    header: dict[str, Any] = {"space dimension": 2} if is_flat else {"space": space}
    header["space directions"], header["space origin"] = affine[:ndim, :ndim].T, affine[:ndim, 3]
    header["kinds"] = ["domain"] * ndim
    if unit not in (None, "mm"):
        header["space units"] = [unit] * ndim
    buffer = io.BytesIO()
    medical("nrrd").write(buffer, stored, header, compression_level=6)
    return buffer.getvalue()


def _flattened(layers: Array, header: dict[str, Any]) -> Array:
    """Merge the layers of a 3D Slicer segmentation. If values repeat, renumber the segments."""
    count = len({key.partition("_")[0] for key in header if re.match(r"Segment\d+_", key)})
    places = [int(header.get(f"Segment{n}_Layer", n)) for n in range(count)]
    values = [int(header.get(f"Segment{n}_LabelValue", 1)) for n in range(count)]
    if (np.count_nonzero(layers, axis=-1) > 1).any():
        raise UnsupportedFile("has layers whose segments overlap; give each voxel to one segment")
    labels = values if len(set(values)) == count else range(1, count + 1)
    segments = [layers[..., place] == value for place, value in zip(places, values, strict=True)]
    return np.asarray(np.select(segments, list(labels)), np.uint16)[..., None]


def _is_direction(vector: Any) -> bool:
    return vector is not None and bool(np.isfinite(vector).all())


def _signs(space: str) -> Floats:
    """Return the matrix between a named space and NIfTI's. The default space is DICOM's."""
    if space.lower().startswith(("ras", "right-anterior")):
        return np.eye(4)
    return np.diag([-1.0, 1, 1, 1]) if space.lower().startswith(("las", "left-anterior")) else LPS


def _affine(header: dict[str, Any], spatial: list[int]) -> Floats:
    affine = np.eye(4)
    for column, axis in enumerate(spatial):
        if "space directions" in header:
            direction = header["space directions"][axis][:3]
            affine[: len(direction), column] = direction
        elif "spacings" in header and np.isfinite(header["spacings"][axis]):
            affine[column, column] = header["spacings"][axis]
    if len(spatial) == 2:  # Complete the affine with the plane's normal.
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        affine[:3, 2] = normal / np.linalg.norm(normal)
    origin = header.get("space origin", ())[:3]
    affine[: len(origin), 3] = origin
    return _signs(header.get("space", "")) @ affine
