"""Export objects as a table, COCO or YOLO."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage import measure

from ..._core import arrays
from ..._core.arrays import Array, Ints, Mask
from ..._core.file_metadata import Metadata
from ..._core.warn import warn
from .polygons import polygons_of, run_lengths

# For each label from 1, the "id", "class", "class_id" and "image_id" that its box had.
Tags = dict[str, list[Any]]
Row = dict[str, Any]
Table = dict[str, Array]

_MEASURES = "label", "area", "centroid", "bbox", "equivalent_diameter_area", "extent"
_MEASURES_2D = "axis_major_length", "axis_minor_length", "eccentricity", "orientation", "solidity"
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class LabelImage(NamedTuple):
    """The labels of one image or frame, with all that is needed to measure and export them."""

    labels: Ints
    tags: Tags
    metadata: Metadata
    spacing: tuple[float, ...]
    # Returns the image, with channels last. It is called only if intensities are measured.
    read_pixels: Callable[[], Array] | None = None


def table_of(source: LabelImage) -> Table:
    """Measure each object. Without the image's pixels, the intensity is left out."""
    labels, tags, metadata, spacing, read_pixels = source
    numbers, packed = _packed(labels)
    measures, pixels = [*_MEASURES], None
    if labels.ndim == 2:
        # A perimeter is defined for square pixels only.
        measures += [*_MEASURES_2D, "perimeter"] if spacing[0] == spacing[1] else _MEASURES_2D
    if read_pixels:
        pixels = read_pixels()
        pixels = pixels[..., 0] if pixels.shape[-1] == 1 else pixels
        measures.append("intensity_mean")
    table = dict(measure.regionprops_table(packed, pixels, measures, spacing=spacing))
    table["label"] = numbers
    for name, column in tags.items():
        table[name] = np.array([column[label - 1] for label in numbers.tolist()])
    if metadata.unit and spacing == metadata.voxel_size:
        table["unit"] = np.full(len(numbers), metadata.unit)
    return table


def rows_of(table: Table) -> list[Row]:
    columns = (column.tolist() for column in table.values())
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def encode_table(table: Table) -> bytes:
    return encode_csv([*table], rows_of(table))


def encode_csv(columns: list[str], rows: list[Row]) -> bytes:
    """Encode a CSV file. Text that a spreadsheet would run as a formula gets a leading quote."""
    writer = csv.writer(buffer := io.StringIO())
    writer.writerow(columns)
    for row in rows:
        cells = (row.get(name, "") for name in columns)
        writer.writerow(
            f"'{c}" if isinstance(c, str) and c.startswith(_FORMULA) else c for c in cells
        )
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")


def encode_coco(source: LabelImage, tolerance: float) -> bytes:
    return merge_coco([coco_of(source, tolerance)])


def encode_coco_tracks(frames: Iterable[LabelImage]) -> bytes:
    """Encode an image for each frame. An annotation's ``track_id`` is its object's label."""
    parts = [coco_of(frame, 0) for frame in frames]
    for number, part in enumerate(parts):
        part["image"]["frame_id"] = number
        for annotation in part["annotations"]:
            annotation["track_id"] = annotation["label"]
    return merge_coco(parts)


def coco_of(source: LabelImage, tolerance: float) -> Row:
    """Describe one image. Ids that no prompt gave are None, until `merge_coco` assigns them."""
    labels, annotations = source.labels, []
    for label, origin, mask, own in instances_of(source):
        outline: Any = {"size": labels.shape, "counts": run_lengths(mask, origin, labels.shape)}
        if tolerance:
            polygons = polygons_of(mask, origin, tolerance)
            outline = [rings[0][:-1].ravel().tolist() for rings in polygons]
        annotation = {
            "id": own.get("id"),
            "category_id": own.get("class_id"),
            "category": own.get("class", "object"),
            "label": label,
            "segmentation": outline,
            "area": int(mask.sum()),
            "bbox": [*origin[::-1].tolist(), *mask.shape[::-1]],
            "iscrowd": 0,
        }
        annotations.append(annotation)
    number = next(iter(source.tags.get("image_id", ())), None)
    name = PurePosixPath(source.metadata.name or "image").name
    image = {"id": number, "file_name": name, "height": len(labels), "width": labels.shape[1]}
    return {"image": image, "annotations": annotations}


def merge_coco(parts: list[Row], categories: dict[int, str] | None = None) -> bytes:
    """Make one COCO file. Unique integer ids are kept, and the others are replaced."""
    images = [dict(part["image"]) for part in parts]
    _assign_ids(images)
    annotations = [
        {**annotation, "image_id": image["id"]}
        for image, part in zip(images, parts, strict=True)
        for annotation in part["annotations"]
    ]
    _assign_ids(annotations)
    names = {one["category_id"]: one["category"] for one in annotations} | (categories or {})
    names.pop(None, None)
    numbers = {name: number for number, name in names.items()}
    for one in annotations:
        name = one.pop("category")
        if one["category_id"] is None:
            one["category_id"] = numbers.setdefault(name, max(names, default=0) + 1)
            names[one["category_id"]] = name
    listed = [{"id": number, "name": names[number]} for number in sorted(names)]
    document = {"info": {}, "images": images, "annotations": annotations, "categories": listed}
    return json.dumps(document).encode()


def _assign_ids(records: list[Row]) -> None:
    free = max((one["id"] for one in records if isinstance(one["id"], int)), default=0)
    taken = set()
    for one in records:
        if not isinstance(one["id"], int) or one["id"] in taken:
            one |= {} if one["id"] is None else {"source_id": one["id"]}
            one["id"] = free = free + 1
        taken.add(one["id"])


def encode_yolo(source: LabelImage, tolerance: float) -> bytes:
    lines, changed = [], 0
    for _, origin, mask, own in instances_of(source):
        (outer, *holes), *others = polygons_of(mask, origin, tolerance)
        changed += bool(holes or others)
        vertices = (outer[:-1] / source.labels.shape[::-1]).ravel()
        lines.append(f"{own.get('class_id') or 0} {' '.join(f'{x:.6f}' for x in vertices)}\n")
    if changed:
        warn(
            f"YOLO holds one outline per object, so {changed} lost their holes or smaller pieces; "
            "COCO and GeoJSON keep them"
        )
    return "".join(lines).encode()


def instances_of(source: LabelImage) -> Iterator[tuple[int, Ints, Mask, Row]]:
    """Yield each object's label, the corner of its box, its mask in that box, and its tags."""
    if source.labels.ndim != 2:
        raise ValueError("outlines are for 2-D images; write a volume's objects to .tif or .csv")
    numbers, packed = _packed(source.labels)
    for index, window in enumerate(ndimage.find_objects(packed)):
        label = int(numbers[index])
        own = {name: column[label - 1] for name, column in source.tags.items()}
        yield label, arrays.ends(window)[0], packed[window] == index + 1, own


def _packed(labels: Ints) -> tuple[Ints, Ints]:
    """List the labels that are present, and renumber them from 1 without gaps."""
    present = labels > 0
    numbers, inverse = np.unique(labels[present], return_inverse=True)
    packed = np.zeros(labels.shape, np.int32)
    packed[present] = inverse + 1
    return numbers.astype(int), packed
