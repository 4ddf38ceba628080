"""Validate the `channels` option (which to use) and the `window` option (the intensity range)."""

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
    """Convert channel indices or case-insensitive names to indices below `count`."""
    known = metadata.channel_names or (("red", "green", "blue") if count in (3, 4) else ())
    names = [name.casefold() for name in known]
    choices = f"0 to {count - 1}" + (f", or {', '.join(known)}" if known else "")
    choices += "; if an axis of the image holds channels, name it as channel_axis" * (count == 1)
    indices = []
    for channel in [channels] if isinstance(channels, str | numbers.Number) else channels:  # type: ignore[union-attr]
        if isinstance(channel, str):
            if (matches := names.count(channel.casefold())) != 1:
                problem = "several channels are" if matches else "no channel is"
                raise ValueError(f"{problem} named {channel!r}; choose from {choices}")
            channel = names.index(channel.casefold())
        if (number := arrays.whole_number(channel, "a channel", least=0)) >= count:
            raise ValueError(f"the image has no channel {number}; choose from {choices}")
        indices.append(number)
    if not indices:
        raise ValueError(f"channels is empty; choose from {choices}")
    return indices


def of_channels(metadata: Metadata, indices: list[int]) -> Metadata:
    """Return the metadata of the selected channels. The ICC profile needs all three, so it goes."""
    names = metadata.channel_names
    kept = tuple(names[n] for n in indices) if max(indices) < len(names) else ()
    return replace(metadata, channel_names=kept, profile=None)


def as_window(window: Sequence[float] | None) -> Window | None:
    if window is None:
        return None
    limits = arrays.numeric(window, "window").astype(float)
    if limits.shape != (2,) or not (np.isfinite(limits).all() and limits[0] < limits[1]):
        raise ValueError(f"window must be (low, high) in the image's own values, not {window}")
    return float(limits[0]), float(limits[1])
