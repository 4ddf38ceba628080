"""Read a file of boxes."""

from pathlib import Path

from .box_rows import BoxFile, read_text
from .coco_reader import read_coco
from .csv_boxes import read_csv
from .yolo import read_yolo


def read_boxes(path: Path) -> BoxFile:
    readers = {".json": read_coco, ".txt": read_yolo, ".csv": read_csv, ".tsv": read_csv}
    if (reader := readers.get(path.suffix.lower())) is None:
        raise ValueError(f"cannot read boxes from {path}; give COCO .json, YOLO .txt or .csv")
    found = reader(path, read_text(path))
    _number_classes(found)
    return found


def _number_classes(found: BoxFile) -> None:
    """Give a class that has only a name the same number in every image."""
    own = [row.tags for row in found.rows]
    unnumbered = [tags for tags in own if "class" in tags and "class_id" not in tags]
    first = 1 + max((tags.get("class_id", 0) for tags in own), default=0)
    names = sorted({tags["class"] for tags in unnumbered})
    numbers = {name: number for number, name in enumerate(names, first)}
    for tags in unnumbered:
        tags["class_id"] = numbers[tags["class"]]
