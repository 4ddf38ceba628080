"""Encode results, and write them so that a file is either whole or absent."""

import io
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from .._core.arrays import Array, Ints
from .._core.file_metadata import Metadata
from .._core.image import NOTHING_KNOWN, ImageData
from .._core.intensity import rgb
from .._core.label_colours import Colours
from .formats import JPEG_SUFFIXES, MEDICAL_SUFFIXES
from .images.photo_writers import encode_8_bits, encode_png
from .images.tiff import encode_tiff
from .medical.nifti import encode_nifti
from .medical.nrrd import encode_nrrd

_TIFF = (".tif", ".tiff")


def encode(array: Array, suffix: str, metadata: Metadata = NOTHING_KNOWN) -> bytes:
    """Encode a mask or a probability. It runs to 255 in an image, and to 1 in a scan or .npy."""
    if suffix == ".npy":
        return _npy(array)
    if suffix in MEDICAL_SUFFIXES:
        values = array.astype(np.uint8 if array.dtype == bool else np.float32)
    elif array.dtype == bool:
        values = array * np.uint8(255)
    else:
        values = np.rint(255 * array).astype(np.uint8)
    return _encode_values(values, suffix, metadata)


def encode_labels(labels: Ints, suffix: str, metadata: Metadata, colours: Colours) -> bytes:
    """Encode labels in the fewest bits that hold them. A PNG of 8 bits gets their colours too."""
    values = labels.astype(np.min_scalar_type(max(colours)))
    if suffix == ".npy":
        return _npy(labels)
    if suffix == ".png" and values.itemsize > 2:
        raise ValueError("a PNG holds labels up to 65,535; write to .tif or .npy")
    if suffix != ".png" or values.itemsize > 1 or values.ndim > 2:
        return _encode_values(values, suffix, metadata)
    image, buffer = Image.fromarray(values), io.BytesIO()
    image.putpalette([part for label in range(256) for part in colours.get(label, (0, 0, 0))])
    image.save(buffer, "PNG", dpi=metadata.dpi)
    return buffer.getvalue()


def _encode_values(array: Array, suffix: str, metadata: Metadata) -> bytes:
    if suffix == ".nrrd":
        return encode_nrrd(array, metadata)
    if suffix in MEDICAL_SUFFIXES:
        return encode_nifti(array, metadata, zipped=suffix == ".nii.gz")
    if suffix in _TIFF:
        return encode_tiff(array, metadata)
    if array.ndim == 3:
        raise ValueError(f"a {suffix} file cannot hold a volume; write to .tif or .npy")
    return encode_png(array, Metadata(dpi=metadata.dpi))


def encode_view(view: Array, suffix: str) -> bytes:
    """Encode an 8-bit RGB image that is only to be looked at."""
    return encode_image(ImageData(view, None, (1, 1)), suffix)


def encode_image(image: ImageData, suffix: str) -> bytes:
    """Encode an image in its own values, as far as the format can hold them."""
    pixels, alpha, metadata = image.pixels, image.alpha, image.metadata
    if metadata.profile and metadata.profile[16:20] == b"GRAY":
        if suffix not in (".webp", ".npy") and not np.ptp(pixels, axis=-1).any():
            pixels = pixels[..., :1]
        else:
            metadata = replace(metadata, profile=None)
    if suffix not in (".npy", *_TIFF):
        if len(image.shape) == 3:
            raise ValueError(f"a {suffix} file cannot hold a volume; write to .tif or .npy")
        if alpha is not None and suffix in JPEG_SUFFIXES:
            raise ValueError("a JPEG has no transparency; give a background, or use .png or .webp")
        if pixels.dtype not in (np.uint8, np.uint16) or pixels.shape[-1] not in (1, 3):
            pixels, alpha = _viewable(pixels, alpha)
    array = pixels if alpha is None else np.concatenate([pixels, alpha[..., None]], axis=-1)
    if suffix == ".npy":
        return _npy(array)
    if suffix in _TIFF:
        return encode_tiff(array, metadata, pixels.shape[-1], alpha is not None)
    array = array[..., 0] if array.shape[-1] == 1 else array
    if suffix == ".png":
        return encode_png(array, metadata)
    return encode_8_bits(array, metadata, "WEBP" if suffix == ".webp" else "JPEG")


def _viewable(pixels: Array, alpha: Array | None) -> tuple[Array, Array | None]:
    """Bring measurements into 8 bits, with the contrast of what is visible."""
    if alpha is None:
        return rgb(pixels), None
    view, visible = np.zeros((*alpha.shape, 3), np.uint8), alpha > 0
    if visible.any():
        view[visible] = rgb(pixels[visible])
    opaque = 1 if alpha.dtype.kind == "f" else np.iinfo(alpha.dtype).max
    return view, np.rint(alpha * np.float32(255 / opaque)).astype(np.uint8)


def _npy(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def write(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write beside the target and rename, which is atomic."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".segkit-{secrets.token_hex(8)}.tmp")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
