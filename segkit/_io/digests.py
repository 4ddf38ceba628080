"""Short hashes that tell whether a file, or anything else, has changed."""

import hashlib
import json
import os
import re
from functools import lru_cache
from pathlib import Path

from .filenames import is_output
from .formats import is_zarr

_LENGTH = 32
_CACHED_BYTES = 2**20


def digest(*parts: object) -> str:
    """Hash bytes, and anything that JSON can hold."""
    hashed = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes) else json.dumps(part, sort_keys=True).encode()
        hashed.update(len(content).to_bytes(8))
        hashed.update(content)
    return hashed.hexdigest()[:_LENGTH]


def digest_of_content(path: Path) -> str:
    """Return ``digest(path.read_bytes())``, without holding the file in memory."""
    start = hashlib.sha256(path.stat().st_size.to_bytes(8))
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: start).hexdigest()[:_LENGTH]


def digest_of(path: Path) -> str:
    """Hash what a file or a folder holds, so that a copy has the same hash.

    A Zarr store may be too large to read, so the sizes and times of its files stand for it.
    """
    if is_zarr(path):
        # OME-Zarr keeps masks under labels/, and they are not part of the image.
        members = (one for one in path.iterdir() if one.name != "labels")
        files = (file for one in members for file in [one, *one.rglob("*")] if file.is_file())
        found = ((file.relative_to(path).as_posix(), file.stat()) for file in files)
        return digest(sorted((name, stat.st_size, stat.st_mtime_ns) for name, stat in found))
    if path.is_dir():
        files = (one for one in sorted(path.iterdir()) if one.is_file() and _is_input(one))
        return digest([(one.name, digest_of(one)) for one in files])
    if path.suffix.lower() == ".nhdr":  # Its values are in another file.
        names = re.findall(rb"^data ?file: *(.+?)\s*$", path.read_bytes(), re.MULTILINE)
        data = filter(os.path.isfile, (path.parent / os.fsdecode(name) for name in names))
        return digest(*map(_digest_of_file, [path, *data]))
    if (status := path.stat()).st_size < _CACHED_BYTES:
        return _digest_of_file(path)
    return _cached_digest(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(64)
def _cached_digest(path: Path, *status: int) -> str:
    """A model's weights are hashed once, and not again for each image."""
    return _digest_of_file(path)


def _digest_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_LENGTH]


def _is_input(path: Path) -> bool:
    return not path.name.startswith(".") and not is_output(path)
