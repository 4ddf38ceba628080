"""Compute what the network should answer for a label image."""

import numpy as np
from scipy import linalg, ndimage
from skimage.measure import label

from ..._core.arrays import Floats, Ints, Mask

# Pixels. The flows of a wider object are computed at a lower resolution.
_MAX_WIDTH = 128


def typical_diameter(labels: Ints) -> float:
    """Return the diameter of a disc with the objects' median area. There must be an object."""
    areas = np.unique_counts(labels[labels > 0]).counts
    return float(2 * np.sqrt(np.median(areas) / np.pi))


def flows_of(labels: Ints) -> Floats:
    """Return a unit vector towards the centre of each pixel's object, of shape (2, M, N)."""
    flows, parts = np.zeros((2, *labels.shape), np.float32), label(labels, connectivity=1)
    for number, window in enumerate(ndimage.find_objects(parts), start=1):
        inside = parts[window] == number
        step = -(-min(inside.shape) // _MAX_WIDTH)
        if (small := inside[::step, ::step]).any():
            rows, columns = np.nonzero(inside)
            flows[:, *window][:, inside] = _flows_in(small)[:, rows // step, columns // step]
    return flows


def _flows_in(inside: Mask) -> Floats:
    """Follow the heat of a source at the centre, which reaches around bends (Stringer et al. 2021).

    The steady state solves Poisson's equation, with no heat outside the object.
    """
    if inside.shape[1] > inside.shape[0]:
        return _flows_in(inside.T)[::-1].transpose(0, 2, 1)
    inside = np.pad(inside, 1)
    width, flat = inside.shape[1], inside.ravel()
    bands = np.zeros((width + 1, flat.size))
    bands[0] = 4
    for offset in (1, width):
        bands[offset, :-offset] -= flat[:-offset] & flat[offset:]
    source = np.zeros(flat.size)
    source[_centre(inside)] = 1
    heat = linalg.solveh_banded(bands, source, lower=True, check_finite=False).reshape(-1, width)
    slopes = np.array([heat[2:, 1:-1] - heat[:-2, 1:-1], heat[1:-1, 2:] - heat[1:-1, :-2]])
    return np.asarray(slopes / (np.hypot(*slopes) + 1e-300))


def _centre(inside: Mask) -> int:
    """Return the flat index of the pixel nearest to the centroid, of those deep in the object."""
    depth = ndimage.distance_transform_edt(inside)[inside]
    places = np.array(np.nonzero(inside))
    distances = np.square(places - places.mean(axis=1, keepdims=True)).sum(axis=0)
    return int(
        np.flatnonzero(inside)[np.where(depth >= 0.7 * depth.max(), distances, np.inf).argmin()]
    )
