"""Open Zarr arrays and OME-Zarr images, without reading a pixel."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import from_extra
from .._core.lazy import LazyArray
from .._core.metadata import Metadata, Pyramid
from .decoded import Refusal, Request, Stored
from .formats import MAX_PIXELS

_UNITS = {
    "nanometer": "nm",
    "micrometer": "um",
    "millimeter": "mm",
    "centimeter": "cm",
    "meter": "m",
}
_KINDS = {"t": "time", "c": "channel"}


def is_group(source: object) -> bool:
    return hasattr(source, "store_path") and not hasattr(source, "dtype")


def open_zarr(source: Any, request: Request) -> Stored:
    """Open a path or a group. Of a pyramid, take the finest level."""
    node = (
        from_extra("zarr").open(source.absolute(), mode="r") if isinstance(source, Path) else source
    )
    if is_group(node):
        stored = _image(_series(node, request), request)
    else:
        request.require_single()
        stored = Stored(LazyArray.of(node, "a Zarr array"), "auto")
    # Its size is no danger, as it is read by tile, so only a limit that the user set applies.
    shape = stored.array.shape
    pixels = math.prod(shape[:-1] if stored.channel_axis == -1 else shape)
    if request.max_pixels != MAX_PIXELS and pixels > request.max_pixels:
        request.check_size(pixels, 0)
    return stored


def _attributes(group: Any) -> dict[str, Any]:
    """OME-Zarr 0.5 keeps under "ome" what earlier versions kept at the top."""
    return dict(group.attrs.get("ome", group.attrs))


def _series(group: Any, request: Request) -> Any:
    attributes = _attributes(group)
    if "multiscales" in attributes:
        request.choose_series(1)
        return group
    if "bioformats2raw.layout" in attributes and "plate" not in attributes:
        count = sum(name.isdigit() for name in group.group_keys())
        return group[str(request.choose_series(count))]
    members = ", ".join(sorted(group.keys())[:5]) or "nothing"
    raise Refusal(f"is a Zarr group and no image; name an array or image in it (it has {members})")


def _image(group: Any, request: Request) -> Stored:
    attributes = _attributes(group)
    scales = attributes["multiscales"][0]
    levels = [group[dataset["path"]] for dataset in scales["datasets"]]
    array = LazyArray.of(levels[0], "a Zarr array")
    # Before version 0.4 an axis was only a name, and before 0.3 there were always five.
    axes = [
        {"name": axis, "type": _KINDS.get(axis, "space")} if isinstance(axis, str) else axis
        for axis in scales.get("axes", "tczyx")
    ]
    kinds = [axis.get("type", _KINDS.get(axis["name"], "space")) for axis in axes]
    if len(kinds) != array.ndim:
        raise ValueError(f"it names {len(kinds)} axes, but has {array.ndim}")
    space = [axis for axis, kind in enumerate(kinds) if kind == "space"]
    if len(space) == 3 and array.shape[space[0]] == 1:
        del space[0]
    time = request.choose_time_point(array.shape[kinds.index("time")] if "time" in kinds else 1)
    for axis in reversed(range(array.ndim)):
        if kinds[axis] == "time" or (axis not in space and array.shape[axis] == 1):
            array = array.at(axis, time if kinds[axis] == "time" else 0)
    others = [place for place, axis in enumerate(array.axes) if axis not in space]
    if others:
        array = array.with_last(others[0])

    placings = [_placing(dataset, scales, len(axes))[:, space] for dataset in scales["datasets"]]
    pyramid = Pyramid(
        version="0.5" if group.metadata.zarr_format == 3 else "0.4",
        axes=tuple((axes[axis]["name"], axes[axis].get("unit")) for axis in space),
        shapes=tuple(tuple(level.shape[axis] for axis in space) for level in levels),
        scales=tuple(tuple(scale.tolist()) for scale, _ in placings),
        translations=tuple(tuple(shift.tolist()) for _, shift in placings),
    )
    size, unit = _voxel_size(pyramid)
    metadata = Metadata(voxel_size=size, unit=unit, is_ome=True, pyramid=pyramid)
    return Stored(array, -1 if others else None, metadata, has_alpha=False)


def _placing(dataset: dict[str, Any], scales: dict[str, Any], ndim: int) -> Any:
    """Compose a level's transformations, and then the pyramid's, into a scale and a translation."""
    placing = np.array([np.ones(ndim), np.zeros(ndim)])
    for owner in (dataset, scales):
        for step in owner.get("coordinateTransformations", ()):
            placing *= step.get("scale", 1)
            placing[1] += step.get("translation", 0)
    return placing


def _voxel_size(pyramid: Pyramid) -> tuple[tuple[float, ...], str | None]:
    """Bring every axis into the unit of the last."""
    metres = dict(zip(_UNITS, (1e-9, 1e-6, 1e-3, 1e-2, 1), strict=True))
    last = pyramid.axes[-1][1]
    sizes = tuple(
        size * (metres[unit] / metres[last]) if unit in metres and last in metres else size
        for size, (_, unit) in zip(pyramid.scales[0], pyramid.axes, strict=True)
    )
    return sizes, _UNITS.get(last or "", last)
