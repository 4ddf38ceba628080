"""The `track` command."""

import json
import math
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._app.output_folder import track_outputs
from .._core.kwargs import pick_options
from .._core.warn import collect_warnings
from .._io.video import video_writer
from .._jobs.track import track
from .._pipeline.options import TrackOptions
from .._render.overlays import certificate
from .._results.track import Track


def run_track(arguments: Namespace) -> int:
    if isinstance(arguments.overlay, Path):
        video_writer.check(arguments.overlay, has_alpha=False)
    out, cutout = track_outputs(vars(arguments))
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


def _json_record(result: Track, number: int) -> dict[str, object]:
    time = float(result.timestamps[number])
    figures = "ratio", "energy", "lower_bound", "confidence"
    record: dict[str, object] = {"frame": number, "time": None if math.isnan(time) else time}
    return record | {name: float(getattr(result, name)[number]) for name in figures}
