"""A guard on mask quality, against people's ground truth, on a third of each set or less."""

import common
import measures
import numpy as np
import pytest

import segkit


@pytest.mark.parametrize(
    ("dataset", "kind", "step", "floor"),
    [
        ("grabcut", "box", 3, 0.85),
        ("grabcut", "seeds", 3, 0.85),
        ("gulshan", "seeds", 3, 0.71),
        ("coopcut", "seeds", 3, 0.68),
        ("ecssd", "none", 8, 0.72),
        ("grabcut", "coarse", 3, 0.93),
        ("berkeley", "hard", 6, 0.84),
    ],
)
def test_mean_iou(data, dataset, kind, step, floor):
    cases = list(common.cases(data, dataset, kind))[::step]
    masks = [segkit.segment(case.image, **case.prompt).mask for case in cases]
    assert np.mean([case.iou(mask) for case, mask in zip(cases, masks, strict=True)]) >= floor
    assert np.mean([measures.specks(mask) for mask in masks]) <= 4
