"""Test that model="dino" needs no prompt to find a subject that fills the frame."""

import numpy as np
import pytest
from PIL import Image
from scenes import iou
from skimage import data as samples

import segkit

pytestmark = pytest.mark.usefixtures("dino")

# A crop of a sample, points on its subject, and points on its background.
CROPS = {
    "astronaut": (np.s_[250:, 150:420], [(12, 100), (80, 60), (230, 70)], [(15, 255)]),
    "camera": (np.s_[60:260, 100:330], [(40, 110), (130, 15), (180, 15)], [(20, 20), (30, 210)]),
    "coffee": (np.s_[60:, 70:490], [(80, 210), (200, 60), (290, 210)], [(325, 15), (325, 405)]),
}


@pytest.mark.parametrize("name", CROPS)
def test_a_subject_that_the_frame_cuts_is_whole(name):
    window, inside, outside = CROPS[name]
    mask = segkit.segment(getattr(samples, name)()[window], model="dino").mask
    assert [point for point in inside if not mask[point]] == []
    assert [point for point in outside if mask[point]] == []


@pytest.mark.filterwarnings("ignore:no object was found")
@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_a_texture_is_not_a_confident_close_up(name):
    assert segkit.segment(getattr(samples, name)()[:200, :260], model="dino").confidence < 0.9


@pytest.mark.parametrize("name", ["GT07", "GT11", "GT13", "GT27"])
def test_close_ups_of_a_toy_plants_and_yarn(data, name):
    (path,) = (data / "matting" / "images").glob(f"{name}.*")
    image = Image.open(path).convert("RGB").reduce(2)
    alpha = Image.open(data / "matting" / "alpha" / f"{name}.png").convert("L").reduce(2)
    assert iou(segkit.segment(np.array(image), model="dino").mask, np.array(alpha) > 127) > 0.85
