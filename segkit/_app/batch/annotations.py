"""Annotation files that cover a whole batch: the boxes that are read, and the merged results."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._core.errors import BAD_INPUT, explain
from ..._io import filenames
from ..._io.annotations.box_rows import BoxFile, without
from ..jobs import JOBS
from ..output_folder import ImageFiles
from ..saved_objects import read_objects
from .task import ImageTask

MERGED_FILES = "objects.json", "objects.csv", "summary.csv"


def assign_boxes(
    tasks: list[ImageTask], options: dict[str, Any]
) -> tuple[list[ImageTask], BoxFile]:
    """Give each task the annotations of its image, from "boxes" or else from "labels".

    Also return what concerns the whole batch: the faults, and what `merge` needs. A task gets only
    what its own outputs depend on. Labels that are images are left to the caller.
    """
    path = options.get("boxes") or options.get("labels")
    if path is None and not any(map(_yolo_files, tasks)):
        return tasks, BoxFile()
    from ..._io.annotations import files

    images = [task.image for task in tasks]
    if path is None or not (options.get("boxes") or _has_annotations(path, tasks)):
        class_files = _class_files(tasks, BoxFile())
        for folder, names in class_files.items():
            if names[0] != "object":
                raise ValueError(
                    f"{folder} has YOLO files in which class 0 is {names[0]}, and these objects "
                    "have no class; choose another -o"
                )
        return tasks, BoxFile(class_files=class_files)

    whole, shares = files.read_for_images(path, images)
    sources = filter(None, files.files_in(path, images)) if path.is_dir() else [path]
    written = [output for task in tasks for output in task.outputs.values()]
    if "part" in tasks[0].outputs:
        written += [Path(options["output"], name) for name in MERGED_FILES]
    if set(map(filenames.identity, sources)) & set(map(filenames.identity, written)):
        raise ValueError(f"{path} is an input and would be overwritten; choose another -o")
    _check_rows(path, whole, shares, options["command"] == "objects")
    whole.class_files = _class_files(tasks, whole)
    pairs = zip(tasks, shares, strict=True)
    tasks = [replace(task, boxes=_for_task(task, one or BoxFile(), whole)) for task, one in pairs]
    return tasks, replace(whole, rows=[])


def with_corrected_objects(task: ImageTask, whole: BoxFile) -> ImageTask:
    """Make an image's outputs from the objects that a person has saved, and not from the model."""
    options = task.options
    if (
        task.job.prompts != "instances"
        or "part" not in task.outputs
        or options["ignore_corrections"]
    ):
        return task
    if not os.path.exists(path := ImageFiles.of_labels(task.outputs["labels"]).objects):
        return task
    from ..._io.annotations.yolo_classes import class_names

    try:
        saved, _ = read_objects(path)
    except BAD_INPUT as error:
        return replace(task, refusal=explain(error))
    for names in whole.class_files.values():
        names += [one for one in class_names(saved.categories.values()) if one not in names]
    unused = "model", "checkpoint", "earlier_model", "boxes", "points", "keep_others"
    options = without(options, *unused) | {"command": "from-labels"}
    task = replace(task, job=JOBS["from-labels"], options=options, prompt_files={})
    boxes = _for_task(task, saved, replace(whole, categories=saved.categories))
    return replace(task, boxes=boxes, corrected_objects=path)


def _has_annotations(path: Path, tasks: list[ImageTask]) -> bool:
    """Say whether labels are annotation files. Label images come first, if every image has one."""
    from ..._io.annotations.files import is_annotation

    with_image = [task for task in tasks if path.is_dir() and task.prompt_files["labels"]]
    if len(with_image) == len(tasks) or not is_annotation(path, [task.image for task in tasks]):
        return False
    if with_image:
        raise ValueError(
            f"{path} has annotation files, and label images such as "
            f"{with_image[0].prompt_files['labels'][0].name}; keep one kind in it"
        )
    return True


def _check_rows(path: Path, whole: BoxFile, shares: list[BoxFile | None], cuts: bool) -> None:
    """Raise if the annotations are not for these images. Add any lesser problem to the faults."""
    from ..._io.annotations.boxes import MASKS_ARE_UNUSED, has_mask

    if len(shares) > 1 and not path.is_dir() and any(row.image is None for row in whole.rows):
        raise ValueError(
            f"{path} does not say which image each box is for; give it a column named image, "
            "or name a folder that has a file for each image"
        )
    used = {row.place: row for share in filter(None, shares) for row in share.rows}
    counts = Counter(row.place for share in filter(None, shares) for row in share.rows)
    if shared := [row for place, row in used.items() if counts[place] > 1]:
        whole.faults.append(
            f"{shared[0].place}: several images are named {shared[0].image}, and each gets these "
            "objects; add the image's folder to its name"
        )
    if used and (unused := [row for row in whole.rows if row.place not in used]):
        whole.faults.append(
            f"{unused[0].place}: {unused[0].image} is not among the images; "
            f"{len(unused)} such rows were left out"
        )
    if not used and (whole.faults or not any(shares)):
        why = "; ".join(whole.faults[:3]) or "check the images' names in it"
        raise ValueError(f"{path} has no usable box or mask for these images: {why}")
    if cuts and any(map(has_mask, used.values())):
        whole.faults.append(f"{path} {MASKS_ARE_UNUSED}")
    if not cuts and (count := shares.count(None)):
        whole.faults.append(f"{path} has nothing for {count} of the images, which get no objects")


def _for_task(task: ImageTask, share: BoxFile, whole: BoxFile) -> BoxFile:
    """Leave out what only the merged files need, so that a new class makes no other image stale."""
    from ..._io.annotations.files import numbered
    from ..._io.annotations.yolo_classes import class_number

    # The colours in GeoJSON come from the ids of the classes.
    if "part" not in task.outputs or "geojson" in task.outputs:
        share = numbered(share, whole)
    rows, categories, extras = share.rows, share.categories, share.extras
    if "part" in task.outputs:
        used = {row.tags.get("class_id") for row in rows}
        categories = {key: record for key, record in categories.items() if key in used}
        extras = {name: {} for name in extras}
    if _yolo_files(task):
        names = next(iter(whole.class_files.values()))
        rows = [r._replace(tags=r.tags | {"yolo_class": class_number(names, r.tags)}) for r in rows]
        if task.options.get("keep_others"):
            extras = extras | {"others": {"yolo_class": class_number(names, {})}}
    return BoxFile(rows, [], categories, share.images, extras)


def _yolo_files(task: ImageTask) -> list[Path]:
    """A job that does not merge annotations has classes that are known only from its result."""
    paths = task.outputs.values() if task.job.merges_annotations else ()
    return [path for path in paths if path.suffix.lower() == ".txt"]


def _class_files(tasks: list[ImageTask], whole: BoxFile) -> dict[Path, list[str]]:
    """Choose one list of classes for all the folders that get YOLO files."""
    from ..._io.annotations import yolo_classes

    paths = {path for task in tasks for path in _yolo_files(task)}
    for path in paths:
        if path.name.lower() in yolo_classes.CLASS_FILES:
            raise ValueError(f"{path} is for the names of YOLO's classes; rename its image")
    folders = {path.parent for path in paths}
    names = yolo_classes.class_names(whole.categories.values())
    all_named = names and all("class" in row.tags for row in whole.rows)
    if "object" not in names and (not all_named or tasks[0].options.get("keep_others")):
        names.append("object")
    return dict.fromkeys(sorted(folders), yolo_classes.names_in_folders(names, folders, paths))


def merge(paths: set[Path], options: dict[str, Any], boxes: BoxFile) -> list[Path]:
    """Join the images' parts, if there are any, and write the names of YOLO's classes."""
    from ..._io.annotations.parts import merge_parts
    from ..._io.annotations.yolo_classes import write_class_names

    for folder, names in boxes.class_files.items():
        write_class_names(folder, names)
    coco, table, summary = (Path(options["output"], name) for name in MERGED_FILES)
    return merge_parts(sorted(paths), coco, table, summary, boxes) if paths else []
