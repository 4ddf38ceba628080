"""Read a COCO data set, or a detector's list of results."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .box_rows import BoxFile, BoxRow, as_key, as_numbers, known, without


def read_coco(path: Path, text: str, whole: Any) -> BoxFile:
    try:
        whole = {"annotations": whole} if isinstance(whole, list) else whole
        images = {_reference(one["id"]): one for one in whole.get("images", ())}
        found = BoxFile(images={str(one["file_name"]): one for one in images.values()})
        for one in whole.get("categories", ()):
            if isinstance(key := _reference(one["id"]), int):
                name = str(one.get("name") or key).strip()
                found.categories[key] = one | {"id": key, "name": name}
        found.extras["COCO"] = without(whole, "images", "annotations", "categories")
        annotations = list(whole["annotations"])
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is not COCO, with images, annotations and categories, and not labelme or "
            f"GeoJSON ({error!r})"
        ) from None

    def read(place: str, one: Any) -> BoxRow:
        if not isinstance(one, dict) or not (one.get("bbox") or one.get("segmentation")):
            raise ValueError("this annotation has no bbox and no segmentation")
        key, kind = _reference(one.get("image_id")), _reference(one.get("category_id"))
        if images and key not in images:
            raise ValueError(f"image_id {key!r} is not among the file's images")
        if not isinstance(kind, int | None):
            raise ValueError(f"category_id {kind!r} is not a whole number")
        # A detector's output has no list of images, so their ids serve as their names.
        image = images.get(key) or {"id": one.get("image_id"), "file_name": one.get("image_id")}
        tags = {"id": one.get("id"), "class": None, "class_id": kind, "image_id": image["id"]}
        if kind is not None:
            tags["class"] = found.categories.get(kind, {"name": str(kind)})["name"]
        tags["fields"] = without(one, "id", "image_id", "category_id")
        name = None if image["file_name"] is None else str(image["file_name"])
        shape = tuple(as_key(image.get(side)) for side in ("height", "width"))
        box = as_numbers(one["bbox"], 4) if one.get("bbox") else ()
        row = BoxRow(place, box, "xywh", name, known(tags), shape)
        if (segmentation := one.get("segmentation")) and segmentation != [[]]:
            return row._replace(outline=("coco", segmentation))
        attributes = one.get("attributes")
        return rotated(row, attributes.get("rotation") if isinstance(attributes, dict) else 0)

    lines = _lines_of_items(text)
    for number, annotation in enumerate(annotations, start=1):
        found.add(f"{path}:{next(lines, 1)} (annotation {number})", read, annotation)
    return found


def rotated(row: BoxRow, degrees: Any) -> BoxRow:
    """Turn a box of x, y, width and height clockwise about its centre, as CVAT does."""
    if isinstance(degrees, bool) or not isinstance(degrees, int | float) or not degrees % 180:
        return row
    x, y, width, height = as_numbers([*row.numbers], 4)
    centre, turn = complex(x + width / 2, y + height / 2), math.e ** (1j * math.radians(degrees))
    signs = (-1, -1), (1, -1), (1, 1), (-1, 1)
    corners = [centre + turn * complex(a * width, b * height) / 2 for a, b in signs]
    return row._replace(numbers=(), outline=("rotated box", [[(z.real, z.imag) for z in corners]]))


def _reference(value: Any) -> Any:
    """Let 12, "12" and "0012" refer to the same record."""
    return int(value) if isinstance(value, str) and value.isdecimal() else as_key(value)


def _lines_of_items(text: str) -> Iterator[int]:
    """Yield the line on which each annotation starts."""
    start = re.match(r"\s*\[", text) or re.search(r'"annotations"\s*:\s*\[', text)
    decoder, gap, line, counted = json.JSONDecoder(), re.compile(r"[\s,]*"), 1, 0
    end = start.end() if start else len(text)
    while (space := gap.match(text, end)) and text[space.end() : space.end() + 1] not in ("]", ""):
        line, counted = line + text.count("\n", counted, space.end()), space.end()
        yield line
        end = decoder.raw_decode(text, counted)[1]
