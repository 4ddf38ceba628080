"""Local filters at several scales, as ilastik has them: level, slope, texture and curvature.

Stored models were fitted to these very numbers, so a change needs a new version of the file.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Floats, Slices
from ..._core.intensity import are_bands
from ..._scene.scene import Scene
from . import params

_TRUNCATE = 2.5


def levels_of(scene: Scene, is_eight_bit: bool, channels: int) -> Floats:
    """Return the channels, first. Deep ones are divided by their mean, as gains vary."""
    if is_eight_bit and channels in (1, 3):
        values = scene.rgb[..., :channels] / np.float32(128)
    else:
        values = scene.image.astype(np.float32)
        each = tuple(range(values.ndim - 1)) if are_bands(scene.image) else None
        values /= np.abs(values).mean(axis=each, dtype=float).astype(np.float32) + np.float32(1e-30)
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))


def count_of(channels: int, scales: int = len(params.SCALES)) -> int:
    return channels + scales * (channels + 4)


def tiles(levels: Floats, spacing: tuple[float, ...]) -> Iterator[tuple[Slices, Floats]]:
    """Yield each window of an image with its features, first. No seam shows."""
    shape, steps = levels.shape[1:], np.divide(spacing, min(spacing))
    margins = np.ceil(_TRUNCATE * sum(params.SCALES) / steps).astype(int) + 4
    side = round(params.TILE ** (1 / len(shape)))
    sides = [-(-length // -(-length // side)) for length in shape]
    for window in arrays.windows(shape, tuple(sides)):
        wide = arrays.widened(window, margins, shape)
        inner = arrays.within(window, wide)
        yield window, np.array([one[inner] for one in _features(levels[:, *wide], steps)])


def _features(levels: Floats, steps: Floats) -> Iterator[Floats]:
    yield from levels
    before, texture = 0.0, None
    for scale in params.SCALES:
        widths = (0, *(scale**2 - before**2) ** 0.5 / steps)
        levels, before = ndimage.gaussian_filter(levels, widths, truncate=_TRUNCATE), scale
        yield from levels
        # The last two axes are a volume's slices, across which detail is seldom as fine.
        slopes = _slopes(levels, scale)
        yield (slope := np.sqrt((np.square(slopes[0]) + np.square(slopes[1])).mean(axis=0)))
        # The finest slopes, averaged at each scale.
        texture = slope if texture is None else texture
        yield (texture := ndimage.gaussian_filter(texture, widths[1:], truncate=_TRUNCATE))
        down, across = (one.mean(axis=0) for one in slopes)
        (downs, mixed), (_, acrosses) = _slopes(down, scale), _slopes(across, scale)
        bend, unevenness = (downs + acrosses) / 2, np.hypot((downs - acrosses) / 2, mixed)
        yield from (bend + unevenness, bend - unevenness)


def _slopes(values: Floats, scale: float) -> list[Floats]:
    return [
        np.gradient(values, 1 / scale, axis=axis) if values.shape[axis] > 1 else 0 * values
        for axis in (-2, -1)
    ]
