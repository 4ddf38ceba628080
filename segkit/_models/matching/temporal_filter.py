"""Reduce the flicker of a video's alpha, by comparing each frame with its two neighbours."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Array, Floats, Slices
from . import params
from .motion import channel_mean, flow_between


class AlphaFrame(NamedTuple):
    rgb: Array
    alpha: Floats


def filtered_alpha(before: AlphaFrame, frame: AlphaFrame, after: AlphaFrame) -> Floats:
    """Filter along the optical flow, wherever the image itself has not changed.

    A median removes what is in one frame alone. An average then removes the noise of the soft edge.
    `before` should be filtered already, so that the average reaches far back.
    """
    alpha, is_used = frame.alpha.copy(), (before.alpha + frame.alpha + after.alpha) > 0
    for bounds in arrays.trimmed([arrays.whole(alpha.shape)], is_used):
        window = arrays.widened(bounds, 2 * params.MIN_MARGIN, alpha.shape)
        warped, errors = np.swapaxes([_warped(one, frame, window) for one in (before, after)], 0, 1)
        own = alpha[window]
        trust = np.exp(-errors.max(axis=0) / params.MEDIAN_ERROR**2)
        own += (1.5 * trust).clip(0, 1) * (own.clip(warped.min(axis=0), warped.max(axis=0)) - own)
        # An outline that has moved would only be blurred by an average.
        exponents = errors / params.MEAN_ERROR**2 + np.square((warped - own) / params.MEAN_ALPHA)
        weights = np.exp(-exponents) * np.reshape(params.MEAN_WEIGHTS, (2, 1, 1))
        own += (weights * (warped - own)).sum(axis=0) / (1 + weights.sum(axis=0))
        own[own < params.MIN_ALPHA], own[own > 1 - params.MIN_ALPHA] = 0, 1
    return alpha


def _warped(other: AlphaFrame, frame: AlphaFrame, window: Slices) -> tuple[Floats, Floats]:
    """Return the other frame's alpha at this frame's pixels, and the squared error of its image."""
    old, new = other.rgb[window], frame.rgb[window]
    sources = np.indices(new.shape[:2], np.float32) + flow_between(old, new)
    alpha, *channels = (
        ndimage.map_coordinates(plane, sources, np.float32, order=1, mode="nearest")
        for plane in (other.alpha[window], *np.moveaxis(old, -1, 0))
    )
    moved, still = (_errors(one, new) for one in (np.dstack(channels), old.astype(np.float32)))
    # Flow follows noise too, so it is used only where it explains clearly more than no motion.
    is_still = still < params.STILL_ERROR * moved + 1
    return np.where(is_still, other.alpha[window], alpha), np.where(is_still, still, moved)


def _errors(old: Floats, new: Array) -> Floats:
    differences = ndimage.gaussian_filter(old - new, (0.7, 0.7, 0))
    return np.asarray(ndimage.gaussian_filter(channel_mean(np.square(differences)), 1.5))
