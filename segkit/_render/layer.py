"""Helpers for the pixels of a cut-out."""

import numpy as np

from .._core.arrays import Array, Floats


def cast_like(values: Floats, like: Array) -> Array:
    if like.dtype.kind != "f":
        limits = np.iinfo(like.dtype)
        values = np.rint(values).clip(limits.min, limits.max)
    return values.astype(like.dtype)
