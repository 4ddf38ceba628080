"""Name the outputs of `segkit track`. By default they are named after the input."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._io import filenames
from .._io.claims import check_writable

_PLOT_SUFFIXES = ".png", ".svg", ".pdf"


def track_outputs(options: Mapping[str, Any]) -> tuple[dict[str, Any], Path | None]:
    """Return the keywords `out`, `cutout` and `matte` of `track`, and the file for the lineage."""
    from .._io.video.ctc import TRACK_FILE  # These are slow to import.
    from .._io.video.frames import paths_of
    from .._results.video_outputs import VIDEO_SUFFIXES, check_outside

    name = os.path.basename(os.path.abspath(options["clip"]))
    has_others = any(options[kind] for kind in ("overlay", "cutout", "matte", "ctc"))
    out = [*(options["output"] or ([] if has_others else [f"{name}.labels/"]))]
    first = Path(out[0] if out else "")
    is_file = filenames.is_file_name(str(first)) or first.suffix == ".zarr"
    base = (first.parent if is_file else first) / name

    def named(kind: str, suffix: str) -> Any:
        return filenames.output(base, kind, suffix) if options[kind] is True else options[kind]

    if overlay := named("overlay", ".mp4"):
        out.append(_checked(overlay, VIDEO_SUFFIXES, "a video's"))
    if ctc := named("ctc", ""):
        out.append(Path(ctc, TRACK_FILE))
    if plot := named("lineage", ".png"):
        check_writable(_checked(plot, _PLOT_SUFFIXES, "a plot's"))
        given = map(options.get, ("clip", "mask", "seeds", "background", "objects"))
        inputs = paths_of([*given, dict(options["correct"] or ())])
        if filenames.identity(plot) in map(filenames.identity, inputs):
            raise ValueError(f"{plot} is also an input; choose another name for the plot")
        if plot.suffix.lower() == ".png":
            check_outside(plot, inputs)
    cutout = named("cutout", ".mp4" if options["background"] else ".mov")
    return {"out": out, "cutout": cutout, "matte": named("matte", ".mp4")}, plot


def _checked(path: Path, suffixes: Any, whose: str) -> Path:
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}; end {whose} name in one of {' '.join(suffixes)}")
    return path
