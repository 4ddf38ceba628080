"""Encode an image as PNG, WebP or JPEG, with its colour profile and print size."""

import io
import struct
import zlib
from typing import Any

import numpy as np
from PIL import Image

from ..._core.arrays import Array
from ..._core.file_metadata import Metadata

_LONGEST_SIDE = {"WEBP": 16383, "JPEG": 65500}
_AFTER_HEADER = 33


def encode_png(array: Array, metadata: Metadata) -> bytes:
    """Encode 8 or 16 bits. Pillow cannot write 16-bit colour, nor imagecodecs these chunks."""
    import imagecodecs

    chunks = []
    if metadata.profile:
        chunks.append(b"iCCP" + b"profile\0\0" + zlib.compress(metadata.profile))
    if metadata.dpi:
        per_metre = (round(dots / 0.0254) for dots in metadata.dpi)
        chunks.append(b"pHYs" + struct.pack(">IIB", *per_metre, 1))
    # Run lengths of the differences from the row above pack nearly as well, and far faster.
    options = {"strategy": zlib.Z_RLE, "filter": imagecodecs.PNG.FILTER.UP}
    content = bytes(imagecodecs.png_encode(np.ascontiguousarray(array), **options))
    return with_chunks(content, chunks)


def with_chunks(content: bytes, chunks: list[bytes]) -> bytes:
    """Add chunks, each with its four letters in front, to a PNG."""
    packed = [(len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks]
    return content[:_AFTER_HEADER] + b"".join(packed) + content[_AFTER_HEADER:]


def encode_8_bits(array: Array, metadata: Metadata, kind: str) -> bytes:
    """Encode lossless WebP, or JPEG that keeps the colour of every pixel."""
    if max(array.shape[:2]) > _LONGEST_SIDE[kind]:
        raise ValueError(f"{kind} holds {_LONGEST_SIDE[kind]:,} pixels a side at most; use .png")
    if array.dtype == np.uint16:
        array = np.rint(array / np.float32(257)).astype(np.uint8)
    options: dict[str, Any] = (
        {"lossless": True} if kind == "WEBP" else {"quality": 95, "subsampling": 0}
    )
    if metadata.dpi:
        exif = Image.Exif()
        exif[282], exif[283], exif[296] = *metadata.dpi, 2  # XResolution, YResolution, inches.
        options |= {"dpi": metadata.dpi, "exif": exif}
    buffer = io.BytesIO()
    Image.fromarray(array).save(buffer, kind, icc_profile=metadata.profile, **options)
    return buffer.getvalue()
