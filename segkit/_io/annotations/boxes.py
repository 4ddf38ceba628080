"""Place one image's annotations on its pixels: as boxes to cut in, or as finished masks."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Shape, Slices
from ..._core.coordinates import as_box, in_rows_and_columns
from ..._core.image import ImageData
from ..._core.lazy_image import AnyImage
from ..._core.warn import warn
from ..images.georeference import map_transform
from .box_rows import BoxFile, BoxRow, Row, without
from .export import Instance, Tags, as_columns
from .files import read_for_image
from .raster import Patch, draw, draw_labelme

Boxes: TypeAlias = ArrayLike | os.PathLike[str] | str | BoxFile
MASKS_ARE_UNUSED = (
    "has masks, but objects uses only their boxes and cuts again; to keep the masks as they are, "
    "use from_labels (segkit from-labels)"
)


class Prompted(NamedTuple):
    windows: list[Slices | None]
    tags: Tags
    header: Row


def as_boxes(given: Boxes, box_format: str, image: ImageData) -> Prompted:
    """Check boxes. An invalid one raises if it is in an array. In a file, it warns and is None."""
    shape = image.shape
    in_rows_and_columns(None, box_format, shape)
    if isinstance(given, str | os.PathLike):
        path, given = given, read_for_image(Path(given), image.metadata.name)
        if any(map(has_mask, given.rows)):
            warn(f"{path!s} {MASKS_ARE_UNUSED}")
    if not isinstance(given, BoxFile):
        numbers = np.atleast_2d(arrays.numeric(given, "boxes"))
        if numbers.size and numbers.shape[1:] != (2 * len(shape),):
            raise ValueError(f"boxes must have shape (K, {2 * len(shape)}), not {numbers.shape}")
        rows = [BoxRow("", tuple(box), None, None, {}) for box in numbers.tolist() if box]
        return Prompted([_window(row, box_format, shape) for row in rows], {}, {})

    windows: list[Slices | None] = []
    own = []
    for row in _upright(given.rows, shape):
        try:
            _check_size(row, shape)
            if row.numbers:
                windows.append(_window(row, box_format, shape))
            elif (patch := _patch(row, image)).mask.size:
                windows.append(patch.window)
            else:
                raise ValueError("this outline covers no pixel of the image")
        except (ValueError, TypeError) as error:
            windows.append(None)
            warn(f"{row.place}: {error}")
        # The cut replaces whatever describes the old outline.
        fields = without(row.tags.get("fields", {}), "segmentation", "area", "bbox", "shape_type")
        own.append(without(row.tags, "shapes", "fields") | ({"fields": fields} if fields else {}))
    return Prompted(windows, as_columns(own), header_of(given))


def as_instances(given: BoxFile, image: ImageData) -> tuple[Ints, list[Instance]]:
    """Draw every object. Also return a label image, in which the later of two objects is on top."""
    if len(shape := image.shape) != 2:
        raise ValueError("annotations are for 2-D images; give a volume's labels as a label image")
    drawn, faults = [], []
    for row in (rows := _upright(given.rows, shape)):
        _check_size(row, shape, f"{row.place}: ")
        try:
            drawn.append((row, _patch(row, image)))
        except (ValueError, TypeError) as error:
            faults.append(f"{row.place}: {error}")
    if empty := [row.place for row, patch in drawn if not patch.mask.size]:
        faults.append(f"{empty[0]}: this covers no pixel of the image ({len(empty)} in all)")
    if rows and len(empty) == len(drawn) and not ("COCO" in given.extras and drawn):
        raise ValueError(f"no annotation is usable: {'; '.join(faults[:3])}")
    if boxes := [row.place for row, _ in drawn if not has_mask(row)]:
        faults.append(
            f"{boxes[0]}: this has only a box and no mask, so the whole box is filled "
            f"({len(boxes)} in all); to find the object in each box, use objects(boxes=...)"
        )
    for fault in faults:
        warn(fault)

    # segkit's own files have each object's label.
    numbers = [row.tags.get("fields", {}).get("label") for row, _ in drawn]
    if len({n for n in numbers if type(n) is int and 0 < n < 2**31}) < len(drawn):
        numbers = [*range(1, len(drawn) + 1)]
    tags = as_columns([row.tags for row, _ in drawn])
    instances, layers = [], []
    for order, (label, (row, patch)) in enumerate(zip(numbers, drawn, strict=True)):
        instances.append(Instance(label, *patch, {name: tags[name][order] for name in tags}))
        # The shapes of one of labelme's groups may lie above and below another object.
        shapes = row.tags.get("shapes", [(order, None)])
        for rank, one in shapes:
            layers.append((rank, label, draw_labelme(one, shape) if len(shapes) > 1 else patch))
    labels = np.zeros(shape, np.int32)
    for _, label, patch in sorted(layers, key=lambda layer: layer[0]):
        labels[patch.window][patch.mask] = label
    return labels, instances


def as_patches(given: BoxFile, image: AnyImage) -> list[Patch]:
    """Draw each outline or box. An invalid one raises."""
    patches = []
    for row in _upright(given.rows, image.shape):
        try:
            _check_size(row, image.shape)
            patches.append(_patch(row, image))
        except (ValueError, TypeError) as error:
            raise ValueError(f"{row.place}: {error}") from None
    return patches


def has_mask(row: BoxRow) -> bool:
    return row.outline is not None and row.outline[0] != "rotated box"


def header_of(given: BoxFile) -> Row:
    """Collect what the file says besides its objects, as a `LabelImage` holds it."""
    image = next(iter(given.images.values()), {})
    return {"image": image, "categories": [*given.categories.values()], **given.extras}


def _upright(rows: list[BoxRow], shape: Shape) -> list[BoxRow]:
    """Some tools note a photograph's size as stored, although they draw on it upright.

    That is certain if the boxes fit the upright image, and do not fit the size that is noted.
    """
    if len(shape) != 2 or not all(row.shape == shape[::-1] and row.numbers for row in rows):
        return rows
    boxes = np.reshape([row.numbers for row in rows], (-1, 2, 2))
    ends = boxes.sum(axis=1).max(axis=0, initial=0)[::-1] - 1
    if (ends <= shape).all() and (ends > shape[::-1]).any():
        return [row._replace(shape=shape) for row in rows]
    return rows


def _check_size(row: BoxRow, shape: Shape, prefix: str = "") -> None:
    if row.shape and all(row.shape) and row.shape != shape:
        fix = "scale the annotations"
        if row.shape == shape[::-1]:
            fix = (
                "the image may be turned by its EXIF orientation. If the annotations are upright, "
                "swap the width and height in their file. If not, remove the image's orientation"
            )
        raise ValueError(f"{prefix}this is for an image of shape {row.shape}, not {shape}; {fix}")


def _patch(row: BoxRow, image: AnyImage) -> Patch:
    if row.outline is None:
        low, high = arrays.ends(_window(row, "rowcol", image.shape))
        return Patch(low, np.ones(high - low, bool))
    if len(image.shape) != 2:
        raise ValueError("an outline is for a 2-D image; give boxes of six numbers")
    kind, data = row.outline
    if kind == "geojson" and (to_map := map_transform(image.metadata.georeference)):
        data = [[_in_pixels(ring, to_map, image.shape) for ring in rings] for rings in data]
    return draw(("polygons" if kind == "geojson" else kind, data), image.shape)


def _in_pixels(ring: ArrayLike, to_map: Callable[[Floats], Floats], shape: Shape) -> Floats:
    """Invert a georeference. One step does so for a grid, and control points need a few."""
    goal = arrays.numeric(ring, "a polygon").reshape(-1, 2)
    corner, *sides = to_map(np.array([(0, 0), (shape[1], 0), (0, shape[0])], float))
    inverse, pixels = np.linalg.inv(np.subtract(sides, corner)) * shape[::-1], np.zeros(goal.shape)
    for _ in range(10):
        pixels += (goal - to_map(pixels)) @ inverse
    return pixels


def _window(row: BoxRow, box_format: str, shape: Shape) -> Slices:
    numbers, box_format = np.array(row.numbers), row.format or box_format
    if box_format == "yolo" and len(shape) == 2:
        centre, size = numbers.reshape(2, 2) * shape[::-1]
        # YOLO's six decimals leave a small rounding error, which must not move an edge.
        numbers, box_format = np.round([*(centre - size / 2), *(centre + size / 2)], 1), "xyxy"
    box_format = "xyxy" if box_format == "yolo" else box_format
    corners = in_rows_and_columns(numbers.tolist(), box_format, shape)
    assert corners is not None
    return as_box(corners, shape)
