"""Measure an image's grain, and smooth it away, so that it is not taken for colour or edges."""

import numpy as np
from scipy import ndimage

from .._core.arrays import Floats
from .._core.resample import Lattice
from . import params

_PATCH = 8
_MOST_PATCHES = 400


def noise_level(channel: Floats) -> float:
    """Estimate the standard deviation of a channel's noise.

    A second difference along both rows and columns cancels shading and straight edges, and leaves
    6 times the noise (Immerkaer, "Fast Noise Variance Estimation", CVIU 1996). Texture adds to it,
    so the estimate is that of the calmer patches.
    """
    if min(channel.shape[-2:]) < _PATCH:
        return 0.0
    windows = np.lib.stride_tricks.sliding_window_view(channel, (_PATCH, _PATCH), axis=(-2, -1))
    rng = np.random.default_rng(0)
    patches = windows[tuple(rng.integers(0, n, _MOST_PATCHES) for n in windows.shape[:-2])]
    spreads = np.sqrt(np.square(np.diff(np.diff(patches, 2, 1), 2, 2)).mean(axis=(1, 2))) / 6
    return float(np.quantile(spreads, params.CALM))


def denoise(features: Floats, lattice: Lattice) -> None:
    """Blur each channel, in place, by as much as brings its noise down to `params.GRAIN`.

    Where the blur would remove more than noise, the excess is given back, so that outlines stay
    sharp (after Lee, "Digital Image Enhancement and Noise Filtering by Use of Local Statistics",
    TPAMI 1980).
    """
    ndim = len(lattice.shape)
    for channel in features:
        grain = noise_level(channel)
        excess = grain / params.GRAIN
        if excess > 1:
            # A Gaussian of width s divides the variance by about 1 + (2 sqrt(pi) s)^ndim.
            width = (excess**2 - 1) ** (1 / ndim) / (2 * np.sqrt(np.pi))
            widths = min(width, params.WIDEST_BLUR) * lattice.steps.min() / lattice.steps
            smooth = ndimage.gaussian_filter(channel, widths, truncate=2.5)
            channel -= smooth
            power = ndimage.uniform_filter(np.square(channel), 3)
            channel *= 1 - 1 / np.maximum(power / (params.OUTLINE * grain) ** 2, 1)
            channel += smooth
