"""Which files a save writes: all that a batch made of the image, with the options that it had."""

from pathlib import Path
from typing import Any, NamedTuple

from ..._core.label_colours import as_rgb
from ..._io import filenames
from ..._io.formats import JPEG_SUFFIXES
from ..._io.provenance import note_of_mask
from .drawing import Drawing


class Renewal(NamedTuple):
    kinds: dict[Path, str]
    note: dict[str, Any]
    # JPEG cut-outs whose background no note tells.
    stale: list[Path]


def renewal_of(drawing: Drawing, with_cutout: bool) -> Renewal:
    base = drawing.base
    kinds, cutouts = filenames.products(base), cutouts_of(base)
    if with_cutout and "cutout" not in kinds.values():
        kinds = {filenames.output(base, "cutout"): "cutout"} | kinds
    if "mask" not in kinds.values():
        kinds[filenames.output(base, "mask")] = "mask"
    stale = [
        path
        for path, kind in kinds.items()
        if kind == "cutout" and path.suffix in JPEG_SUFFIXES and path.suffix not in cutouts
    ]
    note = {"recipe": drawing.recipe, "cutouts": cutouts}
    return Renewal({path: kinds[path] for path in kinds if path not in stale}, note, stale)


def cutouts_of(base: Path) -> dict[str, Any]:
    return dict(note_of_mask(base).get("cutouts", {}))


def backdrop_after(before: tuple[int, ...] | None, base: Path) -> tuple[int, ...] | None:
    """Go round the backgrounds of the saved cut-outs, white, black and none."""
    named = [style["background"] for style in cutouts_of(base).values() if style.get("background")]
    colours = [
        None,
        *dict.fromkeys(as_rgb(one, "background") for one in [*named, "white", "black"]),
    ]
    return colours[(colours.index(before) + 1) % len(colours) if before in colours else 0]
