"""The boxes of one image, from an array or from the rows of a file that name it."""

import os
from collections import defaultdict
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._core import arrays
from ..._core.arrays import Shape, Slices
from ..._core.coordinates import as_box, in_rows_and_columns
from ..._core.image import ImageData
from ..._core.warn import warn
from .box_rows import BoxFile, BoxRow
from .export import Tags
from .files import read_boxes

Boxes: TypeAlias = ArrayLike | os.PathLike[str] | str | BoxFile
_UNTAGGED = {"class": "object"}


def as_boxes(given: Boxes, box_format: str, image: ImageData) -> tuple[list[Slices | None], Tags]:
    """Check boxes. An invalid one raises if it is in an array. In a file, it warns and is None."""
    shape = image.shape
    in_rows_and_columns(None, box_format, shape)
    if isinstance(given, str | os.PathLike):
        given = _rows_for_image(Path(given), image.metadata.name)
    if not isinstance(given, BoxFile):
        numbers = np.atleast_2d(arrays.numeric(given, "boxes"))
        if numbers.size and numbers.shape[1:] != (2 * len(shape),):
            raise ValueError(f"boxes must have shape (K, {2 * len(shape)}), not {numbers.shape}")
        rows = [BoxRow("", tuple(box), None, None, {}) for box in numbers.tolist() if box]
        return [_window(row, box_format, shape) for row in rows], {}

    windows: list[Slices | None] = []
    for row in given.rows:
        try:
            windows.append(_window(row, box_format, shape))
        except ValueError as error:
            windows.append(None)
            warn(f"{row.place}: {error}")
    own = [row.tags for row in given.rows]
    names = dict.fromkeys(name for tags in own for name in tags)
    return windows, {name: [tags.get(name, _UNTAGGED.get(name)) for tags in own] for name in names}


def matcher(found: BoxFile) -> Callable[[str, bool], list[BoxRow]]:
    """Make a function that finds an image's rows by its path, or else by its name or stem.

    If an image in another folder has the same name, a row that names a folder must name this one.
    """
    by_stem: dict[str, dict[PurePosixPath, list[BoxRow]]] = defaultdict(lambda: defaultdict(list))
    for row in found.rows:
        path = PurePosixPath((row.image or "").replace("\\", "/"))
        by_stem[_stem(path)][path].append(row)

    def rows_of(name: str, has_duplicate_name: bool) -> list[BoxRow]:
        image = PurePosixPath(name)
        paths = by_stem.get(_stem(image), {})

        # A name with no suffix matches any suffix. A name with another suffix is another image.
        scores = {
            path: _common_parts(path, image)
            for path in paths
            if not path.suffix or path.name.lower() == image.name.lower()
        }
        if has_duplicate_name:
            scores = {path: n for path, n in scores.items() if n >= min(len(path.parts), 2)}
        best = [path for path in scores if scores[path] == max(scores.values())]
        if len(best) > 1:
            raise ValueError(
                f"the boxes of {best[0]} and of {best[1]} could both be for {image}; rename one"
            )
        unnamed = by_stem[""][PurePosixPath()]
        return [row for path in best for row in paths[path]] + unnamed

    return rows_of


def _common_parts(first: PurePosixPath, second: PurePosixPath) -> int:
    """Count the parts at the end of two paths that are equal."""
    return sum(takewhile(bool, map(str.__eq__, first.parts[::-1], second.parts[::-1])))


def _stem(path: PurePosixPath) -> str:
    """COCO's own images are named by their ids, with zeros in front."""
    return str(int(path.stem)) if path.stem.isdecimal() else path.stem.lower()


def _rows_for_image(path: Path, name: str | None) -> BoxFile:
    found = read_boxes(path)
    for fault in found.faults:
        warn(fault)
    images = {row.image for row in found.rows} - {None}
    if name is None and len(images) > 1:
        raise ValueError(f"{path} has the boxes of {len(images)} images; give the image as a path")
    rows = found.rows if name is None else matcher(found)(name, False)
    if images and not rows:
        warn(f"{path} has no box for {name}, only for others, such as {min(map(str, images))}")
    return BoxFile(rows)


def _window(row: BoxRow, box_format: str, shape: Shape) -> Slices:
    if row.shape and all(row.shape) and row.shape != shape:
        raise ValueError(
            f"this box is for an image of shape {row.shape}, not {shape}; scale the boxes"
        )
    numbers, box_format = np.array(row.numbers), row.format or box_format
    if box_format == "yolo" and len(shape) == 2:
        centre, size = numbers.reshape(2, 2) * shape[::-1]
        # YOLO's six decimals leave a small rounding error, which must not move an edge.
        numbers, box_format = np.round([*(centre - size / 2), *(centre + size / 2)], 1), "xyxy"
    box_format = "xyxy" if box_format == "yolo" else box_format
    corners = in_rows_and_columns(numbers.tolist(), box_format, shape)
    assert corners is not None
    return as_box(corners, shape)
