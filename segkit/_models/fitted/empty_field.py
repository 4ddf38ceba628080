"""Recognise an image that shows only noise, once its contrast has been stretched to 8 bits.

A model of 8-bit images sees a deeper image from its darkest value to its brightest. If there is no
object, that makes the noise as bright as the objects of the examples.
"""

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Floats
from ..._scene.scene import Scene
from . import params


def is_stretched_noise(scene: Scene) -> bool:
    if scene.image.dtype == np.uint8:
        return False
    rgb = scene.rgb
    # A range that the user or the file gives is not taken from the noise.
    if rgb.min() > 0 or 0 < rgb.max() < 255:
        return False
    channels = range(min(scene.image.shape[-1], 3))
    return all(_is_noise(rgb[..., n].astype(np.float32), scene.spacing) for n in channels)


def _is_noise(values: Floats, spacing: tuple[float, ...]) -> bool:
    """Test that no spot, texture or change of texture stands out. Uneven lighting is allowed."""
    fine, coarse = (scale * min(spacing) / np.array(spacing) for scale in params.NOISE_SCALES)
    values = _without_lighting(_without_hot_pixels(values))
    smooth = ndimage.gaussian_filter(values, fine)
    noise = np.abs(values - smooth)
    # At the border the filters average fewer pixels, so noise looks stronger there.
    margins = np.minimum(np.ceil(fine).astype(int), (np.array(values.shape) - 1) // 2)
    spots = np.abs(smooth[tuple(map(slice, margins, values.shape - margins))])
    usual = np.median(spots)
    if spots.max() > params.MAX_SPOT * usual or usual > params.MAX_TEXTURE * np.median(noise):
        return False
    strength = ndimage.gaussian_filter(noise, coarse)
    return bool(strength.max() <= params.MAX_NOISE_RATIO * strength.min())


def _without_hot_pixels(values: Floats) -> Floats:
    ring = np.ones(arrays.in_plane(3, values), bool)
    ring[..., 1, 1] = False
    return np.asarray(np.minimum(values, ndimage.maximum_filter(values, footprint=ring)))


def _without_lighting(values: Floats) -> Floats:
    """Subtract a parabola along each axis, which fits a slope or a vignette."""
    for axis, length in enumerate(values.shape):
        others = tuple(n for n in range(values.ndim) if n != axis)
        profile, places = values.mean(others, float, keepdims=True), np.linspace(-1, 1, length)
        parabola = np.polyval(np.polyfit(places, profile.ravel(), min(2, length - 1)), places)
        values = values - parabola.reshape(profile.shape).astype(np.float32)
    return values
