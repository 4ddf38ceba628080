"""Estimate an image's noise and smooth it away, so that it is not mistaken for colour or edges."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .._core.arrays import Array, Floats
from .._core.resample import Lattice
from . import params

_PATCH_SIZE = 8
_PATCH_COUNT = 400


def noise_level(channel: Array) -> float:
    """Estimate the standard deviation of a channel's noise.

    A second difference along both rows and columns cancels shading and straight edges, and leaves 6
    times the noise (Immerkaer, "Fast Noise Variance Estimation", CVIU 1996). Texture raises the
    estimate, so it is taken from the smoothest patches.
    """
    if min(channel.shape[-2:]) < _PATCH_SIZE:
        return 0.0
    windows = sliding_window_view(channel, (_PATCH_SIZE, _PATCH_SIZE), axis=(-2, -1))
    rng = np.random.default_rng(0)
    patches = windows[tuple(rng.integers(0, n, _PATCH_COUNT) for n in windows.shape[:-2])]
    patches = patches.astype(np.result_type(patches, np.float32))
    deviations = np.sqrt(np.square(np.diff(np.diff(patches, 2, 1), 2, 2)).mean(axis=(1, 2))) / 6
    return float(np.quantile(deviations, params.NOISE_QUANTILE))


def denoise(features: Floats, lattice: Lattice) -> None:
    """Blur each channel, in place, just enough to bring its noise down to `params.TARGET_NOISE`.

    Where the blur removes more than noise, that detail is added back, so that edges stay sharp
    (after Lee, "Digital Image Enhancement and Noise Filtering by Use of Local Statistics", TPAMI
    1980).
    """
    ndim = len(lattice.shape)
    for channel in features:
        noise = noise_level(channel)
        noise_ratio = noise / params.TARGET_NOISE
        if noise_ratio > 1:
            # A Gaussian with sigma s divides the variance by about 1 + (2 sqrt(pi) s)^ndim.
            sigma = (noise_ratio**2 - 1) ** (1 / ndim) / (2 * np.sqrt(np.pi))
            sigmas = min(sigma, params.MAX_BLUR) * lattice.steps.min() / lattice.steps
            smooth = ndimage.gaussian_filter(channel, sigmas, truncate=2.5)
            channel -= smooth
            power = ndimage.uniform_filter(np.square(channel), 3)
            channel *= 1 - 1 / np.maximum(power / (params.EDGE_TO_NOISE * noise) ** 2, 1)
            channel += smooth
