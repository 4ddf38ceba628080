"""Let the model's new answer stand near a mark, and only in the mark's own direction.

An object mark only lowers unaries, and the smallest best mask can then only grow (Topkis, as in
`_solver/persistency.py`). A background mark does the opposite. The mask's shape is estimated on the
small copy, so that no cut is needed but the last.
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
    """A click or a stroke: its label, and a row for each of its pixels."""

    label: int
    places: Ints


class CorrectionState(NamedTuple):
    """Unaries, and how far each cell lies inside their mask. Outside, the depth is negative."""

    unaries: Floats
    depth: Floats

    @property
    def area(self) -> float:
        return float((self.depth > 0).mean())


def are_apart(first: CorrectionState, second: CorrectionState) -> bool:
    return not (_grown(first.depth > 0) & (second.depth > 0)).any()


class LocalUpdate:
    def __init__(self, scene: Scene, knows_objects: bool) -> None:
        _, _, self._cells, _, self._colours = scene.once(superpixels_of)
        self._shape, self._allowance = scene.shape, params.LEARNED if knows_objects else 1

    def state_of(self, unaries: Floats, fixed: Ints) -> CorrectionState:
        mask, steps = self._mask(unaries, fixed), self._cells.steps
        gaps = np.ones(mask.shape)
        if mask.any() and not mask.all():
            gaps = ndimage.distance_transform_edt(~find_boundaries(mask), steps) + 1e-6
        return CorrectionState(unaries, np.where(mask, gaps, -gaps).astype(np.float32))

    def depths(self, state: CorrectionState, mark: Click) -> Floats:
        return state.depth[self._cells_of(mark)]

    def gap(self, state: CorrectionState, mark: Click) -> float:
        """Say how far a mark reaches into the wrong side. It is negative if the mark is obeyed."""
        depths = self.depths(state, mark)
        return float((-depths if mark.label == IN else depths).max())

    def corrected(
        self, state: CorrectionState, answer: Floats, mark: Click, fixed: Ints
    ) -> CorrectionState:
        adds, gap = mark.label == IN, max(self.gap(state, mark), 0)
        marked = np.zeros(self._cells.shape, bool)
        marked[self._cells_of(mark)] = True
        distances = ndimage.distance_transform_edt(~marked, self._cells.steps)
        unlike = np.moveaxis(self._colours, 0, -1) - self._colours[:, marked].mean(axis=1)
        alike = np.exp(-np.square(unlike).sum(axis=-1) / params.ALIKE**2)
        touch = params.TOUCH * alike * np.exp(-np.square(distances / (params.NEAR + gap / 2)))
        answer = answer + enlarge((-touch if adds else touch).astype(np.float32), self._shape)

        # The change spreads from the mark through what the answer would change, nearest first.
        mask = state.depth > 0
        wanted = self._mask(answer, fixed)
        way = _grown(wanted == adds) & _grown(mask != adds)
        way |= distances <= params.NEAR
        paths = self._paths(marked, way, 1 - (1 - params.EASIEST) * alike)
        changing = np.sort(paths[np.isfinite(paths) & (mask != adds)])
        share, by_gap = params.BUDGET[mark.label]
        budget = int(self._allowance * (share * mask.sum() + by_gap * gap**mask.ndim * mask.size))
        if not adds and IN in fixed and 0 < wanted.sum() < params.MISREAD * mask.sum():
            budget = mask.size
        near = paths <= changing[budget] if budget < len(changing) else np.isfinite(paths)
        near = enlarge(np.float32(1) * _grown(_grown(near)), self._shape) > 0.5
        changed = (np.minimum if adds else np.maximum)(state.unaries, answer)
        return self.state_of(np.where(near, changed, state.unaries), fixed)

    def _mask(self, unaries: Floats, fixed: Ints) -> Mask:
        held = unaries.clip(-params.SUREST, params.SUREST)
        held[fixed > 0] = np.where(fixed[fixed > 0] == IN, -params.SUREST, params.SUREST)
        mask: Mask = ndimage.gaussian_filter(shrink(held[None], self._cells.shape)[0], 1) < 0
        return mask

    def _cells_of(self, mark: Click) -> tuple[Ints, ...]:
        return tuple(((mark.places + 0.5) * self._cells.shape / self._shape).astype(int).T)

    def _paths(self, marked: Mask, way: Mask, costs: Floats) -> Floats:
        """Sum the costs along the cheapest path from a marked cell that keeps to the way."""
        numbers, links = np.arange(way.size, dtype=np.int32).reshape(way.shape), []
        for axis, step in enumerate(self._cells.steps):
            tails, heads = neighbours(axis)
            is_open = way[tails] & way[heads]
            along = step * (costs[tails] + costs[heads]), numbers[tails], numbers[heads]
            links.append([values[is_open] for values in along])
        lengths, *ends = map(np.concatenate, zip(*links, strict=True))
        graph = sparse.csr_array((lengths, tuple(ends)), shape=(way.size, way.size))
        totals: Floats = dijkstra(graph, False, numbers[marked], min_only=True)
        return totals.reshape(way.shape)


def _grown(cells: Mask) -> Mask:
    grown: Mask = ndimage.maximum_filter(cells, 3)
    return grown
