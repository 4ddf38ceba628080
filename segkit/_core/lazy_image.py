"""`LazyImage`: an image in a chunked array, which is read one window at a time."""

from dataclasses import dataclass, replace

from .arrays import Shape, Slices
from .file_metadata import Metadata
from .image import NO_METADATA, ImageData, Window, as_image
from .lazy import LazyArray
from .warn import collect_warnings


@dataclass(frozen=True)
class LazyImage:
    """A chunked image with the options for reading it. Channels, if there are any, come last."""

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

    def crop(self, window: Slices) -> "LazyImage":
        return replace(self, values=self.values[window])

    def read(self) -> ImageData:
        channel_axis = -1 if self.values.ndim > len(self.spacing) else None
        options = channel_axis, self.spacing, self.nodata, self.has_alpha, None, self.metadata
        return as_image(self.values.read(), *options, self.channels, self.window)


AnyImage = ImageData | LazyImage


def tile_of(image: AnyImage, window: Slices) -> AnyImage:
    """Take a window of an image, in a form that can be sent to a worker."""
    tile = replace(image.crop(window), metadata=NO_METADATA)
    return replace(tile, values=tile.values.portable()) if isinstance(tile, LazyImage) else tile


def read_tile(tile: AnyImage) -> ImageData:
    # One tile is too small to judge whether a value looks like no-data, so drop that warning.
    with collect_warnings():
        return tile.read()
