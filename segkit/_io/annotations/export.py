"""List and measure the objects of a result, and write their table."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage import measure

from ..._core import arrays
from ..._core.arrays import Array, Floats, Ints, Mask
from ..._core.file_metadata import Metadata
from .box_rows import Row as Row
from .intensities import intensity_columns

# For each label from 1, what its annotation had: "id", "class", "class_id" and "image_id", and
# three that are no columns of the table. "fields" has all its other keys, "shapes" has labelme's
# shapes, and "yolo_class" is its class's number in a batch.
# `objects` adds "confidence" and "region".
Tags = dict[str, list[Any]]
Table = dict[str, Array]

_MEASURES = "label", "area", "centroid", "bbox", "equivalent_diameter_area", "extent"
_MEASURES_2D = "axis_major_length", "axis_minor_length", "eccentricity", "orientation", "solidity"
# Text that a spreadsheet would run as a formula gets one more quote in front.
FORMULA = re.compile(r"'*[-=+@\t\r]")


class Instance(NamedTuple):
    """An object's label, the corner of its box, its mask in that box, and its tags."""

    label: int
    origin: Ints
    mask: Mask
    tags: Row


class LabelImage(NamedTuple):
    """The labels of one image or frame, with all that is needed to measure and export them."""

    labels: Ints
    tags: Tags
    metadata: Metadata
    spacing: tuple[float, ...]
    # Returns the image, with channels last. It is called only if intensities are measured.
    read_pixels: Callable[[], Array] | None = None
    # Objects that may overlap, in the place of the labels. `tags` then has a value for each.
    instances: Sequence[Instance] | None = None
    # COCO's "image" and "categories", and an annotation file's other keys under its format's name.
    header: Mapping[str, Any] = {}
    # Returns more channels to measure, by their names.
    read_channels: Callable[[], Mapping[str, Array]] = dict
    # Returns the table, if the labels are too large to be measured at once.
    read_table: Callable[[], Table] | None = None


def table_of(source: LabelImage) -> Table:
    """Measure each object. Without the image's pixels, the intensity is left out."""
    if source.read_table:
        return source.read_table()
    spacing, measures = source.spacing, [*_MEASURES]
    if source.labels.ndim == 2:
        measures += [*_MEASURES_2D, "perimeter"] if spacing[0] == spacing[1] else _MEASURES_2D
    pixels, named = source.read_pixels() if source.read_pixels else None, source.read_channels()

    def measured(labels: Ints) -> Table:
        shapes = dict(measure.regionprops_table(labels, None, measures, spacing=spacing))
        return shapes if pixels is None else shapes | intensity_columns(labels, pixels, named)

    if source.instances is None:
        numbers, packed = packed_labels(source.labels)
        table = measured(packed)
        own = [_tags_of(source, label) for label in numbers.tolist()]
    else:
        instances, tables, order = [*instances_of(source)], [], []
        for layer, members in _layers(instances, source.labels):
            tables.append(measured(layer))
            order += members
        columns = {name: np.concatenate([one[name] for one in tables]) for name in tables[0]}
        table = {name: column[np.argsort(order)] for name, column in columns.items()}
        numbers = np.array([one.label for one in instances], int)
        own = [one.tags for one in instances]
    table["label"] = numbers
    # These come last, so that a program which reads columns by position finds the others.
    later = {name: table.pop(name) for name in [*table] if _is_later(name, named)}
    if source.labels.ndim == 2 and "perimeter" not in table:
        table["perimeter"] = np.array(
            [_perimeter(one.mask, spacing) for one in instances_of(source)]
        )
    if source.tags:
        table |= {name: np.array([]) for name in _plain(dict.fromkeys(source.tags))}
        rows = [*map(_plain, own)]
        for name in dict.fromkeys(name for row in rows for name in row):
            if name in source.tags or name not in table:
                table[name] = _column([row.get(name) for row in rows])
    if unit := unit_of(source.metadata, spacing):
        table["unit"] = np.full(len(numbers), unit)
    return table | later


def unit_of(metadata: Metadata, spacing: tuple[float, ...]) -> str | None:
    return metadata.unit if spacing == metadata.voxel_size else None


def area_summary(areas: Floats) -> Row:
    return {
        "count": len(areas),
        "area_mean": float(areas.mean()) if areas.size else None,
        "area_median": float(np.median(areas)) if areas.size else None,
        "area_sum": float(areas.sum()),
    }


def _is_later(column: str, named: Mapping[str, Array]) -> bool:
    statistic, _, channel = column.partition("-")
    return column.startswith("intensity") and (statistic != "intensity_mean" or channel in named)


def _perimeter(mask: Mask, spacing: tuple[float, ...]) -> float:
    """Measure through the centres of the outer pixels, as `regionprops` does for square ones."""
    contours = measure.find_contours(np.pad(mask, 1).astype(float), 1 - 1e-9, "high")
    return float(sum(np.hypot(*(np.diff(one, axis=0) * spacing).T).sum() for one in contours))


def _layers(instances: list[Instance], like: Ints) -> Iterator[tuple[Ints, list[int]]]:
    """Divide objects among label images in which none overlap. List the objects in each."""
    waiting = [*range(len(instances))]
    while True:
        layer, members, rest = np.zeros_like(like), list[int](), []
        for index in waiting:
            _, origin, mask, _ = instances[index]
            if (view := layer[arrays.window_between(origin, origin + mask.shape)])[mask].any():
                rest.append(index)
            else:
                members.append(index)
                view[mask] = len(members)
        yield layer, members
        if not (waiting := rest):
            return


def _plain(tags: Row) -> Row:
    """Select what fits in a table's cells. An attribute gets a column such as attributes.pose."""
    row = {name: tags[name] for name in tags if name not in ("fields", "shapes", "yolo_class")}
    for name, value in (tags.get("fields") or {}).items():
        if name in ("attributes", "flags") and isinstance(value, dict):
            row |= {f"{name}.{key}": one for key, one in value.items()}
        elif not isinstance(value, list | dict) and name not in ("segmentation", "bbox", "image"):
            row |= {} if name in ("id", "class", "class_id") else {name: value}
    return row


def _column(values: list[Any]) -> Array:
    kinds = set(map(type, values))
    if kinds <= {int, float} or kinds <= {int, str} or kinds == {bool}:
        return np.array(values)
    return np.fromiter(values, object)


def rows_of(table: Table) -> list[Row]:
    columns = (column.tolist() for column in table.values())
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def encode_table(table: Table, is_first: bool = True) -> bytes:
    """Of the pieces of a long table, only the first has the headings."""
    text = "".join(islice(csv_lines([*table], rows_of(table)), not is_first, None))
    return text.encode("utf-8-sig" if is_first and not text.isascii() else "utf-8", "replace")


def csv_lines(columns: list[str], rows: Iterable[Row]) -> Iterator[str]:
    for cells in chain([columns], ([row.get(name, "") for name in columns] for row in rows)):
        quoted = (f"'{c}" if isinstance(c, str) and FORMULA.match(c) else c for c in cells)
        csv.writer(buffer := io.StringIO()).writerow(quoted)
        yield buffer.getvalue()


def instances_of(source: LabelImage, with_empty: bool = False) -> Iterator[Instance]:
    """Yield the objects of a 2-D image. An annotation may be empty, with no pixel."""
    if source.labels.ndim != 2:
        raise ValueError("outlines are for 2-D images; write a volume's objects to .tif or .csv")
    if source.instances is not None:
        yield from (one for one in source.instances if one.mask.size or with_empty)
        return
    numbers, packed = packed_labels(source.labels)
    for index, window in enumerate(ndimage.find_objects(packed)):
        label, origin = int(numbers[index]), arrays.ends(window)[0]
        yield Instance(label, origin, packed[window] == index + 1, _tags_of(source, label))


def as_columns(records: list[Row]) -> Tags:
    """Collect the tags of several objects. One with no class gets the class "object"."""
    names = dict.fromkeys(name for record in records for name in record)
    return {n: [one.get(n, "object" if n == "class" else None) for one in records] for n in names}


def _tags_of(source: LabelImage, label: int) -> Row:
    return {name: column[label - 1] for name, column in source.tags.items()}


def packed_labels(labels: Ints) -> tuple[Ints, Ints]:
    """List the labels that are present, and renumber them from 1 without gaps."""
    present = labels > 0
    numbers, inverse = np.unique(labels[present], return_inverse=True)
    packed = np.zeros(labels.shape, np.int32)
    packed[present] = inverse + 1
    return numbers.astype(int), packed
