"""Notes: JSON inside a PNG or TIFF that records how segkit made the file."""

import io
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import filenames
from .formats import format_in, format_of

_KEY = "segkit"


def with_note(content: bytes, note: dict[str, Any]) -> bytes:
    """Add a note to the bytes of a PNG or TIFF. Any other format is returned unchanged."""
    text, kind = json.dumps(note), format_in(content[:8])
    if kind == "PNG":
        from .images.png import with_chunks  # It is slow to import, and a reader does not need it.

        return with_chunks(content, [f"tEXt{_KEY}\0{text}".encode()])
    if kind == "TIFF":
        import tifffile

        with tifffile.TiffFile(buffer := io.BytesIO(content)) as tiff:
            tiff.pages.first.tags["Software"].overwrite(f"{_KEY} {text}")
        return buffer.getvalue()
    return content


def note_of_mask(base: Path) -> dict[str, Any]:
    """Read the note of the newest mask that is saved under a name."""
    return next(map(note_of, filenames.saved(base, "mask")), {})


def note_of(path: Path) -> dict[str, Any]:
    """Read a file's note without its pixels. It is empty if there is none that can be read."""
    import tifffile
    from PIL.PngImagePlugin import PngImageFile

    with suppress(OSError, ValueError, SyntaxError, LookupError):
        if (kind := format_of(path)) == "PNG":
            with PngImageFile(path) as image:
                return dict(json.loads(image.info[_KEY]))
        if kind == "TIFF":
            with tifffile.TiffFile(path) as tiff:
                return dict(json.loads(tiff.pages.first.software.removeprefix(_KEY)))
    return {}
