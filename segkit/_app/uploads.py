"""Check the bytes of an uploaded image before any pixel is decoded."""

import io
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from .._io.decoded import ReadRequest, UnsupportedFile, readable_errors
from .._io.formats import FORMATS, HEAD, format_in
from .limits import Limits, TooLarge

# NRRD is left out. Its header can name any other file, and does not bound what its data expands to.
_ACCEPTED = [name for name, row in FORMATS.items() if "read" in row.functions and name != "NRRD"]
# This transfer syntax compresses the header too, so the size is unknown until all is expanded.
_DEFLATED_DICOM = b"1.2.840.10008.1.2.1.99"
# Four channels of 32 bits. An image with more must have fewer pixels.
_BYTES_PER_PIXEL = 16


class _Size(Exception):
    """Carries the number of pixels, and the bytes of each, out of a reader."""


class _HeaderOnly(ReadRequest):
    """Stops a reader where it would start to decode."""

    def check_size(self, pixels: int, pixel_bytes: int) -> None:
        raise _Size(pixels, pixel_bytes)


def check_upload(
    content: bytes, limits: Limits, name: str = "the file", reading: Mapping[str, Any] = {}
) -> str:
    """Check an image's size, format and pixel count, and return the name of its format.

    An image that passes names no other file, so it is also safe to save and to read by its path.
    Its pixels may still be damaged. Raises `TooLarge`, or another ValueError.
    """
    limits.check_bytes(len(content), name)
    if not content:
        raise ValueError(f"{name} is empty; send the bytes of an image")
    if (kind := format_in(content[:HEAD])) is None or kind not in _ACCEPTED:
        what = (
            f"is {kind}, which cannot be uploaded" if kind else "is not an image that segkit reads"
        )
        raise ValueError(f"{name} {what}; convert it to one of {', '.join(sorted(_ACCEPTED))}")
    choices = {
        key: reading[key] for key in ("series", "time_point", "channel_axis") if key in reading
    }
    pixels = pixel_bytes = 0
    with readable_errors(name):
        if kind == "TIFF" and _names_other_files(content):
            raise UnsupportedFile("is one of a set of files; save the image as a single TIFF")
        if kind == "DICOM" and _DEFLATED_DICOM in content:
            raise UnsupportedFile("is a deflated DICOM file; save it with another transfer syntax")
        try:
            FORMATS[kind].load("read")(io.BytesIO(content), _HeaderOnly(**choices))
        except _Size as size:
            pixels, pixel_bytes = size.args
    limits.check_pixels(pixels, name)
    if pixels * pixel_bytes > limits.pixels * _BYTES_PER_PIXEL:
        raise TooLarge(f"{name} has too many channels for its size; send fewer, or shrink it")
    return kind


def _names_other_files(content: bytes) -> bool:
    """Say whether tifffile would open other files for the planes of this one."""
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as tiff:
        if tiff.is_mmstack or tiff.is_ndtiff:
            return True
        if not (text := tiff.ome_metadata):
            return False
    root = ElementTree.fromstring(text)
    planes = [element for element in root.iter() if element.tag.endswith("UUID")]
    return any(not plane.text or plane.text != root.get("UUID") for plane in planes)
