"""Open the finished labels of every frame, without changing a number."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._core.arrays import Shape
from ..._core.kwargs import pick_options
from ..decoded import readable_errors
from ..folders import numbered_in
from ..formats import format_of, is_zarr
from ..inputs import ReadOptions
from .frames import Clip

# What reads a frame's labels by their index, and the number of frames.
Stack = tuple[Callable[[int], Any], int]


def label_stack(source: Any, shape: Shape) -> Stack | None:
    """Open labels whose frames should have this shape. An iterator gives None.

    A frame is an array or a file. A file may have a palette, so it is not read as an image here.
    """
    if isinstance(source, str | os.PathLike):
        return _in_path(Path(source), shape)
    if not hasattr(source, "shape"):
        return (source.__getitem__, len(source)) if isinstance(source, Sequence) else None
    if len(source.shape) <= len(shape):
        raise ValueError(
            f"objects has shape {source.shape}, but each frame has {shape}; "
            "give a stack with the labels of every frame"
        )
    return source.__getitem__, source.shape[0]


def _in_path(path: Path, shape: Shape) -> Stack | None:
    if not is_zarr(path):
        if path.is_dir():
            return label_stack(numbered_in(path, "frames"), shape)
        path.open("rb").close()
        if (kind := format_of(path)) == "NPY":
            return label_stack(np.load(path, mmap_mode="r"), shape)
        if kind != "TIFF":
            raise ValueError(f"{path} is no stack of labels; give a TIFF, a Zarr or a folder")
        if stack := _in_tiff(path, shape):
            return stack
    clip = Clip(path, pick_options(ReadOptions, {}), None, allows_volumes=True)

    def read(index: int) -> Any:
        pixels = clip[index].image.pixels
        return pixels[..., 0] if pixels.shape[-1] == 1 else pixels

    return read, clip.count or 0


def _in_tiff(path: Path, shape: Shape) -> Stack | None:
    """Go by the shape, as writers call the frames channels or colours unless they are told."""
    with readable_errors(str(path)), tifffile.TiffFile(path) as tiff:
        series, *others = tiff.series
        if others or shape not in (series.shape, series.shape[1:]) or "T" in series.axes[1:]:
            return None
        count, planes = series.size // math.prod(shape), math.prod(shape[:-2])
        if series.is_truncated:
            return label_stack(tifffile.memmap(path, mode="r").reshape(count, *shape), shape)
        if series.keyframe.shape != shape[-2:]:
            return label_stack(series.asarray().reshape(count, *shape), shape)

    def read(index: int) -> Any:
        with readable_errors(str(path)):
            pages = range(index * planes, (index + 1) * planes)
            return tifffile.imread(path, key=pages, series=0).reshape(shape)

    return read, count
