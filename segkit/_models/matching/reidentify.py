"""Correct the objects' labels after an occlusion, by assuming that each object is connected.

A part that reappears from behind an object tends to get that object's label. So the foreground is
split into connected components, and each object's *main* component is the one that has most of it.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..._core.arrays import Floats, Ints, Mask, Slices
from . import params

# Returns each object's mean similarity, from 0 upwards, to some pixels of a window.
Similarity = Callable[[Slices, Mask], Floats]


def reidentify(labels: Ints, areas: Ints, similarity: Similarity) -> Ints:
    """Return corrected labels. `areas` has each object's prompted area, or 0 if it is fixed."""
    # Regions that touch by only a pixel or two stay separate.
    cores, count = ndimage.label(ndimage.minimum_filter(labels > 0, 3), np.ones((3, 3)))
    if count < 2:
        return labels
    nearest = ndimage.distance_transform_edt(cores == 0, None, False, True)
    components, labels = cores[tuple(nearest)] * (labels > 0), labels.copy()
    pairs = (labels * (count + 1) + components).ravel()
    overlaps = np.bincount(pairs, minlength=len(areas) * (count + 1)).reshape(-1, count + 1)
    overlaps[0] = 0
    main, main_area = overlaps.argmax(axis=1), overlaps.max(axis=1)
    windows, sizes = ndimage.find_objects(components), overlaps.sum(axis=0)
    is_minor = overlaps.argmax(axis=0)[main] != np.arange(len(areas))
    is_displaced = is_minor | (main_area < params.LOST_AREA * areas)

    # A component that is no object's main one goes to a similar object that is lost or displaced.
    for k in sorted(set(range(1, count + 1)) - {*main}, key=lambda k: -sizes[k]):
        low, high = np.multiply.outer(params.AREA_RANGE, areas)
        may_move = is_displaced & (np.maximum(main_area, low) < sizes[k]) & (sizes[k] < high)
        if may_move.any():
            scores = similarity(window := windows[k - 1], components[window] == k)
            taker = int(np.where(may_move, scores, -1).argmax())
            if scores[taker] > params.MIN_SIMILARITY * scores.max():
                main[taker], is_displaced[taker] = k, False

    # A part inside the main component of other objects goes to the most similar of them.
    for label, k in np.argwhere(overlaps):
        if main[label] != k and (hosts := main == k).any():
            window = windows[k - 1]
            part = (components[window] == k) & (labels[window] == label)
            scores = similarity(window, part)
            host = int(np.where(hosts, scores, -1).argmax())
            if scores[host] > params.MIN_SIMILARITY * scores[label]:
                labels[window][part] = host
    return labels
