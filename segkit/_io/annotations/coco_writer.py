"""Write COCO, for one image or for many."""

import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath
from typing import Any

from ..._core.arrays import Shape
from ..._core.warn import warn
from .box_rows import Row, known, without
from .export import Instance, LabelImage, instances_of
from .polygons import polygons_of, run_lengths
from .raster import Patch, draw


class Categories:
    """The categories of several images. A name keeps its id, unless another name has that id."""

    def __init__(self, listed: Iterable[Row]) -> None:
        self._records = {one["id"]: one for one in listed}
        self._ids = {one["name"]: one["id"] for one in reversed(self._records.values())}
        self._waiting: dict[str, Row] = {}

    def add(self, record: Row) -> None:
        key, name = record["id"], record["name"]
        if name in self._ids:
            return
        if key is None or key in self._records:
            self._waiting.setdefault(name, record)
        else:
            self._records[key], self._ids[name] = record, key

    def finish(self) -> list[Row]:
        """Number the remaining names in alphabetical order, and list all categories."""
        names = sorted(self._waiting.keys() - self._ids.keys())
        for key, name in enumerate(names, max(self._records, default=0) + 1):
            self.add(self._waiting[name] | {"id": key})
        return [*self._records.values()]

    def id_of(self, key: int | None, name: str) -> int:
        is_kept = key in self._records and self._records[key]["name"] == name
        return int(self._records[key]["id"] if is_kept else self._ids[name])


def categories_of(source: LabelImage) -> list[Row]:
    """List the categories that the source's file had, and those of its objects."""
    categories = Categories(source.header.get("categories", ()))
    for *_, own in instances_of(source):
        categories.add({"id": own.get("class_id"), "name": own.get("class", "object")})
    return categories.finish() or [{"id": 1, "name": "object"}]


def encode_coco(source: LabelImage, tolerance: float) -> bytes:
    parts, header = [coco_of(source, tolerance)], source.header
    text = merge_coco(lambda: parts, Categories(header.get("categories", ())), header.get("COCO"))
    return "".join(text).encode()


def encode_coco_tracks(frames: Iterable[LabelImage]) -> bytes:
    """Encode an image for each frame. An annotation's ``track_id`` is its object's label."""
    parts = [coco_of(frame, 0) for frame in frames]
    for number, part in enumerate(parts):
        part["image"]["frame_id"] = number
        for annotation in part["annotations"]:
            annotation["track_id"] = annotation["label"]
    return "".join(merge_coco(lambda: parts, Categories(()))).encode()


def coco_of(source: LabelImage, tolerance: float, name: str | None = None) -> Row:
    """Describe one image. Ids that no file gave are None, until `merge_coco` assigns them."""
    shape, header = source.labels.shape, source.header
    # A COCO file's own annotations are written as they were read.
    is_copy = source.instances is not None and "COCO" in header
    annotations = []
    for instance in instances_of(source, with_empty=is_copy):
        label, _, mask, own = instance
        fields = own.get("fields") or {}
        geometry = Row()
        if not (is_copy and {"bbox", "area"} <= fields.keys()) or (tolerance and mask.size):
            geometry = geometry_of(instance, shape, 0 if fields.get("iscrowd") else tolerance)
        if not is_copy:
            number = fields["label"] if isinstance(fields.get("label"), str) else label
            score = known({"score": own.get("confidence")})
            fields = {"iscrowd": 0} | score | fields | geometry | {"label": number}
        else:
            # A box stays a box.
            geometry = geometry if fields.get("segmentation") else without(geometry, "segmentation")
            fields = {"iscrowd": 0} | (fields | geometry if tolerance else geometry | fields)
        category = {"category_id": own.get("class_id"), "category": own.get("class", "object")}
        kept = {"source_category": fields["category"]} if "category" in fields else {}
        annotations.append(fields | {"id": own.get("id")} | category | kept)
    if is_copy and any(one["id"] == 0 for one in annotations):
        warn("an annotation keeps its id 0, which COCOeval takes for no match; count ids from 1")
    key = next((key for key in source.tags.get("image_id", ()) if key is not None), None)
    image = {"id": key} | header.get("image", {}) | {"height": shape[0], "width": shape[1]}
    if not (is_copy and "file_name" in image):
        image["file_name"] = name or PurePosixPath(source.metadata.name or "image").name
    used = {one["category_id"] for one in annotations}
    listed = [one for one in header.get("categories", ()) if one["id"] in used]
    return {"image": image, "annotations": annotations, "categories": listed, "is_copy": is_copy}


def geometry_of(instance: Instance, shape: Shape, tolerance: float) -> Row:
    _, origin, mask, _ = instance
    outline: Any = {"size": shape, "counts": run_lengths(mask, origin, shape)}
    patch = Patch(origin, mask)
    if tolerance and mask.size:
        outline = [rings[0][:-1].ravel().tolist() for rings in polygons_of(mask, origin, tolerance)]
        patch = draw(("coco", outline), shape)
    box = [*patch.origin[::-1].tolist(), *patch.mask.shape[::-1]]
    return {"segmentation": outline, "area": int(patch.mask.sum()), "bbox": box}


class _Ids:
    """Keeps each id that is valid and unique. Any other is replaced, and kept as source_id."""

    def __init__(self, least: int) -> None:
        self._least, self._last = least, 0
        self._taken: set[int | str] = set()

    def reserve(self, key: object) -> None:
        self._last = max(self._last, key) if isinstance(key, int) else self._last

    def assign(self, record: Row, is_copy: bool) -> Row:
        key = record["id"]
        is_valid = (
            isinstance(key, int | str) if is_copy else isinstance(key, int) and key >= self._least
        )
        if is_valid and key not in self._taken:
            self._taken.add(key)
            return record
        self._last += 1
        return record | {"id": self._last} | ({} if key is None else {"source_id": key})


def merge_coco(
    read_parts: Callable[[], Iterable[Row]], categories: Categories, extras: Row | None = None
) -> Iterator[str]:
    """Yield the text of one COCO file. The parts are read twice, so that none need be kept."""
    # COCOeval takes an annotation's id of 0 for no match.
    image_ids, annotation_ids, images = _Ids(0), _Ids(1), []
    for part in read_parts():
        images.append((part["image"], part.get("is_copy", False)))
        image_ids.reserve(part["image"]["id"])
        for category in part.get("categories", ()):
            categories.add(category)
        for one in part["annotations"]:
            annotation_ids.reserve(one["id"])
            categories.add({"id": one["category_id"], "name": one["category"]})
    records = [image_ids.assign(*image) for image in images]
    head = {"info": {}, **(extras or {}), "images": records, "categories": categories.finish()}
    yield json.dumps(head)[:-1] + ', "annotations": ['
    separator = ""
    for image, part in zip(records, read_parts(), strict=True):
        for one in part["annotations"]:
            record = annotation_ids.assign(without(one, "category"), part.get("is_copy", False))
            record["image_id"] = image["id"]
            record["category_id"] = categories.id_of(one["category_id"], one["category"])
            if "source_category" in record:
                record["category"] = record.pop("source_category")
            yield separator + json.dumps(record)
            separator = ", "
    yield "]}"
