"""Turn the objects that the cells model detects into unaries, for each kind of prompt."""

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Slices
from ..._models.cells.model import Detections
from ..._models.cells.params import DIAMETER, MIN_CONFIDENCE
from ..._solver.labels.sparse_labels import LocalUnary
from ..energy import absent_object
from .overlaps import divided_among
from .unaries import box_logits

# The logit that a pixel loses as it leaves its object's territory.
_OUTSIDE_LOGIT = 16
# A box takes one object if their boxes have this IoU. If not, it joins those that it holds this
# share of.
_SAME_BOX, _HELD = 0.6, 0.7
# With a lower IoU a box ignores the network, and so does a point with a lower confidence.
_MIN_OVERLAP, _PLAUSIBLE = 0.25, 0.15
# An object's diameter as a share of the side of its box, and the reach of a point in diameters.
_BOX_DIAMETER, _POINT_REACH = 0.85, 0.6
# The same share for a slanted rod.
_THINNEST = 0.35


def confident_objects(found: Detections) -> tuple[list[LocalUnary], Floats]:
    """Drop the doubtful objects. Also return every confidence, with theirs last."""
    is_kept = np.append(False, found.confidence >= MIN_CONFIDENCE)
    labels = (is_kept.cumsum() * is_kept).astype(np.int32)[found.labels]
    confidence = found.confidence[np.argsort(~is_kept[1:], kind="stable")]
    return _unaries(found, labels, int(is_kept.sum())), confidence


def at_points(found: Detections, points: Ints) -> list[LocalUnary]:
    """Give each point its object, or its share of one. A point that has none gets no pixel."""
    is_kept = np.append(False, found.confidence >= _PLAUSIBLE)
    return _unaries(found, divided_among(found.labels * is_kept[found.labels], points), len(points))


def around_point(found: Detections, point: Ints, features: Floats, steps: Floats) -> LocalUnary:
    """Take what stands out in a box of the typical size."""
    pixel, reach = arrays.window_between(point, point + 1), _POINT_REACH * found.diameter / steps
    box = arrays.widened(pixel, reach, found.labels.shape)
    return LocalUnary(box, -box_logits(features, box, found.logits > 0)[0])


def diameter_in(sides: list[Floats], estimate: float) -> float:
    """Keep the estimate for the image, if such objects would fit boxes that have these sides."""
    side = float(np.median(np.prod(sides, axis=1))) ** 0.5
    return estimate if _THINNEST * side < estimate < 1.1 * side else max(_BOX_DIAMETER * side, 1)


def _unaries(found: Detections, labels: Ints, count: int) -> list[LocalUnary]:
    """Give the network's logits to each label, within its territory and just beyond."""
    unaries = []
    for label, bounds in enumerate(ndimage.find_objects(labels, count), start=1):
        if bounds is None:
            unaries.append(absent_object(2))
            continue
        window = arrays.widened(bounds, _reach(found), labels.shape)
        unaries.append(LocalUnary(window, _costs(found, window, labels[window] == label)))
    return unaries


class BoxMatcher:
    """Finds the detected objects that a box means."""

    def __init__(self, found: Detections) -> None:
        self._found, self._labels = found, found.labels * (found.logits > 0)
        self._areas = np.bincount(self._labels.ravel())
        self._bounds = ndimage.find_objects(self._labels)

    def costs(self, box: Slices) -> tuple[Floats | None, bool]:
        """Return the costs in a box, or None, and whether the box and the network agree well."""
        numbers, areas = np.unique(self._labels[box], return_counts=True)
        numbers, areas = numbers[numbers > 0], areas[numbers > 0]
        choices = [[one] for one in numbers.tolist()]
        overlaps = [self._overlap(box, one) for one in choices]
        held = numbers[areas >= _HELD * self._areas[numbers]].tolist()
        if held and max(overlaps) < _SAME_BOX:
            choices, overlaps = [*choices, held], [*overlaps, self._overlap(box, held)]
        chosen = choices[int(np.argmax(overlaps))] if choices else []
        overlap = max(overlaps, default=0)
        if overlap < (_MIN_OVERLAP if chosen and chosen[0] in held else _SAME_BOX):
            return None, False
        is_sure = len(chosen) == 1 and self._found.confidence[chosen[0] - 1] >= MIN_CONFIDENCE
        costs = _costs(self._found, box, np.isin(self._found.labels[box], chosen))
        # Of several boxes on one object, the one that fits best gets it.
        costs[costs < 0] *= overlap
        return costs, bool(is_sure and overlap >= _SAME_BOX)

    def _overlap(self, box: Slices, numbers: list[int]) -> float:
        ends = np.array([arrays.ends(self._bounds[number - 1]) for number in numbers])
        low, high, (start, stop) = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0), arrays.ends(box)
        shared = (np.minimum(high, stop) - np.maximum(low, start)).clip(0).prod()
        return float(shared / ((high - low).prod() + (stop - start).prod() - shared))


def _reach(found: Detections) -> int:
    """Return the width of one of the network's pixels, which is how exact a territory is."""
    return max(round(found.diameter / DIAMETER), 1)


def _costs(found: Detections, window: Slices, territory: arrays.Mask) -> Floats:
    share = ndimage.uniform_filter(territory.astype(np.float32), 2 * _reach(found) + 1)
    logits = found.logits[window] - _OUTSIDE_LOGIT * np.maximum(0.5 - share, 0)
    # Between two objects, each is as likely as its share.
    logits -= np.where(logits > 0, np.minimum(logits, 4) * (1 - share) / 2, 0)
    return np.where(share > 0.01, -logits, np.float32(np.inf))
