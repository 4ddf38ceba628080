"""Carry the sound of one video over to another."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..._core.errors import import_extra

_MATROSKA = "matroska", "webm"


class Audio:
    """The source's first audio track. It is copied if the container can hold its codec."""

    def __init__(self, original: Any, file: Any, encoder: str, copied: frozenset[str]) -> None:
        self._file, self._time, self._is_copied = file, -np.inf, True
        self._packets: Iterator[Any] = iter(())
        tracks = [one for one in original.streams.audio if one.codec_context] if original else []
        if tracks:
            self._packets = self._audio_packets(original, tracks[0])
            self._is_copied = tracks[0].codec_context.codec.canonical_name in copied
            if self._is_copied:
                self._stream = file.add_stream_from_template(tracks[0])
            else:
                layout = "mono" if tracks[0].channels == 1 else "stereo"
                self._stream = file.add_stream(encoder, 48_000, layout=layout)

    @staticmethod
    def _audio_packets(original: Any, track: Any) -> Iterator[Any]:
        """Yield the audio packets, up to the point where the source is truncated."""
        with suppress(import_extra("video", "av").FFmpegError):
            for packet in original.demux(track):
                if packet.is_corrupt:
                    return
                if packet.size and packet.pts is not None:
                    yield packet

    def copy_until(self, time: float) -> None:
        while self._time < time and (packet := next(self._packets, None)) is not None:
            self._time = (packet.pts + (packet.duration or 0)) * packet.time_base
            if self._is_copied and packet.pts < 0 and self._file.format.name in _MATROSKA:
                continue  # Matroska has no negative times, and would delay every frame instead.
            if self._is_copied:
                packet.stream = self._stream
                self._file.mux(packet)
            else:
                for samples in packet.decode():
                    self._file.mux(self._stream.encode(samples))

    def finish(self) -> None:
        if not self._is_copied:
            self._file.mux(self._stream.encode(None))
