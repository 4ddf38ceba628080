"""Open Zarr arrays and OME-Zarr images, without reading a pixel."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import import_extra
from ..._core.file_metadata import Metadata, Pyramid
from ..._core.lazy import LazyArray
from .. import units
from ..decoded import LazySource, ReadRequest, UnsupportedFile, readable_errors
from ..formats import MAX_PIXELS

_SYMBOLS = {
    "nanometer": "nm",
    "micrometer": "um",
    "millimeter": "mm",
    "centimeter": "cm",
    "meter": "m",
}
_KINDS = {"t": "time", "c": "channel"}


def is_group(source: object) -> bool:
    return hasattr(source, "store_path") and not hasattr(source, "dtype")


def open_node(path: Path) -> Any:
    return import_extra("zarr").open(path.absolute(), mode="r")


def open_zarr(source: Any, request: ReadRequest) -> LazySource:
    """Open a path or a group. Of a pyramid, take the finest level."""
    with readable_errors(str(source) if isinstance(source, Path) else "image"):
        node = open_node(source) if isinstance(source, Path) else source
        if is_group(node):
            stored = _image(_series(node, request), request)
        else:
            request.require_single()
            stored = LazySource(LazyArray.of(node, "a Zarr array"), "auto")
        # A store is read by tile, so only a pixel limit that the user has set applies.
        shape = stored.array.shape
        pixels = math.prod(shape[:-1] if stored.channel_axis == -1 else shape)
        if request.max_pixels != MAX_PIXELS and pixels > request.max_pixels:
            request.check_size(pixels, 0)
    return stored


def attributes_of(group: Any) -> dict[str, Any]:
    """Return a group's attributes. From version 0.5, OME-Zarr nests them under "ome"."""
    return dict(group.attrs.get("ome", group.attrs))


def _series(group: Any, request: ReadRequest) -> Any:
    attributes = attributes_of(group)
    if "multiscales" in attributes:
        request.choose_series(1)
        return group
    if "bioformats2raw.layout" in attributes and "plate" not in attributes:
        count = sum(name.isdigit() for name in group.group_keys())
        return group[str(request.choose_series(count))]
    members = ", ".join(sorted(group.keys())[:5]) or "nothing"
    raise UnsupportedFile(
        f"is a Zarr group and no image; name an array or image in it (it has {members})"
    )


def _image(group: Any, request: ReadRequest) -> LazySource:
    attributes = attributes_of(group)
    scales = attributes["multiscales"][0]
    levels = [group[dataset["path"]] for dataset in scales["datasets"]]
    array = LazyArray.of(levels[0], "a Zarr array")
    # Before version 0.4 an axis was only a name, and before 0.3 there were always five.
    # From version 0.6 they belong to a coordinate system.
    (system, *_) = scales.get("coordinateSystems", [scales])
    axes = [
        {"name": axis, "type": _KINDS.get(axis, "space")} if isinstance(axis, str) else axis
        for axis in system.get("axes", "tczyx")
    ]
    kinds = [axis.get("type", _KINDS.get(axis["name"], "space")) for axis in axes]
    if len(kinds) != array.ndim:
        raise ValueError(f"it names {len(kinds)} axes, but has {array.ndim}")
    space = [axis for axis, kind in enumerate(kinds) if kind == "space"]
    if len(space) == 3 and array.shape[space[0]] == 1:
        del space[0]
    time_points = array.shape[kinds.index("time")] if "time" in kinds else 1
    time = request.choose_time_point(time_points)
    for axis in reversed(range(array.ndim)):
        if kinds[axis] == "time" or (axis not in space and array.shape[axis] == 1):
            array = array.at(axis, time if kinds[axis] == "time" else 0)
    others = [index for index, axis in enumerate(array.axes) if axis not in space]
    if len(others) > 1:
        names = " ".join(axis["name"] for axis in axes)
        raise UnsupportedFile(
            f"has the axes {names}; open it with Dask, and choose along all but one of them"
        )
    if others:
        array = array.with_last(others[0])

    all_axes = [_transform(dataset, scales, len(axes)) for dataset in scales["datasets"]]
    transforms, dropped = [transform[:, space] for transform in all_axes], []
    for axis, (scale, shift) in enumerate(all_axes[0].T.tolist()[: space[0]]):
        offset = shift + scale * time * (kinds[axis] == "time")
        if kinds[axis] in ("time", "space") and (offset or levels[0].shape[axis] > 1):
            dropped.append((axes[axis]["name"], kinds[axis], axes[axis].get("unit"), scale, offset))
    pyramid = Pyramid(
        version="0.5" if group.metadata.zarr_format == 3 else "0.4",
        axes=tuple((axes[axis]["name"], axes[axis].get("unit")) for axis in space),
        shapes=tuple(tuple(level.shape[axis] for axis in space) for level in levels),
        scales=tuple(tuple(scale.tolist()) for scale, _ in transforms),
        translations=tuple(tuple(shift.tolist()) for _, shift in transforms),
        dropped=tuple(dropped),
    )
    size, unit = _voxel_size(pyramid)
    channels = attributes.get("omero", {}).get("channels", ())
    named = tuple(str(channel.get("label") or "") for channel in channels)
    metadata = Metadata(
        voxel_size=size,
        unit=unit,
        is_ome=True,
        pyramid=pyramid,
        channel_names=named,
        time_point=time,
    )
    return LazySource(array, -1 if others else None, metadata, False, time_points)


def _transform(dataset: dict[str, Any], scales: dict[str, Any], ndim: int) -> Any:
    """Compose a level's transformations, and then the pyramid's, into a scale and a translation."""
    transform = np.array([np.ones(ndim), np.zeros(ndim)])
    steps = [step for one in (dataset, scales) for step in one.get("coordinateTransformations", ())]
    for step in (part for one in steps for part in one.get("transformations", [one])):
        if step["type"] not in ("scale", "translation", "identity"):
            raise UnsupportedFile(
                f"is placed by a transformation of the type {step['type']}, which segkit cannot "
                "keep; name one of its arrays, and give spacing"
            )
        transform *= step.get("scale", 1)
        transform[1] += step.get("translation", 0)
    return transform


def _voxel_size(pyramid: Pyramid) -> tuple[tuple[float, ...], str | None]:
    """Convert the voxel size of every axis to the unit of the last axis."""
    last, pairs = pyramid.axes[-1][1], zip(pyramid.scales[0], pyramid.axes, strict=True)
    sizes = tuple(size * units.factor(unit, last) for size, (_, unit) in pairs)
    return sizes, _SYMBOLS.get(last or "", last)
