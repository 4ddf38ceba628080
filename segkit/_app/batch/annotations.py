"""Annotation files that cover a whole batch: the boxes that are read, and the merged results."""

import json
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._io import filenames
from ..._io.annotations.box_rows import BoxFile
from .plan import PARTS
from .task import ImageTask

_MERGED_FILES = "objects.json", "objects.csv"


def assign_boxes(
    tasks: list[ImageTask], options: dict[str, Any]
) -> tuple[list[ImageTask], BoxFile]:
    """Give each task the boxes of its image. Also return the faults and categories of all files."""
    if (path := options.get("boxes")) is None:
        return tasks, BoxFile()
    from ..._io.annotations.boxes import matcher
    from ..._io.annotations.files import read_boxes

    images = [task.image for task in tasks]
    if path.is_dir():
        root = os.path.commonpath([image.absolute().parent for image in images])
        mirrored = [path / os.path.relpath(image, root) for image in images]
        sources = [name.with_name(f"{filenames.split(name)[0]}.txt") for name in mirrored]
        # YOLO has no file for an image with no object.
        files = [read_boxes(source) if source.exists() else BoxFile() for source in sources]
        categories = {key: name for file in files for key, name in file.categories.items()}
        whole = BoxFile([], [fault for file in files for fault in file.faults], categories)
        per_image = [file.rows for file in files]
    else:
        sources, whole = [path], read_boxes(path)
        rows_of, counts = matcher(whole), Counter(image.name for image in images)
        per_image = [rows_of(one.absolute().as_posix(), counts[one.name] > 1) for one in images]
    written = [output for task in tasks for output in task.outputs.values()]
    if "part" in tasks[0].outputs:
        written += [Path(options["output"], name) for name in _MERGED_FILES]
    if set(map(filenames.identity, sources)) & set(map(filenames.identity, written)):
        raise ValueError(f"{path} is an input and would be overwritten; choose another -o")
    if len(tasks) > 1 and any(row.image is None for row in whole.rows):
        raise ValueError(
            f"{path} does not say which image each box is for; give it a column named image, "
            "or for YOLO name the folder"
        )
    used = {row.place for rows in per_image for row in rows}
    if used and (unused := [row for row in whole.rows if row.place not in used]):
        whole.faults.append(
            f"{unused[0].place}: {unused[0].image} is not among the images; "
            f"{len(unused)} such rows were left out"
        )
    if not any(per_image):
        why = "; ".join(whole.faults[:3]) or "check the images' names in it"
        raise ValueError(f"{path} has no usable box for these images: {why}")
    pairs = zip(tasks, per_image, strict=True)
    return [replace(task, boxes=BoxFile(rows)) for task, rows in pairs], whole


def merge(paths: set[Path], options: dict[str, Any], boxes: BoxFile) -> list[Path]:
    """Join the images' parts. A run on single files also includes the parts of earlier runs."""
    from ..._io.annotations import coco_writer, export
    from ..._io.write import write

    if not any(image.is_dir() for image in options["images"]):
        paths = paths | set(Path(options["output"], PARTS).rglob("*.part"))
    parts = [json.loads(path.read_bytes()) for path in sorted(paths)]
    coco, table = (Path(options["output"], name) for name in _MERGED_FILES)
    columns = dict.fromkeys(["image", *(name for part in parts for name in part["columns"])])
    rows = [{"image": part["name"], **row} for part in parts for row in part["rows"]]
    write(table, export.encode_csv([*columns], rows))
    if not (cocos := [part["coco"] for part in parts if part["coco"]]):  # Volumes have none.
        return [table]
    for image in (one["image"] for one in cocos if one["image"]["id"] is None):
        image["id"] = boxes.image_ids.get(image["file_name"])
    write(coco, coco_writer.merge_coco(cocos, boxes.categories))
    return [coco, table]
