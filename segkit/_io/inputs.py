"""Convert the user's input, such as an array, a PIL image or a file, to `ImageData`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Annotated, BinaryIO, TypeAlias, TypedDict, Unpack, cast

from numpy.typing import ArrayLike
from PIL import Image

from .._core.arrays import whole_number
from .._core.image import ChannelAxis, Channels, ImageData, as_image, as_window, chosen, layout_of
from .._core.kwargs import check_options
from .._core.lazy import LazyArray, is_lazy
from .._core.lazy_image import AnyImage, LazyImage
from .decoded import Decoded, LazySource, ReadRequest
from .filenames import is_standard_stream
from .formats import MAX_PIXELS, is_zarr
from .images.photos import from_pillow
from .read import read, read_bytes, read_standard_input
from .zarr.ome_zarr import is_group, open_zarr

Source: TypeAlias = ArrayLike | Image.Image | os.PathLike[str] | str | bytes | IO[bytes]
# The jobs also take an image that is open already.
ImageInput: TypeAlias = Source | AnyImage


class ReadOptions(TypedDict, total=False):
    """The options for reading an image, with their defaults. `segment` documents them."""

    channel_axis: Annotated[ChannelAxis, "auto"]
    spacing: Annotated[Sequence[float] | None, None]
    nodata: Annotated[float | None, None]
    has_alpha: Annotated[bool | None, None]
    series: Annotated[int | None, None]
    time_point: Annotated[int | None, None]
    stack: Annotated[bool, False]
    channels: Annotated[Channels | None, None]
    window: Annotated[Sequence[float] | None, None]
    max_pixels: Annotated[int, MAX_PIXELS]


def load_image(image: ImageInput, **reading: Unpack[ReadOptions]) -> ImageData:
    """Open an image with `open_image`, and read all of it."""
    return open_image(image, **reading).read()


def open_image(image: ImageInput, **reading: Unpack[ReadOptions]) -> AnyImage:
    """Check an image, and read it unless it is chunked. Options override the file's metadata."""
    if isinstance(image, AnyImage):
        return image
    reading = check_options(ReadOptions, reading)
    channel_axis, spacing = reading["channel_axis"], reading["spacing"]
    nodata, has_alpha = reading["nodata"], reading["has_alpha"]
    series, time_point = reading["series"], reading["time_point"]
    request = ReadRequest(
        whole_number(reading["max_pixels"], "max_pixels"),
        None if series is None else whole_number(series, "series", least=0),
        None if time_point is None else whole_number(time_point, "time_point", least=0),
        channel_axis,
        reading["stack"],
    )
    channels, window = reading["channels"], as_window(reading["window"])
    source = decode(image, request)
    if (series or time_point) and (isinstance(image, Image.Image) or source is image):
        raise ValueError("series and time_point choose from a file; index an array yourself")
    if not isinstance(source, Decoded | LazySource):
        if not is_lazy(source):
            options = channel_axis, spacing, nodata, has_alpha
            return as_image(source, *options, channels=channels, window=window)
        source = LazySource(LazyArray.of(source, "image"), "auto")
    metadata = source.metadata
    if isinstance(image, str | os.PathLike) and not is_standard_stream(image):
        metadata = replace(metadata, name=Path(image).as_posix())

    if isinstance(source, LazySource):
        # Check everything that can be checked without reading a pixel.
        if channel_axis == "auto" or metadata.pyramid is not None:
            channel_axis = source.channel_axis
        axis, steps, metadata = layout_of(source.array.shape, channel_axis, spacing, metadata)
        values = source.array if axis is None else source.array.with_last(axis)
        count = 1 if axis is None else values.shape[-1]
        indices = None if channels is None else chosen(channels, count, metadata)
        has_alpha = source.has_alpha if has_alpha is None else has_alpha
        return LazyImage(values, steps, metadata, nodata, has_alpha, indices, window)

    if channel_axis == "auto" or source.has_followed_axis:
        channel_axis = source.channel_axis
    elif channel_axis not in (source.channel_axis, source.array.ndim - 1):
        source = replace(source, has_alpha=None, missing=None)
    nodata = source.nodata if nodata is None else nodata
    has_alpha = source.has_alpha if has_alpha is None else has_alpha
    options = channel_axis, spacing, nodata, has_alpha
    return as_image(source.array, *options, source.missing, metadata, channels, window)


def decode(source: Source, request: ReadRequest) -> Decoded | LazySource | ArrayLike:
    if is_standard_stream(source):
        return read_bytes(read_standard_input(), request)
    if isinstance(source, str | os.PathLike):
        return (open_zarr if is_zarr(path := Path(source)) else read)(path, request)
    if is_group(source):
        return open_zarr(source, request)
    if isinstance(source, memoryview) and source.ndim == 1:
        return read_bytes(bytes(source), request)
    if isinstance(source, bytes | bytearray) or hasattr(source, "read"):
        return read_bytes(cast("bytes | BinaryIO", source), request)
    return from_pillow(source) if isinstance(source, Image.Image) else source
