"""Points, and corrections that act near where they were made."""

import numpy as np
import pytest
from scenes import ball, disc, ellipse, iou, paint

import segkit


def test_points_are_seeds_of_one_pixel():
    image, truth = disc()
    seeds = np.zeros(truth.shape, int)
    seeds[30, 36], seeds[5, 70], seeds[50, 8] = 1, 2, 2
    result = segkit.segment(image, points=[(30, 36)], background_points=[(5, 70), (50.2, 7.8)])
    assert (result.seeds == seeds).all()
    assert result.energy == segkit.segment(image, seeds=seeds).energy
    assert iou(result.mask, truth) > 0.95


def test_one_bare_point_an_empty_list_and_a_volume():
    volume, truth = ball()
    result = segkit.segment(volume, points=(4, 20, 22), background_points=[], spacing=(3, 1, 1))
    assert iou(result.mask, truth) > 0.9


def test_points_join_seeds_without_changing_them():
    seeds = np.zeros((60, 80), np.uint8)
    fixed = segkit.potentials.fixed(disc()[0], seeds=seeds, points=[(3, 4)])
    assert fixed[3, 4] == 1
    assert not seeds.any()


@pytest.mark.parametrize(
    ("prompt", "message"),
    [
        ({"points": [(70, 30)]}, r"\(70, 30\), outside the image.*\(row, col\)"),
        ({"background_points": [(-3, 30)]}, "background_points has"),
        ({"points": [(0.5, 0.4)]}, "fractions"),
        ({"points": [(1, 2, 3)]}, r"list of \(row, col\)"),
        ({"points": [(np.nan, 2)]}, "NaN"),
        ({"points": [(9, 9)], "background_points": [(9, 9)]}, "both object and background"),
        ({"points": [(2, 2)], "box": (10, 10, 50, 50)}, "contradicts the box"),
    ],
)
def test_bad_points(prompt, message):
    with pytest.raises(ValueError, match=message):
        segkit.segment(disc()[0], **prompt)


def test_a_click_picks_one_of_two_like_objects():
    left, right = (ellipse((160, 260), (80, column), (40, 40)) for column in (70, 190))
    image = paint(left | right, (200, 60, 50), (70, 130, 110), 6)
    assert iou(segkit.segment(image, points=[(80, 190)]).mask, right) > 0.97


def test_a_click_beside_the_outline_does_not_flood_what_it_touches():
    rows = np.indices((240, 320))[0]
    bird = ellipse(rows.shape, (100, 120), (55, 45))
    branch = abs(rows - 163) < 14
    image = paint(bird, (230, 200, 60), paint(branch, (90, 60, 40), (130, 170, 220), 0), 6)
    mask = segkit.segment(image, points=[(100, 120), (160, 120)]).mask
    assert mask[bird].mean() > 0.97
    assert mask[157:163, 115:125].all()
    assert not mask[:, 220:].any()
