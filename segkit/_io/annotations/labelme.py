"""Read and write labelme's JSON."""

import base64
import io
import json
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from PIL import Image

from .box_rows import BoxFile, BoxRow, Row, as_key, as_numbers, without
from .export import LabelImage, instances_of
from .polygons import polygons_of

# The fewest points that each type of shape has.
_POINTS = {
    **{"polygon": 3, "oriented_rectangle": 4, "point": 1, "points": 1},
    **dict.fromkeys(("rectangle", "circle", "line", "linestrip", "mask"), 2),
}


def read_labelme(path: Path, whole: Row) -> BoxFile:
    """Shapes with the same label and the same ``group_id`` are one object."""
    found = BoxFile(extras={"labelme": without(whole, "shapes", "imageData")})
    size = as_key(whole.get("imageHeight")), as_key(whole.get("imageWidth"))
    groups: dict[Any, list[tuple[int, Row]]] = {}
    for number, shape in enumerate(whole["shapes"], start=1):
        try:
            _check(shape)
        except (ValueError, TypeError) as error:
            found.faults.append(f"{path} (shape {number}): {error}")
            continue
        group = shape.get("group_id")
        key = number if group is None else (str(shape["label"]), str(group))
        groups.setdefault(key, []).append((number, shape))
    for shapes in groups.values():
        (number, first), fields = shapes[0], Row()
        for _, shape in shapes:
            own = without(shape, "label", "points", "mask")
            fields |= {key: value for key, value in own.items() if not fields.get(key)}
        tags = {"class": str(first["label"]), "fields": fields, "shapes": shapes}
        place = f"{path} (shape {number})"
        found.rows.append(BoxRow(place, (), None, None, tags, size, ("labelme", shapes)))
    return found


def _check(shape: Any) -> None:
    if not isinstance(shape, dict) or not {"label", "points"} <= shape.keys():
        raise ValueError("a shape needs a label and points")
    if (kind := shape.get("shape_type") or "polygon") not in _POINTS:
        raise ValueError(f"shape_type {kind!r} is not one of {', '.join(_POINTS)}")
    if len([as_numbers(point, 2) for point in shape["points"]]) < _POINTS[kind]:
        raise ValueError(f"a {kind} needs at least {_POINTS[kind]} points")


def encode_labelme(source: LabelImage, tolerance: float) -> bytes:
    """Write labelme's own shapes as they were read. Other objects become masks, or polygons."""
    shapes: list[tuple[int, Row]] = []
    for label, origin, mask, own in instances_of(source, with_empty=True):
        fields = own.get("fields") or {}
        shape = {"label": own.get("class", "object"), "group_id": None, "description": ""}
        shape |= {"flags": {}} | without(fields, "label", "segmentation", "bbox", "area")
        if own.get("shapes") and not tolerance:
            shapes += own["shapes"]
        elif tolerance and mask.size:
            outlines = [rings[0][:-1] for rings in polygons_of(mask, origin, tolerance)]
            if len(outlines) > 1 and shape["group_id"] is None:
                shape["group_id"] = label
            shape |= {"shape_type": "polygon", "mask": None}
            shapes += [(label, shape | {"points": ring.tolist()}) for ring in outlines]
        elif mask.size:
            Image.fromarray(mask.astype(np.uint8)).save(buffer := io.BytesIO(), "PNG")
            shape["points"] = [origin[::-1].tolist(), (origin + mask.shape - 1)[::-1].tolist()]
            shape |= {"shape_type": "mask", "mask": base64.b64encode(buffer.getvalue()).decode()}
            shapes.append((label, shape))
    name = PurePosixPath(source.metadata.name or "image").name
    document: Row = {"version": "5.4.0", "flags": {}, "imagePath": name}
    document |= source.header.get("labelme", {})
    document["shapes"] = [shape for _, shape in sorted(shapes, key=lambda pair: pair[0])]
    size = dict(zip(("imageHeight", "imageWidth"), source.labels.shape, strict=True))
    return json.dumps(document | {"imageData": None} | size).encode()
