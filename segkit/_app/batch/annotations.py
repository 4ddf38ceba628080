"""`segkit objects` on a folder: the boxes go to their images, and the results into one file."""

import json
import os
from argparse import Namespace
from collections import Counter
from dataclasses import replace
from pathlib import Path

from ..._io import filenames
from ..._io.annotations import export
from ..._io.annotations.box_rows import BoxFile, read_boxes
from ..._io.annotations.boxes import matcher
from ..._io.write import write
from .plan import PARTS
from .task import Job

_COCO, _TABLE = "objects.json", "objects.csv"


def with_boxes(jobs: list[Job], arguments: Namespace) -> tuple[list[Job], BoxFile]:
    """Give each job its own rows. Also return the faults and categories of all the files."""
    if (path := arguments.boxes) is None:
        return jobs, BoxFile()
    if path.is_dir():
        root = os.path.commonpath([job.image.absolute().parent for job in jobs])
        places = [path / os.path.relpath(job.image, root) for job in jobs]
        sources = [place.with_name(f"{filenames.split(place)[0]}.txt") for place in places]
        # YOLO has no file for an image with no object.
        files = [read_boxes(source) if source.exists() else BoxFile() for source in sources]
        categories = {key: name for file in files for key, name in file.categories.items()}
        whole = BoxFile([], [fault for file in files for fault in file.faults], categories)
        shares = [file.rows for file in files]
    else:
        sources, whole = [path], read_boxes(path)
        rows_of, namesakes = matcher(whole), Counter(job.image.name for job in jobs)
        shares = [
            rows_of(job.image.absolute().as_posix(), namesakes[job.image.name] > 1) for job in jobs
        ]
    written = [
        *(path for job in jobs for path in job.outputs.values()),
        *gathered_paths(jobs, arguments),
    ]
    if set(map(filenames.identity, sources)) & set(map(filenames.identity, written)):
        raise ValueError(f"{path} is an input and would be overwritten; choose another -o")
    if len(jobs) > 1 and any(row.image is None for row in whole.rows):
        raise ValueError(
            f"{path} does not say which image each box is for; give it a column named image, "
            "or for YOLO name the folder"
        )
    taken = {row.place for rows in shares for row in rows}
    if taken and (left := [row for row in whole.rows if row.place not in taken]):
        whole.faults.append(
            f"{left[0].place}: {left[0].image} is not among the images; "
            f"{len(left)} such rows were left out"
        )
    if not any(shares):
        why = "; ".join(whole.faults[:3]) or "check the images' names in it"
        raise ValueError(f"{path} has no usable box for these images: {why}")
    return [
        replace(job, boxes=BoxFile(rows)) for job, rows in zip(jobs, shares, strict=True)
    ], whole


def gathered_paths(jobs: list[Job], arguments: Namespace) -> list[Path]:
    return [Path(arguments.output, name) for name in (_COCO, _TABLE) if "part" in jobs[0].outputs]


def gather(jobs: list[Job], arguments: Namespace, boxes: BoxFile) -> list[Path]:
    """Join the parts of these images. A run on single files adds to what the folder has."""
    paths = {job.outputs["part"] for job in jobs if "part" in job.outputs}
    if not paths:
        return []
    if not any(image.is_dir() for image in arguments.images):
        paths |= set(Path(arguments.output, PARTS).rglob("*.part"))
    parts = [json.loads(path.read_bytes()) for path in sorted(paths)]
    coco, table = gathered_paths(jobs, arguments)
    columns = dict.fromkeys(["image", *(name for part in parts for name in part["columns"])])
    rows = [{"image": part["name"], **row} for part in parts for row in part["rows"]]
    write(table, export.encode_csv([*columns], rows))
    if not (flat := [part["coco"] for part in parts if part["coco"]]):
        return [table]
    for image in (one["image"] for one in flat if one["image"]["id"] is None):
        image["id"] = boxes.image_ids.get(image["file_name"])
    write(coco, export.merge_coco(flat, boxes.categories))
    return [coco, table]
