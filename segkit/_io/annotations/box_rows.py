"""Read a COCO, YOLO or CSV file of boxes. An invalid row is reported, and the others are used."""

import csv
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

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


class BoxRow(NamedTuple):
    """A box as its file gives it. `format` is a box format of `segment`, "yolo", or None."""

    place: str
    numbers: tuple[float, ...]
    format: str | None
    image: str | None
    tags: dict[str, Any]
    # The height and width of its image, if the file says.
    shape: tuple[Any, ...] | None = None


@dataclass
class BoxFile:
    rows: list[BoxRow] = field(default_factory=list)
    # The location and the error of each invalid row.
    faults: list[str] = field(default_factory=list)
    categories: dict[int, str] = field(default_factory=dict)
    image_ids: dict[str, Any] = field(default_factory=dict)

    def add(self, place: str, read: Callable[..., BoxRow], *given: Any) -> None:
        try:
            self.rows.append(read(place, *given))
        except (ValueError, TypeError) as error:
            self.faults.append(f"{place}: {error}")


def read_boxes(path: Path) -> BoxFile:
    readers = {".json": _coco, ".txt": _yolo, ".csv": _csv, ".tsv": _csv}
    if (reader := readers.get(path.suffix.lower())) is None:
        raise ValueError(f"cannot read boxes from {path}; give COCO .json, YOLO .txt or .csv")
    found = reader(path, _text(path))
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


def _text(path: Path) -> str:
    content = path.read_bytes()
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a")


def _numbers(words: Any, count: int, has_decimal_comma: bool = False) -> tuple[float, ...]:
    if not isinstance(words, list) or len(words) != count:
        raise ValueError(f"expected {count} numbers for a box, not {words!r}")
    numbers = []
    for word in words:
        text = unicodedata.normalize("NFKC", str(word)).strip().replace("\N{MINUS SIGN}", "-")
        try:
            numbers.append(float(text.replace(",", ".") if has_decimal_comma else text))
        except ValueError:
            numbers.append(math.nan)
        if not math.isfinite(numbers[-1]):
            raise ValueError(f"{word!r} is not a number; correct it or remove the row")
    return tuple(numbers)


def _key(value: Any) -> Any:
    """Convert an id or a class to an int if it is a whole number, such as "7" or "7.0"."""
    whole = re.fullmatch(r"\s*(\d+)([.,]0*)?\s*", str(value))
    return int(whole[1]) if whole else value


def _yolo(path: Path, text: str) -> BoxFile:
    found, legend = BoxFile(), path.with_name("classes.txt")
    if legend.is_file():
        names = _text(legend).strip().split("\n")
        found.categories = dict(enumerate(map(str.strip, names)))

    def read(place: str, words: list[str]) -> BoxRow:
        if len(words) > 6 and len(words) % 2:  # A polygon gives its bounds.
            vertices = _numbers(words[1:], len(words) - 1, has_decimal_comma=True)
            ends = [(min(vertices[axis::2]), max(vertices[axis::2])) for axis in (0, 1)]
            words = [words[0], *(str((a + b) / 2) for a, b in ends), *(str(b - a) for a, b in ends)]
        # A sixth number is a detector's confidence.
        if len(words) not in (5, 6):
            raise ValueError(f"expected a class and 4 numbers, not {len(words)} values")
        kind, *numbers = _numbers(words[:5], 5, has_decimal_comma=True)
        if kind < 0 or kind % 1 or not all(-0.1 <= number <= 1.1 for number in numbers):
            raise ValueError("expected a class from 0, and a centre and a size from 0 to 1")
        tags = {"class": found.categories.get(int(kind), str(int(kind))), "class_id": int(kind)}
        return BoxRow(place, tuple(numbers), "yolo", None, tags)

    for number, line in enumerate(text.split("\n"), start=1):
        if words := line.partition("#")[0].split():
            found.add(f"{path}:{number}", read, words)
    return found


def _coco(path: Path, text: str) -> BoxFile:
    try:
        whole = json.loads(text)
        whole = {"annotations": whole} if isinstance(whole, list) else whole
        images = {_key(one["id"]): one for one in whole.get("images", ())}
        files = {key: image["file_name"] for key, image in images.items()}
        kinds = whole.get("categories", ())
        names = {_key(one["id"]): str(one.get("name") or one["id"]).strip() for one in kinds}
        found = BoxFile(categories=names, image_ids={name: key for key, name in files.items()})
        annotations = list(whole["annotations"])
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}:{error.lineno}: this is not JSON ({error.msg})") from None
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is not COCO, with images, annotations and categories ({error!r})"
        ) from None

    def read(place: str, one: Any) -> BoxRow:
        if not isinstance(one, dict) or "bbox" not in one:
            raise ValueError("this annotation has no bbox")
        image, kind = _key(one.get("image_id")), _key(one.get("category_id"))
        if files and image not in files:
            raise ValueError(f"image_id {image!r} is not among the file's images")
        if not isinstance(kind, int | None):
            raise ValueError(f"category_id {kind!r} is not a whole number")
        name = None if kind is None else found.categories.get(kind, str(kind))
        tags = {"id": _key(one.get("id")), "class": name, "class_id": kind, "image_id": image}
        known = {key: value for key, value in tags.items() if value is not None}
        # A detector's output has no list of images, so their ids serve as their names.
        named = files[image] if files else None if image is None else str(image)
        shape = tuple(_key(images.get(image, {}).get(side)) for side in ("height", "width"))
        return BoxRow(place, _numbers(one["bbox"], 4), "xywh", named, known, shape)

    lines = _lines_of_items(text)
    for number, annotation in enumerate(annotations, start=1):
        found.add(f"{path}:{next(lines, 1)} (annotation {number})", read, annotation)
    return found


def _lines_of_items(text: str) -> Iterator[int]:
    """Yield the line on which each annotation starts."""
    start = re.match(r"\s*\[", text) or re.search(r'"annotations"\s*:\s*\[', text)
    decoder, gap, line, counted = json.JSONDecoder(), re.compile(r"[\s,]*"), 1, 0
    end = start.end() if start else len(text)
    while (space := gap.match(text, end)) and text[space.end() : space.end() + 1] not in ("]", ""):
        line, counted = line + text.count("\n", counted, space.end()), space.end()
        yield line
        end = decoder.raw_decode(text, counted)[1]


def _csv(path: Path, text: str) -> BoxFile:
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
        numbers = _numbers([cells[n] for n in columns], len(columns), delimiter != ",")
        if image is not None and not cells[image]:
            raise ValueError("this row names no image")
        tags: dict[str, Any] = {}
        if key is not None and cells[key]:
            tags["id"] = _key(cells[key])
        if kind is not None and cells[kind]:
            tags["class"] = " ".join(str(name := _key(cells[kind])).split())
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
