"""Photographs. Pillow reads them, except where it would lose bit depth."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageCms, UnidentifiedImageError

from ..._core.arrays import Array
from ..._core.file_metadata import Metadata
from ..decoded import Decoded, ReadRequest, UnsupportedFile, stacked, unpremultiplied, upright
from ..formats import HEAD, format_in

_DEEP_GREY = {"I", "I;16", "I;16B", "I;16L", "I;16N", "F"}
_ORIENTATION, _SUBFILE_TYPE = 274, 254


def from_pillow(image: Image.Image) -> Decoded:
    """Convert a PIL image, with all of its pages."""
    current = image.tell()
    try:
        return stacked([decode_page(page) for page in _pages(image)])
    except UnsupportedFile as refusal:
        raise ValueError(f"the image {refusal}") from None
    finally:
        image.seek(current)


def read_photo(file: BinaryIO, request: ReadRequest) -> Decoded:
    with open_photo(file, request) as image:
        return decode_page(image)


def read_avif(file: BinaryIO, request: ReadRequest) -> Decoded:
    import imagecodecs

    content = file.read()
    with open_photo(file, request) as image:
        # The third byte of the AV1 configuration has flags for over 8 bits, and for 12 bits.
        flags = content[content.index(b"av1C") + 6]
        if not flags & 0x40:
            return decode_page(image)
        white = 4095 if flags & 0x20 else 1023
        return with_metadata_of(image, imagecodecs.avif_decode(content, index=0), white)


def read_pnm(file: BinaryIO, request: ReadRequest) -> Decoded:
    content = file.read()
    with open_photo(file, request) as image:
        header = re.match(rb"P[36](?:(?:\s|#[^\n]*\n)+(\d+)){3}\s", content)
        if header is None or (white := int(header[1])) < 256:
            return decode_page(image)
        body, shape = content[header.end() :], (image.height, image.width, 3)
        is_binary = content[:2] == b"P6"
        values = np.frombuffer(body, ">u2", math.prod(shape)) if is_binary else body.split()
        return with_metadata_of(image, np.array(values, np.uint16).reshape(shape), white)


def read_heif(file: BinaryIO, request: ReadRequest) -> Decoded:
    """Read the primary image. The decoder rotates it, so the EXIF orientation is not applied."""
    import pi_heif

    request.require_single()
    heif = pi_heif.open_heif(file, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    request.check_size(math.prod(heif.size), 8)
    array, white = np.array(heif), 2 ** heif.info["bit_depth"] - 1
    if heif.premultiplied_alpha:
        array = unpremultiplied(array, white)
    metadata = Metadata(heif.info.get("icc_profile") or None, white=white if white > 255 else None)
    return Decoded(array, -1 if array.ndim == 3 else None, metadata, heif.has_alpha)


def encode_jpeg(pixels: Array, metadata: Metadata, has_alpha: bool) -> bytes:
    return _encode(pixels, metadata, "JPEG", 65_500, quality=95, subsampling=0)


def encode_webp(pixels: Array, metadata: Metadata, has_alpha: bool) -> bytes:
    return _encode(pixels, metadata, "WEBP", 16_383, lossless=True)


def _encode(pixels: Array, metadata: Metadata, name: str, max_side: int, **options: Any) -> bytes:
    """Encode 8 bits through Pillow, with the colour profile and print size."""
    if max(pixels.shape[:2]) > max_side:
        raise ValueError(f"{name} holds {max_side:,} pixels a side at most; use .png")
    if pixels.dtype == np.uint16:
        pixels = np.rint(pixels / np.float32(257)).astype(np.uint8)
    if metadata.dpi:
        exif = Image.Exif()
        exif[282], exif[283], exif[296] = *metadata.dpi, 2  # XResolution, YResolution, inches.
        options |= {"dpi": metadata.dpi, "exif": exif}
    buffer = io.BytesIO()
    image = Image.fromarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)
    image.save(buffer, name, icc_profile=metadata.profile, **options)
    return buffer.getvalue()


def to_srgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    """Convert CMYK or Lab through its ICC profile, or by Pillow's formula if that fails."""
    if profile:
        with suppress(ImageCms.PyCMSError):
            source, srgb = io.BytesIO(profile), ImageCms.createProfile("sRGB")
            if converted := ImageCms.profileToProfile(image, source, srgb, outputMode="RGB"):
                return converted
    return image.convert("RGB")


def open_photo(file: BinaryIO, request: ReadRequest) -> Image.Image:
    request.require_single()
    file.seek(0)
    kind = format_in(file.read(HEAD))
    file.seek(0)
    try:
        image: Image.Image = Image.open(file, formats=["PPM" if kind == "PNM" else str(kind)])
    except UnidentifiedImageError:
        if kind != "JPEG":
            raise
        image = _jpeg_with_bad_exif(file)
    request.check_size(image.width * image.height, 4)
    _require_still(image)
    return image


def _jpeg_with_bad_exif(file: BinaryIO) -> Image.Image:
    """Hide the EXIF while Pillow opens the file, as it fails on a resolution of the wrong type."""
    file.seek(0)
    content = file.read()
    image = Image.open(io.BytesIO(content.replace(b"Exif\0\0", b"Skip\0\0", 1)), formats=["JPEG"])
    if (start := content.find(b"Exif\0\0")) > 0:
        image.info["exif"] = content[start : start - 2 + int.from_bytes(content[start - 2 : start])]
    return image


def _require_still(image: Image.Image) -> None:
    # The extra frames of a phone's JPEG (MPO) are previews and depth maps.
    if (frames := getattr(image, "n_frames", 1)) > 1 and image.format != "MPO":
        raise UnsupportedFile(f"is an animation of {frames} frames; save the one that you want")


def _pages(image: Image.Image) -> Iterator[Image.Image]:
    if image.format != "TIFF":
        _require_still(image)
        yield image
        return
    frames = getattr(image, "n_frames", 1)
    for frame in range(frames):
        image.seek(frame)
        # Bit 0 marks a thumbnail, and bit 2 a mask.
        if frames == 1 or not image.getexif().get(_SUBFILE_TYPE, 0) & 5:
            yield image


def decode_page(image: Image.Image) -> Decoded:
    if image.mode in ("CMYK", "LAB"):
        return with_metadata_of(image, np.asarray(to_srgb(image, image.info.get("icc_profile"))))
    if image.mode in _DEEP_GREY or (image.mode in ("1", "L") and not image.has_transparency_data):
        return with_metadata_of(image, np.asarray(image))
    mode = "RGBA" if image.has_transparency_data else "RGB"
    return with_metadata_of(image, np.asarray(image if image.mode == mode else image.convert(mode)))


def with_metadata_of(image: Image.Image, array: Any, white: int | None = None) -> Decoded:
    """Combine pixels from any decoder with the metadata that Pillow has read."""
    info = image.info
    profile = None if image.mode in ("CMYK", "LAB") else info.get("icc_profile") or None
    dpi = orientation = None
    # An EXIF entry of the wrong type is ignored.
    with suppress(Exception):
        orientation = image.getexif().get(_ORIENTATION)
    with suppress(Exception):
        across, down = map(float, info["dpi"])
        dpi = (across, down) if 1 < min(across, down) <= max(across, down) < 2**16 else None
    decoded = Decoded(
        array,
        -1 if array.ndim == 3 else None,
        Metadata(profile, dpi, white),
        has_alpha=array.ndim == 3 and array.shape[-1] in (2, 4),
        indices=np.asarray(image) if image.mode == "P" else None,
        text={k: v for k, v in info.items() if isinstance(k, str) and isinstance(v, str)},
        is_jpeg=image.format == "JPEG",
    )
    return upright(decoded, orientation)
