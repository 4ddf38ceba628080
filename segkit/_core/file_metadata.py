"""What a file says about its pixels. It travels with the image, and is written to its outputs."""

from dataclasses import dataclass, field, replace
from typing import Any

from .arrays import Floats

# The GeoTIFF tags that speak of rows and columns.
TIE_POINTS, TRANSFORMATION, CAMERA_MODEL = 33922, 34264, 50844


@dataclass(frozen=True)
class ScanGeometry:
    """Where a scan lies in the scanner. It holds nothing about the patient."""

    # From a voxel's (i, j, k, 1) to its centre, with x to the right, y forward and z upward.
    affine: Floats
    # Whether the image's axes are (k, j, i), as a DICOM's slices, rows and columns are.
    is_reversed: bool = False
    # NIfTI's own account of that, in the fields of its header.
    nifti: tuple[tuple[str, Any], ...] = ()
    # The space in which a NRRD gave it.
    nrrd_space: str | None = None


@dataclass(frozen=True)
class Pyramid:
    """The levels of an OME-Zarr image, along its axes of space."""

    version: str
    # Each axis's name and unit.
    axes: tuple[tuple[str, str | None], ...]
    # For each level, from the finest.
    shapes: tuple[tuple[int, ...], ...]
    scales: tuple[tuple[float, ...], ...]
    translations: tuple[tuple[float, ...], ...]
    # The axes of which one plane was read, where that matters: name, type, unit, scale and place.
    dropped: tuple[tuple[str, str, str | None, float, float], ...] = ()


@dataclass(frozen=True)
class Metadata:
    """Every field is optional, and an array has none."""

    profile: bytes | None = None
    # Across, then down.
    dpi: tuple[float, float] | None = None
    # The value of white, if it is not the dtype's greatest, as in a 10-bit photograph.
    white: int | None = None
    # The size of a pixel along each of the image's axes, and its unit if that is known.
    voxel_size: tuple[float, ...] | None = None
    unit: str | None = None
    is_ome: bool = False
    # GeoTIFF's tags, each as (code, type, count, value).
    georeference: tuple[tuple[int, int, int, Any], ...] = ()
    placement: ScanGeometry | None = None
    pyramid: Pyramid | None = None
    channel_names: tuple[str, ...] = ()
    # The values that a viewer should show as black and as white.
    display: tuple[float, float] | None = None
    # If the least value is white, as in many radiographs: what a value and its opposite add up to.
    negative: float | None = None
    # The file's path, by which a file of boxes names it.
    name: str | None = field(default=None, compare=False)

    def moved(self, row: int, column: int) -> "Metadata":
        """Keep a crop that starts at this pixel in its place on the map."""
        tags = []
        for code, kind, count, value in self.georeference:
            values = list(value) if code in (TIE_POINTS, TRANSFORMATION, CAMERA_MODEL) else value
            if code == TIE_POINTS:
                values[0::6] = [across - column for across in value[0::6]]
                values[1::6] = [down - row for down in value[1::6]]
            elif code == TRANSFORMATION:
                values[3] += value[0] * column + value[1] * row
                values[7] += value[4] * column + value[5] * row
            elif code == CAMERA_MODEL:
                values[2:4] = value[2] - row, value[3] - column
            tags.append((code, kind, count, values))
        return replace(self, georeference=tuple(tags))
