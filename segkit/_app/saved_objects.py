"""The objects that a person has saved for an image, in NAME.objects.json.

It is a COCO file, which keeps classes and overlaps. Its "info" has a record of the review.
"""

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._core.arrays import Ints, Shape
from .._io.annotations.box_rows import BoxFile, Row, without

# The key of the review's record: in COCO's "info" here, and in the note of a mask's seeds.
REVIEW = "segkit_review"
VERSION = 1


def review_in(note: Row, path: Path) -> Row:
    """Return the record of a review. A file with none counts as changed by a person."""
    review = note.get(REVIEW)
    if not isinstance(review, dict):
        return {"changed": True}
    if review.get("version", VERSION) > VERSION:
        raise ValueError(f"{path} is from a newer segkit; upgrade to read it")
    return review


def read_objects(path: Path) -> tuple[BoxFile, Row]:
    """Return the objects and the record of the review."""
    from .._io.annotations.files import read_annotations  # It is slow to import.

    saved = read_annotations(path)
    if saved.faults or "COCO" not in saved.extras:
        cause = saved.faults[0] if saved.faults else f"{path} is not COCO"
        raise ValueError(f"{cause}; repair this file, or move it away")
    review = review_in(dict(saved.extras["COCO"].get("info") or {}), path)
    # COCO needs ids. Those that were made up for this file would clash with those of other images.
    unnumbered, own = set(review.get("new_ids", ())), ("image_id",) * review.get("new_image_id", 0)
    rows = [
        row._replace(tags=without(row.tags, *own, *("id",) * (row.tags.get("id") in unnumbered)))
        for row in saved.rows
    ]
    images = {name: without(one, *("id",) * len(own)) for name, one in saved.images.items()}
    return replace(saved, rows=rows, images=images, extras={"COCO": {}}), review


def label_image_in(path: Path, shape: Shape) -> Ints:
    from .._core.image import ImageData  # These are slow to import.
    from .._io.annotations.boxes import as_instances

    blank = ImageData(np.broadcast_to(np.uint8(0), (*shape, 1)), None, (1, 1))
    return as_instances(read_objects(path)[0], blank)[0]


def encode_objects(objects: Iterable[Row], image: Row, categories: list[Row], review: Row) -> bytes:
    """Encode the tags of each object, whose "fields" must have its outline and its label."""
    from .._io.annotations.coco_writer import Categories

    objects, classes = [*objects], Categories(categories)
    for tags in objects:
        classes.add({"id": tags.get("class_id"), "name": tags["class"]})
    listed, annotations, new_ids = classes.finish(), [], list[int]()
    last = max((one["id"] for one in objects if isinstance(one.get("id"), int)), default=0)
    review = review | {"new_image_id": image.get("id") is None}
    image = image | {"id": 1} if review["new_image_id"] else image
    for tags in objects:
        if (key := tags.get("id")) is None:
            new_ids.append(key := last + len(new_ids) + 1)
        category = classes.id_of(tags.get("class_id"), tags["class"])
        keys = {"id": key, "image_id": image["id"], "category_id": category}
        annotations.append({"iscrowd": 0} | tags["fields"] | keys)
    info = {REVIEW: review | {"new_ids": new_ids}}
    whole = {"info": info, "images": [image], "categories": listed, "annotations": annotations}
    return json.dumps(whole).encode()
