"""Choose the images that a folder's COCO file and table cover."""

import os
from pathlib import Path
from typing import Any

from ..._core.warn import warn
from ..._io.provenance import note_of
from .plan import PARTS
from .task import ImageTask


def parts_to_merge(
    tasks: list[ImageTask], failed: list[Path], options: dict[str, Any]
) -> set[Path]:
    """List the parts of this run's finished images, and those that other runs have written."""
    folder, unfinished = Path(options["output"]), set(failed)
    own = {task.outputs["part"]: task.image for task in tasks}
    parts = {path for path in own if own[path] not in unfinished and os.path.exists(path)}
    is_whole_folder, unknown = any(image.is_dir() for image in options["images"]), []
    for path in sorted({*(folder / PARTS).rglob("*.part")} - own.keys()):
        if (name := note_of(path).get("image")) is None and is_whole_folder:
            unknown.append(path.stem)  # Earlier releases did not record the image.
        elif name is None or not _was_removed(
            folder / path.parent.relative_to(folder / PARTS) / name
        ):
            parts.add(path)
    if unknown:
        warn(
            f"the table leaves out {len(unknown)} images of earlier runs, such as {unknown[0]}; "
            "to include them, run their folder again"
        )
    return parts


def _was_removed(image: Path) -> bool:
    """An image whose whole folder has gone may only have been moved, so it still counts."""
    image = Path(os.path.normpath(image))
    return image.parent.is_dir() and not image.exists()
