"""Pixels that hold no measurement."""

import numbers
import re

import numpy as np
from scipy import ndimage

from .arrays import Array, Mask
from .warn import warn

_COMMON_FILL_VALUES = re.compile(r"-?9{3,}\.[09]|-3276[78]\.0|65535\.0")


def nodata_mask(pixels: Array, nodata: float) -> Mask:
    """Find the pixels that have this value in every channel, or NaN in any."""
    if not isinstance(nodata, numbers.Real):
        raise TypeError(f"nodata must be a number, not {type(nodata).__name__}")
    if pixels.dtype.kind != "f":
        return np.asarray((pixels == nodata).all(axis=-1))
    # A file may spell a huge value with fewer digits than it takes.
    tolerance = 1e-5 if abs(nodata) > 1e30 else 0
    with np.errstate(over="ignore", invalid="ignore"):
        equal = np.isclose(pixels, pixels.dtype.type(nodata), rtol=tolerance, atol=0)
    return np.asarray(equal.all(axis=-1) | np.isnan(pixels).any(axis=-1))


def filled(pixels: Array, missing: Mask | None) -> Array:
    """Give each missing pixel its nearest neighbour's values, so that it makes no contrast."""
    if missing is None or not missing.any():
        return pixels
    if missing.all():
        return np.zeros_like(pixels)
    # A scanner pads every slice alike, and one plane is far quicker to search than a volume.
    is_flat = missing.ndim == 3 and bool((missing == missing[0]).all())
    gaps = missing[0] if is_flat else missing
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    complete: Array = pixels[(*[slice(None)] * is_flat, *nearest)]
    return complete


def warn_of_fill(pixels: Array, low: float, high: float) -> None:
    """Warn if an extreme is a customary fill value, and lies far from all the rest."""
    for extreme in (low, high):
        if _COMMON_FILL_VALUES.fullmatch(repr(extreme)) or abs(extreme) > 1e30:
            rest = pixels[pixels != extreme]
            if rest.size and rest.size < 0.999 * pixels.size:
                least, most = float(rest.min()), float(rest.max())
                if 0 < 2 * (most - least) < min(abs(extreme - least), abs(extreme - most)):
                    warn(
                        f"the value {extreme:.9g} looks like no-data, and flattens the rest of the "
                        f"image; if it is, pass nodata={extreme:.9g} (--nodata)"
                    )
