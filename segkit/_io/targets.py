"""Where one output goes: to a path, to an open file or to the standard output."""

import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TypeAlias, cast

from . import filenames
from .filenames import is_standard_stream
from .formats import FORMATS
from .write import Content, pieces_of, write

Target: TypeAlias = os.PathLike[str] | str | IO[bytes]


def is_stream(target: Target) -> bool:
    """Tell an open file or the standard output from a path. Refuse anything else."""
    if isinstance(target, str | os.PathLike):
        return is_standard_stream(target)
    if isinstance(target, io.TextIOBase):
        raise TypeError("the file is open as text; open it with mode 'wb'")
    if not hasattr(target, "write"):
        raise TypeError(f"give a path or a binary file to write to, not {type(target).__name__}")
    return True


def suffix_of(target: Target, file_format: str | None, kind: str) -> str:
    """Return the suffix of the format in which to write this kind of output."""
    chosen = chosen_suffix(target, file_format, filenames.writable_suffixes(kind))
    return chosen or filenames.writable_suffix(Path(cast(str, target)), kind)


def chosen_suffix(target: Target, file_format: str | None, allowed: Sequence[str]) -> str | None:
    """Check a suffix, with or without its dot, or a format's name. With None, a path decides."""
    if not is_stream(target) and file_format is None:
        return None
    if file_format is None and is_standard_stream(target):
        return ".png" if ".png" in allowed else allowed[0]
    if not (
        file_format := file_format or filenames.split(Path(str(getattr(target, "name", ""))))[1]
    ):
        raise ValueError(f'an open file needs a format, such as format="{allowed[0][1:]}"')
    key = str(file_format).lower().lstrip(".")
    named = {name.lower(): row.suffixes[0] for name, row in FORMATS.items()}
    if (suffix := named.get(key, f".{key}")) not in allowed:
        listed = ", ".join(one[1:] for one in allowed)
        raise ValueError(f"format must be one of {listed}, not {file_format!r}")
    if suffix == ".zarr" and is_stream(target):
        raise ValueError("a Zarr store is a folder; give it a path, or use another format")
    return suffix


def write_to(target: Target, content: Content) -> None:
    """Write a path atomically. An open file is written at its position, and stays open."""
    if is_standard_stream(target):
        sys.stdout.flush()
        sys.stdout.buffer.writelines(pieces_of(content))
        sys.stdout.buffer.flush()
    elif isinstance(target, str | os.PathLike):
        write(Path(target), content)
    else:
        for rest in pieces_of(content):
            # An unbuffered file may take only a part.
            while (count := target.write(rest)) is not None and count < len(rest):
                rest = rest[count:]
