"""Test small and thin objects, and channels with very different gains."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scenes import ellipse, iou, paint
from scipy import ndimage
from skimage import data

import segkit


@pytest.mark.parametrize(
    ("radius", "colour", "background"),
    [
        (3, (250, 250, 250), data.grass),
        (6, (30, 60, 220), data.brick),
        (11, (240, 220, 30), data.gravel),
    ],
)
def test_a_click_on_a_small_object(radius, colour, background):
    ball = ellipse((512, 512), (130, 410), (radius, radius))
    image = paint(ball, colour, background()[..., None] * (0.7, 0.8, 0.5), 3)
    assert iou(segkit.segment(image, points=[(130, 410)]).mask, ball) > 0.9


@pytest.mark.parametrize("radius", [8, 24])
@pytest.mark.parametrize("outside", [(50, 50), (190, 170)])
def test_a_click_on_a_pore_with_a_background_click(radius, outside):
    plate, pore = (
        np.pad(np.ones((200, 200), bool), 20),
        ellipse((240, 240), (110, 130), (radius,) * 2),
    )
    image = paint(pore, (60, 50, 40), paint(plate, (170, 180, 190), (20, 20, 20), 0), 4)
    mask = segkit.segment(image, points=[(110, 130)], background_points=[outside]).mask
    assert iou(mask, pore) > 0.9


@pytest.mark.parametrize("blur", [0.7, 1.4])
def test_an_exact_mask_of_small_objects_does_not_grow(blur):
    centres = np.mgrid[30:300:48, 30:300:48].reshape(2, -1).T
    truth = np.any([ellipse((300, 300), centre, (5, 7)) for centre in centres], axis=0)
    image = np.random.default_rng(0).normal(900 * ndimage.gaussian_filter(truth * 1.0, blur), 25)
    assert iou(segkit.segment(image, probability=truth).mask, truth) > 0.95
    # A misplaced mask is still corrected.
    moved = np.roll(truth, 3, axis=1)
    assert iou(segkit.segment(image, probability=moved).mask, truth) > iou(moved, truth) + 0.08


def spiky(side, body, width):
    canvas, middle = Image.new("L", (side, side)), side / 2
    ImageDraw.Draw(canvas).circle((middle, middle), body, fill=255)
    for angle in np.linspace(0, 6, 13):
        tip = middle + 0.45 * side * np.array([np.cos(angle), np.sin(angle)])
        ImageDraw.Draw(canvas).line((middle, middle, *tip), fill=255, width=width)
    return canvas


def test_an_exact_matte_keeps_its_hair():
    alpha = np.array(spiky(1200, 280, 6).reduce(4)) / 255
    mask = segkit.segment(paint(alpha, (80, 50, 30), (200, 210, 235), 2), probability=alpha).mask
    hair = ~ellipse(alpha.shape, (150, 150), (75, 75))
    assert mask[hair & (alpha > 0.6)].mean() > 0.9
    assert not mask[alpha == 0].any()


def test_thin_wires_survive_the_downsampling_of_a_large_image(monkeypatch):
    monkeypatch.setattr("segkit._pipeline.tiled.params.LARGE", 2**16)
    monkeypatch.setattr("segkit._pipeline.tiled.params.CELLS", 2**14)
    truth = np.array(spiky(1000, 200, 2)) > 0
    result = segkit.segment(paint(truth, (40, 40, 50), (220, 225, 215), 3), box=(30, 30, 970, 970))
    assert result.open_share < 0.2
    assert result.mask[truth & ~ellipse(truth.shape, (500, 500), (210, 210))].mean() > 0.9
    assert iou(result.mask, truth) > 0.99
    assert result.problem.energy(result.mask) == pytest.approx(result.energy, rel=1e-12)
    assert segkit.minimize(result.problem, eps=0).energy >= result.lower_bound * (1 - 1e-12)


@pytest.mark.parametrize("bands", [2, 3, 6])
@pytest.mark.parametrize("step", [150, -150])
def test_a_dim_band_is_used_next_to_bright_ones(bands, step):
    rng, cell = np.random.default_rng(0), ellipse((150, 200), (70, 80), (35, 45))
    spots = ellipse(cell.shape, (70, 80), (10, 10)) | ellipse(cell.shape, (40, 170), (12, 12))
    bright = [40 * rng.poisson(100 + 300 * spots) for _ in range(bands - 1)]
    image = np.dstack([*bright, rng.poisson(300 + step * cell)]).astype(np.uint16)
    assert iou(segkit.segment(image, box=(25, 25, 115, 135), channel_axis=-1).mask, cell) > 0.9
