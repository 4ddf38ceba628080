"""Read the packets of a stream, with times that continue where MPEG streams were joined."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain, pairwise
from typing import Any

# The formats that may be joined end to end. Each part has a clock of its own.
JOINABLE = "mpegts", "mpeg"
# In seconds. A longer gap is a new clock, and not a pause. FFmpeg's command has the same limit.
_LONGEST_GAP = 10


class Packets:
    """The packets of one stream that hold data.

    `offsets` lists the seconds that were added to each later part. Give the video's offsets to its
    sound as `video_offsets`, so that they stay in step.
    """

    def __init__(self, file: Any, stream: Any, video_offsets: Sequence[Fraction] = ()) -> None:
        self._file, self._stream, self._video_offsets = file, stream, video_offsets
        self.offsets: list[Fraction] = []

    def __iter__(self) -> Iterator[Any]:
        tick, is_joinable = self._stream.time_base, self._file.format.name in JOINABLE
        offset, previous, end = 0, None, 0
        for packet in self._file.demux(self._stream):
            if not packet.size:
                continue
            if is_joinable and packet.dts is not None and packet.pts is not None:
                length = packet.duration or 0
                gap = 0 if previous is None else packet.dts - previous
                if gap < -length or (gap - length) * tick > _LONGEST_GAP:
                    self.offsets.append(self._choose((end - packet.pts) * tick))
                    offset = round(self.offsets[-1] / tick)
                previous = packet.dts
                packet.pts, packet.dts = packet.pts + offset, packet.dts + offset
                end = max(end, packet.pts + length)
            yield packet

    def _choose(self, own: Fraction) -> Fraction:
        """Prefer the video's offset for the same join to the one that would leave no gap."""
        nearest = min(self._video_offsets, key=lambda one: abs(one - own), default=own)
        return nearest if abs(nearest - own) < _LONGEST_GAP else own


def with_last(packets: Iterable[Any]) -> Iterator[tuple[Any, bool]]:
    """Say of each packet whether it is the last. FFmpeg also marks one at a join as corrupt."""
    return ((one, following is None) for one, following in pairwise(chain(packets, [None])))


def offsets_of(file: Any, stream: Any) -> list[Fraction]:
    """Read a whole stream, and return the offset of each part after the first."""
    packets = Packets(file, stream)
    if file.format.name in JOINABLE:
        for _ in packets:
            pass
    return packets.offsets
