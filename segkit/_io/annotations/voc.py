"""Read Pascal VOC's XML."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image

from .box_rows import BoxFile, BoxRow, Row, as_key, as_numbers, as_value
from .coco_reader import rotated
from .polygons import run_lengths
from .raster import cropped


def read_voc(path: Path, text: str) -> BoxFile:
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise ValueError(f"{path}: this is not XML ({error})") from None
    if root.tag != "annotation":
        raise ValueError(f"{path} is not Pascal VOC, as it starts with <{root.tag}>")
    found, labels = BoxFile(), None
    size = tuple(as_key(root.findtext(f"size/{side}") or None) for side in ("height", "width"))
    # VOC keeps its masks in a label image, in which the first object is 1.
    masks = path.absolute().parent.parent / "SegmentationObject" / f"{path.stem}.png"
    if masks.is_file():
        with Image.open(masks) as stored:
            labels = np.asarray(stored)
        if labels.ndim != 2:
            raise ValueError(f"{masks} has colours, not labels; save it with a palette")

    def read(place: str, number: int, one: Element) -> BoxRow:
        attributes = _attributes(one)
        tags = {"class": (one.findtext("name") or "object").strip()}
        row = BoxRow(place, (), "xywh", None, tags | {"fields": {"attributes": attributes}}, size)
        if (box := one.find("bndbox")) is not None:
            words = [box.findtext(name) for name in ("xmin", "ymin", "xmax", "ymax")]
            left, top, right, bottom = as_numbers(words, 4, has_decimal_comma=True)
            # Pixels count from 1, and the last one is included.
            left, top = max(left - 1, 0), max(top - 1, 0)
            row = row._replace(numbers=(left, top, right - left, bottom - top))
        if labels is not None and (patch := cropped((0, 0), labels == number)).mask.size:
            counts = run_lengths(patch.mask, patch.origin, labels.shape)
            return row._replace(outline=("coco", {"size": labels.shape, "counts": counts}))
        if polygons := [[_vertices(polygon)] for polygon in one.findall("polygon")]:
            return row._replace(outline=("polygons", polygons))
        if box is None:
            raise ValueError("this object has no bndbox and no polygon")
        return rotated(row, attributes.get("rotation"))

    for number, one in enumerate(root.findall("object"), start=1):
        found.add(f"{path} (object {number})", read, number, one)
    return found


def _attributes(one: Element) -> Row:
    """Collect such fields as pose and difficult, the actions, and CVAT's attributes."""
    plain = [*(child for child in one if child.tag != "name"), *one.findall("actions/*")]
    texts = {child.tag: child.text for child in plain if not len(child)}
    for child in one.findall("attributes/attribute"):
        texts[child.findtext("name", "")] = child.findtext("value")
    return {name: as_value(text.strip()) for name, text in texts.items() if text and text.strip()}


def _vertices(polygon: Element) -> tuple[float, ...]:
    """Read x1, y1, x2 and so on, or points that each have an x and a y."""
    words = [child.text for child in polygon.iter() if child.tag.rstrip("0123456789") in ("x", "y")]
    return as_numbers(words, max(len(words) // 2 * 2, 6), has_decimal_comma=True)
