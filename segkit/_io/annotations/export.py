"""Objects for other tools: a table, COCO, GeoJSON and YOLO."""

import csv
import io
import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage import measure

from ..._core import arrays
from ..._core.arrays import Array, Floats, Ints, Mask
from ..._core.image import ImageData
from ..._core.label_colours import colours_of
from ..._core.warn import warn
from ..images.tiff_tags import affine_of
from .polygons import Polygon, area_of, polygons_of, run_lengths

# What a prompt said of each label from 1: its "id", "class", "class_id" and "image_id".
Tags = dict[str, list[Any]]
Row = dict[str, Any]

_MEASURES = "label", "area", "centroid", "bbox", "equivalent_diameter_area", "extent"
_PLANE = "axis_major_length", "axis_minor_length", "eccentricity", "orientation", "solidity"
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class Instance(NamedTuple):
    label: int
    origin: Ints
    mask: Mask
    tags: Row


def table_of(labels: Ints, tags: Tags, image: ImageData) -> dict[str, Array]:
    numbers, packed = _packed(labels)
    # A perimeter is defined for square pixels only.
    shapes = (*_PLANE, *["perimeter"] * (len(set(image.spacing)) == 1)) if labels.ndim == 2 else ()
    values = image.pixels[..., 0] if image.pixels.shape[-1] == 1 else image.pixels
    measures = (*_MEASURES, *shapes, "intensity_mean")
    table = dict(measure.regionprops_table(packed, values, measures, spacing=image.spacing))
    table["label"] = numbers
    for name, column in tags.items():
        table[name] = np.array([column[label - 1] for label in numbers.tolist()])
    if image.metadata.unit and image.spacing == image.metadata.voxel_size:
        table["unit"] = np.full(len(numbers), image.metadata.unit)
    return table


def rows_of(table: dict[str, Array]) -> list[Row]:
    columns = (column.tolist() for column in table.values())
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def encode_csv(columns: list[str], rows: list[Row]) -> bytes:
    """A quote goes before text that a spreadsheet would run as a formula."""
    writer = csv.writer(buffer := io.StringIO())
    writer.writerow(columns)
    for row in rows:
        cells = (row.get(name, "") for name in columns)
        writer.writerow(
            f"'{c}" if isinstance(c, str) and c.startswith(_FORMULA) else c for c in cells
        )
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")


def coco_of(labels: Ints, tags: Tags, name: str, tolerance: float) -> Row:
    """Describe one image. Ids that no prompt gave are None, until `merge_coco` gives them."""
    annotations = []
    for label, origin, mask, own in _instances(labels, tags):
        outline: Any = {"size": labels.shape, "counts": run_lengths(mask, origin, labels.shape)}
        if tolerance:
            outline = [
                rings[0][:-1].ravel().tolist() for rings in polygons_of(mask, origin, tolerance)
            ]
        annotations.append(
            {
                "id": own.get("id"),
                "category_id": own.get("class_id"),
                "category": own.get("class", "object"),
                "label": label,
                "segmentation": outline,
                "area": int(mask.sum()),
                "bbox": [*origin[::-1].tolist(), *mask.shape[::-1]],
                "iscrowd": 0,
            }
        )
    number = next(iter(tags.get("image_id", ())), None)
    image = {"id": number, "file_name": name, "height": len(labels), "width": labels.shape[1]}
    return {"image": image, "annotations": annotations}


def merge_coco(parts: list[Row], categories: dict[int, str] | None = None) -> bytes:
    """Make one COCO file. Whole ids that are unique stay, and the others get unused numbers."""
    images = [dict(part["image"]) for part in parts]
    _number(images)
    annotations = [
        {**annotation, "image_id": image["id"]}
        for image, part in zip(images, parts, strict=True)
        for annotation in part["annotations"]
    ]
    _number(annotations)
    names = {one["category_id"]: one["category"] for one in annotations} | (categories or {})
    names.pop(None, None)
    numbers = {name: number for number, name in names.items()}
    for one in annotations:
        name = one.pop("category")
        if one["category_id"] is None:
            one["category_id"] = numbers.setdefault(name, max(names, default=0) + 1)
            names[one["category_id"]] = name
    listed = [{"id": number, "name": names[number]} for number in sorted(names)]
    whole = {"info": {}, "images": images, "annotations": annotations, "categories": listed}
    return json.dumps(whole).encode()


def _number(records: list[Row]) -> None:
    free = max((one["id"] for one in records if isinstance(one["id"], int)), default=0)
    taken = set()
    for one in records:
        if not isinstance(one["id"], int) or one["id"] in taken:
            one |= {} if one["id"] is None else {"source_id": one["id"]}
            one["id"] = free = free + 1
        taken.add(one["id"])


def encode_geojson(labels: Ints, tags: Tags, image: ImageData, tolerance: float) -> bytes:
    placed, features = affine_of(image.metadata.georeference), []
    things, rows = _instances(labels, tags), rows_of(table_of(labels, {}, image))
    for (label, origin, mask, own), row in zip(things, rows, strict=True):
        polygons = [
            _oriented(rings, placed and placed[0]) for rings in polygons_of(mask, origin, tolerance)
        ]
        geometry = {"type": "MultiPolygon", "coordinates": polygons}
        if len(polygons) == 1:
            geometry = {"type": "Polygon", "coordinates": polygons[0]}
        measured = {k: v for k, v in row.items() if not isinstance(v, str) and math.isfinite(v)}
        properties = {
            "objectType": "annotation",
            "name": str(label),
            "label": label,
            "measurements": measured,
        }
        properties |= {"source_id": own["id"]} if "id" in own else {}
        if "class" in own:
            (colour,) = colours_of([1 + (own.get("class_id") or 0)]).values()
            properties["classification"] = {"name": own["class"], "color": colour}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    whole: Row = {"type": "FeatureCollection", "features": features}
    if placed and placed[1]:
        whole["crs"] = {
            "type": "name",
            "properties": {"name": f"urn:ogc:def:crs:EPSG::{placed[1]}"},
        }
    return json.dumps(whole).encode()


def _oriented(rings: Polygon, affine: Floats | None) -> list[Any]:
    """Put rings on the map, with the outer one anticlockwise and holes clockwise."""
    if affine is not None:
        rings = [(ring[:, ::-1] - 0.5) @ affine[:2, :2].T + affine[:2, -1] for ring in rings]
    return [
        ring[:: 1 if (area_of(ring) > 0) == (n == 0) else -1].tolist()
        for n, ring in enumerate(rings)
    ]


def encode_yolo(labels: Ints, tags: Tags, tolerance: float) -> bytes:
    lines, changed = [], 0
    for _, origin, mask, own in _instances(labels, tags):
        (outer, *holes), *others = polygons_of(mask, origin, tolerance)
        changed += bool(holes or others)
        shares = (outer[:-1] / labels.shape[::-1]).ravel()
        lines.append(
            " ".join([str(own.get("class_id") or 0), *(f"{x:.6f}" for x in shares)]) + "\n"
        )
    if changed:
        warn(
            f"YOLO holds one outline an object, so {changed} lost their holes or smaller pieces; "
            "COCO and GeoJSON keep them"
        )
    return "".join(lines).encode()


def _instances(labels: Ints, tags: Tags) -> Iterator[Instance]:
    if labels.ndim != 2:
        raise ValueError("outlines are for 2-D images; write a volume's objects to .tif or .csv")
    numbers, packed = _packed(labels)
    for index, window in enumerate(ndimage.find_objects(packed)):
        label = int(numbers[index])
        own = {name: column[label - 1] for name, column in tags.items()}
        yield Instance(label, arrays.ends(window)[0], packed[window] == index + 1, own)


def _packed(labels: Ints) -> tuple[Ints, Ints]:
    """List the labels that are there, and number them from 1 without gaps."""
    present = labels > 0
    numbers, inverse = np.unique(labels[present], return_inverse=True)
    packed = np.zeros(labels.shape, np.int32)
    packed[present] = inverse + 1
    return numbers.astype(int), packed
