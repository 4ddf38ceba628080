"""Alpha matting: estimate the opacity and the foreground colour of pixels near a mask's outline."""

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import FREE, Array, Floats, Ints, Mask, States
from ..._core.image import ImageData
from ..._core.resample import enlarge
from ..._render.layer import Matte
from .band import BandTile, map_band
from .network import Levels

# Pixels. How far from the outline alpha may differ from the mask.
_BAND = 32
# Alpha this close to 0 or 1 is invisible, and would only spoil a flat colour or a tight crop.
_MIN_ALPHA = 0.03
# 8-bit levels within 5 pixels. Between these contrasts, the network takes over from a smooth line.
_FAINT, _CLEAR = 10, 40


def matte_of(image: ImageData, mask: Mask, fixed: States) -> Matte:
    """Compute the matte of a grey or RGB image. For a volume or other bands, alpha is the mask."""
    alpha, channels = mask.astype(np.float32), image.pixels.shape[-1]
    if mask.ndim != 2 or channels not in (1, 3) or mask.all() or not mask.any():
        return Matte(alpha, (np.zeros(0, int),) * mask.ndim, np.zeros((0, channels), np.float32))
    levels = Levels.of(image)

    def soften(tile: BandTile) -> tuple[Ints, Ints, Floats]:
        pixels = levels.rgb(image.crop(tile.context))
        found, change = tile.run("matte", pixels, mask[tile.context])
        inner = arrays.within(tile.core, tile.context)
        line, trust = _antialiased(mask[tile.context])[inner], _visibility(pixels)[inner]
        core = alpha[tile.core]
        np.copyto(core, line + (found - line) * trust * tile.weight, where=fixed[tile.core] == FREE)
        np.clip((core - _MIN_ALPHA) / (1 - 2 * _MIN_ALPHA), 0, 1, out=core)
        rows, columns = edge = np.nonzero((core > 0) & (core < 1))
        change = change[:channels, rows, columns].T.astype(float) * (levels.span / 255)
        top, left = (side.start for side in tile.core)
        return rows + top, columns + left, image.pixels[tile.core][edge] + change

    rows, columns, colours = map(np.concatenate, zip(*map_band(soften, mask, _BAND), strict=True))
    return Matte(alpha, (rows, columns), colours)


def _antialiased(mask: Mask) -> Floats:
    """Return a smooth outline that is about two pixels wide."""
    blurred: Floats = ndimage.gaussian_filter(mask, 1.8, output=np.float32, truncate=3)
    return (2.5 * blurred - 0.75).clip(0, 1)


def _visibility(pixels: Array) -> Floats:
    """Return 0 where the image shows no edge, as the network's alpha is a smudge there, up to 1."""
    half = pixels[::2, ::2]
    contrast = ndimage.morphological_gradient(half, (3, 3, 1)).max(axis=-1)
    smooth = ndimage.uniform_filter(contrast, 3, output=np.float32)
    return enlarge(((smooth - _FAINT) / (_CLEAR - _FAINT)).clip(0, 1), pixels.shape[:2])
