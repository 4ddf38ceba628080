"""A picture that stays where it is stored, and is read a window at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from . import notices
from .arrays import Shape, Slices
from .lazy import LazyArray
from .metadata import Metadata
from .picture import NOTHING_KNOWN, ChannelAxis, Picture, as_picture, layout_of


@dataclass(frozen=True)
class LazyPicture:
    """Its channels, if it has any, come last."""

    values: LazyArray
    spacing: tuple[float, ...]
    metadata: Metadata
    nodata: float | None
    has_alpha: bool | None

    @property
    def shape(self) -> Shape:
        return self.values.shape[: len(self.spacing)]

    def crop(self, window: Slices) -> "LazyPicture":
        return replace(self, values=self.values[window])

    def read(self) -> Picture:
        channel_axis = -1 if self.values.ndim > len(self.spacing) else None
        options = channel_axis, self.spacing, self.nodata, self.has_alpha
        return as_picture(self.values.read(), *options, metadata=self.metadata)


def as_lazy_picture(
    values: LazyArray,
    channel_axis: ChannelAxis,
    spacing: Sequence[float] | None,
    nodata: float | None,
    has_alpha: bool | None,
    metadata: Metadata = NOTHING_KNOWN,
) -> LazyPicture:
    """Check all that can be checked without reading a pixel."""
    axis, steps, metadata = layout_of(values.shape, channel_axis, spacing, metadata)
    values = values if axis is None else values.with_last(axis)
    return LazyPicture(values, steps, metadata, nodata, has_alpha)


def tile_of(picture: Picture | LazyPicture, window: Slices) -> Picture | LazyPicture:
    """Take a window that is to be read by a worker."""
    tile = replace(picture.crop(window), metadata=NOTHING_KNOWN)
    return replace(tile, values=tile.values.portable()) if isinstance(tile, LazyPicture) else tile


def read_tile(tile: Picture | LazyPicture) -> Picture:
    # One tile is too little to judge whether a value looks like no-data.
    with notices.collected():
        return tile.read()
