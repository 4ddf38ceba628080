"""What goes behind a cut-out: a colour, a picture, or the image's own background blurred.

Each function fills `out`, an RGB array in which `white` is the value of white.
"""

import io
import math
from contextlib import suppress

import numpy as np
from PIL import Image, ImageCms
from scipy import ndimage

from .._core.arrays import Array, Floats
from .._core.image import ImageData
from .._core.resample import for_slabs
from .layer import cast_like, opacity_of
from .layout import Layout
from .resize import strips
from .smooth import cell_means, cell_size, interpolated

# The standard deviation of the default blur, as a share of the output's size.
_BLUR = 0.015


def fill_with_colour(
    out: Array, white: float, colour: tuple[int, ...], profile: bytes | None
) -> None:
    swatch = in_profile(np.array([[colour]], np.uint8), None, profile)
    # Copying whole rows is much faster than copying pixels.
    out[...] = np.tile(cast_like(swatch[0] / 255 * white, out), (out.shape[-2], 1))


def fill_with_picture(out: Array, white: float, picture: ImageData, profile: bytes | None) -> None:
    """Scale a picture to cover the output, and centre it. Its transparent parts become white."""
    scale = max(new / old for new, old in zip(out.shape, picture.shape, strict=False))
    top, left = (max(picture.shape[axis] - out.shape[axis] / scale, 0) / 2 for axis in (0, 1))
    its_white, its_profile = np.float32(picture.white), picture.metadata.profile
    opacity = None if picture.alpha is None else opacity_of(picture, 1)
    pixels = picture.filled()
    for strip in strips(picture.shape, out.shape[:2], (top, left)):
        planes = np.moveaxis(pixels[strip.source_rows], -1, 0) / its_white
        if opacity is not None:
            planes = 1 + opacity[strip.source_rows] * (planes - 1)
        part = np.dstack([strip.resized(one, Image.Resampling.BICUBIC) for one in planes])
        part = part.clip(0, 1)
        if its_profile != profile:
            eight_bits = np.rint(255 * part).astype(np.uint8)
            part = in_profile(eight_bits, its_profile, profile) / np.float32(255)
        out[strip.rows] = cast_like(part * white, out)


def fill_with_blur(
    out: Array, white: float, image: ImageData, cover: Array, layout: Layout, sigma: float | None
) -> None:
    """Blur the image without the object, whose colours would otherwise glow around it."""
    sigma = (sigma or _BLUR * math.sqrt(math.prod(layout.shape))) / max(layout.scales)
    sigma = min(sigma, max(image.shape))
    cell, absent, gain = cell_size(image.shape, sigma), image.absent, white / image.white

    def read(rows: slice) -> Floats:
        part = np.dstack([image.pixels[rows], cover[rows] > 0]).astype(np.float32)
        if absent is not None:
            part[absent[rows]] = 1
        return part

    means = cell_means(read, image.shape, cell)
    # The cells beside the object are left out too, as the outline may be slightly wrong.
    is_clear = ndimage.maximum_filter(means[..., -1:], (3, 3, 1)) == 0
    if not is_clear.any():
        out[...] = cast_like(np.array(white), out)
        return
    cells = _inpainted(means[..., :-1] * is_clear, is_clear.astype(np.float32))
    cells = ndimage.gaussian_filter(cells, (sigma / cell, sigma / cell, 0)) * np.float32(gain)
    down, across = layout.positions(0), layout.positions(1)

    def fill(rows: slice) -> None:
        out[rows] = cast_like(interpolated(cells, cell, down[rows], across), out)

    for_slabs(fill, layout.shape)


def _inpainted(weighted: Floats, weights: Floats) -> Floats:
    """Fill what has no weight from ever coarser averages. This is known as push-pull."""
    if weights.all():
        return weighted / weights
    shape = weights.shape[:2]
    coarse = _inpainted(*(cell_means(one.__getitem__, shape, 2) for one in (weighted, weights)))
    around = interpolated(coarse, 2, np.arange(float(shape[0])), np.arange(float(shape[1])))
    # One known cell of four is enough to trust the average, which keeps the filling local.
    trust = np.minimum(4 * weights, 1)
    return np.asarray(around + trust * (weighted / np.maximum(weights, 1e-30) - around))


def in_profile(pixels: Array, source: bytes | None, target: bytes | None) -> Array:
    """Convert 8-bit grey or RGB pixels between ICC profiles, if possible. None is sRGB."""
    if source != target:
        with suppress(ImageCms.PyCMSError):
            image = Image.fromarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)
            old, new = (
                io.BytesIO(one) if one else ImageCms.createProfile("sRGB")
                for one in (source, target)
            )
            return np.asarray(ImageCms.profileToProfile(image, old, new, outputMode="RGB"))
    return pixels
