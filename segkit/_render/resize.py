"""Resize pictures and layers, a strip at a time so that large ones need little memory."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from .._core.arrays import Array, Floats, Shape
from .layer import alpha_of, cast_like, set_alpha

_STRIP_PIXELS = 2**21
# How far the cubic filter reaches, in pixels of the coarser grid.
_SUPPORT = 2


class Strip(NamedTuple):
    """Some rows of the output, and the part of the source that they are made from."""

    rows: slice
    source_rows: slice
    # As Pillow takes them. The box is within the source's rows.
    size: tuple[int, int]
    box: tuple[float, float, float, float]
    # Where `rows` are in the resized strip, which overlaps its neighbours.
    inner: slice

    def resized(self, plane: Array, kernel: Image.Resampling) -> Floats:
        image = Image.fromarray(np.ascontiguousarray(plane, np.float32))
        return np.asarray(image.resize(self.size, kernel, self.box))


def strips(
    source: Shape, shape: Shape, trim: tuple[float, float] = (0, 0), overlap: int = 0
) -> Iterator[Strip]:
    """Divide a resizing. `trim` leaves out so many rows and columns on each side of the source."""
    step = (source[0] - 2 * trim[0]) / shape[0]
    count = max(int(_STRIP_PIXELS / max(shape[1], step * source[1])), 2 * overlap, 1)
    support = _SUPPORT * max(step, 1) + 1
    for start in range(0, shape[0], count):
        stop = min(start + count, shape[0])
        first, last = max(start - overlap, 0), min(stop + overlap, shape[0])
        top, bottom = trim[0] + first * step, min(trim[0] + last * step, source[0])
        read = slice(max(int(top - support), 0), math.ceil(bottom + support))
        box = trim[1], top - read.start, source[1] - trim[1], bottom - read.start
        inner = slice(start - first, stop - first)
        yield Strip(slice(start, stop), read, (shape[1], last - first), box, inner)


def resize_layer(layer: Array, out: Array) -> None:
    """Resize a layer into `out`, with premultiplied alpha.

    The cubic filter is sharp, but it overshoots at edges, which would draw a halo. So each value
    is clamped to the range around it of a second result, whose filter has no negative weight.
    """
    reach = math.ceil(max(out.shape[0] / layer.shape[0], out.shape[1] / layer.shape[1]))
    kernels = Image.Resampling.BICUBIC, Image.Resampling.HAMMING

    def clamped(sharp: Floats, for_least: Floats, for_most: Floats) -> Floats:
        least = ndimage.minimum_filter(for_least, 2 * reach + 1, mode="nearest")
        most = ndimage.maximum_filter(for_most, 2 * reach + 1, mode="nearest")
        return np.asarray(np.minimum(np.maximum(sharp, least), most))

    for strip in strips(layer.shape[:2], out.shape[:2], overlap=reach):
        source, target = layer[strip.source_rows], out[strip.rows]
        alpha = alpha_of(source)
        sharp_alpha, mean_alpha = (strip.resized(alpha, kernel) for kernel in kernels)
        new_alpha, is_empty = clamped(sharp_alpha, mean_alpha, mean_alpha), mean_alpha == 0
        for channel in range(layer.shape[-1] - 1):
            premultiplied = source[..., channel] * alpha
            sharp, mean = (strip.resized(premultiplied, kernel) for kernel in kernels)
            sharp = sharp / np.maximum(sharp_alpha, 1e-6)
            mean = mean / np.where(is_empty, 1, mean_alpha)
            # A transparent pixel has no colour, so it sets no limit.
            limits = (np.where(is_empty, np.float32(none), mean) for none in (np.inf, -np.inf))
            colour = np.where(new_alpha > 0, clamped(sharp, *limits), 0)
            target[..., channel] = cast_like(colour[strip.inner], out)
        set_alpha(target, new_alpha[strip.inner])
