"""Write frames as a GIF or an animated WebP."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ..._core import memory
from ..._core.arrays import Array
from ..write import replacing
from .video_writer import usual_gap


class _Format(NamedTuple):
    # Pillow's options.
    options: dict[str, Any]
    # In milliseconds. Browsers slow down a frame that is shorter than the shortest.
    unit: int
    shortest: int
    max_side: int


FORMATS = {
    ".gif": _Format({"format": "GIF", "disposal": 2, "optimize": False}, 10, 20, 65_535),
    ".webp": _Format({"format": "WEBP", "quality": 90, "background": (0, 0, 0, 0)}, 1, 11, 16_383),
}
_TRANSPARENT = 255


def write_animation(
    path: Path,
    suffix: str,
    views: Iterable[tuple[Array, float]],
    times: Sequence[float],
    aspect: float,
) -> None:
    """Write 8-bit RGB or RGBA views, each given with its duration or NaN. They play in a loop."""
    options, unit, shortest, max_side = FORMATS[suffix]
    gap = usual_gap(times)
    frames, starts, end = list[Image.Image](), list[int](), 0
    for (view, duration), time in zip(views, np.subtract(times, times[0]), strict=True):
        if not frames:
            what = f"a {suffix} file of {len(times)} frames of shape {view.shape[:2]}"
            memory.require(
                5 * len(times) * view[..., 0].size, what, "write a video, or use a range"
            )
        # The times are rounded, and not the durations, whose errors would add up.
        ends = time, time + (duration if duration > 0 else gap)
        start, end = (unit * round(1000 * one / unit) for one in ends)
        if not starts or start - starts[-1] >= shortest:
            image = _with_square_pixels(Image.fromarray(view), aspect)
            if max(image.size) > max_side:
                raise ValueError(
                    f"a {suffix} file holds {max_side:,} pixels a side at most; write a folder"
                )
            frames.append(_with_palette(image) if suffix == ".gif" else image)
            starts.append(start)
    durations = np.diff([*starts, end]).clip(shortest).tolist()
    with replacing(path) as temporary:
        frames[0].save(
            temporary,
            append_images=frames[1:],
            duration=durations,
            loop=0,
            save_all=True,
            **options,
        )


def _with_square_pixels(image: Image.Image, aspect: float) -> Image.Image:
    size = round(image.width * max(aspect, 1)), round(image.height * max(1 / aspect, 1))
    return image.resize(size)


def _with_palette(image: Image.Image) -> Image.Image:
    """A GIF's pixel is opaque or transparent. Dithering would flicker, so there is none."""
    indexed = image.convert("RGB").quantize(_TRANSPARENT, dither=Image.Dither.NONE)
    if image.mode == "RGBA":
        palette = indexed.getpalette() or []
        indexed.putpalette(palette + [0] * (3 * 256 - len(palette)))
        indexed.paste(_TRANSPARENT, mask=Image.fromarray(np.asarray(image)[..., 3] < 128))
        indexed.info["transparency"] = _TRANSPARENT
    return indexed
