"""Write COCO."""

import json
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import Any

from .export import LabelImage, Row, instances_of
from .polygons import polygons_of, run_lengths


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
