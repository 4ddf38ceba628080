"""Write frames as a video, with given timestamps and the audio of another video."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import import_extra
from ..write import replacing
from .audio import Audio
from .video_reader import DEFAULT_RATE, opened


class Codec(NamedTuple):
    name: str
    pixels: str
    options: dict[str, str]


class VideoFormat(NamedTuple):
    container: str
    opaque: Codec
    transparent: Codec | None
    # The audio encoder, and the audio codecs that are copied without encoding.
    audio: str
    copied_audio: frozenset[str]


# Without B-frames, frames are decoded in time order, even if their times are uneven.
_H264 = Codec("libx264", "yuv420p", {"crf": "17", "preset": "veryfast", "bf": "0"})
_VP9 = Codec("libvpx-vp9", "yuv420p", {"crf": "22", "b": "0", "cpu-used": "4"})
_PRORES = Codec("prores_ks", "yuva444p10le", {"profile": "4444"})
_FFV1 = Codec("ffv1", "bgra", {})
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


def check(path: Path, has_alpha: bool) -> None:
    if (known := FORMATS.get(path.suffix.lower())) is None:
        raise ValueError(f"cannot write {path}; end a video's name in one of {' '.join(FORMATS)}")
    if has_alpha and known.transparent is None:
        raise ValueError(
            "an MP4 has no transparency; give a background, or use .mov, .mkv or .webm"
        )
    import_extra("video", "av")


def write_video(
    path: Path, views: Iterable[Array], times: Sequence[float], width: float, source: Path | None
) -> None:
    """Write 8-bit RGB or RGBA. `width` is the pixel aspect. `source` gives audio and time base."""
    av, kind = import_extra("video", "av"), FORMATS[path.suffix.lower()]
    first = next(views := iter(views))
    codec = kind.opaque if first.shape[-1] == 3 else kind.transparent
    assert codec is not None
    if codec is _H264 and np.any(np.mod(first.shape[:2], 2)):
        codec = codec._replace(pixels="yuv444p")  # Chroma subsampling needs even sides.
    gaps = np.diff(times) if len(times) > 1 else np.array([1 / DEFAULT_RATE])
    median_gap = float(np.median(gaps))
    with replacing(path) as temporary, ExitStack() as stack:
        file = stack.enter_context(av.open(str(temporary.absolute()), "w", kind.container))
        original, video = stack.enter_context(opened(source)) if source else (None, None)
        tick = min(video.time_base, Fraction(1, 1000)) if video else _TICK
        tick = video.time_base / round(video.time_base / tick) if video else tick
        rate = Fraction(1 / median_gap).limit_denominator(1001)
        stream = file.add_stream(codec.name, rate, codec.options)
        stream.height, stream.width, stream.pix_fmt = *first.shape[:2], codec.pixels
        context = stream.codec_context
        stream.time_base = context.time_base = tick
        context.sample_aspect_ratio = Fraction(width).limit_denominator(1000)
        if codec.pixels.startswith("yuv"):
            context.colorspace = context.color_primaries = context.color_trc = _BT709
            context.color_range = _LIMITED
        audio = Audio(original, file, kind.audio, kind.copied_audio)
        durations = zip(times, [*gaps, median_gap], strict=False)
        lengths = {round(time / tick): round(gap / tick) for time, gap in durations}

        def encode(frame: Any) -> None:
            for packet in stream.encode(frame):
                packet.duration = lengths.get(round(packet.pts * packet.time_base / tick), 0)
                file.mux(packet)

        for view, time in zip(chain([first], views), times, strict=True):
            frame = av.VideoFrame.from_ndarray(view, "rgb24" if view.shape[-1] == 3 else "rgba")
            frame = frame.reformat(format=codec.pixels, dst_colorspace="ITU709")
            frame.pts, frame.time_base = round(time / tick), tick
            encode(frame)
            audio.copy_until(time)
        encode(None)
        audio.copy_until(times[-1] + median_gap)
        audio.finish()
