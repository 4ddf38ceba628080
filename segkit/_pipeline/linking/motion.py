"""Predict each object's displacement, from those of its neighbours and from its own last one."""

import numpy as np
from scipy.optimize import lsq_linear
from scipy.spatial import KDTree

from ..._core.arrays import Floats, Mask
from . import params


def common_shift(old: Floats, new: Floats, tolerance: float) -> Floats:
    """Find the displacement that most pairs of points share, as when the stage has jumped."""
    sample = old[:: -(-len(old) // 100)]
    _, near = KDTree(new).query(sample, [*range(1, min(len(new), 30) + 1)])
    shifts = (new[near] - sample[:, None]).reshape(-1, old.shape[1])
    votes = KDTree(shifts).query_ball_point(shifts, tolerance, return_length=True)
    return np.asarray(shifts[votes.argmax()] * (votes.max() >= max(3, len(sample) / 4)))


def predicted(places: Floats, steps: Floats, is_known: Mask, velocities: Floats) -> Floats:
    """Predict all displacements from the known `steps`. No object's own step predicts itself.

    The prediction adds a common drift, the flow of the neighbours, and what was the object's own
    in its last velocity. The weights of the last two are fitted: cells in a colony follow their
    neighbours, swimmers keep their course, and diffusing particles do neither.
    """
    if np.count_nonzero(is_known) < 3:
        return velocities / 2
    drift, usual = (np.median(one[is_known], axis=0) for one in (steps, velocities))
    flow, old_flow = _flows(places, np.stack([steps - drift, velocities - usual]), is_known)
    terms = np.stack([flow, velocities - usual - old_flow, old_flow], axis=-1)
    inputs, targets = terms[is_known].reshape(-1, 3), (steps - drift)[is_known].ravel()
    weights = np.zeros(3)
    for _ in range(3):
        errors = np.abs(inputs @ weights - targets)
        trust = 1 / np.hypot(errors, 2 * np.median(errors) + 1e-9)
        weights = lsq_linear(inputs * trust[:, None], targets * trust, (0, 1), "bvls").x
    return np.asarray(drift + terms @ weights)


def _flows(places: Floats, vectors: Floats, is_known: Mask) -> Floats:
    """Evaluate fields at each place, by a robust linear fit to the other places near it."""
    known = np.flatnonzero(is_known)
    count = min(params.FIELD_NEIGHBOURS + 1, len(known))
    distances, near = KDTree(places[known]).query(places, count)
    near, reach = known[near], distances.mean(axis=1, keepdims=True) + 1e-9
    closeness = np.exp(-np.square(distances / reach)) * (near != np.arange(len(places))[:, None])
    offsets = (places[near] - places[:, None]) / reach[..., None]
    design = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=-1)
    # The slopes are damped, as few neighbours may lie on one side.
    ridge, weights = np.diag([1e-6] + [0.1] * places.shape[1]), closeness
    for _ in range(2):
        weighted = design.swapaxes(1, 2) * weights[:, None]
        fits = np.linalg.solve(weighted @ design + ridge, weighted @ vectors[:, near])
        errors = np.square(design @ fits[0] - vectors[0, near]).sum(axis=-1)
        weights = closeness / (1 + errors / (2 * np.median(errors, axis=1, keepdims=True) + 1e-9))
    return np.asarray(fits[:, :, 0])
