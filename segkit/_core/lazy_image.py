"""A picture that stays where it is stored, and is read a window at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from . import warn
from .arrays import Shape, Slices
from .channels import Channels, Window, chosen
from .file_metadata import Metadata
from .image import NOTHING_KNOWN, ChannelAxis, Picture, as_picture, layout_of
from .lazy import LazyArray


@dataclass(frozen=True)
class LazyPicture:
    """Its channels, if it has any, come last."""

    values: LazyArray
    spacing: tuple[float, ...]
    metadata: Metadata
    nodata: float | None
    has_alpha: bool | None
    channels: list[int] | None = None
    window: Window | None = None

    @property
    def shape(self) -> Shape:
        return self.values.shape[: len(self.spacing)]

    def crop(self, window: Slices) -> "LazyPicture":
        return replace(self, values=self.values[window])

    def read(self) -> Picture:
        channel_axis = -1 if self.values.ndim > len(self.spacing) else None
        options = channel_axis, self.spacing, self.nodata, self.has_alpha
        return as_picture(
            self.values.read(), *options, None, self.metadata, self.channels, self.window
        )


def as_lazy_picture(
    values: LazyArray,
    channel_axis: ChannelAxis,
    spacing: Sequence[float] | None,
    nodata: float | None,
    has_alpha: bool | None,
    metadata: Metadata,
    channels: Channels | None,
    window: Window | None,
) -> LazyPicture:
    """Check all that can be checked without reading a pixel."""
    axis, steps, metadata = layout_of(values.shape, channel_axis, spacing, metadata)
    values = values if axis is None else values.with_last(axis)
    count = 1 if axis is None else values.shape[-1]
    numbered = None if channels is None else chosen(channels, count, metadata)
    return LazyPicture(values, steps, metadata, nodata, has_alpha, numbered, window)


def tile_of(picture: Picture | LazyPicture, window: Slices) -> Picture | LazyPicture:
    """Take a window that is to be read by a worker."""
    tile = replace(picture.crop(window), metadata=NOTHING_KNOWN)
    return replace(tile, values=tile.values.portable()) if isinstance(tile, LazyPicture) else tile


def read_tile(tile: Picture | LazyPicture) -> Picture:
    # One tile is too little to judge whether a value looks like no-data.
    with warn.collected():
        return tile.read()
