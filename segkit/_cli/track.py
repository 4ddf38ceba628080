"""The `track` command."""

import json
import math
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._core.kwargs import pick_options
from .._core.warn import collect_warnings
from .._io import filenames
from .._io.video import video_writer
from .._jobs.track import track
from .._pipeline.options import TrackOptions
from .._render.overlays import certificate
from .._results.track import Track


def run_track(arguments: Namespace) -> int:
    out, cutout = _outputs(arguments)
    given: Any = pick_options(TrackOptions, vars(arguments)) | {"out": out, "cutout": cutout}
    given |= {"corrections": dict(arguments.correct or ()), "progress": not arguments.quiet}
    with collect_warnings() as caught:
        try:
            result = track(arguments.clip, arguments.mask, **given)
        finally:
            for warning in dict.fromkeys(caught):
                print(f"segkit: warning: {warning}", file=sys.stderr)
    if arguments.json:
        for number in range(len(result)):
            print(json.dumps(_json_record(result, number)))
    elif not arguments.quiet:
        written = ", ".join(map(str, filter(None, [*out, cutout])))
        worst, proof = result.confidence.argmin(), certificate(result.ratio.max(), 1)
        print(f"wrote {written}; {len(result)} frames, each with its {proof}")
        print(f"least confident: frame {worst}, at {result.confidence[worst]:.2f}")
    return 1 if result.stopped else 0


def _outputs(arguments: Namespace) -> tuple[list[Path | str], Path | None]:
    """Name the outputs. By default a video is named after the input, in the output's folder."""
    out: list[Path | str] = [*(arguments.output or ())]
    name = os.path.basename(os.path.abspath(arguments.clip))
    if not (out or arguments.overlay or arguments.cutout):
        out.append(f"{name}.labels/")
    first = Path(out[0] if out else "")
    is_file = filenames.is_file_name(str(first)) or first.suffix == ".zarr"
    base, cutout = (first.parent if is_file else first) / name, arguments.cutout
    if arguments.overlay is True:
        out.append(filenames.output(base, "overlay", ".mp4"))
    elif arguments.overlay:
        video_writer.check(arguments.overlay, has_alpha=False)
        out.append(arguments.overlay)
    if cutout is True:
        cutout = filenames.output(base, "cutout", ".mp4" if arguments.background else ".mov")
    return out, cutout


def _json_record(result: Track, number: int) -> dict[str, object]:
    time = float(result.timestamps[number])
    figures = "ratio", "energy", "lower_bound", "confidence"
    record: dict[str, object] = {"frame": number, "time": None if math.isnan(time) else time}
    return record | {name: float(getattr(result, name)[number]) for name in figures}
