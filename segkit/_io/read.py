"""Decode a file or a PIL image into an upright array of grey, RGB, RGBA or bands."""

import logging
import math
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image, ImageOps

from .._potentials.picture import ChannelAxis
from .._solver import memory
from .._solver.arrays import Array
from .formats import NAMES, format_of

_DEEP_GREY = {"I", "I;16", "I;16B", "I;16L", "I;16N", "F"}
_SETTINGS = threading.Lock()


@dataclass(frozen=True)
class Decoded:
    """An image's pixels, and what its file says about them."""

    array: Array
    channel_axis: ChannelAxis
    # A palette image's indices, and a PNG's text.
    indices: Array | None = None
    text: dict[str, str] = field(default_factory=dict)


class _Refusal(ValueError):
    """A file that is whole, but that we cannot use."""


def read(path: Path, max_pixels: int) -> Decoded:
    """Read an image file, whatever its name."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a file; name one image")
    kind = format_of(path)
    if kind is None:
        raise ValueError(f"{path} is not an image that segkit reads; convert it to {NAMES}")
    try:
        with _own_checks():
            if kind == "NPY":
                return _npy(path, max_pixels)
            if kind == "TIFF" and (decoded := _tiff(path, max_pixels)):
                return decoded
            return _pillow(path, kind, max_pixels)
    except _Refusal as refusal:
        raise ValueError(f"{path} {refusal}") from None
    except MemoryError:
        raise
    except Exception as error:
        # Decoders raise nearly every kind of error on a damaged file.
        detail = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(f"{path} is truncated or damaged ({detail}); get it again") from error


def from_pillow(image: Image.Image) -> Decoded:
    """Convert a PIL image, with all of its pages."""
    current = image.tell()
    try:
        return _stacked([_page(page) for page in _pages(image)])
    except _Refusal as refusal:
        raise ValueError(f"the image {refusal}") from None
    finally:
        image.seek(current)


@contextmanager
def _own_checks() -> Iterator[None]:
    """Lift Pillow's pixel limit, and fail where tifffile would only log and return fewer pages."""
    errors: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(re.sub("<.*> ", "", record.getMessage()))
        return False

    with _SETTINGS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="PIL")
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        logging.getLogger("tifffile").addFilter(note)
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS = limit
            logging.getLogger("tifffile").removeFilter(note)
    if errors:
        raise OSError(errors[0])


def _check_size(pixels: int, pixel_bytes: int, max_pixels: int) -> None:
    if pixels > max_pixels:
        raise _Refusal(
            f"has {pixels:,} pixels, over the limit of {max_pixels:,}; "
            "if that is intended, raise max_pixels (--max-pixels)"
        )
    memory.require(
        3 * pixels * pixel_bytes, f"reading {pixels:,} pixels", "shrink or crop the file"
    )


def _npy(path: Path, max_pixels: int) -> Decoded:
    try:
        mapped = np.load(path, mmap_mode="r")
    except ValueError as error:
        if "objects" not in str(error):
            raise
        raise _Refusal("holds Python objects; save an array of numbers") from None
    channels = mapped.shape[-1] if mapped.ndim > 2 and 0 < mapped.shape[-1] <= 4 else 1
    _check_size(mapped.size // channels, channels * mapped.itemsize, max_pixels)
    return Decoded(np.array(mapped), "auto")


def _pillow(path: Path, kind: str, max_pixels: int) -> Decoded:
    pages = []
    with Image.open(path, formats=[kind]) as image:
        pixels = 0
        for page in _pages(image):
            pixels += page.width * page.height
            _check_size(pixels, 4, max_pixels)
            low_bytes = _low_bytes(path, page)
            decoded = _page(page)
            if low_bytes is not None:
                deep = decoded.array[..., : low_bytes.shape[-1]].astype(np.uint16) << 8 | low_bytes
                decoded = Decoded(deep, -1)
            pages.append(decoded)
    return _stacked(pages)


def _pages(image: Image.Image) -> Iterator[Image.Image]:
    frames = getattr(image, "n_frames", 1)
    if image.format == "TIFF":
        for frame in range(frames):
            image.seek(frame)
            # Bit 0 of NewSubfileType marks a thumbnail.
            if frames == 1 or not image.getexif().get(254, 0) & 1:
                yield image
    elif frames > 1 and image.format != "MPO":  # A phone's JPEG carries previews and depth maps.
        raise _Refusal(f"is an animation of {frames} frames; save the one that you want")
    else:
        yield image


def _page(image: Image.Image) -> Decoded:
    image = ImageOps.exif_transpose(image)
    text = {
        key: value
        for key, value in image.info.items()
        if isinstance(key, str) and isinstance(value, str)
    }
    if image.mode in _DEEP_GREY or (image.mode in ("1", "L") and not image.has_transparency_data):
        return Decoded(np.asarray(image), None, text=text)
    indices = np.asarray(image) if image.mode == "P" else None
    mode = "RGBA" if image.has_transparency_data else "RGB"
    return Decoded(np.asarray(image.convert(mode)), -1, indices, text)


def _low_bytes(path: Path, page: Any) -> Array | None:
    """Pillow keeps the high byte of 16-bit colour. Told the other byte order, it keeps the low."""
    if page.format not in ("PNG", "TIFF") or not page.tile:
        return None
    arguments = page.tile[0].args
    raw = arguments if isinstance(arguments, str) else arguments[0]
    if not re.fullmatch("RGB[AX]?;16[BLN]", raw):
        return None
    is_big = raw[-1] == "B" or (raw[-1] == "N" and sys.byteorder == "big")
    other = raw[:-1] + ("L" if is_big else "B")
    with Image.open(path) as again:
        again.seek(page.tell())
        swapped = other if isinstance(arguments, str) else (other, *arguments[1:])
        again.tile = [tile._replace(args=swapped) for tile in again.tile]
        return np.asarray(ImageOps.exif_transpose(again))


def _stacked(pages: list[Decoded]) -> Decoded:
    if len(pages) == 1:
        return pages[0]
    sizes = {page.array.shape[:2] for page in pages}
    if len(sizes) > 1 or len({page.array.shape for page in pages}) > 1:
        raise _Refusal(
            f"has {len(pages)} pages that differ in {'size' if len(sizes) > 1 else 'channels'}, "
            "so they are not a volume; save each page as its own file"
        )
    indices = [page.indices for page in pages if page.indices is not None]
    return Decoded(
        np.stack([page.array for page in pages]),
        pages[0].channel_axis,
        np.stack(indices) if len(indices) == len(pages) else None,
    )


def _tiff(path: Path, max_pixels: int) -> Decoded | None:
    """Read grey, RGB and bands at any depth. Leave other colours and codecs to Pillow."""
    with tifffile.TiffFile(path) as file:
        every = [series for series in file.series if not series.keyframe.is_reduced] or file.series
        page = every[0].keyframe
        channels = math.prod(
            n for n, a in zip(every[0].shape, every[0].axes, strict=True) if a in "CS"
        )
        pixels = sum(series.size for series in every) // channels
        _check_size(pixels, channels * every[0].dtype.itemsize, max_pixels)
        if page.photometric not in (0, 1, 2):
            return None
        try:
            return _stacked([_series(series) for series in every])
        except Exception as error:
            if "imagecodecs" not in str(error):
                raise
            pillow_can = page.samplesperpixel == channels and (
                channels == 1 or (page.photometric == 2 and page.bitspersample <= 16)
            )
            if pillow_can and page.dtype != np.float64:
                return None
            raise _Refusal("needs another decoder; run: pip install imagecodecs") from None


def _series(series: Any) -> Decoded:
    page, axes = series.keyframe, series.axes
    array = series.asarray()
    channel_axes = [index for index, axis in enumerate(axes) if axis in "CS"]
    if len(channel_axes) > 1 or len(axes) - len(channel_axes) > 3:
        raise _Refusal(f"has the axes {axes}; save one image or volume at a time")
    if page.photometric == 0 and array.dtype.kind in "bu":  # 0 is white.
        array = ~array

    if channel_axes:
        array = np.moveaxis(array, channel_axes[0], -1)
        has_alpha = page.extrasamples[-1:] in ((1,), (2,))
        if array.shape[-1] == 2 and has_alpha:
            array = array[..., [0, 0, 0, 1]]
        elif array.shape[-1] == 4 and not has_alpha:
            # A fifth, constant band keeps the fourth from being taken for alpha.
            array = np.concatenate([array, np.full_like(array[..., :1], array.min())], axis=-1)

    rows = array.ndim - 2 - len(channel_axes)
    orientation = int(page.tags.valueof("Orientation", 1))
    if orientation > 4:
        array = array.swapaxes(rows, rows + 1)
    if orientation in (3, 4, 7, 8):
        array = np.flip(array, rows)
    if orientation in (2, 3, 6, 7):
        array = np.flip(array, rows + 1)
    return Decoded(array, -1 if channel_axes else None)
