"""Read a video's frames upright, each with its time, through PyAV."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import import_extra
from ..._core.image import Window
from ..._core.warn import warn
from ..decoded import ReadRequest, readable_errors
from .packets import JOINABLE, Packets, with_last
from .pixels import FrameConverter

# The default number of frames per second.
DEFAULT_RATE = 25
# In seconds. Times that are closer than this differ only by rounding.
_SAME_TIME = 1e-7
# FFmpeg opens these as videos, but they are text, or lists of other files or addresses.
_NOT_VIDEOS = {"tty", "hls", "dash", "concat", "sdp", "image2"}
# FFmpeg's own decoders of these codecs leave out the alpha.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}


class TruncatedVideo(ValueError):
    """A video or an animation is cut short. The frames that were read are valid."""

    @classmethod
    def after(cls, name: object, count: int, end: float, cause: str) -> "TruncatedVideo":
        time = f", at {end:.2f} s" if np.isfinite(end) else ""
        return cls(f"{name} breaks off after {count} frames{time} ({cause})")


class VideoFrame(NamedTuple):
    """A decoded frame, with its time and its duration in seconds."""

    # Returns the pixels, and their width divided by their height. Skipping a frame saves that work.
    read: Callable[[], tuple[Array, float]]
    time: float
    duration: float
    display: Window | None


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """Yield a container and its video stream."""
    av = import_extra("video", "av")
    try:
        # Titles may be in any code page.
        options = {"protocol_whitelist": "file"}
        file = av.open(f"file:{path.absolute()}", options=options, metadata_errors="replace")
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
    with opened(path) as (file, stream):
        seconds = (file.duration or 0) / import_extra("video", "av").time_base
        if end := declared_end(stream):
            seconds = end - (stream.start_time or 0) * stream.time_base
        return stream.frames or max(round(seconds * (stream.average_rate or 0)), 0) or None


def frames_of(path: Path) -> Iterator[VideoFrame]:
    """Yield the frames. If the video is cut short, raise `TruncatedVideo` after the whole ones."""
    av, count, time, end = import_extra("video", "av"), 0, -np.inf, 0.0
    with opened(path) as (file, stream):
        step, width = 1 / (stream.guessed_rate or DEFAULT_RATE), stream.sample_aspect_ratio or 1
        converter = None
        try:
            for frame in _decoded(path, file, stream):
                # AVI gives only the times of decoding, and some containers give none.
                stamp = frame.dts if file.format.name == "avi" else frame.pts
                own = -np.inf if stamp is None else float(stamp * stream.time_base)
                time = own if own > time + _SAME_TIME else time + step if count else 0.0
                duration = float((frame.duration or 0) * stream.time_base or step)
                converter, end = converter or FrameConverter(frame), max(end, time + duration)
                read = partial(converter.convert, frame, float(width))
                yield VideoFrame(read, time, duration, converter.display)
                count += 1
        except av.FFmpegError as error:
            cause = error.strerror
        else:
            if count and not _ends_early(path, stream, end, 2 * step):
                return
            cause = "the rest is missing"
        raise TruncatedVideo.after(path, count, end, cause)


def declared_end(stream: Any) -> float | None:
    """Return the end in seconds that the header gives this very stream. Matroska has a tag."""
    if stream.container.format.name == "avi":
        # FFmpeg shortens the duration of a truncated AVI, but not the count.
        return float(stream.frames * stream.time_base)
    if stream.duration and "mp4" in stream.container.format.name:
        return float((stream.duration + (stream.start_time or 0)) * stream.time_base)
    parts = re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", ""))
    return parts and 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3])


def _decoded(path: Path, file: Any, stream: Any) -> Iterator[Any]:
    """Continue after damage, as a player does. Raise if the damage is at the end."""
    av, decoder = import_extra("video", "av"), stream.codec_context
    tags = {name.lower(): value for name, value in stream.metadata.items()}
    if tags.get("alpha_mode") == "1" and decoder.name in _ALPHA_DECODERS:
        decoder = av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
    count, has_failed, has_warned = 0, False, False
    for packet, is_last in with_last(Packets(file, stream)):
        # The decoder would fill in a truncated packet with invented pixels.
        is_cut = is_last and (packet.is_corrupt or _ends_within_a_packet(path, file))
        # A recording may start between two key frames, which is no damage.
        follows_damage = has_failed and count > 0
        try:
            frames, has_failed = [] if is_cut else decoder.decode(packet), is_cut
        except av.InvalidDataError:
            frames, has_failed = [], True
        for frame in frames + (decoder.decode(None) if is_last else []):
            if frame.is_corrupt and is_last:
                has_failed = True
                break
            if (frame.is_corrupt or follows_damage) and not has_warned:
                warn(f"{path} is damaged near frame {count}; check the labels from there on")
                has_warned = True
            yield frame
            count += 1
    if has_failed:
        raise av.InvalidDataError(1, "a frame is cut short")


def _ends_within_a_packet(path: Path, file: Any) -> bool:
    """Look for the G that starts a transport packet. Check the last two, as data has Gs too."""
    if file.format.name != "mpegts" or file.size < 408:
        return False
    with path.open("rb") as content:
        content.seek(-408, os.SEEK_END)
        tail = content.read()
    # A packet has 188 bytes. M2TS puts 4 more before it, and DVB 16 after it.
    starts = (-188, -376), (-188, -380), (-204, -408)
    return not any(tail[last] == tail[before] == ord("G") for last, before in starts)


def _ends_early(path: Path, stream: Any, end: float, tolerance: float) -> bool:
    """Compare the end of the last frame with the length in the header, if there is one."""
    av, container = import_extra("video", "av"), stream.container.format
    if declared := declared_end(stream):
        return end + tolerance < declared
    # FFmpeg only estimates the length of these.
    if container.name in JOINABLE or container.flags & av.format.Flags.no_timestamps.value:
        return False
    # The length of a file is that of its longest stream, which may be the sound.
    declared = (stream.container.duration or 0) / av.time_base
    if end + tolerance < declared:
        with opened(path) as (file, _), suppress(av.FFmpegError):
            for packet in file.demux():
                if packet.pts is not None:
                    end = max(end, (packet.pts + (packet.duration or 0)) * packet.time_base)
    return bool(end + tolerance < declared)
