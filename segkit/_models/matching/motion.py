"""Warp labels to the next frame by optical flow, and detect objects that have not moved."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.registration import optical_flow_ilk

from ..._core import arrays
from ..._core.arrays import Array, Floats, Ints, Slices
from ..._core.resample import enlarge, shrink
from ..._scene.denoise import noise_level
from . import params
from .frame_features import FrameFeatures, ReferenceFrame


class WarpedLabels(NamedTuple):
    """The predicted labels of a frame, and each pixel's weight from 0 to 1."""

    labels: Ints
    weight: Floats


def flow_between(old: Array, new: Array) -> Floats:
    """Return the displacement from each pixel of the new image to its position in the old."""
    shape = new.shape[:2]
    scale = min(params.FLOW_SIDE / math.sqrt(math.prod(shape)), 1)
    small = tuple(math.ceil(scale * side) for side in shape)
    if min(small) < 2:
        return np.zeros((2, *shape), np.float32)
    greys = shrink(np.array([channel_mean(new), channel_mean(old)]), small)
    flow = optical_flow_ilk(*greys / 255, radius=params.FLOW_RADIUS, num_warp=4)
    return np.array([enlarge(along, shape) for along in flow]) / np.float32(scale)


def warp_labels(last: ReferenceFrame, frame: FrameFeatures, window: Slices) -> WarpedLabels:
    old, new = last.frame.rgb[window], frame.rgb[window]
    sources = np.indices(new.shape[:2], np.float32) + flow_between(old, new)
    index = np.ravel_multi_index(tuple(np.rint(sources).astype(int)), new.shape[:2], "clip")
    warped = old.reshape(-1, 3).take(index, axis=0)
    errors = channel_mean(np.square(np.subtract(warped, new, dtype=np.float32)))
    labels, weight = np.zeros_like(last.labels), np.zeros(frame.shape, np.float32)
    labels[window] = last.labels[window].take(index)
    errors = ndimage.gaussian_filter(errors, 1.5).clip(0, 2000)
    weight[window] = np.exp(-errors / params.WARP_ERROR**2)
    return WarpedLabels(labels, weight)


def channel_mean(rgb: Array) -> Floats:
    """NumPy's `mean` is many times slower along a short last axis."""
    return np.asarray(rgb @ np.ones(3, np.float32) / 3)


class StaticCheck(NamedTuple):
    """The pixels around an object when it last moved. Slow drift accumulates against them."""

    window: Slices
    pixels: Array

    @classmethod
    def at(cls, frame: FrameFeatures, bounds: Slices) -> "StaticCheck":
        window = arrays.widened(bounds, 4, frame.shape)
        return cls(window, frame.rgb[window].copy())

    def holds(self, frame: FrameFeatures, noise: float) -> bool:
        change = np.subtract(frame.rgb[self.window], self.pixels, dtype=np.float32)
        limit = params.STATIC_CHANGE + params.STATIC_NOISE * noise
        # A small change of overall brightness is not motion.
        change -= np.median(change[::4, ::4], axis=(0, 1)).clip(-2 * limit, 2 * limit)
        blur = params.STATIC_BLUR, params.STATIC_BLUR, 0
        return bool(np.abs(ndimage.gaussian_filter(change, blur, mode="constant")).max() < limit)


def frame_noise(frame: FrameFeatures) -> float:
    return max(noise_level(frame.rgb[..., channel]) for channel in range(3))
