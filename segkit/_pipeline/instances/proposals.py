"""The claims of the objects, for each way of saying which they are."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.special import logit
from skimage.segmentation import watershed

from ..._core import arrays
from ..._core.arrays import IN, OUT, Floats, Ints, Slices
from ..._core.probability import as_probability, is_label_image, map_for
from ..._core.prompt import Prompt
from ..._core.resample import resize_nearest
from ..._scene.scene import Scene
from ..._solver.labels.sparse_labels import LocalUnary
from ..builder import EnergyBuilder
from ..pipeline import Pipeline
from . import params
from .blobs import find_blobs, parted, radius_of
from .unaries import around_outlines, ellipse_of, in_box, no_claim


class Proposals(NamedTuple):
    """A claim for each object, their usual radius, and the numbers that a label image gave them."""

    each: list[LocalUnary]
    radius: float
    ids: list[int] | None = None


class ProposalFinder:
    """Lengths are in pixels of the finest axis."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._image = pipeline, pipeline.image.read()
        self._asks_model = pipeline.settings.model.knows_objects
        # What is transparent is filled in as what has no data is, so that it does not stand out.
        self.scene = Scene(replace(self._image, alpha=None, missing=self._image.absent))
        self.steps = np.divide(self.scene.spacing, min(self.scene.spacing))

    def unprompted(self) -> Proposals:
        if self._asks_model:
            return self._from_odds(self._asked(None, None)[1].clip(-params.SUREST, params.SUREST))
        mask, height, radius = find_blobs(self.scene.features, self.steps)
        return self._around(parted(mask, height, radius, self.steps), radius)

    def from_map(self, given: ArrayLike) -> Proposals:
        shape = self.scene.shape
        values = map_for(arrays.numeric(given, "probability"), shape)
        if not is_label_image(values):
            belief = as_probability(values, shape).clip(params.MAP_DOUBT, 1 - params.MAP_DOUBT)
            return self._from_odds(logit(belief))
        ids = np.unique(values[values > 0])
        labels = ids.searchsorted(resize_nearest(values, shape), "right").astype(np.int32)
        odds = np.where(labels, 1, -1) * np.float32(logit(1 - params.MAP_DOUBT))
        found = self._around(labels, radius_of(labels, self.steps), odds)
        lost = [no_claim(len(shape))] * (len(ids) - len(found.each))
        return Proposals(found.each + lost, found.radius, ids.astype(int).tolist())

    def in_boxes(self, boxes: list[Slices | None]) -> Proposals:
        shape, claims = self.scene.shape, []
        covered = np.zeros(shape, bool)
        for window in filter(None, boxes):
            covered[window] |= ellipse_of(window, shape) < 1
        sides = {n: np.ptp(arrays.ends(box), axis=0) for n, box in enumerate(boxes) if box}
        radii = {n: float((side * self.steps).min()) / 2 for n, side in sides.items()}
        radius = float(np.median([*radii.values()] or [1]))
        for number, box in enumerate(boxes):
            if box is None:
                claims.append(no_claim(len(shape)))
                continue
            score, explained = in_box(self.scene.features, box, covered)
            is_plain = explained >= params.TWO_LEVELS or sides[number].max() < params.SMALL_BOX
            if self._asks_model or not is_plain:
                window, odds = self._asked(box, None)
                # Where two boxes are both sure, as of a cup in a hand, the smaller one wins.
                surest = params.SUREST * (radius / radii[number]) ** 0.25
                score = np.minimum(odds[arrays.within(box, window)], surest)
            claims.append(LocalUnary(box, -score.astype(np.float32)))
        return Proposals(claims, radius)

    def at_points(self, points: Ints) -> Proposals:
        """Give each point the blob that it is on, or its share of it. Ask the model of the rest."""
        shape, at = self.scene.shape, tuple(points.T)
        labels, radius = np.zeros(shape, np.int32), None
        if not self._asks_model and len(points):
            mask, height, radius = find_blobs(self.scene.features, self.steps, points)
            parts = parted(mask, height, radius, self.steps)
            windows = ndimage.find_objects(parts)
            labels[at] = np.where(parts[at], np.arange(1, len(points) + 1), 0)
            for number in np.unique(parts[at][parts[at] > 0]):
                part = parts[window := windows[number - 1]] == number
                shares = watershed(np.zeros(part.shape), labels[window], mask=part, compactness=1)
                labels[window][part] = shares[part]
        claims = self._around(labels, radius or 1).each
        claims += [no_claim(len(shape))] * (len(points) - len(claims))
        for number in np.flatnonzero(labels[at] == 0):
            seeds = np.zeros(shape, np.uint8)
            seeds[at] = OUT
            seeds[tuple(points[number])] = IN
            odds = self._asked(None, seeds)[1]
            pieces, _ = ndimage.label((odds > 0) | (seeds == IN))
            own = pieces == pieces[tuple(points[number])]
            labels[own & (labels == 0)] = number + 1
            window = arrays.widened(
                ndimage.find_objects(own.view(np.uint8))[0], 4 / self.steps, shape
            )
            claims[number] = LocalUnary(window, -np.minimum(odds[window], params.SUREST))
        return Proposals(claims, radius_of(labels, self.steps))

    def _from_odds(self, odds: Floats) -> Proposals:
        smooth = ndimage.gaussian_filter(odds, 0.7 / self.steps)
        radius = radius_of(ndimage.label(smooth > 0)[0], self.steps)
        return self._around(parted(smooth > 0, smooth, radius, self.steps), radius, odds)

    def _around(self, labels: Ints, radius: float, odds: Floats | None = None) -> Proposals:
        if (absent := self._image.absent) is not None:
            labels = labels * ~absent
        claims = around_outlines(self.scene.features, labels, radius, self.steps, odds)
        return Proposals(claims, radius)

    def _asked(self, box: Slices | None, seeds: Ints | None) -> tuple[Slices, Floats]:
        """Return the window that the model looked at, and its log odds there."""
        stages = self._pipeline.around(box)
        assert isinstance(stages, EnergyBuilder)
        part = self._image.crop(stages.focus)
        inner = box and arrays.within(box, stages.focus)
        fixed = np.full(part.shape, OUT, np.uint8)
        fixed[inner or ...] = 0 if seeds is None else seeds
        if (absent := part.absent) is not None:
            fixed[absent] = OUT
        return stages.focus, -stages.in_focus(Prompt(inner, seeds, None, fixed)).astype(np.float32)
