"""The base classes of results."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np

from .._core.arrays import Array, Mask, non_negative
from .._core.image import ImageData
from .._core.lazy_image import AnyImage
from .._io import formats
from .._io.annotations.export import LabelImage, Table, table_of
from .._io.annotations.parts import encode_part
from .._io.targets import Target, is_stream, suffix_of, write_to
from .._io.write import Content, encode, encode_labels, encode_mask, encode_view

# The attributes that the command line and the editors report.
FIGURES = "ratio", "energy", "lower_bound", "open_share", "confidence"


class Result(ABC):
    """The result of any job. It has a table, can be saved, and unpacks as ``labels, ratio``."""

    # The name of the attribute that holds the mask or the labels.
    _KIND: ClassVar[str] = "labels"

    @property
    @abstractmethod
    def table(self) -> Table: ...

    @abstractmethod
    def save(self, path: os.PathLike[str] | str) -> None: ...

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, name) for name in (self._KIND, "ratio"))

    def __getstate__(self) -> dict[str, Any]:
        cached = "_matte", "_whole", "table"
        return {name: value for name, value in vars(self).items() if name not in cached}


class ImageResult(Result):
    """The result for one image or volume."""

    # The image. Pickles store it under this name.
    _picture: AnyImage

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
    def table(self) -> Table:
        return table_of(self._label_image())

    def save(self, path: Target, *, simplify: float = 0, format: str | None = None) -> None:
        """Write the mask or labels, with the print size, voxel size or georeference of the image.

        Parameters
        ----------
        path : path or binary file
            Its suffix chooses the format: .png, .tif, .npy, .nii, .nii.gz, .nrrd or .zarr. The file
            is written atomically. A PNG of labels up to 255 has their colours as its palette.
            Objects can also be exported as .csv (the `table`), .json (COCO), .labelme.json,
            .geojson, .zip (ImageJ ROIs) or .txt (YOLO). All but the table store the masks without
            loss. YOLO also writes classes.txt and data.yaml in the same folder.
        simplify : float, optional
            Let outlines deviate by this many pixels, to save vertices. COCO and labelme then store
            polygons, which have no holes.
        format : str, optional
            The format, as a suffix such as "png". An open file needs it, unless its name has a
            suffix. The path "-" means the standard output, and gets a PNG by default.

        Raises
        ------
        ValueError, ImportError, OSError
            If the format cannot hold the values or needs an extra, or the file cannot be written.

        Examples
        --------
        >>> import segkit
        >>> segkit.partition([[0, 5, 9]], seeds=[[1, 2, 3]]).save("labels.png")
        """
        suffix, simplify = suffix_of(path, format, self._KIND), non_negative(simplify, "simplify")
        if "store" in (file_format := formats.with_suffix(suffix)).functions:
            file_format.load("store")(path, self._stored_values(), self._picture.metadata)
        elif "files" in file_format.functions and not is_stream(path):
            file_format.load("files")(Path(cast(str, path)), self._outlined(), simplify)
        else:
            write_to(path, self._encode(suffix, simplify))

    def _encode(self, suffix: str, simplify: float = 0) -> Content:
        functions, metadata = formats.with_suffix(suffix).functions, self._picture.metadata
        if "table" in functions:
            pieces = enumerate(self._pieces())
            return (encode("table", suffix, table, not number) for number, (_, table) in pieces)
        if "outlines" in functions:
            return encode("outlines", suffix, self._outlined(), simplify)
        if (values := self._values()).dtype == bool:
            return encode_mask(values, suffix, metadata)
        return encode_labels(values, suffix, metadata, getattr(self, "colours", {}))

    def _encode_part(self, simplify: float, name: str) -> Iterator[bytes]:
        return encode_part(self._pieces(), getattr(self, "summary", {}), simplify, name)

    def _pieces(self) -> Iterator[tuple[LabelImage, Table]]:
        """Yield the objects and their table, in one or more pieces that fit in memory."""
        yield self._label_image(), self.table

    def _values(self) -> Array:
        """Return the mask or the labels, as they are saved."""
        return np.asarray(getattr(self, self._KIND))

    def _stored_values(self) -> Any:
        """Return them as anything that can be read by window."""
        return self._values()

    def _label_image(self) -> LabelImage:
        values, tags = self._values(), getattr(self, "_tags", {})
        labels = values.view(np.uint8) if values.dtype == bool else values
        source = LabelImage(labels, tags, self._picture.metadata, self.spacing, lambda: self.image)
        header = getattr(self, "_header", None) or {}
        return source._replace(header=header, read_channels=lambda: self._whole.named_channels)

    def _outlined(self) -> LabelImage:
        """Return the objects as the formats of outlines get them."""
        return self._label_image()

    @abstractmethod
    def _overlay(self, side: int | None, pixels: Array | None) -> Array: ...

    @cached_property
    def _whole(self) -> ImageData:
        return self._picture.read()

    def _repr_png_(self) -> bytes:
        return encode_view(overlay_of(self, 1024), ".png")


def overlay_of(result: ImageResult, side: int | None = None, pixels: Array | None = None) -> Array:
    """Draw a result on its own image or on other pixels, with no side longer than `side`."""
    return result._overlay(side, pixels)
