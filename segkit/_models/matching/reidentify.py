"""An object is in one place. That mends the numbers after one has passed in front of another.

What comes out from behind an object tends to get that object's number. A *body* is a joined part
of all the objects together, and an object's *home* is the body that has most of it.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..._core.arrays import Floats, Ints, Mask, Slices
from . import params

# Gives every object's mean likeness, from 0, on some pixels of a window.
Likeness = Callable[[Slices, Mask], Floats]


def reidentify(labels: Ints, areas: Ints, likeness: Likeness) -> Ints:
    """`areas` has each object's area when it was marked, or 0 if it is not to be moved."""
    # A touch of a pixel or two does not join bodies.
    cores, count = ndimage.label(ndimage.minimum_filter(labels > 0, 3), np.ones((3, 3)))
    if count < 2:
        return labels
    nearest = ndimage.distance_transform_edt(cores == 0, None, False, True)
    bodies, labels = cores[tuple(nearest)] * (labels > 0), labels.copy()
    places = (labels * (count + 1) + bodies).ravel()
    held = np.bincount(places, minlength=len(areas) * (count + 1)).reshape(-1, count + 1)
    held[0] = 0
    homes, windows, sizes = held.argmax(axis=1), ndimage.find_objects(bodies), held.sum(axis=0)
    at_home = held.max(axis=1)
    is_unsettled = (held.argmax(axis=0)[homes] != np.arange(len(areas))) | (
        at_home < params.SCRAP * areas
    )

    # A body that is nobody's home goes to a like object that is lost, or a mere part of another.
    for body in sorted(set(range(1, count + 1)) - {*homes}, key=lambda body: -sizes[body]):
        least, most = np.multiply.outer(params.BODY, areas)
        may_move = is_unsettled & (np.maximum(at_home, least) < sizes[body]) & (sizes[body] < most)
        if may_move.any():
            like = likeness(window := windows[body - 1], bodies[window] == body)
            if (
                like[taker := int(np.where(may_move, like, -1).argmax())]
                > params.ALIKE * like.max()
            ):
                homes[taker], is_unsettled[taker] = body, False

    # A part that lies in the home of others goes to the likest of those.
    for label, body in np.argwhere(held):
        if homes[label] != body and (hosts := homes == body).any():
            window = windows[body - 1]
            like = likeness(window, part := (bodies[window] == body) & (labels[window] == label))
            if like[host := int(np.where(hosts, like, -1).argmax())] > params.ALIKE * like[label]:
                labels[window][part] = host
    return labels
