"""Read COCO."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .box_rows import BoxFile, BoxRow, as_key, as_numbers


def read_coco(path: Path, text: str) -> BoxFile:
    try:
        whole = json.loads(text)
        whole = {"annotations": whole} if isinstance(whole, list) else whole
        images = {as_key(one["id"]): one for one in whole.get("images", ())}
        files = {key: image["file_name"] for key, image in images.items()}
        kinds = whole.get("categories", ())
        names = {as_key(one["id"]): str(one.get("name") or one["id"]).strip() for one in kinds}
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
        image, kind = as_key(one.get("image_id")), as_key(one.get("category_id"))
        if files and image not in files:
            raise ValueError(f"image_id {image!r} is not among the file's images")
        if not isinstance(kind, int | None):
            raise ValueError(f"category_id {kind!r} is not a whole number")
        name = None if kind is None else found.categories.get(kind, str(kind))
        tags = {"id": as_key(one.get("id")), "class": name, "class_id": kind, "image_id": image}
        known = {key: value for key, value in tags.items() if value is not None}
        # A detector's output has no list of images, so their ids serve as their names.
        named = files[image] if files else None if image is None else str(image)
        shape = tuple(as_key(images.get(image, {}).get(side)) for side in ("height", "width"))
        return BoxRow(place, as_numbers(one["bbox"], 4), "xywh", named, known, shape)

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
