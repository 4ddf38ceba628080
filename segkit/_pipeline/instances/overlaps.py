"""Decide between objects that want the same pixels."""

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from ..._core.arrays import Ints, Shape
from ..._solver.labels.sparse_labels import LocalUnary


def divided_among(blobs: Ints, points: Ints) -> Ints:
    """Give each blob to the points in it, by distance. The first point has the label 1."""
    labels, markers = np.zeros((2, *blobs.shape), np.int32)
    at, windows = tuple(points.T), ndimage.find_objects(blobs)
    markers[at] = np.arange(1, len(points) + 1)
    for number in np.unique(blobs[at][blobs[at] > 0]):
        blob = blobs[window := windows[number - 1]] == number
        shares = watershed(np.zeros(blob.shape), markers[window], mask=blob, compactness=1)
        labels[window][blob] = shares[blob]
    return np.asarray(labels)


def unmarked(
    others: list[LocalUnary], marked: list[LocalUnary], shape: Shape
) -> dict[int, LocalUnary]:
    """Select the objects that lie mostly outside the marked ones, and leave those their pixels."""
    taken = np.zeros(shape, bool)
    for window, costs in marked:
        taken[window] |= costs < 0
    return {
        index: LocalUnary(window, np.where(taken[window], np.inf, costs))
        for index, (window, costs) in enumerate(others)
        if 2 * np.count_nonzero(taken[window][costs < 0]) < np.count_nonzero(costs < 0)
    }
