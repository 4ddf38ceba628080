"""Write frames as a video, with given timestamps and the audio of another video."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Shape
from ..._core.errors import import_extra
from ..write import replacing
from .audio import Audio, Sound
from .video_reader import DEFAULT_RATE, declared_end, opened


class Codec(NamedTuple):
    name: str
    pixels: str
    options: dict[str, str]
    # Whether PyAV can record the shape of the pixels, in every container that holds this codec.
    has_aspect: bool = True


class VideoFormat(NamedTuple):
    container: str
    opaque: Codec
    transparent: Codec | None
    # The audio encoder, and the audio codecs that are copied without encoding.
    audio: str
    copied_audio: frozenset[str]


class Source(NamedTuple):
    """The video that gives the sound and the time base, and which of its ends are written."""

    path: Path
    has_start: bool
    has_end: bool


# Without B-frames, frames are decoded in time order, even if their times are uneven.
_H264 = Codec("libx264", "yuv420p", {"crf": "17", "preset": "veryfast", "bf": "0"})
_VP9 = Codec("libvpx-vp9", "yuv420p", {"crf": "22", "b": "0", "cpu-used": "4"}, has_aspect=False)
_PRORES = Codec("prores_ks", "yuva444p10le", {"profile": "4444"})
_FFV1 = Codec("ffv1", "bgra", {}, has_aspect=False)
_MPEG, _XIPH = frozenset({"aac", "mp3", "ac3", "alac"}), frozenset({"opus", "vorbis"})
FORMATS = {
    ".mp4": VideoFormat("mp4", _H264, None, "aac", _MPEG),
    ".mov": VideoFormat("mov", _H264, _PRORES, "aac", _MPEG | {"pcm_s16le", "pcm_s24le"}),
    ".mkv": VideoFormat("matroska", _H264, _FFV1, "aac", _MPEG | _XIPH | {"flac"}),
    ".webm": VideoFormat("webm", _VP9, _VP9._replace(pixels="yuva420p"), "libopus", _XIPH),
}
_TICK = Fraction(1, 90_000)
# FFmpeg's numbers for BT.709 and for the limited range.
_BT709, _LIMITED = 1, 1


def check(suffix: str, has_alpha: bool) -> None:
    if has_alpha and FORMATS[suffix].transparent is None:
        raise ValueError(
            "an MP4 has no transparency; give a background, or use .mov, .mkv or .webm"
        )
    import_extra("video", "av")


def usual_gap(times: Sequence[float]) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 1 / DEFAULT_RATE


def write_video(
    path: Path,
    suffix: str,
    views: Iterable[tuple[Array, float]],
    times: Sequence[float],
    aspect: float,
    source: Source | None,
) -> None:
    """Write 8-bit RGB or RGBA views, each given with its duration or NaN. The video starts at 0."""
    av, kind = import_extra("video", "av"), FORMATS[suffix]
    first = next(views := iter(views))
    codec = kind.opaque if first[0].shape[-1] == 3 else kind.transparent
    assert codec is not None
    median_gap = usual_gap(times)
    with replacing(path) as temporary, ExitStack() as stack:
        # With the index first, a browser can play the file while it loads.
        options = {"movflags": "faststart"} if kind.container in ("mp4", "mov") else {}
        file = stack.enter_context(av.open(str(temporary.absolute()), "w", kind.container, options))
        video = stack.enter_context(opened(source.path))[1] if source else None
        tick = video.time_base / max(round(1000 * video.time_base), 1) if video else _TICK
        stream = _add_stream(file, codec, first[0].shape, aspect, median_gap, tick)
        sound = stack.enter_context(Sound.of(source.path)) if source else None
        if sound and source and not source.has_start:
            sound = sound.after(times[0])
        start = min(times[0], sound.start) if sound else times[0]
        # A clock that starts just before 0 does so to hide the audio encoder's delay.
        start = max(start, min(times[0], 0))
        audio = Audio(sound, start, file, kind.audio, kind.copied_audio) if sound else None
        has_end = source is not None and source.has_end
        end = (has_end and declared_end(video)) or times[-1]
        lengths: dict[int, int] = {}

        def encode(frame: Any) -> None:
            for packet in stream.encode(frame):
                packet.duration = lengths.get(round(packet.pts * packet.time_base / tick), 0)
                file.mux(packet)

        timed = zip(chain([first], views), times, [*times[1:], None], strict=True)
        for (view, duration), time, following in timed:
            if following is None:
                following = end = max(end, time + (duration if duration > 0 else median_gap))
            frame = _as_frame(view, codec, stream)
            frame.pts, frame.time_base = round((time - start) / tick), tick
            lengths[frame.pts] = round((following - start) / tick) - frame.pts
            encode(frame)
            if audio:
                audio.copy_until(time)
        encode(None)
        if audio:
            audio.copy_until(np.inf if has_end else end)
            audio.finish()


def _add_stream(
    file: Any, codec: Codec, shape: Shape, aspect: float, gap: float, tick: Fraction
) -> Any:
    stream = file.add_stream(codec.name, Fraction(1 / gap).limit_denominator(1001), codec.options)
    context, (height, width) = stream.codec_context, shape[:2]
    if codec.has_aspect:
        context.sample_aspect_ratio = Fraction(aspect).limit_denominator(1000)
    else:
        height, width = round(height * max(1 / aspect, 1)), round(width * max(aspect, 1))
    # Browsers play only 4:2:0, and in H.264 that needs even sides.
    if codec is _H264:
        height, width = height + height % 2, width + width % 2
    stream.height, stream.width, stream.pix_fmt = height, width, codec.pixels
    stream.time_base = context.time_base = tick
    if codec.pixels.startswith("yuv"):
        context.colorspace = context.color_primaries = context.color_trc = _BT709
        context.color_range = _LIMITED
    return stream


def _as_frame(view: Array, codec: Codec, stream: Any) -> Any:
    """Convert a view to the stream's size. Padding repeats the last row or column."""
    if codec.has_aspect:
        rows, columns = stream.height - view.shape[0], stream.width - view.shape[1]
        view = np.pad(view, ((0, rows), (0, columns), (0, 0)), "edge")
    layout = "rgb24" if view.shape[-1] == 3 else "rgba"
    frame = import_extra("video", "av").VideoFrame.from_ndarray(view, layout)
    return frame.reformat(stream.width, stream.height, codec.pixels, dst_colorspace="ITU709")
