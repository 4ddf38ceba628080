"""A guard on mask quality, against people's ground truth, on a third of each set or less."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import segkit

common = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "common.py"))


@pytest.mark.parametrize(
    ("dataset", "kind", "step", "floor"),
    [
        ("grabcut", "box", 3, 0.85),
        ("grabcut", "seeds", 3, 0.85),
        ("gulshan", "seeds", 3, 0.71),
        ("coopcut", "seeds", 3, 0.68),
        ("ecssd", "none", 8, 0.72),
        ("grabcut", "probability", 3, 0.93),
    ],
)
def test_mean_iou(data, dataset, kind, step, floor):
    cases = list(common["cases"](data, dataset, kind))[::step]
    scores = [case.iou(segkit.segment(case.image, **case.prompt).mask) for case in cases]
    assert np.mean(scores) >= floor
