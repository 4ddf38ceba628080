"""Pair images with the masks or strokes that a folder holds for them."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..._core.warn import warn
from .. import filenames, folders


def paired(images: Sequence[Path], folder: Path, kind: str, recursive: bool) -> dict[Path, Path]:
    """Match by name. Of a batch's own masks, prefer those that were saved in the editor."""
    if folder.is_file() and len(images) == 1:
        return {images[0]: folder}
    if not folder.is_dir():
        raise ValueError(f"{folder} is no folder; give the one that holds the {kind}")
    root = Path(os.path.commonpath([os.path.dirname(os.path.abspath(one)) for one in images]))
    named_as = "seeds" if kind == "seeds" else "probability"
    matches = folders.prompt_matcher(folder, named_as, root, recursive)
    pairs = {}
    for image in images:
        if len(found := matches(image)) > 1:
            raise ValueError(f"{found[0]} and {found[1]} could both be its {kind}; remove one")
        if found:
            pairs[image] = found[0]
    if not pairs:
        raise ValueError(f"{folder} has no {kind} for these images; name them as the images are")
    checked = {image: mask for image, mask in pairs.items() if not _is_unchecked(mask)}
    if not checked:
        warn(f"learning from all the masks in {folder}, as none was saved in the editor")
    return checked or pairs


def _is_unchecked(mask: Path) -> bool:
    name, _, kind = filenames.split(mask)[0].rpartition(".")
    return bool(name) and kind == "mask" and not filenames.saved(mask.with_name(name), "seeds")
