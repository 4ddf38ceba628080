"""Read a table of boxes."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .box_rows import BoxFile, BoxRow, Row, as_key, as_numbers, as_value
from .export import FORMULA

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
_CLASS = "classname", "labelname", "categoryname", "class", "category", "name", "label"
_CLASS_ID = "classid", "categoryid", "labelid", "class"
_ID = "id", "annotationid", "objectid"
_FIELDS = {
    **dict.fromkeys(("score", "confidence", "conf"), "score"),
    **{"iscrowd": "iscrowd", "trackid": "track_id", "groupid": "group_id"},
}


def read_csv(path: Path, text: str) -> BoxFile:
    lines, found = text.split("\n"), BoxFile()
    first, delimiter, headings = _header(path, lines)
    columns, box_format = _columns(headings) or (list(range(len(headings))), None)
    if "equivalentdiameterarea" in headings:  # In segkit's own table, a label is not a class.
        headings = ["" if name == "label" else name for name in headings]
    image, kind, number, key = (
        next((headings.index(name) for name in names if name in headings), None)
        for names in (_IMAGE, _CLASS, _CLASS_ID, _ID)
    )
    # YOLOv5 has a class's number under "class", and its name under "name".
    title = headings.index("name") if {"class", "name"} <= set(headings) else None
    typed = _cells(lines[first - 1], delimiter) if first else headings

    def read(place: str, cells: list[str]) -> BoxRow:
        if any(cells[len(headings) :]) or len(cells) <= max(columns):
            raise ValueError(f"expected {len(headings)} values, not {len(cells)}")
        cells = [cell.removeprefix("'") if FORMULA.match(cell) else cell for cell in cells]
        cells += [""] * len(headings)
        numbers = as_numbers([cells[n] for n in columns], len(columns), delimiter != ",")
        if image is not None and not cells[image]:
            raise ValueError("this row names no image")
        tags: Row = {}
        if key is not None and cells[key]:
            tags["id"] = as_key(cells[key])
        name, code = (as_key("" if n is None else cells[n]) for n in (kind, number))
        if isinstance(name, int) and title is not None and cells[title]:
            name = cells[title]
        if (name := code if name == "" else name) != "":
            tags["class"] = " ".join(str(name).split())
            code = code if isinstance(code, int) else name
            tags |= {"class_id": code} if isinstance(code, int) else {}
        if fields := _fields(typed, cells, delimiter != ","):
            tags["fields"] = fields
        row = BoxRow(place, numbers, box_format, None if image is None else cells[image], tags)
        return _uncentred(row) if box_format == "centred" else row

    for line_number, line in _records(lines, first, delimiter):
        place, cells = f"{path}:{line_number}", _cells(line, delimiter)
        if not any(cells) or _plain(cells) == _plain(typed):
            continue
        if not line.startswith("#"):
            found.add(place, read, cells)
            continue
        # This is a comment, unless it is a whole row that starts with an image's name.
        with suppress(ValueError):
            row = read(place, cells)
            if image == 0:
                found.rows.append(row)
            else:
                found.faults.append(f"{place}: this is a comment; to use it, quote its first cell")
    return found


def _fields(headings: list[str], cells: list[str], has_decimal_comma: bool) -> Row:
    """Read the score and the like, and columns such as attributes.pose."""
    fields: Row = {}
    for heading, plain, cell in zip(headings, _plain(headings), cells, strict=False):
        group, _, name = heading.partition(".")
        if cell and plain in _FIELDS:
            fields[_FIELDS[plain]] = as_value(cell.replace(",", ".") if has_decimal_comma else cell)
        elif cell and name and group in ("attributes", "flags"):
            fields.setdefault(group, {})[name] = as_value(cell)
    return fields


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
