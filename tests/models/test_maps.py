"""Test the refinement of other models' probability maps, in the forms that they usually have."""

import numpy as np
import pytest
from scenes import ball, ellipse, iou, paint
from scipy import ndimage
from skimage import data
from skimage.transform import resize

import segkit

SHAPE = (200, 280)
TRUTH = ellipse(SHAPE, (100, 120), (60, 45)) | ellipse(SHAPE, (120, 170), (30, 60))
IMAGE = paint(TRUTH, (170, 120, 80), (100, 130, 120), 3)
SOFT = ndimage.gaussian_filter(1.0 * TRUTH, 5).clip(0, 1)


class Tensor:
    """A stand-in for a torch tensor with a gradient, which must be detached before conversion."""

    dtype = "float32"

    def __init__(self, values, attached=True):
        self.values, self.attached = values, attached

    def detach(self):
        return Tensor(self.values, attached=False)

    def cpu(self):
        return self

    def __array__(self, dtype=None, copy=None):
        assert not self.attached
        return self.values


@pytest.mark.parametrize(
    "given",
    [
        pytest.param(np.roll(TRUTH, (3, -4), (0, 1)), id="shifted"),
        pytest.param(ndimage.binary_dilation(TRUTH, iterations=4), id="too large"),
        pytest.param(ndimage.binary_erosion(TRUTH, iterations=4) * np.uint8(255), id="too small"),
        pytest.param(
            (SOFT + np.random.default_rng(0).normal(0, 0.6, SHAPE)).clip(0, 1), id="noisy"
        ),
        pytest.param(resize(SOFT, (32, 32)), id="square"),
        pytest.param(resize(SOFT, (400, 560)), id="larger"),
        pytest.param(resize(SOFT, (25, 35))[None, None], id="batch"),
        pytest.param(SOFT[..., None], id="channel"),
        pytest.param(Tensor(SOFT[None]), id="tensor"),
    ],
)
def test_a_rough_map_snaps_to_the_object(given):
    assert iou(segkit.segment(IMAGE, probability=given).mask, TRUTH) > 0.98


def test_a_map_keeps_its_thin_parts_at_low_contrast():
    truth = TRUTH.copy()
    truth[10:60, 119:122] = True
    image = paint(truth, (120, 120, 120), (135, 135, 135), 2)
    assert segkit.segment(image, probability=truth).mask[12:38, 120].all()


def test_seeds_override_a_map():
    other = ellipse(SHAPE, (40, 230), (22, 22))
    image = paint(TRUTH | other, (170, 120, 80), (100, 130, 120), 3)
    mask = segkit.segment(image, probability=TRUTH | other, background_points=[(40, 230)]).mask
    assert iou(mask, TRUTH) > 0.98


def test_a_low_resolution_map_of_a_volume():
    volume, truth = ball()
    small = resize(1.0 * truth, (9, 20, 22))
    assert iou(segkit.segment(volume, probability=small[None], spacing=(3, 1, 1)).mask, truth) > 0.9
    with pytest.raises(ValueError, match="transposed"):
        segkit.segment(volume, probability=small.T)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (SOFT.T, "transposed"),
        (SOFT.T[None, ::4, ::4], "transposed"),
        (np.stack([1 - SOFT, SOFT]), "map for each class"),
        (SOFT.ravel(), r"shape \(56000,\)"),
        (8 * SOFT - 4, "sigmoid"),
        (TRUTH * np.uint8(2), "outside 0 to 1"),
    ],
)
def test_a_map_that_would_be_misread_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        segkit.segment(IMAGE, probability=given)


def test_dino_keeps_the_many_small_parts_of_a_map(dino):
    image = data.hubble_deep_field()[:500, :700]
    galaxies = ndimage.gaussian_filter(image.mean(axis=-1), 2) > 60
    result = segkit.segment(image, probability=galaxies, model="dino")
    parts, count = ndimage.label(galaxies)
    numbers = np.arange(1, count + 1)
    # A smaller part may be removed as a speck.
    large = numbers[ndimage.sum_labels(galaxies, parts, numbers) > 0.0006 * galaxies.size]
    assert len(large) > 10
    assert ndimage.mean(result.mask, parts, large).min() > 0.5
    assert result.confidence > 0.5
