"""What the result of every job has: its image, its overlay and its file."""

import os
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, ClassVar

import numpy as np

from .._core.arrays import Array, Ints, Mask, non_negative
from .._core.file_metadata import Metadata
from .._core.image import ImageData
from .._core.lazy_image import LazyImage
from .._core.parallel import Workers
from .._io import filenames
from .._io.annotations import export
from .._io.write import encode_view, write
from .._io.zarr.zarr_writer import write_zarr

# What the command line and the editors report.
FIGURES = "ratio", "energy", "lower_bound", "open_share", "confidence"


class Result(ABC):
    # The attribute that holds the answer.
    _KIND: ClassVar[str]
    _picture: ImageData | LazyImage

    @property
    def image(self) -> Array:
        return self._whole.pixels

    @property
    def missing(self) -> Mask:
        missing = self._whole.missing
        return np.zeros(self._picture.shape, bool) if missing is None else missing

    @property
    def spacing(self) -> tuple[float, ...]:
        return self._picture.spacing

    @property
    def open_share(self) -> float:
        return 1.0

    @cached_property
    def table(self) -> dict[str, Array]:
        return export.table_of(*self._numbered(), self._whole)

    def save(self, path: os.PathLike[str] | str, *, simplify: float = 0) -> None:
        """Write the mask or labels, with the print size, voxel size or georeference of the image.

        Parameters
        ----------
        path : path
            Its suffix chooses the format: .png, .tif, .npy, .nii, .nii.gz, .nrrd or .zarr. The file
            is written whole or not at all. A PNG of labels up to 255 has their colours as palette.
            For other tools there are .csv, the `table`; .json, COCO; .geojson; and .txt, YOLO
            polygons. COCO and GeoJSON hold the very pixels. YOLO has no holes or second pieces.
        simplify : float, optional
            Let outlines stray by this many pixels, to save vertices. COCO then has polygons, and
            so no holes.

        Raises
        ------
        ValueError, ImportError, OSError
            If the format cannot hold the values or needs an extra, or the file cannot be written.

        Examples
        --------
        >>> import segkit
        >>> segkit.partition([[0, 5, 9]], seeds=[[1, 2, 3]]).save("labels.png")
        """
        if (suffix := filenames.writable_suffix(Path(path), self._KIND)) == ".zarr":
            values = np.asarray(getattr(self, self._KIND))
            write_zarr(path, values, self._picture.metadata, Workers())
        else:
            write(Path(path), encoded(self, suffix, non_negative(simplify, "simplify")))

    @abstractmethod
    def _numbered(self) -> tuple[Ints, export.Tags]: ...

    @abstractmethod
    def _encode(self, suffix: str) -> bytes: ...

    @abstractmethod
    def _overlay(self, longest_side: int | None, pixels: Array | None) -> Array: ...

    @cached_property
    def _whole(self) -> ImageData:
        return self._picture.read()

    def __getstate__(self) -> dict[str, Any]:
        cached = "_matte", "_whole", "table"
        return {name: kept for name, kept in vars(self).items() if name not in cached}

    def _repr_png_(self) -> bytes:
        return encode_view(overlay_of(self, 1024), ".png")


def encoded(result: Result, suffix: str, simplify: float = 0) -> bytes:
    if suffix == ".csv":
        return export.encode_csv([*result.table], export.rows_of(result.table))
    if suffix == ".json":
        return export.merge_coco([coco_of(result, simplify)])
    if suffix == ".geojson":
        return export.encode_geojson(*result._numbered(), result._whole, simplify)
    if suffix == ".txt":
        return export.encode_yolo(*result._numbered(), simplify)
    return result._encode(suffix)


def coco_of(result: Result, simplify: float) -> export.Row:
    name = PurePosixPath(metadata_of(result).name or "image").name
    return export.coco_of(*result._numbered(), name, simplify)


def metadata_of(result: Result) -> Metadata:
    return result._picture.metadata


def shown(result: Result) -> Array:
    return result._whole.shown()


def overlay_of(result: Result, side: int | None = None, pixels: Array | None = None) -> Array:
    """Draw a result on its own image or on other pixels, with no side longer than `side`."""
    return result._overlay(side, pixels)
