"""Read a COCO, YOLO or CSV file of boxes. An invalid row is reported, and the others are used."""

import json
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple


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


def as_key(value: Any) -> Any:
    """Convert an id or a class to an int if it is a whole number, such as "7" or "7.0"."""
    whole = re.fullmatch(r"\s*(\d+)([.,]0*)?\s*", str(value))
    return int(whole[1]) if whole else value
