"""The arguments and results of all readers, and the checks and errors that they share."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._core import memory
from .._core.arrays import Array, Mask
from .._core.errors import import_extra
from .._core.file_metadata import Metadata
from .._core.image import ChannelAxis
from .._core.lazy import LazyArray
from .decoder_settings import strict_decoding
from .formats import MAX_PIXELS

medical = partial(import_extra, "medical")

OR_CHANNELS = ", or pass channel_axis=3 (--channel-axis) if they are channels"


class UnsupportedFile(ValueError):
    """A file that is not damaged but cannot be used. The message follows the file's name."""


@dataclass(frozen=True)
class ReadRequest:
    """Which part of a file to read, and how large it may be."""

    max_pixels: int = MAX_PIXELS
    series: int | None = None
    time_point: int | None = None
    channel_axis: ChannelAxis = "auto"
    # Whether a folder is the numbered slices of one volume.
    stack: bool = False
    # A prompt with no time axis is used for every time point.
    is_prompt: bool = False
    # Whether a fourth axis holds a map for each class, unless a time point is chosen.
    has_classes: bool = False

    def takes_as_channels(self, *axes: int) -> bool:
        """Decide whether an axis that may be time holds channels. `axes` are its other numbers."""
        return self.time_point is None and (self.has_classes or self.channel_axis in (*axes, 3, -1))

    def check_size(self, pixels: int, pixel_bytes: int) -> None:
        if pixels > self.max_pixels:
            raise UnsupportedFile(
                f"has {pixels:,} pixels, over the limit of {self.max_pixels:,}; "
                "if that is intended, raise max_pixels (--max-pixels)"
            )
        advice = "shrink or crop the file"
        memory.require(3 * pixels * pixel_bytes, f"reading {pixels:,} pixels", advice)

    def choose_series(self, count: int, what: str = "series") -> int:
        return _choose(self.series, count, what, "series")

    def choose_time_point(self, count: int, otherwise: str = "") -> int:
        if self.is_prompt and count == 1:
            return 0
        return _choose(self.time_point, count, "time points", "time_point", otherwise)

    def require_single(self) -> None:
        self.choose_series(1)
        self.choose_time_point(1)


def _choose(wanted: int | None, count: int, what: str, option: str, otherwise: str = "") -> int:
    if count == 1 and wanted:
        raise UnsupportedFile(f"has no {what} to choose from; leave out {option}={wanted}")
    if count > 1 and (wanted is None or wanted >= count):
        flag = option.replace("_", "-")
        fix = f"choose one with {option}=0 to {count - 1} (--{flag}){otherwise}"
        raise UnsupportedFile(f"has {count} {what}; {fix}")
    return wanted or 0


@dataclass(frozen=True)
class Decoded:
    """An image's pixels, and what its file says about them."""

    array: Array
    channel_axis: ChannelAxis
    metadata: Metadata = field(default_factory=Metadata)
    # Whether the last channel is alpha. If None, it is alpha when there are four channels.
    has_alpha: bool | None = None
    # The no-data value, and the pixels that the file's own mask marks as having no data.
    nodata: float | None = None
    missing: Mask | None = None
    # A palette image's indices, and a PNG's text.
    indices: Array | None = None
    text: dict[str, str] = field(default_factory=dict)
    is_jpeg: bool = False
    # Whether the reader has already applied the user's `channel_axis`.
    has_followed_axis: bool = False

    @property
    def labels(self) -> Array:
        """The pixels as labels, which in a palette image are its indices."""
        return self.array if self.indices is None else self.indices


@dataclass(frozen=True)
class LazySource:
    """An image that has been opened but not read, and what its store says about it."""

    array: LazyArray
    channel_axis: ChannelAxis
    metadata: Metadata = field(default_factory=Metadata)
    has_alpha: bool | None = None
    # The number of time points in the store.
    time_points: int = 1


def upright(decoded: Decoded, orientation: object) -> Decoded:
    """Apply an EXIF orientation to pixels whose channels, if any, come last."""
    if orientation not in range(2, 9):
        return decoded
    rows = decoded.array.ndim - 2 - (decoded.channel_axis is not None)
    swaps = orientation in (5, 6, 7, 8)

    def oriented(array: Any) -> Any:
        if array is None:
            return None
        array = array.swapaxes(rows, rows + 1) if swaps else array
        array = np.flip(array, rows) if orientation in (3, 4, 7, 8) else array
        return np.flip(array, rows + 1) if orientation in (2, 3, 6, 7) else array

    def swapped(sizes: Any) -> Any:
        return (*sizes[:-2], sizes[-1], sizes[-2]) if sizes and swaps else sizes

    old = decoded.metadata
    return replace(
        decoded,
        array=oriented(decoded.array),
        missing=oriented(decoded.missing),
        indices=oriented(decoded.indices),
        metadata=replace(old, dpi=swapped(old.dpi), voxel_size=swapped(old.voxel_size)),
    )


def unpremultiplied(array: Array, white: float | None = None) -> Array:
    """Undo the multiplication of colours by their alpha, which is the last channel."""
    is_float = array.dtype.kind == "f"
    white = white or (1 if is_float else np.iinfo(array.dtype).max)
    alpha = array[..., -1:]
    colours = array[..., :-1] * (white / np.where(alpha > 0, alpha, white).astype(np.float32))
    colours = colours if is_float else np.rint(colours).clip(None, white)
    return np.concatenate([colours.astype(array.dtype), alpha], axis=-1)


def stacked(pages: list[Decoded]) -> Decoded:
    """Make a volume of a file's pages."""
    if len(pages) == 1:
        return pages[0]
    sizes = {page.array.shape[:2] for page in pages}
    if len(sizes) > 1 or len({page.array.shape for page in pages}) > 1:
        raise UnsupportedFile(
            f"has {len(pages)} pages that differ in {'size' if len(sizes) > 1 else 'channels'}, "
            "so they are not a volume; save each page as its own file"
        )
    indices = [page.indices for page in pages if page.indices is not None]
    missing = [page.missing for page in pages if page.missing is not None]
    return replace(
        pages[0],
        array=np.stack([page.array for page in pages]),
        indices=np.stack(indices) if len(indices) == len(pages) else None,
        missing=np.stack(missing) if len(missing) == len(pages) else None,
        metadata=replace(pages[0].metadata, voxel_size=None),
    )


@contextmanager
def readable_errors(name: str) -> Iterator[None]:
    """Turn any failure of a reader into a one-line error about the named file."""
    try:
        with strict_decoding():
            yield
    except UnsupportedFile as error:
        raise ValueError(f"{name} {error}") from None
    except ImportError:
        raise
    except Exception as error:
        # Decoders raise nearly every kind of error on a damaged file.
        detail = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, MemoryError) and "MiB is available" in detail:
            raise
        if isinstance(error, MemoryError) or re.search("allocat|out of memory", detail, re.I):
            raise MemoryError(f"{name} does not fit in memory; shrink or crop it") from error
        if isinstance(error, NotImplementedError) or re.search("(not |un)supported", detail, re.I):
            raise ValueError(
                f"{name} needs a codec or a feature that is missing ({detail}); "
                "save it in another form"
            ) from error
        raise ValueError(f"{name} is truncated or damaged ({detail}); get it again") from error
