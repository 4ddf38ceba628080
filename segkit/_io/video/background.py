"""Play a second clip behind a cut-out."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.image import ImageData
from ..._core.kwargs import pick_options
from ..._core.warn import warn
from ..formats import MAX_PIXELS, format_of, is_zarr
from ..inputs import ReadOptions
from .animation import is_animation
from .frame_range import TIME_ROUNDING
from .frames import Clip
from .timelapse import of_tiff
from .video_reader import TruncatedVideo


def as_clip(picture: Any) -> Clip | None:
    """Open a video, an animation, or a folder, stack or array of frames. A picture gives None."""
    reading = pick_options(ReadOptions, {})
    if isinstance(picture, str | os.PathLike):
        is_clip = _has_frames(Path(picture), reading)
    elif isinstance(picture, list | tuple):
        is_clip = np.ndim(picture[0]) == 3
    else:
        is_clip = len(getattr(picture, "shape", ())) == 4
    return Clip(picture, reading, None) if is_clip else None


def _has_frames(path: Path, reading: ReadOptions) -> bool:
    if (kind := format_of(path)) == "TIFF":
        # The reader of pictures names the cause, if it is no picture either.
        with suppress(ValueError):
            return len(of_tiff(path, reading)[0].times) > 1
    return is_animation(path, kind, MAX_PIXELS) if kind else not is_zarr(path)


def shown_at(clip: Clip, times: Iterable[float]) -> Iterator[ImageData]:
    """Yield the frame that is shown at each time. Frames that have no times are shown in turn."""
    frames = _looped(clip)
    image, end = next(frames)
    for time in times:
        while end < time + TIME_ROUNDING:
            image, end = next(frames)
        yield image
        if np.isnan(end):
            image, end = next(frames)


def _looped(clip: Clip) -> Iterator[tuple[ImageData, float]]:
    """Yield each frame with the time at which it ends, for ever."""
    end = 0.0
    for loop in count():
        shift = None
        try:
            for image, _, time, duration in clip:
                shift = end - time if shift is None else shift
                end = shift + time + duration if clip.plays_in_real_time else np.nan
                yield image, end
        except TruncatedVideo as error:
            if shift is None:
                raise
            if not loop:
                warn(f"the background {error}; it starts again there")
