"""Decode a file or a PIL image into an upright array of grey, RGB, RGBA or bands."""

import logging
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from .._core.arrays import Array
from .decoded import Decoded, Refusal, check_size, stacked
from .formats import NAMES, format_of
from .tiff import read_tiff

_DEEP_GREY = {"I", "I;16", "I;16B", "I;16L", "I;16N", "F"}
_SETTINGS = threading.Lock()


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
            if kind == "TIFF" and (decoded := read_tiff(path, max_pixels)):
                return decoded
            return _pillow(path, kind, max_pixels)
    except Refusal as refusal:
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
        return stacked([_page(page) for page in _pages(image)])
    except Refusal as refusal:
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


def _npy(path: Path, max_pixels: int) -> Decoded:
    try:
        mapped = np.load(path, mmap_mode="r")
    except ValueError as error:
        if "objects" not in str(error):
            raise
        raise Refusal("holds Python objects; save an array of numbers") from None
    channels = mapped.shape[-1] if mapped.ndim > 2 and 0 < mapped.shape[-1] <= 4 else 1
    check_size(mapped.size // channels, channels * mapped.itemsize, max_pixels)
    return Decoded(np.array(mapped), "auto")


def _pillow(path: Path, kind: str, max_pixels: int) -> Decoded:
    pages = []
    with Image.open(path, formats=[kind]) as image:
        pixels = 0
        for page in _pages(image):
            pixels += page.width * page.height
            check_size(pixels, 4, max_pixels)
            low_bytes = _low_bytes(path, page)
            decoded = _page(page)
            if low_bytes is not None:
                deep = decoded.array[..., : low_bytes.shape[-1]].astype(np.uint16) << 8 | low_bytes
                decoded = Decoded(deep, -1)
            pages.append(decoded)
    return stacked(pages)


def _pages(image: Image.Image) -> Iterator[Image.Image]:
    frames = getattr(image, "n_frames", 1)
    if image.format == "TIFF":
        for frame in range(frames):
            image.seek(frame)
            # Bit 0 of NewSubfileType marks a thumbnail.
            if frames == 1 or not image.getexif().get(254, 0) & 1:
                yield image
    elif frames > 1 and image.format != "MPO":  # A phone's JPEG carries previews and depth maps.
        raise Refusal(f"is an animation of {frames} frames; save the one that you want")
    else:
        yield image


def _page(image: Image.Image) -> Decoded:
    is_jpeg = image.format == "JPEG"
    image = ImageOps.exif_transpose(image)
    text = {
        key: value
        for key, value in image.info.items()
        if isinstance(key, str) and isinstance(value, str)
    }
    if image.mode in _DEEP_GREY or (image.mode in ("1", "L") and not image.has_transparency_data):
        return Decoded(np.asarray(image), None, text=text, is_jpeg=is_jpeg)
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
