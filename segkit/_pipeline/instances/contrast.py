"""Measure how far each pixel is above the background, and how far noise alone would reach."""

import numpy as np
from scipy import fft, ndimage
from skimage.morphology import reconstruction

from ..._core.arrays import Array, Floats
from ..._core.image import ImageData
from ..._core.resample import Lattice, enlarge, shrink
from . import params

_SAMPLES = 200_000


class Contrast:
    """An image as one channel, without hot pixels and shading. A sign of -1 makes dark positive."""

    def __init__(self, features: Floats, steps: Floats) -> None:
        shape, cells = features.shape[1:], params.COARSE_PIXELS * 8 ** (len(steps) - 2)
        self._steps, self._coarse = steps, Lattice.of(shape, tuple(steps)).coarsened(cells)
        self._signal = _median_filtered(_principal_component(features, self._coarse))
        self._signal -= enlarge(_shading(self._shrunk(self._signal), self._coarse), shape)
        self._smooth = ndimage.gaussian_filter(self._signal, 1 / steps)

    def top_hat(self, sign: int, max_width: float | None, blur: float | None = None) -> Floats:
        """Subtract the opening by reconstruction, which keeps steps such as the edge of a dish."""
        opened = _opened(sign * self._shrunk(self._smooth), self._coarse, max_width)
        signal = sign * (self._smooth if blur is None else self._signal)
        # The coarse grid does not tell where a step lies, so any level of the nearby cells may do.
        filters = ndimage.minimum_filter, ndimage.maximum_filter
        signal -= signal.clip(*(enlarge(extreme(opened, 5), signal.shape) for extreme in filters))
        return signal if blur is None else ndimage.gaussian_filter(signal, blur / self._steps)

    def noise_limit(self, sign: int, height: Floats, grey_level: float) -> float:
        """Return the height that noise does not reach.

        The noise is measured between successive minima along each axis. Those lie in the
        background, and as far apart as the noise is correlated. Edges and flat areas have none.
        """
        noise = offset = 0.0
        for axis, length in enumerate(height.shape):
            lines = (np.moveaxis(x, axis, -1).reshape(-1, length) for x in (self._smooth, height))
            values, heights = (x[:: height.size // _SAMPLES | 1].ravel() for x in lines)
            values = sign * values
            minima = 1 + np.flatnonzero(np.minimum(values[:-2], values[2:]) > values[1:-1] + 1e-4)
            if len(minima) > max(len(values) / 100, 20):
                # For Gaussian noise, this lower quartile is 0.6 of the standard deviation.
                spread = float(np.quantile(np.abs(np.diff(values[minima], 2)), 0.25))
                noise = max(noise, spread / 0.6)
                offset = max(offset, float(np.quantile(heights[minima], 0.25)))
        return offset + max(params.MIN_SNR * noise, params.MIN_LEVELS * grey_level, 0.01)

    def _shrunk(self, values: Floats) -> Floats:
        return np.asarray(shrink(values[None], self._coarse.shape)[0])


def grey_level_of(image: ImageData) -> float:
    """Return about how much one grey level changes the features. Floats and masks have none."""
    pixels = image.filled()
    if pixels.dtype.kind not in "iu" or (high := int(pixels.max())) == 1:
        return 0.0
    return 100 / max(high - int(pixels.min()), 1)


def sample(values: Array) -> Array:
    return values.ravel()[:: values.size // _SAMPLES | 1]


def _principal_component(features: Floats, coarse: Lattice) -> Floats:
    """Project the colours on the axis along which small things vary, with bright as positive."""
    if len(features) == 1:
        return np.asarray(features[0])
    small = wide = shrink(features, coarse.shape)
    for axis, size in enumerate((params.MAX_WIDTH / 2 / coarse.steps).astype(int), start=1):
        wide = ndimage.median_filter(wide, size | 1, mode="nearest", axes=axis)
    covariance = np.cov((small - wide).reshape(len(small), -1), bias=True)
    direction = np.linalg.eigh(covariance)[1][:, -1].astype(np.float32)
    return np.tensordot(direction if direction[0] >= 0 else -direction, features, 1)


def _median_filtered(signal: Floats) -> Floats:
    """Take the median of three pixels along each axis. SciPy's filter is much slower."""
    for axis, length in enumerate(signal.shape):
        index = np.pad(np.arange(length), 1, "reflect")
        before, after = signal.take(index[:-2], axis), signal.take(index[2:], axis)
        signal = signal.clip(np.minimum(before, after), np.maximum(before, after))
    return signal


def _shading(small: Floats, coarse: Lattice) -> Floats:
    """Integrate the smoothed gradient without its edges, by solving Poisson's equation.

    This is after Horn, "Determining Lightness from an Image", CGIP 1974.
    """
    divergence, eigenvalues = np.zeros(small.shape), np.zeros(())
    for axis, length in enumerate(small.shape):
        slopes = np.diff(small, axis=axis)
        trend = np.zeros_like(slopes)
        for _ in range(params.SHADING_ROUNDS if slopes.size else 0):
            rest = slopes - trend
            rest[np.abs(rest) > params.EDGE_SLOPE * np.median(np.abs(rest))] = 0
            trend += ndimage.gaussian_filter(rest, params.SHADING_BLUR / coarse.steps)
        divergence += np.diff(trend, axis=axis, prepend=0, append=0)
        eigenvalues = np.add.outer(eigenvalues, 2 * np.cos(np.pi * np.arange(length) / length) - 2)
    eigenvalues.flat[0] = np.inf
    return np.asarray(fft.idctn(fft.dctn(divergence) / eigenvalues), np.float32)


def _opened(small: Floats, coarse: Lattice, width: float | None) -> Floats:
    """Keep what holds a square of this width, or follows the border that far, as a margin does.

    With no width, keep only what touches the border.
    """
    size = ((width or np.inf) / coarse.steps).clip(1, small.shape).astype(int)
    marker = ndimage.minimum_filter(small, size, mode="constant", cval=small.min())
    for axis in range(small.ndim):
        flat = np.where(np.arange(small.ndim) == axis, 1, size if width else 1)
        along = ndimage.minimum_filter(small, flat, mode="constant", cval=small.min())
        np.moveaxis(marker, axis, 0)[[0, -1]] = np.moveaxis(np.maximum(marker, along), axis, 0)[
            [0, -1]
        ]
    return np.asarray(reconstruction(marker, small), np.float32)
