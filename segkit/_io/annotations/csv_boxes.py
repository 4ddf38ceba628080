"""Read a table of boxes."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .box_rows import BoxFile, BoxRow, as_key, as_numbers

# Column headings, in lower case and without punctuation, and the box format that they imply.
_HEADINGS = {
    "xmin ymin xmax ymax": "xyxy",
    "minx miny maxx maxy": "xyxy",
    "x1 y1 x2 y2": "xyxy",
    "x0 y0 x1 y1": "xyxy",
    "left top right bottom": "xyxy",
    "minrow mincol maxrow maxcol": "rowcol",
    "bbox0 bbox1 bbox2 bbox3": "rowcol",
    "bboxx bboxy bboxwidth bboxheight": "xywh",
    "xcenter ycenter width height": "centred",
    "cx cy w h": "centred",
    "x y w h": "xywh",
    "x y width height": "xywh",
    "left top width height": "xywh",
}
_VOLUMES = "minplane minrow mincol maxplane maxrow maxcol", "bbox0 bbox1 bbox2 bbox3 bbox4 bbox5"
_IMAGE = (
    *("image", "filename", "file", "imagename", "imagepath", "filepath", "path"),
    *("img", "imgname", "frame", "photo", "imageid"),
)
_CLASS = "classname", "labelname", "class", "category", "name", "label", "classid", "categoryid"


def read_csv(path: Path, text: str) -> BoxFile:
    lines, found = text.split("\n"), BoxFile()
    first, delimiter, headings = _header(path, lines)
    columns, box_format = _columns(headings) or (list(range(len(headings))), None)
    image, kind, key = (
        next((headings.index(name) for name in names if name in headings), None)
        for names in (_IMAGE, _CLASS, ("id", "annotationid", "objectid"))
    )
    # YOLOv5 has a class's number under "class", and its name under "name".
    title = headings.index("name") if {"class", "name"} <= set(headings) else None

    def read(place: str, cells: list[str]) -> BoxRow:
        if any(cells[len(headings) :]) or len(cells) <= max(columns):
            raise ValueError(f"expected {len(headings)} values, not {len(cells)}")
        cells += [""] * len(headings)
        numbers = as_numbers([cells[n] for n in columns], len(columns), delimiter != ",")
        if image is not None and not cells[image]:
            raise ValueError("this row names no image")
        tags: dict[str, Any] = {}
        if key is not None and cells[key]:
            tags["id"] = as_key(cells[key])
        if kind is not None and cells[kind]:
            tags["class"] = " ".join(str(name := as_key(cells[kind])).split())
            tags |= {"class_id": name} if isinstance(name, int) else {}
            tags |= {"class": cells[title]} if title is not None and "class_id" in tags else {}
        row = BoxRow(place, numbers, box_format, None if image is None else cells[image], tags)
        return _uncentred(row) if box_format == "centred" else row

    for number, line in _records(lines, first, delimiter):
        cells = _cells(line, delimiter)
        if any(cells) and not line.startswith("#") and _plain(cells) != headings:
            found.add(f"{path}:{number}", read, cells)
    return found


def _uncentred(row: BoxRow) -> BoxRow:
    """Interpret a centre and a size, which are fractions of the image if none is above 1."""
    x, y, width, height = row.numbers
    if max(row.numbers) <= 1:
        return row._replace(format="yolo")
    return row._replace(numbers=(x - width / 2, y - height / 2, width, height), format="xywh")


def _records(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, str]]:
    """Join two lines if a quoted cell spans them. An unclosed quote spoils only its own row."""
    closing = re.compile(rf'[^"]*"({re.escape(delimiter)}|$)')
    while start < len(lines):
        is_open = lines[start].count('"') % 2 and start + 1 < len(lines)
        count = 2 if is_open and closing.match(lines[start + 1]) else 1
        yield start + 1, " ".join(lines[start : start + count])
        start += count


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """Return the first data line, the delimiter and the headings, which bare numbers may lack."""
    for number, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            cells = _cells(line, delimiter)
            if _columns(_plain(cells)):
                return number + 1, delimiter, _plain(cells)
            are_numbers = all(re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", cell) for cell in cells)
            if are_numbers and len(cells) in (4, 6) and not any(lines[:number]):
                return number, delimiter, [""] * len(cells)
    raise ValueError(
        f"{path} has no headings for a box; name four columns xmin, ymin, xmax, ymax, "
        "or x, y, width, height, or min_row, min_col, max_row, max_col"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    try:
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error:
        return [line[:40]]


def _plain(cells: list[str]) -> list[str]:
    return [re.sub(r"\(.*\)|[\W_]", "", cell.lower()) for cell in cells]


def _columns(headings: list[str]) -> tuple[list[int], str] | None:
    for names, box_format in (dict.fromkeys(_VOLUMES, "rowcol") | _HEADINGS).items():
        if set(names.split()) <= set(headings):
            return [headings.index(name) for name in names.split()], box_format
    return None
