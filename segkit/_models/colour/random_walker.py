"""The random walker algorithm on the graph of superpixels. Walks seldom cross image edges."""

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._core.arrays import Floats, Ints
from . import params


class RandomWalker:
    """The graph Laplacian in banded form, which solves several times faster than sparse LU."""

    def __init__(self, count: int, pairs: Ints, contrasts: Floats) -> None:
        weights = np.exp(-params.WALK_BETA * contrasts) + params.WALK_FLOOR
        one_way = sparse.csr_array((weights, pairs.T.astype(np.int32)), shape=(count, count))
        adjacency = one_way + one_way.T
        self.degrees: Floats = adjacency.sum(axis=1)

        self._order = reverse_cuthill_mckee(adjacency, symmetric_mode=True)
        self._rank = np.argsort(self._order)
        first, second = np.sort(self._rank[pairs], axis=1).T
        self._band = np.zeros(((second - first).max(initial=0) + 1, count), order="F")
        self._band[second - first, first] = -weights

    def solve(self, absorption: Floats, rewards: Floats) -> Floats:
        """Return the expected reward of a walk from each superpixel, until the walk is absorbed.

        This is the x of ``(L + diag(absorption)) x = rewards``, where L is the Laplacian (Grady,
        "Random Walks for Image Segmentation", TPAMI 2006).
        """
        band = self._band.copy(order="F")
        band[0] = (self.degrees + absorption + 1e-9)[self._order]
        totals: Floats = solveh_banded(band, rewards[self._order], overwrite_ab=True, lower=True)
        return totals[self._rank]
