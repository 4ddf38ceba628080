"""SLIC on a small copy of the picture, carried back to every pixel."""

import itertools

import numpy as np
from skimage.segmentation import slic

from .._core.arrays import Floats, Ints
from .lattice import Lattice, between, slabs

COMPACTNESS = 20
ITERATIONS = 3


def small_superpixels(small: Floats, grid: Lattice, count: int) -> Ints:
    """Label the features of a coarse grid with about `count` superpixels, numbered from 0."""
    if count >= small[0].size:
        return np.arange(small[0].size, dtype=np.int32).reshape(grid.shape)
    # slic rescales its input to [0, 1], and takes its steps in cells whatever their spacing.
    labels: Ints = slic(
        np.moveaxis(small, 0, -1),
        n_segments=count,
        compactness=COMPACTNESS / max(float(np.ptp(small)), 1),
        max_num_iter=ITERATIONS,
        spacing=grid.steps / grid.steps.prod() ** (1 / len(grid.shape)),
        convert2lab=False,
        min_size_factor=0.25,
        start_label=0,
    )
    return labels.astype(np.int32)


def enlarge_labels(labels: Ints, small: Floats, features: Floats) -> Ints:
    """Give each pixel the label of the most similar cell around it, so borders follow edges."""
    shape = features.shape[1:]
    around = [between(cells, length)[:2] for cells, length in zip(labels.shape, shape, strict=True)]
    # An axis that was not shrunk offers one cell, not two.
    choices = [pair[: 1 + (pair[0] != pair[1]).any()] for pair in around]
    result = np.empty(shape, np.int32)
    for rows in slabs(shape):
        least = np.full(result[rows].shape, np.inf, np.float32)
        for first, *others in itertools.product(*choices):
            label, colour = labels[first[rows]], small[:, first[rows]]
            for axis, cells in enumerate(others, start=1):
                label, colour = label.take(cells, axis), colour.take(cells, axis + 1)
            distance = np.square(colour - features[:, rows]).sum(axis=0)
            np.copyto(result[rows], label, where=distance < least)
            np.minimum(least, distance, out=least)
    return result
