"""Read a video's frames upright, each with its time, through PyAV."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import import_extra
from ..decoded import ReadRequest, readable_errors
from .pixels import upright

# The default number of frames per second.
DEFAULT_RATE = 25
# FFmpeg opens these as videos, but they are text, or lists of other files or addresses.
_NOT_VIDEOS = {"tty", "hls", "dash", "concat", "sdp", "image2"}


class TruncatedVideo(ValueError):
    """A video is shorter than its header says. The frames that were read are valid."""


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """Yield a container and its video stream."""
    av = import_extra("video", "av")
    try:
        file = av.open(f"file:{path.absolute()}", options={"protocol_whitelist": "file"})
    except av.FFmpegError as error:
        raise ValueError(
            f"{path} is no video that can be opened ({error.strerror}). "
            "If it is an MP4 that breaks off before its index, get it again"
        ) from None
    with file:
        still = av.stream.Disposition.attached_pic
        streams = [one for one in file.streams.video if not one.disposition & still]
        if not streams or file.format.name in _NOT_VIDEOS or streams[0].codec_context is None:
            raise ValueError(f"{path} holds no video that can be read; check the name")
        yield file, streams[0]


def check(path: Path, max_pixels: int) -> None:
    with opened(path) as (_, stream), readable_errors(str(path)):
        ReadRequest(max_pixels).check_size(stream.width * stream.height, 3)


def estimate_count(path: Path) -> int | None:
    """Estimate the number of frames."""
    with opened(path) as (_, stream):
        return stream.frames or round((_end_of(stream) or 0) * (stream.average_rate or 0)) or None


def frames_of(path: Path) -> Iterator[tuple[Array, float, float]]:
    """Yield each frame's pixels, its time in seconds, and its pixel aspect ratio."""
    av, count, time, end = import_extra("video", "av"), 0, -np.inf, 0.0
    with opened(path) as (file, stream):
        step, width = 1 / (stream.guessed_rate or DEFAULT_RATE), stream.sample_aspect_ratio or 1
        try:
            for frame in _decoded(file, stream):
                # Some containers give no times, or give them in the order of decoding.
                is_timed = frame.time is not None and frame.time > time
                time = frame.time if is_timed else time + step if count else 0.0
                end = time + ((frame.duration or 0) * stream.time_base or step)
                pixels, is_turned = upright(frame)
                yield pixels, time, float(1 / width if is_turned else width)
                count += 1
        except av.FFmpegError as error:
            cause = error.strerror
        else:
            if count and end + 2 * step >= (_end_of(stream) or 0):
                return
            cause = "the rest is missing"
        raise TruncatedVideo(f"{path} breaks off after {count} frames, at {end:.2f} s ({cause})")


def _decoded(file: Any, stream: Any) -> Iterator[Any]:
    for packet in file.demux(stream):
        # The decoder would fill in a truncated packet with invented pixels.
        if packet.is_corrupt:
            yield from stream.decode(None)
            raise import_extra("video", "av").InvalidDataError(1, "a frame is cut short")
        yield from packet.decode()


def _end_of(stream: Any) -> float | None:
    """Return a stream's declared end in seconds. Matroska stores it in a tag."""
    if stream.duration:
        return float((stream.duration + (stream.start_time or 0)) * stream.time_base)
    parts = re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", ""))
    return parts and 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3])
