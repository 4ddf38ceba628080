"""Store one line of ASCII text in an encoded file, where other programs ignore it."""

import gzip
import io
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import import_extra

KEY = "segkit"
_PREFIX = f"{KEY} "
_JPEG_LONGEST_SEGMENT = 65535


class TextField(NamedTuple):
    # Returns the same bytes if the text does not fit.
    embed: Callable[[bytes, str], bytes]
    read: Callable[[Path], str | None]


def _in_png(content: bytes, text: str) -> bytes:
    from .images.png import with_chunks  # It is slow to import, and a reader does not need it.

    return with_chunks(content, [f"tEXt{KEY}\0{text}".encode()])


def _of_png(path: Path) -> str | None:
    from PIL.PngImagePlugin import PngImageFile

    with PngImageFile(path) as image:
        return image.info.get(KEY)


def _in_tiff(content: bytes, text: str) -> bytes:
    import tifffile

    with tifffile.TiffFile(buffer := io.BytesIO(content)) as tiff:
        tiff.pages.first.tags["Software"].overwrite(_PREFIX + text)
    return buffer.getvalue()


def _of_tiff(path: Path) -> str:
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.software.removeprefix(_PREFIX)


def _in_jpeg(content: bytes, text: str) -> bytes:
    """Add a comment after the application segments, which must come first."""
    comment, start = (_PREFIX + text).encode(), 2
    if (length := len(comment) + 2) > _JPEG_LONGEST_SEGMENT:
        return content
    while 0xE0 <= content[start + 1] <= 0xEF:
        start += 2 + int.from_bytes(content[start + 2 : start + 4])
    return content[:start] + b"\xff\xfe" + length.to_bytes(2) + comment + content[start:]


def _of_jpeg(path: Path) -> str:
    from PIL.JpegImagePlugin import JpegImageFile

    with JpegImageFile(path) as image:
        return bytes(image.info.get("comment", b"")).decode().removeprefix(_PREFIX)


def _in_npy(content: bytes, text: str) -> bytes:
    """Add a second array. ``numpy.load`` reads only the first."""
    np.save(buffer := io.BytesIO(), np.array(text.encode()))
    return content + buffer.getvalue()


def _of_npy(path: Path) -> str:
    first = np.load(path, mmap_mode="r")
    with path.open("rb") as file:
        file.seek(first.offset + first.nbytes)
        return bytes(np.load(file)).decode()


def _in_nifti(content: bytes, text: str) -> bytes:
    """Add a comment as an extension of the header."""
    nibabel, is_zipped = import_extra("medical", "nibabel"), content.startswith(b"\x1f\x8b")
    plain = gzip.decompress(content) if is_zipped else content
    is_second = plain[4:7] == b"n+2"
    image = (nibabel.Nifti2Image if is_second else nibabel.Nifti1Image).from_bytes(plain)
    comment = nibabel.nifti1.Nifti1Extension("comment", (_PREFIX + text).encode())
    image.header.extensions.append(comment)
    noted: bytes = image.to_bytes()
    return gzip.compress(noted, 6, mtime=0) if is_zipped else noted


def _of_nifti(path: Path) -> str | None:
    nibabel: Any = import_extra("medical", "nibabel")
    try:
        extensions = nibabel.load(path).header.extensions
    except Exception:  # nibabel has errors of its own for a damaged file.
        return None
    return bytes(extensions[-1].get_content()).decode().removeprefix(_PREFIX)


def _in_nrrd(content: bytes, text: str) -> bytes:
    magic, _, rest = content.partition(b"\n")
    return b"\n".join([magic, f"# {_PREFIX}{text}".encode(), rest])


def _of_nrrd(path: Path) -> str | None:
    start = f"# {_PREFIX}".encode()
    with path.open("rb") as file:
        header = takewhile(bytes.strip, file)
        return next(
            (line[len(start) :].decode() for line in header if line.startswith(start)), None
        )


# By the names in `FORMATS`.
TEXT_FIELDS = {
    "PNG": TextField(_in_png, _of_png),
    "TIFF": TextField(_in_tiff, _of_tiff),
    "JPEG": TextField(_in_jpeg, _of_jpeg),
    "NPY": TextField(_in_npy, _of_npy),
    "NIfTI": TextField(_in_nifti, _of_nifti),
    "NRRD": TextField(_in_nrrd, _of_nrrd),
}
