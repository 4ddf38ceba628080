"""Join the parts of an object whose flows have ended in several places."""

import numpy as np
from scipy import sparse

from ..._core.arrays import Floats, Ints

# Pixels. The flows are compared this far behind the two pixels on a boundary.
_REACH = 2
# Two parts are one object if their flows diverge by less than this, along this many pixels or more.
_MIN_DIVERGENCE, _MIN_LENGTH = 0.05, 4


def merge_parts(maps: Floats, labels: Ints) -> Ints:
    """Return new labels from 1. At a true boundary the flows point away from each other.

    Along an object that is longer than any example, they only fade, and pixels stop early.
    """
    inside, count = labels * (maps[0] > 0), labels.max() + 1
    pairs, divergences = [], []
    for owners, flow in ((inside, maps[1]), (inside.T, maps[2].T)):
        before, after = owners[:-1], owners[1:]
        rows, columns = at = np.nonzero((before != after) & (before > 0) & (after > 0))
        ends = np.clip([rows - _REACH, rows + 1 + _REACH], 0, len(flow) - 1)
        pairs.append(np.sort([before[at], after[at]], axis=0))
        divergences.append(flow[ends[1], columns] - flow[ends[0], columns])
    touching, which, lengths = np.unique(
        np.hstack(pairs), axis=1, return_inverse=True, return_counts=True
    )
    means = np.bincount(which.ravel(), np.hstack(divergences)) / lengths
    joined = touching[:, (means < _MIN_DIVERGENCE) & (lengths >= _MIN_LENGTH)]
    graph = sparse.coo_array((np.ones(joined.shape[1]), tuple(joined)), (count, count))
    return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1][labels])
