"""What the result of every job has: its picture, its overlay and its file."""

import os
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from .._core.arrays import Array, Mask
from .._core.lazy_picture import LazyPicture
from .._core.metadata import Metadata
from .._core.parallel import Workers
from .._core.picture import Picture
from .._io import names
from .._io.write import encode_view, write
from .._io.zarr_writer import write_zarr

# What the command line and the editors report.
FIGURES = "ratio", "energy", "lower_bound", "open_share", "confidence"


class Result(ABC):
    # The attribute that holds the answer.
    _KIND: ClassVar[str]
    _picture: Picture | LazyPicture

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

    def save(self, path: os.PathLike[str] | str) -> None:
        """Write the mask or labels, with the print size, voxel size or georeference of the image.

        Parameters
        ----------
        path : path
            Its suffix chooses the format: .png, .tif, .npy, .nii, .nii.gz, .nrrd or .zarr. The file
            is written whole or not at all. A PNG of labels up to 255 has their colours as palette.

        Raises
        ------
        ValueError, ImportError, OSError
            If the format cannot hold the values or needs an extra, or the file cannot be written.

        Examples
        --------
        >>> import segkit
        >>> segkit.partition([[0, 5, 9]], seeds=[[1, 2, 3]]).save("labels.png")
        """
        if (suffix := names.writable_suffix(Path(path), self._KIND)) == ".zarr":
            values = np.asarray(getattr(self, self._KIND))
            write_zarr(path, values, self._picture.metadata, Workers())
        else:
            write(Path(path), self._encode(suffix))

    @abstractmethod
    def _encode(self, suffix: str) -> bytes: ...

    @abstractmethod
    def _overlay(self, longest_side: int | None, pixels: Array | None) -> Array: ...

    @cached_property
    def _whole(self) -> Picture:
        return self._picture.read()

    def __getstate__(self) -> dict[str, Any]:
        return {name: kept for name, kept in vars(self).items() if name not in ("_matte", "_whole")}

    def _repr_png_(self) -> bytes:
        return encode_view(overlay_of(self, 1024), ".png")


def encoded(result: Result, suffix: str) -> bytes:
    return result._encode(suffix)


def metadata_of(result: Result) -> Metadata:
    return result._picture.metadata


def shown(result: Result) -> Array:
    return result._whole.shown()


def overlay_of(result: Result, side: int | None = None, pixels: Array | None = None) -> Array:
    """Draw a result on its own image or on other pixels, with no side longer than `side`."""
    return result._overlay(side, pixels)
