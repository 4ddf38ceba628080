"""What is read from an annotation file of any format. It is plain data, and needs no NumPy."""

import json
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

Row = dict[str, Any]


class BoxRow(NamedTuple):
    """One object as its file gives it."""

    place: str
    # Its box. It is empty if the file gives only a mask.
    numbers: tuple[float, ...]
    # A box format of `segment`, "yolo", or None.
    format: str | None
    image: str | None
    # The object's `Tags`.
    tags: Row
    # The height and width of its image, if the file says.
    shape: tuple[Any, ...] | None = None
    # Its mask, as a kind that `raster.draw` knows and the data for that kind.
    outline: tuple[str, Any] | None = None


@dataclass
class BoxFile:
    """The annotations of a file or a folder, or those of one image. An invalid row is a fault."""

    rows: list[BoxRow] = field(default_factory=list)
    # The location and the error of each invalid row.
    faults: list[str] = field(default_factory=list)
    # COCO's records of the categories by id, and of the images by name.
    categories: dict[int, Row] = field(default_factory=dict)
    images: dict[str, Row] = field(default_factory=dict)
    # The file's other top-level keys, under the name of its format.
    extras: dict[str, Row] = field(default_factory=dict)
    # For a batch, the class names to write to each folder that gets YOLO files.
    class_files: dict[Path, list[str]] = field(default_factory=dict)

    def add(self, place: str, read: Callable[..., BoxRow], *given: Any) -> None:
        try:
            self.rows.append(read(place, *given))
        except (ValueError, TypeError) as error:
            self.faults.append(f"{place}: {error}")


def read_text(path: Path) -> str:
    content = path.read_bytes()
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a")


def as_numbers(words: Any, count: int, has_decimal_comma: bool = False) -> tuple[float, ...]:
    if not isinstance(words, list) or len(words) != count:
        raise ValueError(f"expected {count} numbers, not {words!r:.80}")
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


def as_key(value: Any) -> Any:
    """Convert an id or a class such as "7" or "7.0" to an int. A code such as "007" stays text."""
    whole = re.fullmatch(r"\s*(0|[1-9][0-9]*)([.,]0*)?\s*", str(value))
    return int(whole[1]) if whole else value


def as_value(text: str) -> Any:
    """Convert a field of a text format to a number or a boolean, if it is written as one."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    is_number = re.fullmatch(r"-?(0|[1-9][0-9]{0,17})(\.[0-9]+(e[-+][0-9]{2})?)?", text)
    return json.loads(text) if is_number else text


def without(record: Row, *keys: str) -> Row:
    return {key: value for key, value in record.items() if key not in keys}


def known(record: Row) -> Row:
    """Leave out the values that are None."""
    return {key: value for key, value in record.items() if value is not None}
