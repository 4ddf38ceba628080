"""Tell labels from the values that antialiasing, resizing or JPEG puts between them."""

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Array, Ints, Mask

# The side of the square around a pixel of a soft edge in which the labels of both sides are found.
_WINDOW = 5
# With more shades than this, a soft edge may be of any width.
_MANY_SHADES = 16
# A blend of two 8-bit colours is at most this far from the line between them.
_ROUNDING = 6


def _range_near(values: Array, side: int) -> Array:
    size = arrays.in_plane(side, values)
    return np.asarray(ndimage.morphological_gradient(values.astype(np.float32), size))


def is_soft_mask(grey: Array) -> bool:
    """Tell whether the values between black and white are a soft edge, and not labels."""
    white = grey.max()
    if white not in (1, 255, 2**16 - 1) or grey.min() < 0:
        return False
    shades = np.unique(grey[(grey > 0) & (grey < white)]) / white
    # A single shade is a class. So are small numbers, beside which white means unlabelled.
    if len(shades) < 2 or shades[-1] < 1 / 4:
        return False
    is_between = (grey > white / 8) & (grey < white / 8 * 7)
    if not is_between.any():
        return bool((shades > 7 / 8).sum() > 2)  # The noise of a file that was once a JPEG.
    if (_range_near(grey, 3)[is_between] == 0).mean() > 1 / 4:
        return False
    is_white = grey == white
    if len(shades) > _MANY_SHADES:
        # In a label image, 255 is about as common as the other labels.
        return bool(is_white.sum() > np.count_nonzero(grey) / _MANY_SHADES)
    is_near_white = ndimage.maximum_filter(is_white, arrays.in_plane(_WINDOW, grey))
    return bool(is_near_white[is_between].mean() > 1 / 2)


def mask_in_jpeg(colours: Array, name: str) -> Mask:
    """Return the pixels that are nearer to the object's colour than to black."""
    brightest = colours.max(axis=-1)
    mask: Mask = brightest > brightest.max() / 2
    if not mask.any():
        return mask
    ink = np.median(colours[mask], axis=0).astype(np.float32)
    # JPEG keeps the luma at full resolution, and blurs the hue.
    weights = np.array([0.299, 0.587, 0.114] if len(ink) == 3 else np.ones(len(ink)), np.float32)
    mask = colours @ weights > ink @ weights / 2
    error = np.abs(colours - mask[..., None] * ink).max(axis=-1) / ink.max()
    is_other = ndimage.minimum_filter(error > 1 / 4, arrays.in_plane(_WINDOW, mask))
    if (is_other & (_range_near(brightest, _WINDOW) < ink.max() / 8)).sum() > mask.sum() / 100:
        raise ValueError(
            f"{name} is a JPEG with more than black and one colour, and JPEG blurs labels; "
            "save it as PNG"
        )
    return mask


def is_photograph(colours: Array, where: Mask | None = None) -> bool:
    """Tell whether there are many colours, and most pixels differ from the next in their row."""
    differs = (colours[..., 1:, :] != colours[..., :-1, :]).any(axis=-1)
    if where is not None:
        differs = differs[where[..., 1:] & where[..., :-1]]
    if 2 * differs.sum() <= differs.size:
        return False
    return any(len(np.unique(one)) > _MANY_SHADES for one in np.moveaxis(colours, -1, 0))


def without_blends(colours: Array, codes: Ints) -> Array:
    """If the edges are antialiased, give each blended pixel the nearest flat colour around it.

    `codes` has a number for each colour. A colour is flat if it fills a square of 3 by 3 pixels.
    """
    is_flat = np.isin(codes, np.unique(codes[_range_near(codes, 3) == 0]))
    if len(np.unique(codes[~is_flat])) < 2:
        return colours
    *planes, rows, columns = (index[:, None] for index in np.nonzero(~is_flat))
    # Look in eight directions, as far as a Lanczos filter rings.
    down, across = np.kron([1, 2, 4], np.indices((3, 3)).reshape(2, -1) - 1)
    height, width = codes.shape[-2:]
    around = *planes, (rows + down).clip(0, height - 1), (columns + across).clip(0, width - 1)
    # From each pixel's colour to the colours around it.
    steps = colours[around] - colours[~is_flat][:, None].astype(np.float32)
    distances = np.where(is_flat[around], np.linalg.norm(steps, axis=-1), np.inf)
    each, nearest = np.arange(len(steps)), distances.argmin(axis=1)
    first = steps[each, nearest][:, None]
    lines = steps - first
    share = (-(first * lines).sum(axis=-1) / (np.square(lines).sum(axis=-1) + 1)).clip(0, 1)
    residuals = np.abs(first + share[..., None] * lines).max(axis=-1)
    is_blend = (is_flat[around] & (residuals <= _ROUNDING)).any(axis=1)
    # Small objects have no flat colour either, but they are not blends of their neighbours.
    if is_blend.mean() <= 1 / 2:
        return colours
    # Where three labels meet, or a filter overshoots, a pixel is not a blend of two.
    parts, _ = ndimage.label(~is_flat)
    part = parts[~is_flat]
    is_edge = (2 * np.bincount(part, is_blend) > np.bincount(part))[part]
    is_edge &= np.isfinite(distances[each, nearest])
    cleaned = colours.copy()
    cleaned[~is_flat] = colours[~is_flat] + first[:, 0] * is_edge[:, None]
    return cleaned
