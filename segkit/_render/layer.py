"""Helpers for a layer: an array of colours with alpha last, which is not premultiplied."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Floats, Ints, Slices
from .._core.image import ImageData
from .._core.resample import for_slabs


class Matte(NamedTuple):
    """Alpha for every pixel, the pixels where it is partial, and the foreground colour there."""

    alpha: Floats
    edge: tuple[Ints, ...]
    colours: Floats


def cast_like(values: Floats, like: Array) -> Array:
    if like.dtype.kind != "f":
        limits = np.iinfo(like.dtype)
        values = np.rint(values).clip(limits.min, limits.max)
    return values.astype(like.dtype)


def opaque_in(layer: Array) -> np.float32:
    """Return the alpha of an opaque pixel."""
    return np.float32(1 if layer.dtype.kind == "f" else np.iinfo(layer.dtype).max)


def alpha_of(layer: Array) -> Floats:
    """Return alpha from 0 to 1."""
    return np.asarray(layer[..., -1].astype(np.float32) / opaque_in(layer))


def set_alpha(layer: Array, alpha: Floats) -> None:
    """Store an alpha from 0 to 1, and clear the pixels that it makes transparent."""
    layer[..., -1] = cast_like(alpha.clip(0, 1) * opaque_in(layer), layer)
    layer[layer[..., -1] == 0] = 0


def visible_window(layer: Array) -> Slices | None:
    """Return the smallest window that holds every visible pixel, if there is one."""
    visible = layer[..., -1] > 0
    axes = set(range(visible.ndim))
    found = [np.flatnonzero(visible.any(tuple(axes - {axis}))) for axis in sorted(axes)]
    return tuple(slice(int(at[0]), int(at[-1]) + 1) for at in found) if found[0].size else None


def opacity_of(image: ImageData, cover: Array | float) -> Floats:
    """Multiply the object's coverage of each pixel by the image's own alpha."""
    opacity = np.asarray(cover, np.float32)
    if image.alpha is None or not image.alpha.any():
        return opacity
    dtype, largest = image.alpha.dtype, float(image.alpha.max())
    opaque = image.white if dtype in ("u1", "u2") else 1 if largest <= 1 else max(largest, 255)
    original: Floats = (image.alpha / np.float32(opaque)).astype(np.float32).clip(0, 1)
    return opacity * original


def composite(layer: Array, background: Array) -> None:
    """Draw a layer over an RGB background of the same shape and dtype, in place."""

    def draw(rows: slice) -> None:
        part, out = layer[rows], background[rows]
        if not part[..., -1].any():
            return
        alpha = alpha_of(part)
        is_opaque = alpha == 1
        for channel in range(3):
            np.copyto(out[..., channel], part[..., channel], where=is_opaque)
        mixed = np.nonzero((alpha > 0) & ~is_opaque)
        weight = alpha[mixed][:, None]
        out[mixed] = cast_like(weight * part[mixed][:, :-1] + (1 - weight) * out[mixed], out)

    for_slabs(draw, layer.shape[:-1])
