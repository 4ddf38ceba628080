"""Alpha matting: estimate the opacity and the foreground colour of pixels near a mask's outline."""

import numpy as np

from ..._core.arrays import FREE, Floats, Ints, Mask, States
from ..._core.image import ImageData
from ..._render.layer import Matte
from .band import BandTile, map_band
from .network import Levels

# Pixels. How far from the outline alpha may differ from the mask.
_BAND = 32
# Alpha this close to 0 or 1 is invisible, and would only spoil a flat colour or a tight crop.
_MIN_ALPHA = 0.03


def matte_of(image: ImageData, mask: Mask, fixed: States) -> Matte:
    """Compute the matte of a grey or RGB image. For a volume or other bands, alpha is the mask."""
    alpha, channels = mask.astype(np.float32), image.pixels.shape[-1]
    if mask.ndim != 2 or channels not in (1, 3) or mask.all() or not mask.any():
        return Matte(alpha, (np.zeros(0, int),) * mask.ndim, np.zeros((0, channels), np.float32))
    levels = Levels.of(image)

    def soften(tile: BandTile) -> tuple[Ints, Ints, Floats]:
        pixels = levels.rgb(image.crop(tile.context))
        found, change = tile.run("matte", pixels, mask[tile.context])
        core = alpha[tile.core]
        core += (found - core) * tile.weight * (fixed[tile.core] == FREE)
        np.clip((core - _MIN_ALPHA) / (1 - 2 * _MIN_ALPHA), 0, 1, out=core)
        rows, columns = edge = np.nonzero((core > 0) & (core < 1))
        change = change[:channels, rows, columns].T.astype(float) * (levels.span / 255)
        top, left = (side.start for side in tile.core)
        return rows + top, columns + left, image.pixels[tile.core][edge] + change

    rows, columns, colours = map(np.concatenate, zip(*map_band(soften, mask, _BAND), strict=True))
    return Matte(alpha, (rows, columns), colours)
