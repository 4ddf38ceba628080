"""What a TIFF says about its pixels: print size, OME and ImageJ voxel sizes, and georeference."""

import math
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from .._core.metadata import CAMERA_MODEL, TIE_POINTS, TRANSFORMATION, Metadata

_PIXEL_SCALE, _NODATA, _PROFILE = 33550, 42113, 34675
_GEOREFERENCE = (_PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, 34735, 34736, 34737, CAMERA_MODEL)
_INCHES = {2: 1.0, 3: 1 / 2.54}
_MICROMETRES = {"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400}
_MICROMETRES |= dict.fromkeys(["um", "\u00b5m", "\u03bcm", "\\u00B5m", "micron", "microns"], 1)


def metadata_of(tiff: Any, series: Any, ndim: int) -> Metadata:
    tags = series.keyframe.tags
    georeference = tuple(
        (tag.code, int(tag.dtype), tag.count, tag.value)
        for tag in map(tags.get, _GEOREFERENCE)
        if tag is not None
    )
    size, unit, dpi = None, None, None
    # A malformed size costs only itself.
    with suppress(ArithmeticError, LookupError, TypeError, ValueError, ElementTree.ParseError):
        if tiff.is_ome:
            size, unit = _ome_size(tiff.ome_metadata, tiff.series.index(series))
        elif tiff.is_imagej and "unit" in tiff.imagej_metadata:
            size, unit = _imagej_size(tiff.imagej_metadata, series.keyframe.resolution)
        elif _PIXEL_SCALE in tags:
            across, down, *_ = tags.valueof(_PIXEL_SCALE)
            size = (0, abs(down), abs(across))
        elif matrix := tags.valueof(TRANSFORMATION):
            size = (0, math.hypot(matrix[1], matrix[5]), math.hypot(matrix[0], matrix[4]))
        across, down = (
            n / _INCHES[series.keyframe.resolutionunit] for n in series.keyframe.resolution
        )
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
    )


def nodata_of(page: Any, metadata: Metadata) -> float | None:
    """Return GDAL's no-data value. On a map, NaN is one whether or not that is said."""
    with suppress(TypeError, ValueError):
        return float(page.tags.valueof(_NODATA))
    return math.nan if metadata.georeference else None


def options_for(metadata: Metadata, ndim: int, channels: int) -> dict[str, Any]:
    """Return the arguments with which tifffile writes the same facts again."""
    options: dict[str, Any] = {}
    if metadata.dpi:
        options |= {"resolution": metadata.dpi, "resolutionunit": "inch"}
    if metadata.georeference:
        return options | {"extratags": [(*tag, True) for tag in metadata.georeference]}
    if not metadata.voxel_size:
        return options
    axes, unit = "ZYX"[-ndim:], metadata.unit or "pixel"
    sizes = dict(zip(axes, metadata.voxel_size, strict=True))
    # ImageJ's format has no alpha.
    if metadata.is_ome or channels:
        scale = _MICROMETRES.get(unit, 1)
        fields = {f"PhysicalSize{axis}": size * scale for axis, size in sizes.items()}
        return options | {"ome": True, "metadata": {"axes": axes + "S" * bool(channels), **fields}}
    depth = {"spacing": sizes["Z"]} if ndim == 3 else {}
    return {
        "imagej": True,
        "resolution": (1 / sizes["X"], 1 / sizes["Y"]),
        "metadata": {"axes": axes, "unit": unit if unit.isascii() else "um", **depth},
    }


def _ome_size(description: str, series: int) -> tuple[tuple[float, ...] | None, str | None]:
    fields = ElementTree.fromstring(description).findall(".//{*}Pixels")[series].attrib
    sizes = {
        axis: float(fields[key]) * _MICROMETRES[fields.get(key + "Unit", "um")]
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
        return size if other == unit else size * _MICROMETRES[other] / _MICROMETRES[unit]

    depth = in_unit(abs(float(fields.get("spacing", 1))), "zunit")
    return (depth, in_unit(1 / resolution[1], "yunit"), 1 / resolution[0]), unit
