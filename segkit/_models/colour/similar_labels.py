"""Many labels that look alike, as cells do. Colour cannot part them, so their walls must."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import fclusterdata
from skimage.segmentation import watershed

from ..._core import arrays
from ..._core.arrays import Floats
from ..._core.prompt import Prompt
from . import multilabel_params as params
from .graph import SuperpixelGraph


def by_kind(graph: SuperpixelGraph, prompt: Prompt, unaries: Callable[[Prompt], Floats]) -> Floats:
    """Ask for the unaries of each kind, and share those out among its labels by a watershed."""
    count = len(prompt.classes)
    if prompt.probability is not None or count < params.CROWD:
        return unaries(prompt)
    entries = graph.bins % len(graph.palette)
    marks = np.where(prompt.fixed > 0, np.searchsorted(prompt.classes, prompt.fixed) + 1, 0)
    seeded, owners = graph.palette[entries[marks > 0]], marks[marks > 0] - 1
    means = np.column_stack([np.bincount(owners, one) / np.bincount(owners) for one in seeded.T])
    groups = fclusterdata(means, params.ALIKE, "distance", method="complete")
    is_crowded = np.bincount(groups)[groups] >= params.CROWD
    if not is_crowded.any():
        return unaries(prompt)

    kinds = np.unique(np.where(is_crowded, -groups, np.arange(count)), return_inverse=True)[1]
    fixed = np.where(marks, kinds[marks - 1] + 1, prompt.fixed)
    merged = Prompt(None, np.maximum(fixed, 0), None, fixed, tuple(range(1, kinds.max() + 2)))
    costs = (unaries(merged) if kinds.any() else np.zeros((1, *fixed.shape), np.float32))[kinds]
    for kind in np.unique(kinds[is_crowded]):
        unlike = np.linalg.norm(graph.palette - means[kinds == kind].mean(axis=0), axis=1)
        markers = np.where(fixed == kind + 1, marks, 0)
        relief = np.maximum(ndimage.gaussian_filter(unlike[entries], 0.7), params.ALIKE / 2)
        basins = watershed(relief, markers, compactness=params.COMPACT)
        for label, bounds in enumerate(ndimage.find_objects(basins)):
            if bounds is not None:
                near = arrays.widened(bounds, params.ROAM, basins.shape)
                distances = ndimage.distance_transform_edt(basins[near] != label + 1)
                own = costs[label][near] + params.AWAY * distances
                costs[label] = params.FAR
                costs[label][near] = np.where(distances <= params.ROAM, own, params.FAR)
    return costs
