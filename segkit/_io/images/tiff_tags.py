"""TIFF metadata: print size, OME and ImageJ voxel sizes, and georeference."""

import math
import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._core.file_metadata import CAMERA_MODEL, TIE_POINTS, TRANSFORMATION, Metadata
from ..units import MICROMETRES, factor
from .crs import KEY_TAGS
from .georeference import PIXEL_SCALE, pixel_size

_GDAL, _NODATA, _PROFILE = 42112, 42113, 34675
_GEOREFERENCE = (PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, *KEY_TAGS, CAMERA_MODEL)
_INCHES = {2: 1.0, 3: 1 / 2.54}


def metadata_of(tiff: Any, series: Any, ndim: int) -> Metadata:
    tags = series.keyframe.tags
    georeference = tuple(
        (tag.code, int(tag.dtype), tag.count, _comparable(tag.value))
        for tag in map(tags.get, _GEOREFERENCE)
        if tag is not None
    )
    size, unit, dpi = None, None, None
    # A malformed size is ignored.
    with suppress(ArithmeticError, LookupError, TypeError, ValueError, ElementTree.ParseError):
        if tiff.is_ome:
            size, unit = _ome_size(tiff.ome_metadata, tiff.series.index(series))
        elif tiff.is_imagej and "unit" in tiff.imagej_metadata:
            size, unit = _imagej_size(tiff.imagej_metadata, series.keyframe.resolution)
        elif tiff.is_svs and (step := re.search(r"MPP = ([\d.]+)", series.keyframe.description)):
            size, unit = (float(step[1]),) * 2, "um"
        elif georeference:
            shape = series.keyframe.imagelength, series.keyframe.imagewidth
            steps, unit = pixel_size(georeference, shape)
            size = None if steps is None else (0, *steps.tolist())
        inches = _INCHES[series.keyframe.resolutionunit]
        across, down = (dots / inches for dots in series.keyframe.resolution)
        dpi = (across, down) if min(across, down) > 1 else None
    if size is not None:
        size = size[-ndim:] if all(0 < step < math.inf for step in size[-ndim:]) else None
    return Metadata(
        profile=bytes(tags.valueof(_PROFILE) or b"") or None,
        dpi=dpi,
        voxel_size=size,
        unit=unit,
        is_ome=tiff.is_ome,
        georeference=georeference,
        channel_names=_channel_names(tiff, series),
    )


def _comparable(value: Any) -> Any:
    """tifffile gives a long list of control points as an array, which == cannot compare."""
    return tuple(value.ravel().tolist()) if isinstance(value, np.ndarray) else value


def _channel_names(tiff: Any, series: Any) -> tuple[str, ...]:
    with suppress(LookupError, TypeError, ValueError, ElementTree.ParseError):
        if tiff.is_ome:
            images = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")
            channels = images[tiff.series.index(series)].findall("{*}Channel")
            return tuple(channel.attrib["Name"] for channel in channels)
        if tiff.is_imagej:
            return tuple(tiff.imagej_metadata["Labels"][: tiff.imagej_metadata["channels"]])
        items = ElementTree.fromstring(series.keyframe.tags.valueof(_GDAL))
        bands = {int(i.attrib["sample"]): i.text for i in items if i.get("role") == "description"}
        return tuple(bands.get(n) or "" for n in range(max(bands) + 1))
    return ()


def nodata_of(page: Any, metadata: Metadata) -> float | None:
    """Return GDAL's no-data value. On a map, it defaults to NaN."""
    with suppress(TypeError, ValueError):
        return float(page.tags.valueof(_NODATA))
    return math.nan if metadata.georeference else None


def options_for(metadata: Metadata, ndim: int, channels: int) -> dict[str, Any]:
    """Return the arguments with which tifffile writes this metadata."""
    options: dict[str, Any] = {}
    if metadata.dpi:
        options |= {"resolution": metadata.dpi, "resolutionunit": "inch"}
    if metadata.georeference:
        # As bytes, since tifffile refuses text that is not ASCII.
        tags = [
            (*tag, value.encode() if isinstance(value, str) else value, True)
            for *tag, value in metadata.georeference
        ]
        return options | {"extratags": tags}
    if not metadata.voxel_size:
        return options
    axes, unit = "ZYX"[-ndim:], metadata.unit or "pixel"
    sizes = dict(zip(axes, metadata.voxel_size, strict=True))
    # ImageJ's format has no alpha.
    if metadata.is_ome or channels:
        scale = factor(unit, "um")
        fields = {f"PhysicalSize{axis}": size * scale for axis, size in sizes.items()}
        return options | {"ome": True, "metadata": {"axes": axes + "S" * bool(channels), **fields}}
    if not (unit.isascii() and len(unit) <= len("micron")):
        sizes, unit = {axis: size * factor(unit, "um") for axis, size in sizes.items()}, "um"
    depth = {"spacing": sizes["Z"]} if ndim == 3 else {}
    return {
        "imagej": True,
        "resolution": (1 / sizes["X"], 1 / sizes["Y"]),
        "metadata": {"axes": axes, "unit": unit, **depth},
    }


def _ome_size(description: str, series: int) -> tuple[tuple[float, ...] | None, str | None]:
    fields = ElementTree.fromstring(description).findall(".//{*}Pixels")[series].attrib
    sizes = {
        axis: float(fields[key]) * MICROMETRES[fields.get(key + "Unit", "um")]
        for axis in "ZYX"
        if (key := f"PhysicalSize{axis}") in fields
    }
    return tuple(sizes.get(axis, sizes["X"]) for axis in "ZYX"), "um"


def _imagej_size(
    fields: dict[str, Any], resolution: tuple[float, float]
) -> tuple[tuple[float, ...], str]:
    unit = str(fields["unit"])

    def in_unit(size: float, key: str) -> float:
        other = fields.get(key, unit)
        return size if other == unit else size * MICROMETRES[other] / MICROMETRES[unit]

    depth = in_unit(abs(float(fields.get("spacing", 1))), "zunit")
    return (depth, in_unit(1 / resolution[1], "yunit"), 1 / resolution[0]), unit
