"""Describe labels as OME-Zarr does, and list them in their image."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._core.arrays import Shape
from ..._core.errors import import_extra
from ..._core.file_metadata import Pyramid
from ..decoded import ReadRequest
from ..filenames import is_label_image
from ..formats import is_zarr
from ..read import open_stored
from .ome_zarr import attributes_of, open_node


def pyramid_for(path: Path, shape: Shape, own: Pyramid | None) -> Pyramid | None:
    """Choose the levels of the labels: those of what was read, or of the image they go into."""
    if not is_label_image(path):
        return own
    image = path.parent.parent
    attributes = attributes_of(open_node(image))
    if "multiscales" not in attributes and {"bioformats2raw.layout", "plate"} & set(attributes):
        raise ValueError(
            f"{image} is a collection of images, and labels belong inside one of them; "
            f"write to a path such as {image / '0' / 'labels' / path.name}"
        )
    if own is not None or "multiscales" not in attributes:
        return own
    host = open_stored(image, ReadRequest()).metadata.pyramid
    if host is None or shape not in host.shapes:
        raise ValueError(f"no level of {image} has the shape {shape}; write these labels elsewhere")
    levels = slice(host.shapes.index(shape), None)
    scales, translations = host.scales[levels], host.translations[levels]
    return replace(host, shapes=host.shapes[levels], scales=scales, translations=translations)


def describe(group: Any, pyramid: Pyramid) -> None:
    """Write the attributes of a group whose arrays are named by their level."""
    axes = [(name, kind, unit) for name, kind, unit, _, _ in pyramid.dropped]
    axes += [(name, "space", unit) for name, unit in pyramid.axes]
    scale, place = ([axis[field] for axis in pyramid.dropped] for field in (3, 4))
    is_moved = any(place) or any(map(any, pyramid.translations))
    datasets = []
    for level, (sizes, shift) in enumerate(zip(pyramid.scales, pyramid.translations, strict=True)):
        steps = [{"type": "scale", "scale": [*scale, *sizes]}]
        steps += [{"type": "translation", "translation": [*place, *shift]}] * is_moved
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    named = [
        {"name": n, "type": kind, **({"unit": unit} if unit else {})} for n, kind, unit in axes
    ]
    version = {"version": pyramid.version} if pyramid.version == "0.4" else {}
    scales = {**version, "name": "segkit", "axes": named, "datasets": datasets}
    _update(group, pyramid, {"multiscales": [scales], "image-label": version})


def register(path: Path, pyramid: Pyramid) -> None:
    """List a label image that lies inside its source, where viewers look for it."""
    zarr, zarr_format = import_extra("zarr"), 2 if pyramid.version == "0.4" else 3
    group = zarr.open_group(path.parent, mode="a", zarr_format=zarr_format, use_consolidated=False)
    known = attributes_of(group).get("labels", [])
    _update(group, pyramid, {"labels": [*dict.fromkeys([*known, path.name])]})
    # A reader that finds consolidated metadata looks nowhere else.
    for folder in filter(is_zarr, path.parents):
        if zarr.open_group(folder, mode="r").metadata.consolidated_metadata is not None:
            with warnings.catch_warnings(action="ignore"):
                zarr.consolidate_metadata(folder)


def _update(group: Any, pyramid: Pyramid, fields: dict[str, Any]) -> None:
    is_new = pyramid.version != "0.4"
    group.attrs.update({"ome": {"version": pyramid.version, **fields}} if is_new else fields)
