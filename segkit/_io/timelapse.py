"""How many time points a TIFF or an OME-Zarr image has, and how many seconds lie between them."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._core.arrays import Array
from .._core.errors import from_extra
from .decoded import Refusal, Request
from .inputs import Reading
from .ome_zarr import is_group
from .read import explained, open_stored

_SECONDS = {"s": 1, "sec": 1, "second": 1, "ms": 1e-3, "millisecond": 1e-3}
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}


def of_tiff(path: Path, reading: Reading) -> tuple[int, float, Callable[[int], Array] | None]:
    """Pages with no time axis are frames too. For those, also return a way to read each."""
    with explained(str(path)), tifffile.TiffFile(path) as tiff:
        # A file that was written a page at a time has a series for each.
        is_loose = not tiff.is_ome and len(tiff.series) == len(tiff.pages) > 1
        number = (
            0 if is_loose else Request(series=reading["series"]).choose_series(len(tiff.series))
        )
        series, count = tiff.series[number], len(tiff.pages)
        if "T" in series.axes:
            return series.shape[series.axes.index("T")], _interval(tiff), None
        if not is_loose and (series.ndim != series.keyframe.ndim + 1 or series.axes[0] == "C"):
            raise Refusal(f"has the axes {series.axes}, with no time; give one page for each frame")
        count = count if is_loose else len(series)
        is_planar = series.keyframe.axes[0] == "S"

    def page(index: int) -> Array:
        with explained(str(path)):
            values = tifffile.imread(path, key=index, series=None if is_loose else number)
        return np.moveaxis(values, 0, -1) if is_planar else values

    return count, math.nan, page


def _interval(tiff: Any) -> float:
    if tiff.is_ome:
        fields = dict(re.findall(r'TimeIncrement(Unit)?="(.*?)"', tiff.ome_metadata))
        step, unit = fields.get("", math.nan), fields.get("Unit", "s")
    else:
        fields = tiff.imagej_metadata or {}
        step, unit = fields.get("finterval", math.nan), fields.get("tunit", "s")
    return (float(step) or math.nan) * _SECONDS.get(unit, math.nan)


def zarr_array(path: Path) -> Any:
    """Open a plain Zarr array. A group gives None."""
    node = from_extra("zarr").open(path.absolute(), mode="r")
    return None if is_group(node) else node


def of_zarr(source: Any, reading: Reading) -> tuple[int, float]:
    stored = open_stored(source, Request(reading["max_pixels"], reading["series"], 0))
    pyramid = stored.metadata.pyramid
    for _, kind, unit, scale, _ in pyramid.dropped if pyramid else ():
        if kind == "time":
            return stored.time_points, scale * _SECONDS.get(unit or "", math.nan)
    raise ValueError(f"{source} has no time axis; for one image or volume, use segment")
