"""A multiscale filter bank like ilastik's: intensity, gradient, texture and Hessian features.

Stored models were fitted to these exact features, so a change needs a new file version.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Array, Floats, Slices
from ..._core.intensity import are_bands
from ..._scene.scene import Scene
from . import params

_TRUNCATE = 2.5


def has_channels(pixels: Array, channels: int) -> bool:
    """Say whether an image has this many channels. Grey and three equal channels are the same."""
    if (pixels.shape[-1], channels) == (3, 1):
        return bool((pixels == pixels[..., :1]).all())
    return pixels.shape[-1] == channels or (pixels.shape[-1], channels) == (1, 3)


def intensities_of(
    scene: Scene, is_eight_bit: bool, channels: int, gain: Floats | None = None
) -> Floats:
    """Return the channels, first. Unless they are 8-bit, divide by the mean, as gains vary."""
    if is_eight_bit and channels in (1, 3):
        values = scene.rgb[..., :channels] / np.float32(128)
    else:
        values = np.broadcast_to(scene.image[..., :channels], (*scene.shape, channels))
        values = values.astype(np.float32, order="C")
        values /= gain_of(values, are_bands(scene.image)) if gain is None else gain
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))


def gain_of(values: Floats, by_channel: bool) -> Floats:
    each = tuple(range(values.ndim - 1)) if by_channel else None
    mean = np.abs(values).mean(axis=each, dtype=float).astype(np.float32)
    return np.asarray(mean + np.float32(1e-30))


def count_of(channels: int, scales: int = len(params.SCALES)) -> int:
    return channels + scales * (channels + 4)


def tiles(intensities: Floats, spacing: tuple[float, ...]) -> Iterator[tuple[Slices, Floats]]:
    """Yield each tile's window with its features, feature axis first. Margins prevent seams."""
    shape, steps = intensities.shape[1:], np.divide(spacing, min(spacing))
    margins = np.ceil(_TRUNCATE * sum(params.SCALES) / steps).astype(int) + 4
    side = round(params.TILE ** (1 / len(shape)))
    sides = [-(-length // -(-length // side)) for length in shape]
    for window in arrays.windows(shape, tuple(sides)):
        wide = arrays.widened(window, margins, shape)
        inner = arrays.within(window, wide)
        yield window, np.array([one[inner] for one in _features(intensities[:, *wide], steps)])


def _features(image: Floats, steps: Floats) -> Iterator[Floats]:
    yield from image
    before, texture = 0.0, None
    for scale in params.SCALES:
        widths = (0, *(scale**2 - before**2) ** 0.5 / steps)
        image, before = ndimage.gaussian_filter(image, widths, truncate=_TRUNCATE), scale
        yield from image
        # Gradients are taken within a volume's slices, as the resolution across them is often low.
        dy, dx = _gradients(image, scale)
        yield (magnitude := np.sqrt((np.square(dy) + np.square(dx)).mean(axis=0)))
        # Texture is the finest gradient magnitude, averaged at each scale.
        texture = magnitude if texture is None else texture
        yield (texture := ndimage.gaussian_filter(texture, widths[1:], truncate=_TRUNCATE))
        (yy, xy), (_, xx) = (_gradients(one.mean(axis=0), scale) for one in (dy, dx))
        mean, anisotropy = (yy + xx) / 2, np.hypot((yy - xx) / 2, xy)
        yield from (mean + anisotropy, mean - anisotropy)


def _gradients(values: Floats, scale: float) -> list[Floats]:
    return [
        np.gradient(values, 1 / scale, axis=axis) if values.shape[axis] > 1 else 0 * values
        for axis in (-2, -1)
    ]
