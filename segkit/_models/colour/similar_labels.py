"""Separate many labels of similar colour, such as cells, by the edges between them."""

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


def grouped_unaries(
    graph: SuperpixelGraph, prompt: Prompt, unaries: Callable[[Prompt], Floats]
) -> Floats:
    """Compute unaries for each group of similar labels, and split each group by a watershed."""
    count = len(prompt.classes)
    if prompt.probability is not None or count < params.MIN_GROUP:
        return unaries(prompt)
    entries = graph.bins % len(graph.palette)
    seeds = np.where(prompt.fixed > 0, np.searchsorted(prompt.classes, prompt.fixed) + 1, 0)
    seeded, owners = graph.palette[entries[seeds > 0]], seeds[seeds > 0] - 1
    means = np.column_stack([np.bincount(owners, one) / np.bincount(owners) for one in seeded.T])
    clusters = fclusterdata(means, params.GROUP_DISTANCE, "distance", method="complete")
    is_grouped = np.bincount(clusters)[clusters] >= params.MIN_GROUP
    if not is_grouped.any():
        return unaries(prompt)

    groups = np.unique(np.where(is_grouped, -clusters, np.arange(count)), return_inverse=True)[1]
    fixed = np.where(seeds, groups[seeds - 1] + 1, prompt.fixed)
    merged = Prompt(None, np.maximum(fixed, 0), None, fixed, tuple(range(1, groups.max() + 2)))
    costs = (unaries(merged) if groups.any() else np.zeros((1, *fixed.shape), np.float32))[groups]
    for group in np.unique(groups[is_grouped]):
        difference = np.linalg.norm(graph.palette - means[groups == group].mean(axis=0), axis=1)
        markers = np.where(fixed == group + 1, seeds, 0)
        elevation = ndimage.gaussian_filter(difference[entries], 0.7)
        elevation = np.maximum(elevation, params.GROUP_DISTANCE / 2)
        basins = watershed(elevation, markers, compactness=params.COMPACTNESS)
        for label, bounds in enumerate(ndimage.find_objects(basins)):
            if bounds is not None:
                near = arrays.widened(bounds, params.BASIN_MARGIN, basins.shape)
                distances = ndimage.distance_transform_edt(basins[near] != label + 1)
                own = costs[label][near] + params.OUTSIDE_COST * distances
                costs[label] = params.FAR_COST
                is_near = distances <= params.BASIN_MARGIN
                costs[label][near] = np.where(is_near, own, params.FAR_COST)
    return costs
