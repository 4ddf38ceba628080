"""One image's part of a batch's COCO file and table, which lets the batch resume."""

import json

from .coco_writer import coco_of
from .export import LabelImage, Table, rows_of


def encode_part(source: LabelImage, table: Table, tolerance: float, name: str) -> bytes:
    coco = coco_of(source, tolerance) if source.labels.ndim == 2 else None
    if coco is not None:
        coco["image"]["file_name"] = name
    part = {"name": name, "coco": coco, "columns": [*table], "rows": rows_of(table)}
    return json.dumps(part).encode()
