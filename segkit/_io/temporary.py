"""Name temporary files after the process that writes them, and remove those of dead processes."""

import os
import re
import secrets
import shutil
import socket
import time
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

_HOST = f"{zlib.crc32(socket.gethostname().encode()):08x}"
_NAME = re.compile(r"\.segkit-(?:(?P<host>[0-9a-f]{8})-(?P<pid>\d{1,9})-)?[0-9a-f]+\.tmp")
# A process on another machine cannot be checked. Its file is removed once it is this old.
_ABANDONED_SECONDS = 24 * 3600


def temporary_beside(path: Path) -> Path:
    """Make the folder of `path`, and return an unused hidden name in it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned_once(path.parent.absolute())
    return path.with_name(f".segkit-{_HOST}-{os.getpid()}-{secrets.token_hex(6)}.tmp")


def remove_abandoned(folder: Path) -> None:
    """Remove the temporary files and folders that killed runs have left."""
    for path in folder.glob(".segkit-*.tmp"):
        with suppress(OSError):
            if _is_abandoned(path):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


_remove_abandoned_once = cache(remove_abandoned)


def _is_abandoned(path: Path) -> bool:
    if not (match := _NAME.fullmatch(path.name)):
        return False
    if match["host"] != _HOST:
        return time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
    try:
        return bool(psutil.Process(int(match["pid"])).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)
