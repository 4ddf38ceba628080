"""The time axis of TIFF and OME-Zarr files: the time of each frame in seconds."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..._core.arrays import Floats, Shape
from ..._core.image import ImageData
from ..decoded import ReadRequest, UnsupportedFile, readable_errors
from ..formats import format_of
from ..images.tiff_tags import metadata_of
from ..inputs import ReadOptions, load_image
from ..zarr.ome_zarr import open_zarr

_SECONDS = {"s": 1, "sec": 1, "second": 1, "ms": 1e-3, "millisecond": 1e-3}
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= dict.fromkeys(["us", "\u00b5s", "\u03bcs", "usec", "microsecond"], 1e-6)
_SECONDS |= {"msec": 1e-3, "ns": 1e-9, "nanosecond": 1e-9, "d": 86_400, "day": 86_400}


class TimeAxis(NamedTuple):
    """The time of each frame, and the interval that was planned. Both are NaN if unknown."""

    times: Floats
    interval: float

    @classmethod
    def even(cls, count: int, interval: float = math.nan) -> "TimeAxis":
        return cls(np.arange(count) * interval, interval)


def of_tiff(path: Path, reading: ReadOptions) -> tuple[TimeAxis, Callable[[int], ImageData] | None]:
    """Return the time axis. For plain pages, also return their reader."""
    with readable_errors(str(path)), tifffile.TiffFile(path) as tiff:
        # A file that was written a page at a time has a series for each.
        is_appended = not tiff.is_ome and len(tiff.series) == len(tiff.pages) > 1
        request = ReadRequest(series=reading["series"])
        number = 0 if is_appended else request.choose_series(len(tiff.series))
        series = tiff.series[number]
        if "T" in series.axes:
            return _time_axis(tiff, number, series.shape[series.axes.index("T")]), None
        # Of two axes that have no names, the first is time, as in an array.
        planes = series.shape[1] if series.axes == "QQYX" else 0
        is_paged = series.ndim == series.keyframe.ndim + 1 and series.axes[0] != "C"
        if not (is_appended or is_paged or planes):
            raise UnsupportedFile(
                f"has the axes {series.axes}, with no time; give one page for each frame, "
                "or save it with a T axis"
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
                key = range(index * planes, (index + 1) * planes) if planes else index
                values = tifffile.imread(path, key=key, series=None if is_appended else number)
        image = load_image(np.moveaxis(values, 0, -1) if is_planar else values, **spaced)
        return replace(image, metadata=metadata)

    return TimeAxis.even(count), page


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


def _time_axis(tiff: Any, series: int, count: int) -> TimeAxis:
    """Prefer the times at which an OME-TIFF's planes were taken to the interval."""
    if not tiff.is_ome:
        fields = tiff.imagej_metadata or {}
        interval = _seconds(fields.get("finterval"), fields.get("tunit", "s"))
        return TimeAxis.even(count, interval or math.nan)
    pixels = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")[series]
    interval = _seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    planned, times = TimeAxis.even(count, interval or math.nan), np.full(count, np.nan)
    for plane in pixels.findall("{*}Plane"):
        # A frame's time is that of its first channel.
        if (number := int(plane.get("TheT", count))) < count:
            time = _seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s"))
            times[number] = np.fmin(times[number], time)
    are_known = np.isfinite(times).all() and (np.diff(times) > 0).all()
    return planned._replace(times=times) if are_known else planned


def _seconds(value: Any, unit: str | None) -> float:
    """Convert a time. It is NaN if it is missing or malformed, or if its unit is unknown."""
    with suppress(TypeError, ValueError):
        name = str(unit).lower()
        return float(value) * _SECONDS.get(name, _SECONDS.get(name.removesuffix("s"), math.nan))
    return math.nan


def of_zarr(source: Any, reading: ReadOptions) -> TimeAxis:
    stored = open_zarr(source, ReadRequest(reading["max_pixels"], reading["series"], 0))
    pyramid = stored.metadata.pyramid
    for _, kind, unit, scale, _ in pyramid.dropped if pyramid else ():
        if kind == "time":
            return TimeAxis.even(stored.time_points, _seconds(scale, unit))
    raise ValueError(f"{source} has no time axis; for one image or volume, use segment")
