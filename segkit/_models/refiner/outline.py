"""Find an outline exactly: run the refiner along a rough one, from a coarse scale to the finest."""

import numpy as np
from PIL import Image
from scipy import ndimage

from ..._core.arrays import Array, Floats, Mask
from .band import BandTile, map_band

# The logit of a pixel that is far from the outline.
MAX_LOGIT = np.float32(8)
# Pixels of each scale. How far the outline may move at the first scale, and at each finer one.
FIRST_BAND, LATER_BAND = 24, 16
# Logits. A finer scale needs this much evidence to move the outline, as it has less context.
PRIOR = 2
# Pixels. The network's logits are blurred by this, which removes noise where contrast is low.
BLUR = 0.6
# Pixels. A part that a cut has overruled is wide if it is wider than this.
SHIFT_WIDTH = 7


def refined(image: Array, mask: Mask, logits: Floats, factor: int) -> Floats:
    """Return sharp logits, from a mask and the logits that it was cut from.

    The first scale is the 8-bit RGB image reduced by `factor`, which is a power of two.
    """
    mask = _reduced(mask.view(np.uint8) * np.uint8(255), factor) > 127
    first = _sharpened(_reduced(image, factor), mask, _reduced(logits, factor), FIRST_BAND, 0)
    return enlarged(image, first, factor)


def enlarged(image: Array, logits: Floats, factor: int) -> Floats:
    """Bring the sharp logits of an image that is reduced by `factor` to its full resolution."""
    while factor := factor // 2:
        pixels = _reduced(image, factor)
        rows, columns = pixels.shape[:2]
        box, method = (0, 0, columns / 2, rows / 2), Image.Resampling.BILINEAR
        logits = np.asarray(Image.fromarray(logits).resize((columns, rows), method, box))
        logits = _sharpened(pixels, logits > 0, logits, LATER_BAND, PRIOR)
    return logits


def following(mask: Mask, logits: Floats) -> Floats:
    """Shift logits towards the mask that was cut from them, where the cut has overruled them.

    The shift is smooth, so a wide part follows the cut, but a step of a staircase does not.
    """
    sign = np.where(mask, np.float32(1), np.float32(-1))
    shift = ndimage.uniform_filter(sign * (sign * logits <= 0), SHIFT_WIDTH)
    return np.asarray(logits + MAX_LOGIT / 2 * ndimage.uniform_filter(shift, SHIFT_WIDTH))


def _sharpened(image: Array, mask: Mask, logits: Floats, width: int, prior: float) -> Floats:
    result = np.where(mask, MAX_LOGIT, -MAX_LOGIT)

    def sharpen(tile: BandTile) -> None:
        (found,) = tile.run("outline", *(one[tile.context] for one in (image, mask, logits)))
        found = ndimage.gaussian_filter(found.clip(-MAX_LOGIT, MAX_LOGIT), BLUR)
        core = result[tile.core]
        core += tile.weight * (found + logits[tile.core].clip(-prior, prior) - core)

    map_band(sharpen, mask, width)
    return result


def _reduced(values: Array, factor: int) -> Array:
    return np.asarray(Image.fromarray(values).reduce(factor)) if factor > 1 else values
