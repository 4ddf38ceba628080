"""Random walks between superpixels, which seldom cross an edge."""

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._core.arrays import Floats, Ints
from . import params


class Walks:
    """The graph's Laplacian, kept as a band: that solves several times as fast as sparse LU."""

    def __init__(self, count: int, pairs: Ints, contrasts: Floats) -> None:
        weights = np.exp(-params.STEEPNESS * contrasts) + params.WALK_FLOOR
        one_way = sparse.csr_array((weights, pairs.T.astype(np.int32)), shape=(count, count))
        crossings = one_way + one_way.T
        self.degrees: Floats = crossings.sum(axis=1)

        self._order = reverse_cuthill_mckee(crossings, symmetric_mode=True)
        self._place = np.argsort(self._order)
        first, second = np.sort(self._place[pairs], axis=1).T
        self._band = np.zeros(((second - first).max(initial=0) + 1, count), order="F")
        self._band[second - first, first] = -weights

    def expected(self, absorption: Floats, rewards: Floats) -> Floats:
        """Return what a walker from each superpixel expects to collect until it is absorbed.

        That is the x of ``(L + diag(absorption)) x = rewards``, where L is the Laplacian (Grady,
        "Random Walks for Image Segmentation", TPAMI 2006).
        """
        band = self._band.copy(order="F")
        band[0] = (self.degrees + absorption + 1e-9)[self._order]
        totals: Floats = solveh_banded(band, rewards[self._order], overwrite_ab=True, lower=True)
        return totals[self._place]
