"""Where one output goes: to a path, to an open file or to the standard output."""

import io
import os
import sys
from pathlib import Path
from typing import IO, TypeAlias

from . import filenames
from .filenames import is_standard_stream
from .formats import FORMATS
from .write import write

Target: TypeAlias = os.PathLike[str] | str | IO[bytes]


def suffix_of(target: Target, file_format: str | None, kind: str) -> str:
    """Return the suffix of the format in which to write. `file_format` overrides the name."""
    is_path = isinstance(target, str | os.PathLike)
    if isinstance(target, io.TextIOBase):
        raise TypeError("the file is open as text; open it with mode 'wb'")
    if not (is_path or hasattr(target, "write")):
        raise TypeError(f"give a path or a binary file to write to, not {type(target).__name__}")
    name = target if is_path else getattr(target, "name", None)
    if file_format is not None:
        suffix = _suffix_for(file_format, kind)
    elif is_standard_stream(target):
        allowed = filenames.writable_suffixes(kind)
        suffix = ".png" if ".png" in allowed else allowed[0]
    elif isinstance(name, str | os.PathLike) and (is_path or Path(name).suffix):
        suffix = filenames.writable_suffix(Path(name), kind)
    else:
        raise ValueError('an open file needs a format, such as format="png"')
    if suffix == ".zarr" and (is_standard_stream(target) or not is_path):
        raise ValueError("a Zarr store is a folder; give it a path, or use another format")
    return suffix


def _suffix_for(file_format: str, kind: str) -> str:
    """Take a suffix, with or without its dot, or the name of a format."""
    key, allowed = str(file_format).lower().lstrip("."), filenames.writable_suffixes(kind)
    named = {name.lower(): row.suffixes[0] for name, row in FORMATS.items()}
    if (suffix := named.get(key, f".{key}")) not in allowed:
        listed = ", ".join(one[1:] for one in allowed)
        raise ValueError(f"format must be one of {listed}, not {file_format!r}")
    return suffix


def write_to(target: Target, content: bytes) -> None:
    """Write a path atomically. An open file is written at its position, and stays open."""
    if is_standard_stream(target):
        sys.stdout.flush()
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    elif isinstance(target, str | os.PathLike):
        write(Path(target), content)
    else:
        rest = content
        # An unbuffered file may take only a part.
        while (count := target.write(rest)) is not None and count < len(rest):
            rest = rest[count:]
