"""Find and fill the pixels that have no data, and warn about undeclared no-data values."""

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
    # A file may store a huge no-data value with too few digits to match exactly.
    tolerance = 1e-5 if abs(nodata) > 1e30 else 0
    with np.errstate(over="ignore", invalid="ignore"):
        equal = np.isclose(pixels, pixels.dtype.type(nodata), rtol=tolerance, atol=0)
    return np.asarray(equal.all(axis=-1) | np.isnan(pixels).any(axis=-1))


def filled(pixels: Array, missing: Mask | None) -> Array:
    """Give each missing pixel the values of the nearest valid one, so that it creates no edge."""
    if missing is None or not missing.any():
        return pixels
    if missing.all():
        return np.zeros_like(pixels)
    # Scanners pad all slices in the same way, and one slice is much faster to search than a volume.
    same_slices = missing.ndim == 3 and bool((missing == missing[0]).all())
    gaps = missing[0] if same_slices else missing
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    complete: Array = pixels[(*[slice(None)] * same_slices, *nearest)]
    return complete


def warn_of_fill(pixels: Array, low: float, high: float) -> None:
    """Warn if the minimum or maximum is a common no-data value far from all other values."""
    for extreme in (low, high):
        if _COMMON_FILL_VALUES.fullmatch(repr(extreme)) or abs(extreme) > 1e30:
            rest = pixels[pixels != extreme]
            if rest.size and rest.size < 0.999 * pixels.size:
                bottom, top = float(rest.min()), float(rest.max())
                if 0 < 2 * (top - bottom) < min(abs(extreme - bottom), abs(extreme - top)):
                    warn(
                        f"the value {extreme:.9g} looks like no-data, and flattens the rest of the "
                        f"image; if it is, pass nodata={extreme:.9g} (--nodata)"
                    )
