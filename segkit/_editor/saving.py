"""Which files a save writes: all that a batch made of the image, with the options that it had."""

from pathlib import Path
from typing import Any, NamedTuple

from .._io import names
from .._io.formats import JPEG_SUFFIXES
from .._io.notes import note_of_mask
from .drawing import Drawing


class Renewal(NamedTuple):
    kinds: dict[Path, str]
    note: dict[str, Any]
    # JPEG cut-outs whose background no note tells.
    stale: list[Path]


def renewal_of(drawing: Drawing, with_cutout: bool) -> Renewal:
    base = drawing.base
    kinds, cutouts = names.products(base), cutouts_of(base)
    if with_cutout and "cutout" not in kinds.values():
        kinds = {names.output(base, "cutout"): "cutout"} | kinds
    if "mask" not in kinds.values():
        kinds[names.output(base, "mask")] = "mask"
    stale = [
        path
        for path, kind in kinds.items()
        if kind == "cutout" and path.suffix in JPEG_SUFFIXES and path.suffix not in cutouts
    ]
    note = {"recipe": drawing.recipe, "cutouts": cutouts}
    return Renewal({path: kinds[path] for path in kinds if path not in stale}, note, stale)


def cutouts_of(base: Path) -> dict[str, Any]:
    return dict(note_of_mask(base).get("cutouts", {}))
