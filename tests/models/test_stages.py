"""The public stages are the ones that segment uses."""

import numpy as np
import pytest
from PIL import Image
from scenes import ball, disc, disc_seeds, iou
from skimage import data as samples

import segkit
from segkit.potentials import edges, fixed, regions, unaries

PHOTO = samples.astronaut()[::4, ::4]
IMAGE, TRUTH = disc()


def assert_same(problem, result):
    solution = segkit.minimize(problem)
    np.testing.assert_array_equal(solution.mask, result.mask)
    assert solution.energy == result.energy


@pytest.mark.parametrize("image", [PHOTO, PHOTO[..., 0], ball()[0], "photo.png"])
def test_the_stages_give_the_mask_of_segment(image):
    Image.fromarray(PHOTO).save("photo.png")
    problem = segkit.Problem.from_grid(unaries(image), edges(image), *regions(image))
    assert_same(problem, segkit.segment(image))


@pytest.mark.parametrize(
    ("image", "prompt"),
    [
        (PHOTO, {"box": (4, 5, 128, 92)}),
        (PHOTO, {"box": (20, 42, 42, 66)}),
        (PHOTO, {"seeds": disc_seeds((128, 128))}),
        (PHOTO, {"probability": PHOTO[..., 0] / 255, "seeds": disc_seeds((128, 128))}),
        (np.dstack([PHOTO, PHOTO[..., 0] // 64]), {}),
        (ball()[0], {"box": (0, 7, 9, 9, 34, 36), "spacing": (3, 1, 1)}),
        (PHOTO.transpose(2, 0, 1), {"channel_axis": 0}),
    ],
)
def test_with_a_prompt_and_options(image, prompt):
    problem = segkit.Problem.from_grid(
        unaries(image, **prompt),
        edges(image, **prompt, smoothness=2),
        *regions(image, **prompt, region_weight=3, superpixels=90),
        fixed=fixed(image, **prompt),
    )
    options = {"smoothness": 2, "region_weight": 3, "superpixels": 90}
    assert_same(problem, segkit.segment(image, **prompt, **options))


def test_the_arrays_are_the_users_own():
    for array in (unaries(IMAGE), *edges(IMAGE), *regions(IMAGE), fixed(IMAGE)):
        assert type(array) is np.ndarray
        assert array.flags.writeable


def test_edges_and_regions_clean_up_other_unaries():
    noisy = np.random.default_rng(0).normal(np.where(TRUTH, -1, 1), 1.5)
    mask = segkit.minimize(segkit.Problem.from_grid(noisy, edges(IMAGE), *regions(IMAGE))).mask
    assert iou(noisy < 0, TRUTH) < 0.5 < 0.9 < iou(mask, TRUTH)
