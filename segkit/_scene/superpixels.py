"""Compute SLIC superpixels on a downsampled image, and upsample them to full resolution."""

import itertools
from typing import NamedTuple

import numpy as np
from skimage.segmentation import slic

from .._core.arrays import Floats, Ints
from .._core.resample import Lattice, between, for_slabs, shrink
from . import params


class Superpixels(NamedTuple):
    """An image's superpixels, and the downsampled image on which they were computed."""

    lattice: Lattice
    labels: Ints
    coarse_lattice: Lattice
    coarse_labels: Ints
    coarse_features: Floats


def find_superpixels(features: Floats, lattice: Lattice, count: int | None = None) -> Superpixels:
    """Divide an image into about `count` superpixels, numbered from 0.

    SLIC is k-means on colour and position, with the squared distance
    ``colour^2 + (COMPACTNESS * distance / superpixel width)^2`` (Achanta et al., "SLIC Superpixels
    Compared to State-of-the-Art Superpixel Methods", TPAMI 2012).
    """
    ndim = len(lattice.shape)
    default = params.SUPERPIXELS[ndim]
    if count is None:
        max_count = features[0].size // params.MIN_SUPERPIXEL_SIZE
        count = min(default, max(max_count, params.MIN_SUPERPIXELS))
    coarse = lattice.coarsened(params.SLIC_CELLS[ndim] * max(1, count / default))
    small = shrink(features, coarse.shape)
    labels = _slic(small, coarse, count)
    return Superpixels(lattice, _enlarge_labels(labels, small, features), coarse, labels, small)


def _slic(small: Floats, lattice: Lattice, count: int) -> Ints:
    """Label the features of a coarse lattice with about `count` superpixels, numbered from 0."""
    if count >= small[0].size:
        return np.arange(small[0].size, dtype=np.int32).reshape(lattice.shape)
    # slic rescales its input to [0, 1], and measures its grid step in cells, ignoring the spacing.
    labels: Ints = slic(
        np.moveaxis(small, 0, -1),
        n_segments=count,
        compactness=params.COMPACTNESS / max(float(np.ptp(small)), 1),
        max_num_iter=params.SLIC_ITERATIONS,
        spacing=lattice.steps / lattice.steps.prod() ** (1 / len(lattice.shape)),
        convert2lab=False,
        min_size_factor=params.SLIC_FRAGMENT,
        start_label=0,
    )
    return labels.astype(np.int32)


def _enlarge_labels(labels: Ints, small: Floats, features: Floats) -> Ints:
    """Give each pixel the label of the most similar cell around it, so borders follow edges."""
    shape = features.shape[1:]
    around = [between(cells, length)[:2] for cells, length in zip(labels.shape, shape, strict=True)]
    # Along an axis that was not downsampled there is one candidate cell, not two.
    choices = [pair[: 1 + (pair[0] != pair[1]).any()] for pair in around]
    result = np.empty(shape, np.int32)

    def choose(rows: slice) -> None:
        best_distance = np.full(result[rows].shape, np.inf, np.float32)
        for first, *others in itertools.product(*choices):
            label, colour = labels[first[rows]], small[:, first[rows]]
            for axis, cells in enumerate(others, start=1):
                label, colour = label.take(cells, axis), colour.take(cells, axis + 1)
            distance = np.square(colour - features[:, rows]).sum(axis=0)
            np.copyto(result[rows], label, where=distance < best_distance)
            np.minimum(best_distance, distance, out=best_distance)

    for_slabs(choose, shape)
    return result
