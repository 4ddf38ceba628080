"""The part of a clip that is used, in frames or in seconds."""

import math
import re
from datetime import timedelta
from typing import NamedTuple, TypeAlias

from ..._core.arrays import whole_number

# A frame's number, or a time such as "1.5s" or "1:02.5".
Position: TypeAlias = int | str | timedelta | None
# In seconds. Containers round their timestamps to milliseconds.
TIME_ROUNDING = 1e-3


class FrameRange(NamedTuple):
    """From `start` up to, but not including, `end`. An int is a frame, and a float is seconds."""

    start: int | float = 0
    end: int | float | None = None

    @classmethod
    def of(cls, start: Position, end: Position) -> "FrameRange":
        first, stop = _checked(start, "start") or 0, _checked(end, "end")
        if stop is not None and (type(first) is type(stop) or not first) and stop <= first:
            raise ValueError(f"end ({end}) must be after start ({start or 0}); end is not included")
        return cls(first, stop)

    def has_begun(self, number: int, seconds: float) -> bool:
        """`seconds` count from the first frame of the whole clip."""
        return _has_reached(self.start, number, seconds)

    def has_ended(self, number: int, seconds: float) -> bool:
        return self.end is not None and _has_reached(self.end, number, seconds)


def _has_reached(position: int | float, number: int, seconds: float) -> bool:
    if isinstance(position, int):
        return number >= position
    if math.isnan(seconds):
        raise ValueError("these frames have no times; give start and end in frames, or give fps")
    return seconds > position - TIME_ROUNDING


def _checked(position: Position, name: str) -> int | float | None:
    if position is None:
        return None
    if isinstance(position, timedelta):
        position = f"{position.total_seconds():f}s"
    if not isinstance(position, str | float):
        return whole_number(position, name, least=0)
    if (text := str(position).strip()).isdecimal():
        return int(text)
    parts = re.fullmatch(r"(?:(?:(\d+):)?(\d+):)?(\d+\.?\d*|\.\d+) ?(s?)", text)
    if not (parts and (parts[2] or parts[4])):
        raise ValueError(
            f"{name} is {position!r}; give a frame's number, or a time such as '1.5s' or '1:02.5'"
        )
    return 3600 * int(parts[1] or 0) + 60 * int(parts[2] or 0) + float(parts[3])
