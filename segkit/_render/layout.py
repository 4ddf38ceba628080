"""Place the object in the output: crop it with a margin, or centre it on a canvas."""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Floats, Shape, Slices
from .resize import resize_layer
from .shadow import shadow_reach
from .style import Margin, Style


class Layout(NamedTuple):
    """A window of the image, the window of the output that it fills, and the output's shape."""

    source: Slices
    target: Slices
    shape: Shape

    @property
    def scales(self) -> list[float]:
        """The output's pixels for each pixel of the image, along each axis."""
        sizes = zip(_size_of(self.target), _size_of(self.source), strict=True)
        return [new / old for new, old in sizes]

    def positions(self, axis: int) -> Floats:
        """Return where each row or column of the output is in the image."""
        centres = np.arange(self.shape[axis]) + 0.5 - self.target[axis].start
        return np.asarray(centres / self.scales[axis] + self.source[axis].start - 0.5)

    def placed(self, layer: Array) -> Array:
        part, out = layer[self.source], np.zeros((*self.shape, layer.shape[-1]), layer.dtype)
        if part.shape == out[self.target].shape:
            out[self.target] = part
        else:
            resize_layer(part, out[self.target])
        return out


def rescaled(window: Slices, old: Shape, new: Shape) -> Slices:
    """Return the same window in an image that has been resized."""
    sides = zip(window, old, new, strict=True)
    return tuple(slice(side.start * n // m, -(-side.stop * n // m)) for side, m, n in sides)


def whole_frame(shape: Shape) -> Layout:
    window = tuple(slice(0, length) for length in shape)
    return Layout(window, window, shape)


def layout_of(window: Slices, style: Style) -> Layout:
    """Centre the object in this window. A margin grows if it is too narrow for the shadow."""
    pixels, share = style.margin or Margin()
    *planes, height, width = _size_of(window)
    size, reach = [height, width], shadow_reach((height, width)) if style.shadow else 0
    if style.canvas is None:
        margins = (pixels + round(length * share / (1 - 2 * share)) for length in size)
        shape = [n + 2 * max(m, math.ceil(reach)) for n, m in zip(size, margins, strict=True)]
    else:
        shape = [*style.canvas]
        scale = min(
            min((side - 2 * (pixels + round(share * side))) / length, side / (length + 2 * reach))
            for side, length in zip(shape, size, strict=True)
        )
        size = [max(round(length * scale), 1) for length in size]
    shape, size = planes + shape, planes + size
    starts = ((side - length) // 2 for side, length in zip(shape, size, strict=True))
    target = tuple(slice(start, start + n) for start, n in zip(starts, size, strict=True))
    return Layout(window, target, tuple(shape))


def _size_of(window: Slices) -> list[int]:
    return [side.stop - side.start for side in window]
