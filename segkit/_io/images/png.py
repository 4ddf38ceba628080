"""PNG. Pillow cannot read or write 16-bit colour, so imagecodecs is used too."""

import io
import struct
import zlib
from typing import BinaryIO

import numpy as np
from PIL import Image

from ..._core.arrays import Array, Ints
from ..._core.file_metadata import Metadata
from ..._core.label_colours import Colours
from ..decoded import Decoded, ReadRequest
from .photos import decode_page, open_photo, with_metadata_of

_HEADER_LENGTH = 33


def read_png(file: BinaryIO, request: ReadRequest) -> Decoded:
    import imagecodecs

    depth = file.read(25)[24]
    with open_photo(file, request) as image:
        if depth < 16 and (image.mode == "P" or "transparency" not in image.info):
            return decode_page(image)
        file.seek(0)
        return with_metadata_of(image, imagecodecs.png_decode(file.read()))


def encode_png(array: Array, metadata: Metadata, has_alpha: bool = False) -> bytes:
    """Encode 8 or 16 bits. imagecodecs writes no profile or print size, so those are added here."""
    import imagecodecs

    chunks = []
    if metadata.profile:
        chunks.append(b"iCCP" + b"profile\0\0" + zlib.compress(metadata.profile))
    if metadata.dpi:
        per_metre = (round(dots / 0.0254) for dots in metadata.dpi)
        chunks.append(b"pHYs" + struct.pack(">IIB", *per_metre, 1))
    # Run-length coding of row differences compresses nearly as well as the default, far faster.
    options = {"strategy": zlib.Z_RLE, "filter": imagecodecs.PNG.FILTER.UP}
    content = bytes(imagecodecs.png_encode(np.ascontiguousarray(array), **options))
    return with_chunks(content, chunks)


def encode_palette(labels: Ints, metadata: Metadata, colours: Colours) -> bytes:
    """Encode labels. If they fit in 8 bits, their colours are stored as a palette."""
    if labels.itemsize > 2:
        raise ValueError("a PNG holds labels up to 65,535; write to .tif or .npy")
    if labels.itemsize == 2:
        return encode_png(labels, metadata)
    image, buffer = Image.fromarray(labels), io.BytesIO()
    image.putpalette([part for label in range(256) for part in colours.get(label, (0, 0, 0))])
    image.save(buffer, "PNG", dpi=metadata.dpi)
    return buffer.getvalue()


def with_chunks(content: bytes, chunks: list[bytes]) -> bytes:
    """Add chunks to a PNG. Each must start with its four-letter type."""
    packed = [(len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks]
    return content[:_HEADER_LENGTH] + b"".join(packed) + content[_HEADER_LENGTH:]
