"""Group pixels into objects by following their flows.

See Stringer, Wang, Michaelos and Pachitariu, "Cellpose: a generalist algorithm for cellular
segmentation", Nature Methods 2021.
"""

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._core.arrays import Array, Floats, Ints
from ..._core.resample import slabs
from . import params

# Each pixel first takes this many steps along the flows. It then goes on as the pixel that it has
# reached did, which doubles the length of its path. It does that this many times.
_STEPS, _DOUBLINGS = 4, 7


def group_pixels(maps: Floats) -> Ints:
    """Number the objects from 1. Each also gets the unlikely pixels that flow into it."""
    logits = maps[0]
    pixels = np.flatnonzero(logits > params.MIN_LOGIT)
    ends, is_inside = _ends_of_flows(maps[1:], pixels), logits.take(pixels) > 0
    sinks = np.zeros(logits.shape, bool)
    sinks.put(ends[is_inside], True)
    sinks = ndimage.maximum_filter(sinks, params.SINK_RADIUS * 2 - 1)
    numbers, count = ndimage.label(sinks, np.ones((3, 3)))
    owners = numbers.take(ends)
    is_kept = np.bincount(owners[is_inside], minlength=count + 1) >= params.MIN_AREA
    labels = np.zeros(logits.shape, np.int32)
    labels.put(pixels, (is_kept.cumsum() * is_kept)[owners])
    return labels


def _ends_of_flows(flows: Floats, pixels: Ints) -> Ints:
    """Return the flat index of the pixel where the path from each of these pixels ends."""
    height, width = flows.shape[1:]
    # As complex numbers, both components are interpolated at once.
    field = np.zeros((height + 1, width + 1), np.complex64)
    field.real[:-1, :-1], field.imag[:-1, :-1] = flows
    following = np.arange(height * width)
    for part in slabs(pixels.shape):
        rows, columns = (one.astype(np.float32) for one in np.divmod(pixels[part], width))
        for _ in range(_STEPS):
            step = _interpolated(field, rows, columns)
            rows = (rows + step.real).clip(0, height - 1)
            columns = (columns + step.imag).clip(0, width - 1)
        following[pixels[part]] = np.rint(rows).astype(int) * width + np.rint(columns).astype(int)
    ends = following[pixels]
    for _ in range(_DOUBLINGS):
        following[pixels] = ends = following[ends]
    return ends


def _interpolated(field: Array, rows: Floats, columns: Floats) -> Array:
    """This is several times as fast as `ndimage.map_coordinates`."""
    top, left, width = np.floor(rows), np.floor(columns), field.shape[1]
    corner, right = top.astype(int) * width + left.astype(int), columns - left
    above, below = (
        field.take(one) * (1 - right) + field.take(one + 1) * right
        for one in (corner, corner + width)
    )
    return np.asarray(above + (below - above) * (rows - top))


def evidence_of(maps: Floats, labels: Ints) -> Floats:
    """Return a row for each object, whose columns `params.CONFIDENCE` weighs.

    The network averages over the answers that it finds possible, so doubt makes its flows short.
    """
    inside = (labels > 0) & (maps[0] > 0)
    owners, (logits, *flows) = labels[inside], maps[:, inside]
    areas = np.bincount(owners, minlength=1)[1:]
    means = [np.bincount(owners, one, 1)[1:] / areas for one in (np.hypot(*flows), expit(logits))]
    share = np.minimum(areas / (np.pi / 4 * params.DIAMETER**2), 1)
    return np.column_stack([np.ones(len(areas)), *means, np.log(share)])


def confidence_of(maps: Floats, labels: Ints) -> Floats:
    """Return the probability that each object matches a true one."""
    return np.asarray(expit(evidence_of(maps, labels) @ params.CONFIDENCE))
