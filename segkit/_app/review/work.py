"""The slow work on a folder. Each function runs in a worker process, and takes only data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.kwargs import pick_options
from ..._core.warn import collect_warnings
from ..._io.annotations.box_rows import known
from ..._io.inputs import ReadOptions, load_image
from ..._jobs.fit import fit
from ..batch import annotations
from ..batch.run import Batch
from ..jobs import JOBS
from .annotation import Annotation
from .document import Mode
from .gallery import Entry
from .mask_store import read_result
from .object_store import ObjectFiles, as_annotation, instances_in, label_image, saved_objects

# With at least this many objects in a typical image, "Learn" trains the network that tells
# touching objects apart. With fewer, it learns what they look like.
_MANY_OBJECTS = 5


def run_job(options: dict[str, Any], merges: bool = False) -> None:
    """Run a batch of one image, so that its files are the very ones that the command writes."""
    with collect_warnings():
        batch = Batch(JOBS[options["command"]], options)
        for _, outcome in batch.run(progress=False):
            if outcome.error:
                raise ValueError(outcome.error)
        if merges:
            batch.merge_annotations()
        elif batch.tasks[0].corrected_objects:  # The next image must not reuse a class's number.
            annotations.merge(set(), options, batch.box_file)


def find_objects(path: Path, options: Mapping[str, Any], class_name: str) -> list[Annotation]:
    image = load_image(path, **pick_options(ReadOptions, options))
    with collect_warnings():
        result = JOBS["objects"].run(image, {**options, "out": None})
    table = result.table
    scores = dict(zip(table["label"].tolist(), table.get("confidence", ()), strict=False))
    found = []
    for one in instances_in(result.labels, image):
        fields = {"score": round(float(scores[one.label]), 3)} if one.label in scores else {}
        tags = {"class": class_name, "fields": fields}
        annotation = as_annotation(one._replace(tags=tags), image.shape)
        found.append(
            replace(annotation, figures=known({"model": result.model, **annotation.figures}))
        )
    return found


def learn(
    examples: Sequence[tuple[Entry, ObjectFiles]], mode: Mode, reading: Any, save_to: Path
) -> str:
    """Fit a model, and say how good it is."""
    masks, counts = list[Array](), []
    with collect_warnings():
        for entry, places in examples:
            if mode == "mask":
                masks.append(read_result(entry.path, entry.files, reading).mask)
            else:
                image = load_image(entry.path, **reading)
                instances = saved_objects(image, places).instances
                masks.append(label_image(instances, image.shape))
                counts.append(len(instances))
    are_many = bool(counts) and bool(np.median(counts) >= _MANY_OBJECTS)
    masks = masks if are_many else [mask > 0 for mask in masks]
    with collect_warnings() as caught:
        model = fit([entry.path for entry, _ in examples], masks, instances=are_many, **reading)
    model.save(save_to)
    count = f"{len(masks)} image{'s' * (len(masks) > 1)}"
    if model.expected_matched is None:
        score = f"Its masks should overlap the right ones by about {model.expected_iou:.0%} (IoU)"
    else:
        score = f"It should find about {model.expected_matched:.0%} of the objects"
    return "; ".join([f"Learned from {count}. {score}", *caught]) + "."
