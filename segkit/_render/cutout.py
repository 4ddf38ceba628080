"""Make a cut-out: the object with an alpha channel or a new background, in its original values."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._core.arrays import Array, Floats, Mask
from .._core.image import ImageData
from .._core.resample import for_slabs
from .backgrounds import in_profile
from .layer import cast_like
from .matte import Matte
from .style import Style


class Cutout(NamedTuple):
    """A cut-out as one array (alpha last, if it has one), and as an image that can be written."""

    values: Array
    image: ImageData


def cut_out(image: ImageData, mask: Mask, matte: Matte | None, style: Style) -> Cutout:
    """Return the object with alpha, or on the background. Without a matte, the edge is hard."""
    pixels, white = _in_standard_range(image)
    opacity = opacity_of(image, mask if matte is None else matte.alpha)
    values = _with_alpha(pixels, opacity)
    if matte is not None:
        visible = opacity[matte.edge] > 0
        foreground = cast_like(matte.colours[visible] * (white / image.white), pixels)
        values[..., :-1][tuple(axis[visible] for axis in matte.edge)] = foreground

    metadata = replace(image.metadata, white=None, placement=None)
    if style.margin is not None:
        if not (visible := opacity > 0).any():
            raise ValueError(
                "the mask is empty, so there is nothing to crop to; mark the object first"
            )
        (window,) = ndimage.find_objects(visible.view(np.uint8))
        margins = [(0, 0)] * (mask.ndim - 2) + [(style.margin,) * 2] * 2
        values = np.pad(values[window], [*margins, (0, 0)])
        opacity = np.pad(opacity[window], margins)
        metadata = metadata.moved(*(side.start - style.margin for side in window[-2:]))
    if style.background is None:
        return Cutout(values, ImageData(values[..., :-1], values[..., -1], image.spacing, metadata))
    pixels = values[..., :-1].copy()
    if pixels.shape[-1] != 3:
        raise ValueError(f"an image of {pixels.shape[-1]} bands has no colours for a background")
    colour = in_profile(style.background, metadata.profile) / 255 * white
    partial = (opacity > 0) & (opacity < 1)
    blended = colour + opacity[partial, None] * (pixels[partial] - colour)
    pixels[partial] = cast_like(blended, pixels)
    np.copyto(pixels, cast_like(colour, pixels), where=(opacity == 0)[..., None])
    return Cutout(pixels, ImageData(pixels, None, image.spacing, metadata))


def _with_alpha(pixels: Array, opacity: Floats) -> Array:
    """Append alpha. Transparent pixels are set to 0, so that the background cannot be recovered."""
    channels = [0, 0, 0] if pixels.shape[-1] == 1 else range(pixels.shape[-1])
    values = np.zeros((*opacity.shape, len(channels) + 1), pixels.dtype)
    opaque = np.float32(1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max)

    def fill(rows: slice) -> None:
        if (visible := opacity[rows] > 0).any():
            for index, channel in enumerate(channels):
                np.copyto(values[rows, ..., index], pixels[rows, ..., channel], where=visible)
            values[rows, ..., -1] = cast_like(opacity[rows] * opaque, pixels)

    for_slabs(fill, opacity.shape)
    return values


def opacity_of(image: ImageData, cover: Array) -> Floats:
    """Multiply the object's coverage of each pixel by the image's own alpha."""
    opacity = np.asarray(cover, np.float32)
    if image.alpha is None or not image.alpha.any():
        return opacity
    dtype, largest = image.alpha.dtype, float(image.alpha.max())
    opaque = image.white if dtype in ("u1", "u2") else 1 if largest <= 1 else max(largest, 255)
    original: Floats = (image.alpha / np.float32(opaque)).astype(np.float32).clip(0, 1)
    return opacity * original


def _in_standard_range(image: ImageData) -> tuple[Array, float]:
    """Convert the pixels to a dtype that can hold alpha. Also return the value of white."""
    pixels, white = image.pixels, image.white
    if pixels.dtype == bool:
        return pixels * np.uint8(255), 255
    if image.metadata.white:  # For example 10 bits, which no output format can record.
        full = np.iinfo(pixels.dtype).max
        return cast_like(pixels * np.float32(full / white), pixels), full
    if pixels.dtype.kind != "f" and pixels.itemsize > 2:
        return pixels.astype(float), white
    return pixels, white
