"""What `objects` returns for an image that it ran by tile."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core import arrays, memory
from .._core.arrays import Array, Ints
from .._core.file_metadata import Metadata
from .._core.label_colours import Colours, colours_of
from .._core.lazy_image import AnyImage, read_tile, tile_of
from .._core.parallel import Workers
from .._io.annotations.export import Instance, LabelImage, Table, instances_of, table_of
from .._pipeline.builder import Preview
from .._pipeline.streaming.packed import Packed, PackedLabels
from .._render.overlays import overlay
from .objects import Objects


class TiledObjects(Objects):
    """It keeps the labels compressed, and measures them one tile at a time."""

    _packed: PackedLabels
    _areas: Ints
    _columns: list[dict[str, Array]]
    _preview: Preview
    # For measuring. It has no executor, which may be closed by then.
    _workers: Workers

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    @cached_property
    def labels(self) -> Ints:
        """With `out`, a Dask array is set in place of this."""
        shape = self._packed.shape
        memory.require(4 * math.prod(shape), f"labels of shape {shape}", 'pass out="labels.zarr"')
        return self._packed[arrays.whole(shape)]

    @property
    def colours(self) -> Colours:
        return colours_of(range(1, max(len(self), 1) + 1))

    @cached_property
    def table(self) -> Table:
        tables = [table for _, table in self._pieces()]
        return {name: np.concatenate([one[name] for one in tables]) for name in tables[0]}

    def _sizes(self) -> Ints:
        return self._areas

    def _stored_values(self) -> Any:
        return self._packed

    def _pieces(self) -> Iterator[tuple[LabelImage, Table]]:
        packed, image = self._packed, self._picture
        # With no object at all, one tile still gives the columns.
        numbers = [n for n, tile in enumerate(packed.tiles) if tile.most]
        tiles = [packed.tiles[n] for n in numbers] or [Packed.empty(len(packed.shape))]
        jobs = ((tile, tile_of(image, tile.window), image.metadata) for tile in tiles)
        tables = self._workers.map(_measured, jobs, len(tiles), "measuring")
        for number, table in zip(numbers or [0], tables, strict=True):
            table["label"] += packed.offsets[number]
            yield self._source([number]), table | self._columns[number]

    def _label_image(self) -> LabelImage:
        return self._source([*range(len(self._packed.tiles))])._replace(
            read_table=lambda: self.table
        )

    def _source(self, tiles: list[int]) -> LabelImage:
        """Describe objects by their own masks. The array only gives the shape."""
        labels, image = np.broadcast_to(np.int32(0), self._packed.shape), self._picture
        instances = [one for n in tiles if labels.ndim == 2 for one in self._instances(n)]
        return LabelImage(labels, {}, image.metadata, self.spacing, instances=instances)

    def _instances(self, number: int) -> Iterator[Instance]:
        tile, offset = self._packed.tiles[number], self._packed.offsets[number]
        tags = {name: column.tolist() for name, column in self._columns[number].items()}
        source = LabelImage(tile.read(), tags, self._picture.metadata, self.spacing)
        corner = arrays.ends(tile.window)[0]
        for one in instances_of(source):
            yield one._replace(label=one.label + offset, origin=one.origin + corner)

    def _overlay(self, side: int | None, pixels: Array | None) -> Array:
        if pixels is not None:
            return overlay(pixels, np.asarray(self.labels) > 0, longest_side=side)
        return overlay(self._preview.image.shown(), self._preview.mask, longest_side=side)


def _measured(tile: Packed, pixels: AnyImage, metadata: Metadata) -> Table:
    image = read_tile(replace(pixels, metadata=metadata))
    source = LabelImage(tile.read(), {}, image.metadata, image.spacing, lambda: image.pixels)
    table = table_of(source._replace(read_channels=lambda: image.named_channels))
    for axis, (side, step) in enumerate(zip(tile.window, image.spacing, strict=True)):
        table[f"centroid-{axis}"] = table[f"centroid-{axis}"] + side.start * step
        for end in (axis, axis + len(tile.window)):
            table[f"bbox-{end}"] += side.start
    return table
