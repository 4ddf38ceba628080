"""Apply one corrective click: accept the model's new unaries only near it, and only one way.

An object click only lowers unaries, so the smallest optimal mask can only grow (Topkis, see
`_solver/persistency.py`). A background click does the opposite. The masks in between are estimated
on a coarse grid, so only the final one needs a cut.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.segmentation import find_boundaries

from ..._core.arrays import IN, Floats, Ints, Mask
from ..._core.resample import enlarge, shrink
from ..._scene.scene import Scene, superpixels_of
from . import params


class Click(NamedTuple):
    """A click or a stroke: its label, and the coordinates of its pixels, one in each row."""

    label: int
    coordinates: Ints
    # Whether it was made while the user saw the mask that it corrects.
    is_ordered: bool = True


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

    def __init__(self, scene: Scene) -> None:
        _, _, self._cells, _, self._colours = scene.once(superpixels_of)
        self._shape = scene.shape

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
        distances, nearest = ndimage.distance_transform_edt(~clicked, self._cells.steps, True, True)
        difference = np.moveaxis(self._colours, 0, -1) - self._colours[:, clicked].mean(axis=1)
        similarity = np.exp(-np.square(difference).sum(axis=-1) / params.SIMILAR_COLOUR**2)
        falloff = np.exp(-np.square(distances / (params.CLICK_RADIUS + error / 2)))
        bonus = (params.CLICK_LOGITS * similarity * falloff).astype(np.float32)
        prediction = prediction + enlarge(-bonus if adds else bonus, self._shape)

        mask, predicted = state.signed_distance > 0, self._mask(prediction, fixed)
        depths = -state.signed_distance if adds else state.signed_distance
        slack = self._slack(click, depths, distances, nearest)
        if IN in fixed and not click.is_ordered:
            np.maximum(slack, params.POINT_REACH - distances, out=slack)
        is_wrong_object = 0 < predicted.sum() < params.WRONG_OBJECT_FRACTION * mask.sum()
        if not adds and IN in fixed and is_wrong_object and error > params.CLICK_RADIUS:
            slack[:] = 1

        # The change spreads from the click through the cells whose label changes.
        passable = _dilated(predicted == adds) & _dilated(mask != adds) & (slack > 0)
        components, _ = ndimage.label(passable | (distances <= params.CLICK_RADIUS))
        connected = _dilated(_dilated(np.isin(components, components[clicked])))
        near = enlarge(np.where(connected, slack, -abs(slack)), self._shape) > 0
        changed = (np.minimum if adds else np.maximum)(state.unaries, prediction)
        return self.state_of(np.where(near, changed, state.unaries), fixed)

    def _slack(self, click: Click, depths: Floats, distances: Floats, nearest: Ints) -> Floats:
        """Return how far each cell lies within a correction's reach. It is negative outside.

        A click marks the middle of an error, so the outline may move past it. A stroke that is much
        longer than deep may trace the true outline, and a model then easily mistakes which side was
        marked. So it changes little more than what lies between it and the old outline.
        """
        # Depths are taken at the pixels, or the new outline would show the steps of the cells.
        positions = (click.coordinates + 0.5) * self._cells.shape / self._shape
        at_pixels = ndimage.map_coordinates(depths, positions.T - 0.5, order=1, mode="nearest")
        marked = np.zeros_like(depths)
        np.maximum.at(marked, self._cells_of(click), at_pixels)
        depth = max(marked.max(), params.MIN_DEPTH)
        length = np.linalg.norm(np.ptp(positions, axis=0) * self._cells.steps)
        # 1 for a click, and near 0 for a long stroke.
        compactness = depth / max(depth, length)
        overshoot = params.OVERSHOOT[click.label] * depth * compactness
        taper = (1 - compactness) * distances / 2
        slack = marked[tuple(nearest)] + overshoot - taper - depths.clip(0)

        # A thin part may change as a whole, or a stroke beside its middle would leave a sliver.
        radius = params.THIN * depth
        to_core = np.full_like(depths, np.inf)
        if (depths > radius).any():
            to_core = ndimage.distance_transform_edt(depths <= radius, self._cells.steps)
        cell = np.linalg.norm(self._cells.steps)
        np.maximum(slack, to_core - radius - depth - cell, out=slack, where=_dilated(depths > 0))
        # The distances are between the centres of cells, so a pixel may be half a cell farther.
        reach = params.REACH * depth - cell / 2
        return np.asarray(np.minimum(slack, reach - distances), np.float32)

    def _mask(self, unaries: Floats, fixed: Ints) -> Mask:
        clipped = unaries.clip(-params.MAX_LOGITS, params.MAX_LOGITS)
        clipped[fixed > 0] = np.where(fixed[fixed > 0] == IN, -params.MAX_LOGITS, params.MAX_LOGITS)
        mask: Mask = ndimage.gaussian_filter(shrink(clipped[None], self._cells.shape)[0], 1) < 0
        return mask

    def _cells_of(self, click: Click) -> tuple[Ints, ...]:
        return tuple(((click.coordinates + 0.5) * self._cells.shape / self._shape).astype(int).T)


def _dilated(cells: Mask) -> Mask:
    dilated: Mask = ndimage.maximum_filter(cells, 3)
    return dilated
