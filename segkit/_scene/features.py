"""Convert pixels of any dtype to float32 features in which distance means visible difference."""

from functools import cache

import numpy as np

from .._core.arrays import Array, Floats, Ints
from .._core.image import ImageData
from .._core.intensity import WHITE, are_bands, level_map
from .._core.resample import for_slabs, slabs
from . import params
from .denoise import noise_level

# The approximate range of a feature. It is that of CIELAB's lightness.
_RANGE = 100
_XYZ_FROM_RGB = np.array(
    [
        [0.433953, 0.376219, 0.189828],
        [0.212671, 0.715160, 0.072169],
        [0.017758, 0.109477, 0.872766],
    ],
    np.float32,
)  # sRGB, relative to the D65 white.
_LAB_FROM_XYZ = np.array([[0, 116, 0], [500, -500, 0], [0, 200, -200]], np.float32)


def features(image: ImageData) -> Floats:
    """Return an array of shape (features, *image.shape): CIELAB for colour, else the channels."""
    pixels, transparent = image.filled(), image.transparent
    if transparent is not None and image.missing is not None:
        transparent &= ~image.missing
    if transparent is not None:
        # The colour under a transparent pixel must not affect the result.
        pixels = pixels.copy()
        pixels[transparent] = pixels[~transparent].min() if not transparent.all() else 0
    if pixels.shape[-1] == 3 and _is_grey(pixels):
        pixels = pixels[..., :1]

    channels = pixels.shape[-1]
    result = np.empty((channels + (transparent is not None), *image.shape), np.float32)
    if channels == 3 and not are_bands(pixels):
        to_uint16 = level_map(pixels)

        def convert(rows: slice) -> None:
            result[:3, rows] = _lab(to_uint16(pixels[rows]))

        for_slabs(convert, image.shape)
    else:
        _normalise_bands(pixels, result[:channels])
    if transparent is not None:
        result[-1] = transparent * np.float32(_RANGE)
    return result


def _normalise_bands(pixels: Array, out: Floats) -> None:
    """Scale all bands to one range, then scale noisy bands down to the noise of the cleanest."""
    for band, values in zip(np.moveaxis(pixels, -1, 0), out, strict=True):
        to_uint16 = level_map(band)
        for rows in slabs(band.shape):
            values[rows] = to_uint16(band[rows]) * (_RANGE / WHITE / len(out) ** 0.5)
    if len(out) > 1:
        noises = [(noise_level(values), values) for values in out if values.any()]
        target = max(min((noise for noise, _ in noises), default=0), params.TARGET_NOISE)
        for noise, values in noises:
            values *= target / max(noise, target)


def _is_grey(pixels: Array) -> bool:
    parts = (pixels[rows] for rows in slabs(pixels.shape))
    return all((part[..., 1:] == part[..., :1]).all() for part in parts)


@cache
def _linear_light() -> Floats:
    value = np.linspace(0, 1, WHITE + 1)
    linear = np.where(value > 0.04045, ((value + 0.055) / 1.055) ** 2.4, value / 12.92)
    return linear.astype(np.float32)


def _lab(srgb: Ints) -> Floats:
    """Convert sRGB to CIELAB in float32 with a lookup table, several times faster than rgb2lab."""
    xyz = _XYZ_FROM_RGB @ _linear_light().take(srgb).reshape(-1, 3).T
    dark = xyz < 0.008856
    linear_part = 7.787 * xyz[dark] + 16 / 116
    # NumPy vectorises exp and log, but not cbrt.
    np.log(np.maximum(xyz, 1e-3, out=xyz), out=xyz)
    np.exp(np.multiply(xyz, 1 / 3, out=xyz), out=xyz)
    xyz[dark] = linear_part
    scale = np.array([[1], [params.CHROMA], [params.CHROMA]], np.float32)
    lab: Floats = (scale * _LAB_FROM_XYZ) @ xyz
    return lab.reshape(3, *srgb.shape[:-1])
