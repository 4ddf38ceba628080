"""The time axis of TIFF and OME-Zarr files: its length, and its interval in seconds."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._core.arrays import Shape
from ..._core.image import ImageData
from ..decoded import ReadRequest, UnsupportedFile, readable_errors
from ..formats import format_of
from ..images.tiff_tags import metadata_of
from ..inputs import ReadOptions, load_image
from ..zarr.ome_zarr import open_zarr

_SECONDS = {"s": 1, "sec": 1, "second": 1, "ms": 1e-3, "millisecond": 1e-3}
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}


def of_tiff(
    path: Path, reading: ReadOptions
) -> tuple[int, float, Callable[[int], ImageData] | None]:
    """Return the count and interval of the frames. For plain pages, also return their reader."""
    with readable_errors(str(path)), tifffile.TiffFile(path) as tiff:
        # A file that was written a page at a time has a series for each.
        is_appended = not tiff.is_ome and len(tiff.series) == len(tiff.pages) > 1
        request = ReadRequest(series=reading["series"])
        number = 0 if is_appended else request.choose_series(len(tiff.series))
        series = tiff.series[number]
        if "T" in series.axes:
            return series.shape[series.axes.index("T")], _interval(tiff), None
        if not is_appended and (series.ndim != series.keyframe.ndim + 1 or series.axes[0] == "C"):
            raise UnsupportedFile(
                f"has the axes {series.axes}, with no time; give one page for each frame"
            )
        count = len(tiff.pages) if is_appended else series.shape[0]
        metadata = metadata_of(tiff, series, 2)
        is_planar, is_one_page = series.keyframe.axes[0] == "S", series.is_truncated
    spaced: Any = reading | {"spacing": reading["spacing"] or metadata.voxel_size, "series": None}

    def page(index: int) -> ImageData:
        with readable_errors(str(path)):
            if is_one_page:
                values = np.array(tifffile.memmap(path, mode="r")[index])
            else:
                values = tifffile.imread(path, key=index, series=None if is_appended else number)
        image = load_image(np.moveaxis(values, 0, -1) if is_planar else values, **spaced)
        return replace(image, metadata=metadata)

    return count, math.nan, page


def stack_in(source: Any, shape: Shape) -> Any:
    """Read a TIFF or .npy if it is a stack of planes of this shape. Otherwise return `source`."""
    kind = format_of(Path(source)) if isinstance(source, str | os.PathLike) else None
    with readable_errors(str(source) if kind else ""):
        if kind == "TIFF":
            with tifffile.TiffFile(source) as tiff:
                return tiff.asarray() if tiff.series[0].shape[1:] == shape else source
        if kind == "NPY" and (array := np.load(source, mmap_mode="r")).shape[1:] == shape:
            return array
    return source


def _interval(tiff: Any) -> float:
    if tiff.is_ome:
        fields = dict(re.findall(r'TimeIncrement(Unit)?="(.*?)"', tiff.ome_metadata))
        step, unit = fields.get("", math.nan), fields.get("Unit", "s")
    else:
        fields = tiff.imagej_metadata or {}
        step, unit = fields.get("finterval", math.nan), fields.get("tunit", "s")
    return (float(step) or math.nan) * _SECONDS.get(unit, math.nan)


def of_zarr(source: Any, reading: ReadOptions) -> tuple[int, float]:
    stored = open_zarr(source, ReadRequest(reading["max_pixels"], reading["series"], 0))
    pyramid = stored.metadata.pyramid
    for _, kind, unit, scale, _ in pyramid.dropped if pyramid else ():
        if kind == "time":
            return stored.time_points, scale * _SECONDS.get(unit or "", math.nan)
    raise ValueError(f"{source} has no time axis; for one image or volume, use segment")
