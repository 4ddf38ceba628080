"""Metadata that is read from an image file, kept with the image, and written to its outputs."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from .arrays import Floats

# The GeoTIFF tags that refer to pixel coordinates, and so must change in a crop.
TIE_POINTS, TRANSFORMATION, CAMERA_MODEL = 33922, 34264, 50844
# GeoTIFF's tags, each as (code, type, count, value).
Georeference: TypeAlias = tuple[tuple[int, int, int, Any], ...]


@dataclass(frozen=True)
class ScanGeometry:
    """The position and orientation of a scan in the scanner. It holds no patient data."""

    # From a voxel's (i, j, k, 1) to its centre, with x to the right, y forward and z upward.
    affine: Floats
    # Whether the image's axes are (k, j, i), as a DICOM's slices, rows and columns are.
    is_reversed: bool = False
    # The same geometry as the NIfTI file stored it, as (header field, value) pairs.
    nifti: tuple[tuple[str, Any], ...] = ()
    # The value of the `space` field, if the file was a NRRD.
    nrrd_space: str | None = None


@dataclass(frozen=True)
class Pyramid:
    """The resolution levels of an OME-Zarr image, along its spatial axes."""

    version: str
    # Each axis's name and unit.
    axes: tuple[tuple[str, str | None], ...]
    # For each level, from the finest.
    shapes: tuple[tuple[int, ...], ...]
    scales: tuple[tuple[float, ...], ...]
    translations: tuple[tuple[float, ...], ...]
    # Axes of which only one index was read, if needed: (name, type, unit, scale, translation).
    dropped: tuple[tuple[str, str, str | None, float, float], ...] = ()

    def levels(self, kept: slice) -> "Pyramid":
        scales, translations = self.scales[kept], self.translations[kept]
        return replace(self, shapes=self.shapes[kept], scales=scales, translations=translations)


@dataclass(frozen=True)
class Metadata:
    """The metadata of an image file. Every field is optional, and a plain array has none."""

    profile: bytes | None = None
    # Horizontal, then vertical.
    dpi: tuple[float, float] | None = None
    # The value of white, if it is not the dtype's greatest, as in a 10-bit photograph.
    white: int | None = None
    # The size of a pixel along each of the image's axes, and its unit if that is known.
    voxel_size: tuple[float, ...] | None = None
    unit: str | None = None
    is_ome: bool = False
    georeference: Georeference = ()
    placement: ScanGeometry | None = None
    pyramid: Pyramid | None = None
    channel_names: tuple[str, ...] = ()
    # The values that a viewer should show as black and as white.
    display: tuple[float, float] | None = None
    # For an inverted image, as many radiographs are: the sum of a value and its inverse.
    negative: float | None = None
    # Which of the file's time points the image is.
    time_point: int = 0
    # The file's path, which is used to find the image in a file of boxes.
    name: str | None = field(default=None, compare=False)

    def moved(self, row: int, column: int) -> "Metadata":
        """Return the metadata of a crop that starts at this pixel, with its georeference moved."""
        tags = []
        for code, kind, count, value in self.georeference:
            values = list(value) if code in (TIE_POINTS, TRANSFORMATION, CAMERA_MODEL) else value
            if code == TIE_POINTS:
                values[0::6] = [x - column for x in value[0::6]]
                values[1::6] = [y - row for y in value[1::6]]
            elif code == TRANSFORMATION:
                values[3] += value[0] * column + value[1] * row
                values[7] += value[4] * column + value[5] * row
            elif code == CAMERA_MODEL:
                values[2:4] = value[2] - row, value[3] - column
            tags.append((code, kind, count, values))
        return replace(self, georeference=tuple(tags))
