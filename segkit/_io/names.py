"""What the files that segkit writes are called."""

import re
from collections.abc import Hashable
from pathlib import Path


def output(base: Path, kind: str, suffix: str = ".png") -> Path:
    """Name an output. The image's own suffix stays, so that a.jpg and a.png do not collide."""
    return base.with_name(f"{base.name}.{kind.replace('_', '-')}{suffix}")


def is_output(path: Path) -> bool:
    """Tell whether a file is named as a result or a prompt is, and so is no image to segment."""
    return bool(re.search(r"\.(mask|overlay|cutout|soft-mask|seeds|probability)$", path.stem))


def identity(path: Path) -> Hashable:
    """Identify a file through links, and on file systems that ignore case."""
    if not path.exists():
        return path.resolve()
    status = path.stat()
    return status.st_dev, status.st_ino
