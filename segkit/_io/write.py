"""Encode results, and write them atomically."""

import gzip
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.arrays import Array, Ints
from .._core.file_metadata import Metadata
from .._core.image import ImageData
from .._core.intensity import rgb
from .._core.label_colours import Colours
from .formats import with_suffix
from .temporary import temporary_beside

# A file's bytes, or its pieces if it may be too long for memory.
Content = bytes | Iterator[bytes]


def encode(function: str, suffix: str, *arguments: Any) -> bytes:
    """Call one of the encoders of a format. `Format` lists them, with their arguments."""
    content: bytes = with_suffix(suffix).load(function)(*arguments)
    return gzip.compress(content, 6, mtime=0) if suffix.endswith(".gz") else content


def encode_mask(mask: Array, suffix: str, metadata: Metadata) -> bytes:
    """Encode a mask or a probability map, scaled from 0 to the format's `mask_value`."""
    _check_ndim(mask.ndim, suffix)
    value = with_suffix(suffix).mask_value
    if value and mask.dtype == bool:
        mask = mask * np.uint8(value)
    elif value:
        mask = mask.astype(np.float32) if value == 1 else np.rint(value * mask).astype(np.uint8)
    return encode("array", suffix, mask, replace(metadata, profile=None))


def encode_labels(labels: Ints, suffix: str, metadata: Metadata, colours: Colours) -> bytes:
    """Encode labels in the smallest dtype that holds them, unless the format keeps dtypes."""
    _check_ndim(labels.ndim, suffix)
    file_format, metadata = with_suffix(suffix), replace(metadata, profile=None)
    if file_format.mask_value:
        labels = labels.astype(np.min_scalar_type(max(colours)))
    if "labels" in file_format.functions:
        return encode("labels", suffix, labels, metadata, colours)
    return encode("array", suffix, labels, metadata)


def encode_view(view: Array, suffix: str) -> bytes:
    """Encode an 8-bit RGB image for display, without metadata."""
    return encode_image(ImageData(view, None, (1, 1)), suffix)


def encode_image(image: ImageData, suffix: str) -> bytes:
    """Encode an image. Its values are converted only if the format cannot hold them."""
    _check_ndim(len(image.shape), suffix)
    pixels, alpha, metadata = image.pixels, image.alpha, image.metadata
    holds = with_suffix(suffix).holds
    if alpha is not None and "alpha" not in holds:
        raise ValueError(
            f"a {suffix} file has no transparency; give a background, or use .png or .webp"
        )
    if metadata.profile and metadata.profile[16:20] == b"GRAY":
        if "grey profiles" in holds and not np.ptp(pixels, axis=-1).any():
            pixels = pixels[..., :1]
        else:
            metadata = replace(metadata, profile=None)
    is_photo = pixels.dtype in (np.uint8, np.uint16) and pixels.shape[-1] in (1, 3)
    if not is_photo and "any pixels" not in holds:
        pixels, alpha = _viewable(pixels, alpha)
    array = pixels if alpha is None else np.concatenate([pixels, alpha[..., None]], axis=-1)
    return encode("image", suffix, array, metadata, alpha is not None)


def _check_ndim(ndim: int, suffix: str) -> None:
    if ndim == 3 and "volumes" not in with_suffix(suffix).holds:
        raise ValueError(f"a {suffix} file cannot hold a volume; write to .tif or .npy")


def _viewable(pixels: Array, alpha: Array | None) -> tuple[Array, Array | None]:
    """Convert measurements to 8-bit RGB, with a contrast that suits the visible pixels."""
    if alpha is None:
        return rgb(pixels), None
    view, visible = np.zeros((*alpha.shape, 3), np.uint8), alpha > 0
    if visible.any():
        view[visible] = rgb(pixels[visible])
    opaque = 1 if alpha.dtype.kind == "f" else np.iinfo(alpha.dtype).max
    return view, np.rint(alpha * np.float32(255 / opaque)).astype(np.uint8)


def pieces_of(content: Content) -> Iterable[bytes]:
    return content if isinstance(content, Iterator) else [content]


def write(path: Path, content: Content) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines(pieces_of(content))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside the target, and then rename it, which is atomic."""
    temporary = temporary_beside(path)
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
