"""Export objects as a table, COCO or YOLO."""

import csv
import io
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage import measure

from ..._core import arrays
from ..._core.arrays import Array, Ints, Mask
from ..._core.file_metadata import Metadata

# For each label from 1, the "id", "class", "class_id" and "image_id" that its box had.
Tags = dict[str, list[Any]]
Row = dict[str, Any]
Table = dict[str, Array]

_MEASURES = "label", "area", "centroid", "bbox", "equivalent_diameter_area", "extent"
_MEASURES_2D = "axis_major_length", "axis_minor_length", "eccentricity", "orientation", "solidity"
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class LabelImage(NamedTuple):
    """The labels of one image or frame, with all that is needed to measure and export them."""

    labels: Ints
    tags: Tags
    metadata: Metadata
    spacing: tuple[float, ...]
    # Returns the image, with channels last. It is called only if intensities are measured.
    read_pixels: Callable[[], Array] | None = None


def table_of(source: LabelImage) -> Table:
    """Measure each object. Without the image's pixels, the intensity is left out."""
    labels, tags, metadata, spacing, read_pixels = source
    numbers, packed = _packed(labels)
    measures, pixels = [*_MEASURES], None
    if labels.ndim == 2:
        # A perimeter is defined for square pixels only.
        measures += [*_MEASURES_2D, "perimeter"] if spacing[0] == spacing[1] else _MEASURES_2D
    if read_pixels:
        pixels = read_pixels()
        pixels = pixels[..., 0] if pixels.shape[-1] == 1 else pixels
        measures.append("intensity_mean")
    table = dict(measure.regionprops_table(packed, pixels, measures, spacing=spacing))
    table["label"] = numbers
    for name, column in tags.items():
        table[name] = np.array([column[label - 1] for label in numbers.tolist()])
    if metadata.unit and spacing == metadata.voxel_size:
        table["unit"] = np.full(len(numbers), metadata.unit)
    return table


def rows_of(table: Table) -> list[Row]:
    columns = (column.tolist() for column in table.values())
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def encode_table(table: Table) -> bytes:
    return encode_csv([*table], rows_of(table))


def encode_csv(columns: list[str], rows: list[Row]) -> bytes:
    """Encode a CSV file. Text that a spreadsheet would run as a formula gets a leading quote."""
    writer = csv.writer(buffer := io.StringIO())
    writer.writerow(columns)
    for row in rows:
        cells = (row.get(name, "") for name in columns)
        writer.writerow(
            f"'{c}" if isinstance(c, str) and c.startswith(_FORMULA) else c for c in cells
        )
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")


def instances_of(source: LabelImage) -> Iterator[tuple[int, Ints, Mask, Row]]:
    """Yield each object's label, the corner of its box, its mask in that box, and its tags."""
    if source.labels.ndim != 2:
        raise ValueError("outlines are for 2-D images; write a volume's objects to .tif or .csv")
    numbers, packed = _packed(source.labels)
    for index, window in enumerate(ndimage.find_objects(packed)):
        label = int(numbers[index])
        own = {name: column[label - 1] for name, column in source.tags.items()}
        yield label, arrays.ends(window)[0], packed[window] == index + 1, own


def _packed(labels: Ints) -> tuple[Ints, Ints]:
    """List the labels that are present, and renumber them from 1 without gaps."""
    present = labels > 0
    numbers, inverse = np.unique(labels[present], return_inverse=True)
    packed = np.zeros(labels.shape, np.int32)
    packed[present] = inverse + 1
    return numbers.astype(int), packed
