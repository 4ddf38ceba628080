"""Apply one corrective click: accept the model's new unaries only near it, and only one way.

An object click only lowers unaries, so the smallest optimal mask can only grow (Topkis, see
`_solver/persistency.py`). A background click does the opposite. The masks in between are estimated
on a coarse grid, so only the final one needs a cut.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from skimage.segmentation import find_boundaries

from ..._core.arrays import IN, Floats, Ints, Mask, neighbours
from ..._core.resample import enlarge, shrink
from ..._scene.scene import Scene, superpixels_of
from . import params


class Click(NamedTuple):
    """A click or a stroke: its label, and the coordinates of its pixels, one in each row."""

    label: int
    coordinates: Ints


class CorrectionState(NamedTuple):
    """Unaries, and each cell's distance to the boundary of their mask. It is positive inside."""

    unaries: Floats
    signed_distance: Floats

    @property
    def area(self) -> float:
        return float((self.signed_distance > 0).mean())


def are_apart(first: CorrectionState, second: CorrectionState) -> bool:
    return not (_dilated(first.signed_distance > 0) & (second.signed_distance > 0)).any()


class LocalUpdate:
    """Limits the effect of each click on one scene to the click's surroundings."""

    def __init__(self, scene: Scene, knows_objects: bool) -> None:
        _, _, self._cells, _, self._colours = scene.once(superpixels_of)
        self._shape = scene.shape
        self._budget_factor = params.LEARNED_BUDGET_FACTOR if knows_objects else 1

    def state_of(self, unaries: Floats, fixed: Ints) -> CorrectionState:
        mask, steps = self._mask(unaries, fixed), self._cells.steps
        distances = np.ones(mask.shape)
        if mask.any() and not mask.all():
            distances = ndimage.distance_transform_edt(~find_boundaries(mask), steps) + 1e-6
        return CorrectionState(unaries, np.where(mask, distances, -distances).astype(np.float32))

    def signed_distances(self, state: CorrectionState, click: Click) -> Floats:
        return state.signed_distance[self._cells_of(click)]

    def error(self, state: CorrectionState, click: Click) -> float:
        """Return how far a click lies on the wrong side of the boundary. Negative means correct."""
        signed_distances = self.signed_distances(state, click)
        return float((-signed_distances if click.label == IN else signed_distances).max())

    def corrected(
        self, state: CorrectionState, prediction: Floats, click: Click, fixed: Ints
    ) -> CorrectionState:
        adds, error = click.label == IN, max(self.error(state, click), 0)
        clicked = np.zeros(self._cells.shape, bool)
        clicked[self._cells_of(click)] = True
        distances = ndimage.distance_transform_edt(~clicked, self._cells.steps)
        difference = np.moveaxis(self._colours, 0, -1) - self._colours[:, clicked].mean(axis=1)
        similarity = np.exp(-np.square(difference).sum(axis=-1) / params.SIMILAR_COLOUR**2)
        falloff = np.exp(-np.square(distances / (params.CLICK_RADIUS + error / 2)))
        bonus = (params.CLICK_LOGITS * similarity * falloff).astype(np.float32)
        prediction = prediction + enlarge(-bonus if adds else bonus, self._shape)

        # The change spreads from the click through the cells whose label changes, nearest first.
        mask = state.signed_distance > 0
        predicted = self._mask(prediction, fixed)
        passable = _dilated(predicted == adds) & _dilated(mask != adds)
        passable |= distances <= params.CLICK_RADIUS
        costs = 1 - (1 - params.MIN_PATH_COST) * similarity
        geodesic = self._geodesic_distances(clicked, passable, costs)
        changing = np.sort(geodesic[np.isfinite(geodesic) & (mask != adds)])
        per_area, per_error = params.BUDGET[click.label]
        allowed = per_area * mask.sum() + per_error * error**mask.ndim * mask.size
        budget = int(self._budget_factor * allowed)
        is_wrong_object = 0 < predicted.sum() < params.WRONG_OBJECT_FRACTION * mask.sum()
        if not adds and IN in fixed and is_wrong_object:
            budget = mask.size
        near = geodesic <= changing[budget] if budget < len(changing) else np.isfinite(geodesic)
        near = enlarge(np.float32(1) * _dilated(_dilated(near)), self._shape) > 0.5
        changed = (np.minimum if adds else np.maximum)(state.unaries, prediction)
        return self.state_of(np.where(near, changed, state.unaries), fixed)

    def _mask(self, unaries: Floats, fixed: Ints) -> Mask:
        clipped = unaries.clip(-params.MAX_LOGITS, params.MAX_LOGITS)
        clipped[fixed > 0] = np.where(fixed[fixed > 0] == IN, -params.MAX_LOGITS, params.MAX_LOGITS)
        mask: Mask = ndimage.gaussian_filter(shrink(clipped[None], self._cells.shape)[0], 1) < 0
        return mask

    def _cells_of(self, click: Click) -> tuple[Ints, ...]:
        return tuple(((click.coordinates + 0.5) * self._cells.shape / self._shape).astype(int).T)

    def _geodesic_distances(self, clicked: Mask, passable: Mask, costs: Floats) -> Floats:
        """Return the cost of the cheapest path from a clicked cell through passable cells."""
        numbers, links = np.arange(passable.size, dtype=np.int32).reshape(passable.shape), []
        for axis, step in enumerate(self._cells.steps):
            tails, heads = neighbours(axis)
            is_open = passable[tails] & passable[heads]
            along = step * (costs[tails] + costs[heads]), numbers[tails], numbers[heads]
            links.append([values[is_open] for values in along])
        lengths, *ends = map(np.concatenate, zip(*links, strict=True))
        graph = sparse.csr_array((lengths, tuple(ends)), shape=(passable.size, passable.size))
        totals: Floats = dijkstra(graph, False, numbers[clicked], min_only=True)
        return totals.reshape(passable.shape)


def _dilated(cells: Mask) -> Mask:
    dilated: Mask = ndimage.maximum_filter(cells, 3)
    return dilated
