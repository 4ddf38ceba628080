"""Keep two runs from writing the same file. Runs that write different files may share a folder.

A run lists its outputs in a hidden file, and holds a lock while it lives. The system releases that
lock when a run is killed, so nothing has to be removed by hand.
"""

import errno
import json
import os
import random
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from filelock import FileLock, Timeout

from .temporary import remove_abandoned

# Two runs that start together both step back. This is how long they go on trying.
_RETRY_SECONDS = 0.5


@contextmanager
def claimed(
    folder: Path, paths: Iterable[Path], patience: float = _RETRY_SECONDS
) -> Iterator[None]:
    """Reserve outputs below a folder. Raise if another run has one for `patience` seconds."""
    # A Zarr store would take the hidden files for its members.
    place = outside_stores(folder / "_").parent
    names = {*map(os.path.abspath, paths)}
    # Another run may have an output folder above or below this one.
    folders = {
        above for name in {*map(os.path.dirname, names)} for above in Path(name, "_").parents
    }
    folders |= {Path(os.path.abspath(place))}
    new_folders = [*takewhile(lambda one: not one.exists(), [place, *place.parents])]
    deadline = time.monotonic() + patience
    try:
        while True:
            with _listed(place, names) as own:
                if not (taken := names & _claimed_by_others(folders, own)):
                    remove_abandoned(place)
                    yield
                    return
            if time.monotonic() > deadline:
                raise BlockingIOError(
                    f"another run of segkit is writing {min(taken)}; "
                    "wait until it ends, or choose another output"
                )
            time.sleep(random.uniform(0.01, 0.1))
    finally:
        with suppress(OSError):  # They stay if anything was written.
            for one in new_folders:
                one.rmdir()


def outside_stores(path: Path) -> Path:
    """Return the outermost Zarr store that holds a path, or else the path itself."""
    return [path, *(one for one in path.parents if one.suffix == ".zarr")][-1]


def check_writable(path: Path) -> None:
    """Raise now if a file could not be written later."""
    folder = next(one for one in path.absolute().parents if os.path.exists(one))
    if not folder.is_dir():
        raise ValueError(f"cannot write {path}, as {folder} is a file; choose another folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(
            f"cannot write {path}, as {folder} is read-only; choose another folder"
        )


@contextmanager
def _listed(folder: Path, names: set[str]) -> Iterator[Path]:
    claim = folder / f".segkit-{secrets.token_hex(8)}.claim"
    with ExitStack() as stack:
        stack.callback(_remove, claim)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(claim.with_suffix(".lock")))
            claim.write_text(json.dumps([os.path.relpath(name, folder) for name in names]))
        except NotImplementedError:  # The file system has no locks.
            pass
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOTSUP):
                fix = f"{error.strerror}; choose another folder"
                raise OSError(error.errno, fix, str(folder)) from None
        yield claim


def _claimed_by_others(folders: set[Path], own: Path) -> set[str]:
    names: set[str] = set()
    claims = (claim for folder in folders for claim in folder.glob(".segkit-*.claim"))
    for claim in (one for one in claims if one.name != own.name):
        # A list that is still being written is skipped. Its run will see this one.
        with suppress(OSError, ValueError):
            try:
                with FileLock(claim.with_suffix(".lock"), timeout=0):
                    pass
            except Timeout:
                listed = json.loads(claim.read_text())
                names.update(os.path.abspath(claim.parent / name) for name in listed)
            else:
                _remove(claim)
    return names


def _remove(claim: Path) -> None:
    for path in (claim, claim.with_suffix(".lock")):
        with suppress(OSError):
            path.unlink()
