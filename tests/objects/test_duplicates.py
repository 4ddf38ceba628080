"""Several boxes on one object, as a detector gives them."""

import numpy as np
import pytest
from measures import matched
from scenes import field
from skimage import measure

from segkit._pipeline.instances.unaries import without_duplicates
from segkit._solver.labels.sparse_labels import LocalUnary

_, TRUTH, _ = field()


def unary(box, wanted):
    window = tuple(slice(max(low, 0), high) for low, high in np.reshape(box, (2, 2)).T)
    window = tuple(slice(*side.indices(n)[:2]) for side, n in zip(window, TRUTH.shape, strict=True))
    return LocalUnary(window, np.where(wanted[window], -8.0, 8.0))


@pytest.mark.parametrize("count", [1, 3, 10])
def test_each_object_keeps_one_of_its_boxes(count):
    rng = np.random.default_rng(0)
    unaries = [
        unary(np.add(one.bbox, (-2, -2, 2, 2)) + rng.integers(-3, 4, 4), one.label == TRUTH)
        for one in measure.regionprops(TRUTH)
        for _ in range(count)
    ]
    labels, kept = np.zeros_like(TRUTH), without_duplicates(unaries, TRUTH.shape)
    for label, (window, costs) in enumerate(kept, start=1):
        labels[window][costs < 0] = label
    assert sum(np.isfinite(costs).any() for _, costs in kept) == TRUTH.max()
    assert matched(labels, TRUTH) == 1


def test_a_part_of_an_object_is_no_duplicate():
    everything = np.ones(TRUTH.shape, bool)
    boxes = (0, 0, 20, 19), (0, 0, 20, 20), (0, 0, 20, 10), (0, 8, 20, 28), (0, 0, 0, 0)
    kept = without_duplicates([unary(box, everything) for box in boxes], TRUTH.shape)
    assert [np.isfinite(costs).any() for _, costs in kept] == [False, True, True, True, False]
    assert without_duplicates([], TRUTH.shape) == []
