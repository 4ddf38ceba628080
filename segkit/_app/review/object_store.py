"""Read an image's objects from wherever they are, and write those that a person has edited."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..._core import arrays
from ..._core.arrays import Ints, Shape
from ..._core.image import ImageData
from ..._core.label_colours import colours_of
from ..._io.annotations.box_rows import BoxFile, Row, known, without
from ..._io.annotations.boxes import as_instances, header_of
from ..._io.annotations.coco_writer import geometry_of
from ..._io.annotations.export import Instance, LabelImage, instances_of
from ..._io.write import encode_labels, write
from ..._jobs.from_labels import from_labels
from ..output_folder import ImageFiles
from ..saved_objects import encode_objects, read_objects
from .annotation import Annotation
from .document import DEFAULT_CLASS, State
from .runs import Runs


class ObjectFiles(NamedTuple):
    """The places where an image's objects may be."""

    files: ImageFiles
    # The image's share of an annotation file that the user has given.
    imported: BoxFile | None
    # The image's part of a batch's COCO file.
    part: Path


class SavedObjects(NamedTuple):
    instances: list[Instance]
    header: Row
    review: Row
    # Whether there is any record, even of no objects.
    exist: bool = True


def saved_objects(image: ImageData, places: ObjectFiles) -> SavedObjects:
    """Take a person's objects before imported ones, and those before the objects of a batch."""
    files, given, review = places.files, places.imported, Row()
    if files.objects.exists():
        given, review = read_objects(files.objects)
    if given is not None:
        found = SavedObjects(as_instances(given, image)[1], header_of(given), review)
    elif labels := files.saved("labels"):
        instances = instances_in(from_labels(image, labels[0]).labels, image)
        tags = _tags_in_part(places.part)
        found = SavedObjects(
            [one._replace(tags=tags.get(one.label, {})) for one in instances], {}, {}
        )
    else:
        found = SavedObjects([], {}, {}, exist=False)
    if not files.has_newly_kept:
        return found
    # The editor has started from the objects in their own file, or else from none.
    seen = {one.label for one in found.instances} if files.objects.exists() else set()
    kept = [x for x in instances_in(files.kept_objects(image.shape), image) if x.label not in seen]
    last = max((one.label for one in found.instances), default=0)
    kept = [one._replace(label=last + number) for number, one in enumerate(kept, start=1)]
    return SavedObjects(found.instances + kept, found.header, {"changed": True})


def saved_tags(places: ObjectFiles) -> list[Row]:
    """Return the tags that `saved_objects` would give. Objects that have none count as one."""
    files, given = places.files, places.imported
    if files.objects.exists():
        given = read_objects(files.objects)[0]
    tags = [row.tags for row in given.rows] if given else [*_tags_in_part(places.part).values()]
    return tags + [{}] * (files.has_newly_kept or not (given or tags))


def instances_in(labels: Ints, image: ImageData) -> Iterator[Instance]:
    return instances_of(LabelImage(labels, {}, image.metadata, image.spacing))


def _tags_in_part(path: Path) -> dict[int, Row]:
    """A label image has no classes and no scores, but the batch's part has."""
    with suppress(OSError, ValueError, LookupError, TypeError), path.open("rb") as file:
        unused = "id", "category", "category_id", "segmentation", "area", "bbox"
        return {
            one["label"]: known({"id": one["id"], "class": one["category"]})
            | {"fields": without(one, *unused)}
            for line in file
            for one in json.loads(line)["coco"]["annotations"]
        }
    return {}


def label_image(instances: list[Instance], shape: Shape) -> Ints:
    """Where objects overlap, the later one is on top."""
    labels = np.zeros(shape, np.int32)
    for label, origin, mask, _ in instances:
        labels[arrays.window_between(origin, origin + mask.shape)][mask] = label
    return labels


def as_annotation(instance: Instance, shape: Shape) -> Annotation:
    tags: Row = {"class": DEFAULT_CLASS} | known(instance.tags)
    score = tags.get("fields", {}).get("score")
    figures = {"confidence": score} if isinstance(score, float) and 0 <= score <= 1 else {}
    return Annotation(instance.label, Runs.of(instance.mask, shape, instance.origin), tags, figures)


class ObjectStore:
    def __init__(self, image: ImageData, name: str, places: ObjectFiles) -> None:
        self._image, self._name, self._places = image, name, places
        self.files, self.own, self.has_result = places.files, places.files.objects, False
        self._header = Row()
        # Only an object that has changed is encoded again.
        self._outlines = WeakKeyDictionary[Runs, Row]()

    def watched(self) -> list[Path]:
        return [
            self.own,
            self.files.path("kept"),
            *self.files.saved("labels") * (not self.own.exists()),
        ]

    def read(self) -> tuple[State, Row]:
        instances, self._header, review, self.has_result = saved_objects(self._image, self._places)
        found = {one.label: as_annotation(one, self._image.shape) for one in instances}
        return State(found, bool(review.get("approved"))), review

    def write(self, state: State, review: Row, has_new_pixels: bool) -> None:
        (height, width), annotations = self._image.shape, state.annotations.values()
        image = {"file_name": self._name} | self._header.get("image", {})
        image |= {"height": height, "width": width}
        categories = self._header.get("categories", [])
        content = encode_objects(map(self._tags, annotations), image, categories, review)
        if (kept := self.files.path("kept")).exists():
            instances = [Instance(one.label, *one.mask.patch, {}) for one in annotations]
            labels, colours = label_image(instances, (height, width)), colours_of([1, *state[0]])
            write(kept, encode_labels(labels, ".png", self._image.metadata, colours))
        write(self.own, content)
        self.has_result = True

    def _tags(self, annotation: Annotation) -> Row:
        """An object that has not been edited keeps the outline that its COCO file gave it."""
        fields, mask = annotation.tags.get("fields") or {}, annotation.mask
        if "bbox" not in fields and "segmentation" not in fields:
            if mask not in self._outlines:
                self._outlines[mask] = geometry_of(Instance(0, *mask.patch, {}), mask.shape, 0)
            fields = fields | self._outlines[mask]
        label = {} if isinstance(fields.get("label"), str) else {"label": annotation.label}
        return annotation.tags | {"fields": fields | label}
