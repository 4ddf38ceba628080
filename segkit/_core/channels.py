"""The user's choice of channels, and of the range of values that matters."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from . import arrays
from .file_metadata import Metadata

Channels: TypeAlias = int | str | Sequence[int | str]
Window: TypeAlias = tuple[float, float]


def chosen(channels: Channels, count: int, metadata: Metadata) -> list[int]:
    """Find channels among `count`, by their numbers from 0 or by their names in any letter case."""
    known = metadata.channel_names or (("red", "green", "blue") if count in (3, 4) else ())
    names = [name.casefold() for name in known]
    listed = f"0 to {count - 1}" + (f", or {', '.join(known)}" if known else "")
    listed += "; if an axis of the image holds channels, name it as channel_axis" * (count == 1)
    numbered = []
    for channel in [channels] if isinstance(channels, str | numbers.Number) else channels:  # type: ignore[union-attr]
        if isinstance(channel, str):
            if (matches := names.count(channel.casefold())) != 1:
                fault = "several channels are" if matches else "no channel is"
                raise ValueError(f"{fault} named {channel!r}; choose from {listed}")
            channel = names.index(channel.casefold())
        if (number := arrays.whole_number(channel, "a channel", least=0)) >= count:
            raise ValueError(f"the image has no channel {number}; choose from {listed}")
        numbered.append(number)
    if not numbered:
        raise ValueError(f"channels is empty; choose from {listed}")
    return numbered


def of_channels(metadata: Metadata, numbered: list[int]) -> Metadata:
    """Keep what still holds of some channels. A colour profile needs all three."""
    names = metadata.channel_names
    kept = tuple(names[n] for n in numbered) if max(numbered) < len(names) else ()
    return replace(metadata, channel_names=kept, profile=None)


def as_window(window: Sequence[float] | None) -> Window | None:
    if window is None:
        return None
    ends = arrays.numeric(window, "window").astype(float)
    if ends.shape != (2,) or not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise ValueError(f"window must be (low, high) in the image's own values, not {window}")
    return float(ends[0]), float(ends[1])
