"""Change a network's logits to follow the seeds, which the network itself cannot take.

Where a seed contradicts the map, a cut on a coarse grid finds the part of the map that is wrong.
Cells gain from changing if they are near the seed in geodesic distance, and lose as much as the
network is sure of them. Only new outline has a cost, so a part tends to end at an image edge or at
a narrow neck, and a separate blob changes as a whole.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.graph import MCP_Geometric

from ..._core.arrays import FREE, IN, OUT, Floats, Mask, neighbours
from ..._core.prompt import Prompt
from ..._core.resample import enlarge, shrink
from ..._scene.edges import affinities
from ..._scene.scene import Scene, superpixels_of
from ..._solver.minimize import minimize
from ..._solver.problem import Problem
from . import params


def follow_seeds(scene: Scene, logits: Floats, prompt: Prompt) -> Floats:
    """Return the logits with each part that a seed contradicts changed to the seed's label."""
    assert prompt.seeds is not None
    logits = np.where((prompt.fixed == OUT) & (prompt.seeds == FREE), -params.MAX_LOGIT, logits)
    # Errors are in proportion to the object. If the map is empty, its size is not known.
    side = max(np.mean(logits > 0) ** 0.5, params.MIN_OBJECT) if logits.max() > 0 else 1 / 2
    if prompt.box is None:
        logits = _selected(logits, prompt.seeds == IN)
    for label, other, sign in ((OUT, IN, -1), (IN, OUT, 1)):
        ours = sign * logits
        if (wrong := (prompt.seeds == label) & (ours <= 0)).any():
            part = scene.once(PartFinder).find(ours, wrong, prompt.fixed == other, side)
            logits = sign * np.maximum(ours, params.MAX_LOGIT * (2 * part - 1))
    return logits


def _selected(logits: Floats, seeded: Mask) -> Floats:
    """Keep only the components with an object seed, if the map is sure of all those seeds."""
    if not seeded.any() or (logits[seeded] < params.MAX_LOGIT / 2).any():
        return logits
    # Unsure pixels join a component, so that an object that the network splits stays whole.
    components, _ = ndimage.label(logits > -params.MAX_LOGIT / 2, np.ones((3, 3)))
    is_kept = np.isin(components, [0, *np.unique(components[seeded])])
    return np.where(is_kept, logits, -params.MAX_LOGIT)


class PartFinder:
    """The coarse grid of a scene, with the edge weights that no seed changes."""

    def __init__(self, scene: Scene) -> None:
        _, _, self._cells, _, self._colours = scene.once(superpixels_of)
        edges = affinities(self._colours, params.EDGE_SHARPNESS, params.EDGE_FLOOR)
        scales = params.SMOOTHNESS / self._cells.steps
        self._edges = [scale * one for scale, one in zip(scales, edges, strict=True)]

    def find(self, logits: Floats, seeds: Mask, kept: Mask, side: float) -> Floats:
        """Return, from 0 to 1, the part with negative logits that the seeds are on."""
        coarse, seeded = shrink(logits[None], self._cells.shape)[0], self._cells_with(seeds)
        is_open, depths = (coarse <= 0) | seeded, np.full(coarse.shape, np.inf)
        if not is_open.all():
            depths = ndimage.distance_transform_edt(is_open, self._cells.steps)
        depth, deepest = depths[seeded].max(), params.MAX_DEPTH * side
        stays = ~is_open | self._cells_with(kept)
        stays |= depths > params.CORE + params.CORE_PER_DEPTH * depth
        fixed = np.select([seeded | _small_components(is_open, seeded, stays), stays], [IN, OUT])

        # A seed that is far from the map's outline shows a large error, so it reaches further.
        reaches = params.REACH * side + params.REACH_PER_DEPTH * np.minimum(depths, deepest)
        costs = params.CHANGE_COST - params.CERTAIN_COST * coarse / params.MAX_LOGIT
        costs = costs - params.SEED_GAIN * self._nearness(seeded, is_open, reaches)
        pairs = map(neighbours, range(2))
        is_new = [is_open[tails] & is_open[heads] for tails, heads in pairs]
        # With no image edge around the seed, the cheapest outline is around the seed alone.
        for factor in params.SMOOTHNESS_FACTORS:
            edges = [factor * one * new for one, new in zip(self._edges, is_new, strict=True)]
            part = minimize(Problem.from_grid(costs, edges, fixed=fixed), eps=0, certify=False).mask
            part = ndimage.binary_propagation(seeded, mask=part)
            if (part & ~seeded).mean() >= params.MIN_PART * min(depth, deepest) ** 2:
                break
        # Reach over the old outline, so that no seam is left there.
        part |= ndimage.maximum_filter(part, 7) & ~is_open
        return enlarge(ndimage.gaussian_filter(np.float32(1) * part, 1), logits.shape)

    def _nearness(self, seeded: Mask, is_open: Mask, reaches: Floats) -> Floats:
        """Return 1 at the seeds, falling with the geodesic distance through the open cells."""
        nearness, steps = np.zeros(seeded.shape), tuple(self._cells.steps)
        for stroke in _strokes(seeded):
            colours = self._colours[:, stroke].T
            colours = colours[:: max(len(colours) // params.STROKE_COLOURS, 1)]
            unlike, _ = KDTree(colours).query(np.moveaxis(self._colours, 0, -1))
            costs = np.where(is_open, 1 + np.minimum(unlike / params.UNLIKE_COLOUR, 1), np.inf)
            distances, _ = MCP_Geometric(costs, sampling=steps).find_costs(np.argwhere(stroke))
            nearness = np.maximum(nearness, np.exp(-np.square(distances / reaches[stroke].max())))
        return nearness

    def _cells_with(self, pixels: Mask) -> Mask:
        return np.asarray(shrink(np.float32(1) * pixels[None], self._cells.shape)[0] > 0)


def _small_components(is_open: Mask, seeded: Mask, stays: Mask) -> Mask:
    """Find the blobs or holes that have a seed and no cell that must stay."""
    components, _ = ndimage.label(is_open)
    sizes = np.bincount(components[is_open])
    is_small = sizes < params.SMALL_COMPONENT * sizes.max()
    is_small[components[stays]] = False
    return np.asarray(is_small[components] & np.isin(components, components[seeded]))


def _strokes(seeded: Mask) -> list[Mask]:
    """Separate the strokes, unless they are too many to follow one by one."""
    strokes, count = ndimage.label(seeded, np.ones((3, 3)))
    if count > params.MAX_STROKES:
        return [seeded]
    return [strokes == number for number in range(1, count + 1)]
