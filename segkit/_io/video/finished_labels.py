"""Open the finished labels of every frame, without changing a number."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..._core.kwargs import pick_options
from ..folders import numbered_in
from ..formats import is_zarr
from ..inputs import ReadOptions
from .frames import Clip


def label_frames(source: Any, first: int) -> tuple[Iterator[Any], int | None]:
    """Return the labels of each frame from the number `first` on, and the count of all if known.

    Each is an array or a file. A file may have a palette, so it is not read as an image here.
    """
    if isinstance(source, str | os.PathLike):
        if (path := Path(source)).is_dir() and not is_zarr(path):
            source = numbered_in(path, "frames")
        else:
            reading = pick_options(
                ReadOptions, {"channel_axis": None} if path.suffix == ".npy" else {}
            )
            clip = Clip(path, reading, None, allows_volumes=True)
            if clip.count is None:
                raise ValueError(
                    f"{path} is a video, which changes labels; give a TIFF or a folder"
                )
            return (clip[n].image.pixels.squeeze(-1) for n in range(first, clip.count)), clip.count
    if hasattr(source, "shape") or isinstance(source, Sequence):
        count = source.shape[0] if hasattr(source, "shape") else len(source)
        return (source[number] for number in range(first, count)), count
    if not isinstance(source, Iterable):
        raise TypeError(f"objects must be True, or the labels of every frame, not {source!r}")
    return (one for number, one in enumerate(source) if number >= first), None
