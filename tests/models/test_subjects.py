"""Test the colour model on drawings of everyday subjects, whose true masks are known."""

import io

import numpy as np
import pytest
from PIL import Image
from scenes import disc, ellipse, iou, paint
from scipy import ndimage

import segkit

SHAPE = (240, 300)
BACKGROUNDS = [(250, 250, 250), (25, 30, 28), (120, 170, 140)]


def box_around(truth, margin):
    where = np.argwhere(truth)
    return (*(where.min(axis=0) - margin), *(where.max(axis=0) + 1 + margin))


@pytest.mark.parametrize("background", BACKGROUNDS)
@pytest.mark.parametrize("noise", [0, 6])
def test_a_portrait_keeps_its_clothes(background, noise):
    body, head = ellipse(SHAPE, (270, 140), (115, 165)), ellipse(SHAPE, (105, 140), (62, 48))
    image = paint(head, (200, 145, 115), paint(body, (120, 30, 110), background, 0), noise)
    assert iou(segkit.segment(image).mask, body | head) > 0.98


@pytest.mark.parametrize("turns", range(4))
def test_a_product_cropped_at_any_corner_in_uneven_light(turns):
    truth = np.rot90(ellipse((260, 260), (200, 190), (130, 120)), turns)
    light = np.linspace(1, 0.85, 260)[:, None, None]
    image = (paint(truth, (30, 80, 170), (245, 243, 240)) * light).astype(np.uint8)
    assert iou(segkit.segment(image).mask, truth) > 0.98


def test_the_ground_under_a_plain_sky_is_not_the_subject():
    balloon = ellipse(SHAPE, (90, 150), (40, 34))
    field = paint(np.indices(SHAPE)[0] > 185, (70, 120, 50), (150, 190, 240), 0)
    assert iou(segkit.segment(paint(balloon, (220, 40, 40), field)).mask, balloon) > 0.95


@pytest.mark.parametrize("background", BACKGROUNDS)
@pytest.mark.parametrize("prompt", [{}, {"box": (30, 50, 210, 250)}, {"points": [(42, 150)]}])
def test_the_hole_of_a_ring_stays_open(background, prompt):
    ring = ellipse(SHAPE, (120, 150), (82, 92)) & ~ellipse(SHAPE, (120, 150), (73, 83))
    assert iou(segkit.segment(paint(ring, (200, 120, 30), background), **prompt).mask, ring) > 0.95


@pytest.mark.parametrize("ink", [(20, 30, 110), (130, 130, 128)], ids=["pen", "pencil"])
def test_thin_ink_survives_a_jpeg(ink):
    turn = np.linspace(0, 1, 5000)
    centre = np.zeros(SHAPE, bool)
    rows, columns = 120 + 60 * np.sin(25 * turn), 40 + 210 * turn + 25 * np.cos(25 * turn)
    centre[rows.astype(int), columns.astype(int)] = True
    truth = ndimage.binary_dilation(centre)
    Image.fromarray(paint(truth, ink, (240, 238, 230))).save(file := io.BytesIO(), "JPEG")
    assert iou(segkit.segment(Image.open(file)).mask, truth) > 0.9


@pytest.mark.parametrize("colour", [(40, 130, 60), (140, 140, 140)], ids=["green", "grey"])
def test_a_soft_shadow_is_left_out_but_a_grey_object_is_not(colour):
    truth = ellipse(SHAPE, (105, 130), (55, 55))
    shadow = ndimage.gaussian_filter(1.0 * ellipse(SHAPE, (160, 175), (28, 75)), 7)
    image = paint(truth, colour, (1 - 0.4 * shadow[..., None]) * (230, 230, 230))
    image[100:110, 110:150] = 10  # Without this print, the shadow would be scaled to black.
    assert iou(segkit.segment(image).mask, truth) > 0.92


@pytest.mark.parametrize("margin", [2, 10, 30])
def test_a_tiny_object_is_not_a_speck(margin):
    dot = ellipse(SHAPE, (80, 200), (1.5, 1.5))
    mask = segkit.segment(
        paint(dot, (250, 220, 30), BACKGROUNDS[1]), box=box_around(dot, margin)
    ).mask
    assert (mask == dot).all()


@pytest.mark.parametrize("noise", [0, 2, 8])
def test_a_box_around_only_background_gives_an_empty_mask(noise):
    image = paint(ellipse(SHAPE, (40, 40), (25, 25)), (200, 30, 30), BACKGROUNDS[2], noise)
    with pytest.warns(UserWarning, match="no object was found"):
        assert not segkit.segment(image, box=(100, 120, 220, 280)).mask.any()


def test_specks_are_removed_unless_they_are_seeded():
    truth = ellipse(SHAPE, (120, 150), (80, 100))
    spots = np.any([ellipse(SHAPE, at, (2, 2)) for at in [(100, 120), (150, 190), (30, 40)]], 0)
    image = paint(truth ^ spots, (170, 100, 50), (70, 130, 190))
    assert (segkit.segment(image).mask == truth).all()
    kept = segkit.segment(image, background_points=[(100, 120)]).mask
    assert not kept[99:102, 119:122].any()
    assert kept[150, 190]


def test_many_small_objects_are_not_specks():
    rows, columns = np.indices(SHAPE)
    cells = (np.hypot(rows % 20 - 10, columns % 20 - 10) < 3) & ellipse(
        SHAPE, (120, 150), (99, 129)
    )
    assert iou(segkit.segment(paint(cells, (220,) * 3, (20,) * 3)).mask, cells) > 0.95


def test_heavy_noise():
    image, truth = disc(SHAPE, noise=60)
    mask = segkit.segment(image, box=box_around(truth, 15)).mask
    assert iou(mask, truth) > 0.96
    assert ndimage.label(mask)[1] == ndimage.label(~mask)[1] == 1
