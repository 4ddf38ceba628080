"""TIFF at any depth and with any axes, through tifffile."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .decoded import Decoded, Refusal, check_size, stacked


def read_tiff(path: Path, max_pixels: int) -> Decoded | None:
    """Read grey, RGB and bands at any depth. Leave other colours and codecs to Pillow."""
    with tifffile.TiffFile(path) as file:
        every = [series for series in file.series if not series.keyframe.is_reduced] or file.series
        page = every[0].keyframe
        channels = math.prod(
            n for n, a in zip(every[0].shape, every[0].axes, strict=True) if a in "CS"
        )
        pixels = sum(series.size for series in every) // channels
        check_size(pixels, channels * every[0].dtype.itemsize, max_pixels)
        if page.photometric not in (0, 1, 2):
            return None
        try:
            return stacked([_series(series) for series in every])
        except Exception as error:
            if "imagecodecs" not in str(error):
                raise
            pillow_can = page.samplesperpixel == channels and (
                channels == 1 or (page.photometric == 2 and page.bitspersample <= 16)
            )
            if pillow_can and page.dtype != np.float64:
                return None
            raise Refusal("needs another decoder; run: pip install imagecodecs") from None


def _series(series: Any) -> Decoded:
    page, axes = series.keyframe, series.axes
    array = series.asarray()
    channel_axes = [index for index, axis in enumerate(axes) if axis in "CS"]
    if len(channel_axes) > 1 or len(axes) - len(channel_axes) > 3:
        raise Refusal(f"has the axes {axes}; save one image or volume at a time")
    if page.photometric == 0 and array.dtype.kind in "bu":  # 0 is white.
        array = ~array

    if channel_axes:
        array = np.moveaxis(array, channel_axes[0], -1)
        has_alpha = page.extrasamples[-1:] in ((1,), (2,))
        if array.shape[-1] == 2 and has_alpha:
            array = array[..., [0, 0, 0, 1]]
        elif array.shape[-1] == 4 and not has_alpha:
            # A fifth, constant band keeps the fourth from being taken for alpha.
            array = np.concatenate([array, np.full_like(array[..., :1], array.min())], axis=-1)

    rows = array.ndim - 2 - len(channel_axes)
    orientation = int(page.tags.valueof("Orientation", 1))
    if orientation > 4:
        array = array.swapaxes(rows, rows + 1)
    if orientation in (3, 4, 7, 8):
        array = np.flip(array, rows)
    if orientation in (2, 3, 6, 7):
        array = np.flip(array, rows + 1)
    return Decoded(array, -1 if channel_axes else None)
