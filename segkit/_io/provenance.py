"""Notes: JSON that records how segkit made a file.

A note is stored inside the file if its format has a place for text. Otherwise it is stored in a
hidden folder beside the file, with a hash of the file that it describes.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

from .._core.errors import import_extra
from .digests import digest_of_content
from .filenames import split
from .formats import HEAD, format_in, format_of, is_zarr
from .text_fields import KEY, TEXT_FIELDS

Note = dict[str, Any]

# The hidden folder of notes, of a batch's parts and of tracked frames.
HIDDEN = ".segkit"
_ZARR_KEY = "segkit_note"


def with_note(content: bytes, note: Note) -> bytes:
    """Add a note to the bytes of a file. A format with no place for it is returned unchanged."""
    field = TEXT_FIELDS.get(format_in(content[:HEAD]) or "")
    return field.embed(content, json.dumps(note)) if field else content


def write_with_note(path: Path, content: bytes | Iterator[bytes], note: Note) -> None:
    """Write a file and its note. If that is interrupted, the file on disk keeps its own note."""
    # It is slow to import, and a reader does not need it.
    from .write import pieces_of, replacing, write

    pieces = iter(pieces_of(content))
    if split(path)[1] == ".part":
        head = b'{"%s": %s, ' % (KEY.encode(), json.dumps(note).encode())
        return write(path, chain([head, next(pieces)[1:]], pieces))
    if isinstance(content, bytes) and (noted := with_note(content, note)) is not content:
        return write(path, noted)
    with replacing(path) as temporary:
        with temporary.open("wb") as file:
            file.writelines(pieces)
        former = {digest_of_content(path): note_of(path)} if path.is_file() else {}
        write(_sidecar_of(path), json.dumps(former | {digest_of_content(temporary): note}).encode())


def add_note_to_store(path: Path, note: Note) -> None:
    import_extra("zarr").open(path, mode="r+").attrs[_ZARR_KEY] = note


def note_of(path: Path) -> Note:
    """Read a file's note without its pixels. It is empty if there is none that can be read."""
    with suppress(OSError, ValueError, SyntaxError, LookupError, TypeError, EOFError, ImportError):
        if is_zarr(path):
            return dict(import_extra("zarr").open(path, mode="r").attrs[_ZARR_KEY])
        if split(path)[1] == ".part":
            with path.open("rb") as file:
                return dict(json.loads(file.readline())[KEY])
        if (field := TEXT_FIELDS.get(format_of(path) or "")) and (text := field.read(path)):
            return dict(json.loads(text))
        return dict(json.loads(_sidecar_of(path).read_bytes())[digest_of_content(path)])
    return {}


def _sidecar_of(path: Path) -> Path:
    return path.parent / HIDDEN / f"{path.name}.note"
