"""How far to believe another model's probability."""

import numpy as np
from scipy import ndimage

from ..._core.arrays import Array, Floats
from ..._core.lattice import Lattice, enlarge, shrink
from ..._scene.specks import find_specks
from . import tuning


def doubted(probability: Floats, lattice: Lattice, coarse: Lattice) -> Floats:
    """Blur a map, as a hard outline is not a sure one. Some of it stays, to keep thin parts."""
    small = shrink(probability[None], coarse.shape)[0]
    thickness = min(small.mean(), 1 - small.mean()) / (_outline(small, coarse) + 1e-9)
    width = min(tuning.BAND, thickness)
    blurred = enlarge(ndimage.gaussian_filter(small, width / coarse.steps), lattice.shape)
    detail = probability - blurred
    # Along an outline the detail is under a half. It is more in a part that the blur would erase.
    blurred += detail * np.interp(np.abs(detail), tuning.THIN, (tuning.UNBLURRED, 1))
    return blurred


def is_noisy(probability: Floats, lattice: Lattice) -> bool:
    """Say whether much of a map's outline runs around specks, as a pixel classifier's does."""
    mask = probability > 0.5
    return _outline(find_specks(mask), lattice) > tuning.NOISY * _outline(mask, lattice)


def are_noisy(maps: Floats, lattice: Lattice) -> bool:
    """Say the same of the maps of several classes, taken together."""
    best = maps.argmax(axis=0)
    specks = whole = 0.0
    for label, window in enumerate(ndimage.find_objects(best + 1)):
        if window is not None:
            mask = best == label
            specks += _outline(find_specks(mask), lattice)
            whole += _outline(mask, lattice)
    return specks > tuning.NOISY * whole


def _outline(values: Array, lattice: Lattice) -> float:
    """Return the total variation, which for a 0/1 map is the length of its outline."""
    changes = [np.abs(np.diff(values, axis=axis)).sum() for axis in range(values.ndim)]
    return float(lattice.faces @ changes)
