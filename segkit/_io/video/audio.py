"""Carry the sound of one video over to another."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.errors import import_extra
from .packets import Packets, offsets_of, with_last
from .video_reader import opened

_MATROSKA = "matroska", "webm"


class Sound(NamedTuple):
    """The audio track that a player would choose, its packets, and the time of the first."""

    track: Any
    packets: Iterator[Any]
    start: float

    @classmethod
    @contextmanager
    def of(cls, path: Path) -> Iterator["Sound | None"]:
        default = import_extra("video", "av").stream.Disposition.default
        with opened(path) as (file, _):
            tracks = [one for one in file.streams.audio if one.codec_context and one.sample_rate]
            track = max(tracks, key=lambda one: bool(one.disposition & default), default=None)
            packets = iter(()) if track is None else _whole_packets(path, track)
            if (first := next(packets, None)) is None:
                yield None
            else:
                yield cls(track, chain([first], packets), float(first.pts * first.time_base))

    def after(self, time: float) -> "Sound":
        """Leave out the packets that start before this time."""
        later = (one for one in self.packets if one.pts * one.time_base >= time)
        return self._replace(packets=later, start=time)


def _whole_packets(path: Path, track: Any) -> Iterator[Any]:
    """Yield the audio packets, up to the point where the source is truncated."""
    with suppress(import_extra("video", "av").FFmpegError):
        with opened(path) as video:
            packets = Packets(track.container, track, offsets_of(*video))
        for packet, is_last in with_last(packets):
            if packet.pts is not None and not (packet.is_corrupt and is_last):
                yield packet


class Audio:
    """Writes a sound, with `start` moved to 0. It is copied if the container can hold it."""

    def __init__(
        self, sound: Sound, start: float, file: Any, encoder: str, copied: frozenset[str]
    ) -> None:
        self._file, self._packets, track = file, sound.packets, sound.track
        self._shift, self._time = round(start / track.time_base), -np.inf
        self._last_start = -np.inf
        is_usual = track.codec_context.codec.canonical_name in copied
        self._is_copied = is_usual and _can_hold(file.format.name, track)
        if self._is_copied:
            self._stream = file.add_stream_from_template(track)
        else:
            layout = "mono" if track.channels == 1 else "stereo"
            self._stream = file.add_stream(encoder, 48_000, layout=layout)

    def copy_until(self, time: float) -> None:
        """Write the packets up to this time of the source."""
        while self._time < time and (packet := next(self._packets, None)) is not None:
            # At a join, one part's sound may overlap the next one's.
            if packet.pts < self._last_start:
                continue
            self._last_start = packet.pts + (packet.duration or 0) / 2
            self._time = (packet.pts + (packet.duration or 0)) * packet.time_base
            packet.pts = packet.dts = packet.pts - self._shift
            if not self._is_copied:
                self._encode(packet)
            # Matroska has no negative times, and would delay every frame instead.
            elif packet.pts >= 0 or self._file.format.name not in _MATROSKA:
                packet.stream = self._stream
                self._file.mux(packet)

    def _encode(self, packet: Any) -> None:
        # A player skips a damaged packet too.
        with suppress(import_extra("video", "av").InvalidDataError):
            for samples in packet.decode():
                self._file.mux(self._stream.encode(samples))

    def finish(self) -> None:
        if not self._is_copied:
            self._file.mux(self._stream.encode(None))


def _can_hold(container: str, track: Any) -> bool:
    """Try to write a header, as a container may hold a codec only at some sample rates."""
    av = import_extra("video", "av")
    with suppress(av.FFmpegError, ValueError), av.open(io.BytesIO(), "w", container) as trial:
        trial.add_stream_from_template(track)
        trial.start_encoding()
        return True
    return False
