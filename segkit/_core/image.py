"""`ImageData`, the form in which segkit holds an image, and its validation from an input array."""

import numbers
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import arrays
from .arrays import Array, Mask, Shape, Slices
from .file_metadata import Metadata
from .nodata import filled, nodata_mask, warn_of_fill
from .parallel import in_threads

ChannelAxis: TypeAlias = int | Literal["auto"] | None
Channels: TypeAlias = int | str | Sequence[int | str]
Window: TypeAlias = tuple[float, float]
MAX_COLOUR_CHANNELS = 4
NO_METADATA = Metadata()
_STRIP_WIDTH = 128


@dataclass(frozen=True)
class ImageData:
    """An image or a volume in its own dtype, with channels last and alpha stored separately."""

    pixels: Array
    alpha: Array | None
    spacing: tuple[float, ...]
    metadata: Metadata = NO_METADATA
    # The pixels that have no data, if there are any. They keep their values, NaN included.
    missing: Mask | None = None
    # The intensity range that the model sees. A cut-out keeps the original values.
    window: Window | None = None
    # If only some channels were chosen: all of them by name, for measuring.
    all_channels: dict[str, Array] | None = None

    @property
    def shape(self) -> Shape:
        return self.pixels.shape[:-1]

    @property
    def named_channels(self) -> dict[str, Array]:
        """Every channel by its name, if the file names them or only some were chosen."""
        names = self.metadata.channel_names
        is_named = len(names) == self.pixels.shape[-1] > 1 and any(names)
        return self.all_channels or (_by_name(self.pixels, names) if is_named else {})

    @property
    def transparent(self) -> Mask | None:
        return None if self.alpha is None or self.alpha.all() else self.alpha == 0

    @property
    def absent(self) -> Mask | None:
        """The pixels that must be background, because they are transparent or have no data."""
        if (transparent := self.transparent) is None or self.missing is None:
            return self.missing if transparent is None else transparent
        return transparent | self.missing

    @property
    def white(self) -> float:
        """The value of white. For dtypes that define none, it is estimated from the maximum."""
        if self.pixels.dtype in (np.uint8, np.uint16):
            return self.metadata.white or np.iinfo(self.pixels.dtype).max
        valid = self.pixels if self.missing is None else self.pixels[~self.missing]
        largest = float(valid.max(initial=0))
        return 1.0 if largest <= 1 else max(largest, 255.0)

    @property
    def clipped(self) -> Array:
        """The pixels, clipped to the intensity window."""
        if self.window is None:
            return self.pixels
        return self.pixels.astype(np.result_type(self.pixels, np.float32)).clip(*self.window)

    def filled(self) -> Array:
        """Return the clipped pixels, with each missing one replaced by its nearest valid one."""
        return filled(self.clipped, self.missing)

    def shown(self) -> Array:
        """Return `filled` pixels for display, in 8 bits if the user or the file gives a range."""
        if (window := self.window or self.metadata.display) is None:
            return self.positive().filled()
        low, high = window if self.metadata.negative is None else window[::-1]
        scaled: Array = (self.filled() - np.float32(low)) * np.float32(255 / (high - low))
        return np.rint(scaled, out=scaled).clip(0, 255).astype(np.uint8)

    def positive(self) -> "ImageData":
        """Invert an image whose minimum is white, because no output format can record that."""
        if (total := self.metadata.negative) is None:
            return self
        metadata = replace(self.metadata, negative=None, display=None)
        return replace(self, pixels=total - self.pixels, metadata=metadata, window=None)

    def read(self) -> "ImageData":
        """Return itself, so that callers can treat it like a `LazyImage`."""
        return self

    def crop(self, window: Slices) -> "ImageData":
        alpha, missing = (None if x is None else x[window] for x in (self.alpha, self.missing))
        channels = self.all_channels and {k: v[window] for k, v in self.all_channels.items()}
        return replace(
            self, pixels=self.pixels[window], alpha=alpha, missing=missing, all_channels=channels
        )


def as_image(
    image: ArrayLike,
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    nodata: float | None = None,
    has_alpha: bool | None = None,
    missing: Mask | None = None,
    metadata: Metadata = NO_METADATA,
    channels: Channels | None = None,
    window: Window | None = None,
) -> ImageData:
    """Validate an image and copy it. The masked entries of a masked array count as missing."""
    masked = None
    if isinstance(image, np.ma.MaskedArray):
        image, masked = image.data, np.ma.getmaskarray(image)
    array = arrays.numeric(image, "image")
    axis, steps, metadata = layout_of(array.shape, channel_axis, spacing, metadata)
    pixels = array[..., None] if axis is None else np.moveaxis(array, axis, -1)
    bands, alpha = _without_alpha(pixels, has_alpha)
    named = None
    if channels is not None:
        offered = pixels if has_alpha is None else bands
        indices = chosen(channels, offered.shape[-1], metadata)
        if offered.shape[-1] > 1:
            named = _by_name(arrays.frozen(_copied(offered)), metadata.channel_names)
        # If the user selects the fourth channel, it is data and not alpha.
        alpha = alpha if max(indices) < bands.shape[-1] else None
        names = metadata.channel_names
        kept = tuple(names[n] for n in indices) if max(indices) < len(names) else ()
        # The ICC profile needs all three channels, so it goes.
        bands, metadata = pixels[..., indices], replace(metadata, channel_names=kept, profile=None)
    pixels = bands
    masks = [] if missing is None else [missing]
    if masked is not None:
        # As with `nodata`: `masked_equal(rgb, 0)` must not remove a pure red.
        across = () if axis is None else axis
        masks.append(np.asarray(masked.all(across) | (masked & np.isnan(array)).any(across)))
    if nodata is not None:
        masks.append(nodata_mask(pixels, nodata))
    missing = arrays.frozen(np.any(masks, axis=0)) if any(mask.any() for mask in masks) else None
    _check_values(pixels, alpha, missing, warn=nodata is None)
    return ImageData(arrays.frozen(_copied(pixels)), alpha, steps, metadata, missing, window, named)


def _by_name(pixels: Array, names: Sequence[str]) -> dict[str, Array]:
    """Use the file's names, unless they could be confused with each other or with an index."""
    count = pixels.shape[-1]
    if len({*names[:count]} - {"", *map(str, range(count))}) < count:
        names = [f"channel{number}" for number in range(count)]
    return {names[number]: pixels[..., number] for number in range(count)}


def _copied(pixels: Array) -> Array:
    copy = np.empty(pixels.shape, pixels.dtype.newbyteorder("="))
    if pixels.shape[2:] != (3,) or abs(pixels.strides[0]) >= abs(pixels.strides[1]):
        copy[...] = pixels
        return copy

    # A rotated photograph is a transposed view. Copying it in cache-sized strips is much faster.
    def copy_strip(start: int) -> None:
        for strip in (np.s_[:, start : start + _STRIP_WIDTH, channel] for channel in range(3)):
            copy[strip] = pixels[strip]

    in_threads(copy_strip, range(0, pixels.shape[1], _STRIP_WIDTH), pixels.size // 3)
    return copy


def layout_of(
    shape: Shape, channel_axis: ChannelAxis, spacing: Sequence[float] | None, metadata: Metadata
) -> tuple[int | None, tuple[float, ...], Metadata]:
    """Return an image's channel axis, its spacing, and the metadata that fits those axes."""
    if 0 in shape:
        raise ValueError(f"image is empty, with shape {shape}; check how it was cropped")
    steps = None if spacing is None else arrays.costs(spacing, "spacing")
    if channel_axis == "auto":
        channel_axis = _guess_channel_axis(shape, None if steps is None else steps.size)
    rank = len(shape)
    is_axis = isinstance(channel_axis, int | np.integer) and -rank <= channel_axis < rank
    if channel_axis is not None and not is_axis:
        raise ValueError(
            f"channel_axis must be None or an axis of shape {shape}, not {channel_axis!r}"
        )
    ndim = rank - bool(is_axis)
    if ndim not in (2, 3):
        raise ValueError(
            f"image has shape {shape}, which with channel_axis={channel_axis} is {ndim}-D; "
            "give a 2-D image or a 3-D volume, and channel_axis if it has channels"
        )
    if metadata.voxel_size and len(metadata.voxel_size) != ndim:  # The user chose other axes.
        metadata = replace(metadata, voxel_size=None, placement=None, pyramid=None)
    if steps is None:
        steps = np.array(metadata.voxel_size or np.ones(ndim))
    if steps.shape != (ndim,) or steps.min() <= 1e-6 * steps.max():
        raise ValueError(f"spacing must be {ndim} positive numbers in one unit, not {spacing}")
    axis = None if channel_axis is None else operator.index(channel_axis)
    return axis, tuple(steps.tolist()), metadata


def _without_alpha(pixels: Array, has_alpha: bool | None) -> tuple[Array, Array | None]:
    if has_alpha not in (None, True, False):
        raise TypeError(f"has_alpha must be True, False or None, not {has_alpha!r}")
    if not (pixels.shape[-1] == 4 if has_alpha is None else has_alpha):
        return pixels, None
    if pixels.shape[-1] == 1:
        raise ValueError("the image has one channel, so it has no alpha; leave out has_alpha")
    return pixels[..., :-1], arrays.frozen(pixels[..., -1].copy())


def _check_values(pixels: Array, alpha: Array | None, missing: Mask | None, warn: bool) -> None:
    valid = pixels if missing is None else pixels[~missing]
    try:
        low, high = arrays.finite_range(valid, "image")
    except ValueError as error:
        kind = "nan" if "NaN" in str(error) else "inf"
        raise ValueError(f"{error}, or pass nodata=np.{kind} (--nodata {kind})") from None
    if high - low == np.inf:
        raise ValueError(f"image runs from {low:g} to {high:g}; name its no-data value as nodata")
    if alpha is not None:
        arrays.finite_range(alpha if missing is None else alpha[~missing], "image")
    if warn:
        warn_of_fill(valid, low, high)


def _guess_channel_axis(shape: Shape, spatial_axes: int | None) -> int | None:
    if len(shape) < 3:
        return None
    if len(shape) == 4 and shape[0] == 1 and shape[1] <= MAX_COLOUR_CHANNELS < shape[-1]:
        raise ValueError(
            f"image has shape {shape}, which looks like a batch of one; "
            "pass image[0], with channel_axis=0"
        )
    if shape[-1] <= MAX_COLOUR_CHANNELS:
        return -1
    if shape[0] <= MAX_COLOUR_CHANNELS and len(shape) != spatial_axes:
        other = ", or channel_axis=None if it is a thin volume" if len(shape) == 3 else ""
        raise ValueError(
            f"image has shape {shape}, which is ambiguous; "
            f"pass channel_axis=0 if its channels come first{other}"
        )
    return None


def chosen(channels: Channels, count: int, metadata: Metadata) -> list[int]:
    """Convert channel indices or case-insensitive names to indices below `count`."""
    known = metadata.channel_names or (("red", "green", "blue") if count in (3, 4) else ())
    names = [name.casefold() for name in known]
    choices = f"0 to {count - 1}" + (f", or {', '.join(known)}" if known else "")
    choices += "; if an axis of the image holds channels, name it as channel_axis" * (count == 1)
    indices = []
    for channel in [channels] if isinstance(channels, str | numbers.Number) else channels:  # type: ignore[union-attr]
        if isinstance(channel, str):
            if (matches := names.count(channel.casefold())) != 1:
                problem = "several channels are" if matches else "no channel is"
                raise ValueError(f"{problem} named {channel!r}; choose from {choices}")
            channel = names.index(channel.casefold())
        if (number := arrays.whole_number(channel, "a channel", least=0)) >= count:
            raise ValueError(f"the image has no channel {number}; choose from {choices}")
        indices.append(number)
    if not indices:
        raise ValueError(f"channels is empty; choose from {choices}")
    return indices


def as_window(window: Sequence[float] | None) -> Window | None:
    if window is None:
        return None
    limits = arrays.numeric(window, "window").astype(float)
    if limits.shape != (2,) or not (np.isfinite(limits).all() and limits[0] < limits[1]):
        raise ValueError(f"window must be (low, high) in the image's own values, not {window}")
    return float(limits[0]), float(limits[1])
