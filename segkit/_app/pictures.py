"""Background pictures of saved cut-outs.

A cut-out may be published, so its note has only the hash of the picture. A hidden file beside it
says where that picture is, so that the editor can make the cut-out again.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._io.digests import digest_of
from .._io.provenance import HIDDEN


def recorded(cutout: Mapping[str, Any]) -> dict[str, Any]:
    """Return a cut-out's options as its note holds them."""
    if isinstance(picture := cutout.get("background"), Path):
        return {**cutout, "background": {"picture": digest_of(picture)}}
    return dict(cutout)


def remember(cutout: Mapping[str, Any], folder: Path) -> None:
    """Record where the picture of a cut-out in this folder is, if it has one."""
    from .._io.write import write  # It is slow to import.

    if isinstance(picture := cutout.get("background"), Path):
        with suppress(ValueError):  # On another drive.
            picture = Path(os.path.relpath(picture, folder))
        link, content = _link(folder, digest_of(cutout["background"])), os.fsencode(picture)
        if not link.is_file() or link.read_bytes() != content:
            write(link, content)


def restored(cutout: Mapping[str, Any], folder: Path) -> dict[str, Any] | None:
    """Undo `recorded`. Return None if the picture has gone or has changed."""
    if not isinstance(background := cutout.get("background"), dict):
        return dict(cutout)
    with suppress(OSError, KeyError):
        name = os.fsdecode(_link(folder, background["picture"]).read_bytes())
        if digest_of(picture := Path(os.path.abspath(folder / name))) == background["picture"]:
            return {**cutout, "background": picture}
    return None


def _link(folder: Path, digest: str) -> Path:
    return folder / HIDDEN / f"{digest}.picture"
