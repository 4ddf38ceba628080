"""Pictures between the two size limits, which are cut by band only if that loses nothing."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import segkit
from segkit._pipeline.tiled import params

ROWS, COLUMNS = np.ogrid[:300, :400]
DISC = (ROWS - 150) ** 2 + (COLUMNS - 200) ** 2 < 90**2
NOISE = np.random.default_rng(0).normal(0, 12, (*DISC.shape, 3))
PICTURE = np.uint8(np.where(DISC[..., None], (190, 90, 70), (70, 130, 110)) + NOISE)


@pytest.fixture(autouse=True)
def _small_is_medium(monkeypatch, _small_is_large):
    for name, value in {"MEDIUM": 2**16, "CELLS": 2**16, "LARGE": 2**17}.items():
        monkeypatch.setattr(params, name, value)


@pytest.mark.parametrize("image", [PICTURE, PICTURE[..., 0], PICTURE * 1e-30])
def test_a_noisy_picture_is_cut_by_band(image):
    result = segkit.segment(image, model="colour")
    assert result.open_share < 0.2
    assert (result.mask != DISC).mean() < 0.002
    assert result.problem.energy(result.mask) == pytest.approx(result.energy)


def test_pixels_without_data_are_not_detail():
    image = PICTURE.astype(float)
    image[::7, :50] = np.nan
    assert segkit.segment(image, model="colour", nodata=np.nan).open_share < 1


def test_print_is_cut_whole():
    page = Image.new("L", DISC.shape[::-1], 245)
    text = "The quick brown fox jumps\n" * 6
    ImageDraw.Draw(page).text((40, 40), text, 20, ImageFont.load_default(24))
    assert segkit.segment(page, model="colour").open_share == 1


def test_the_crop_around_a_box_is_reduced():
    result = segkit.segment(PICTURE, model="colour", box=(110, 70, 180, 140))
    assert result.problem.parts[2].cells.steps == (2, 2)


@pytest.mark.parametrize(
    "options", [{"whole": True}, {"box": (130, 100, 170, 140)}, {"probability": DISC}]
)
def test_whole_a_small_box_and_a_map_cut_every_pixel(options):
    assert segkit.segment(PICTURE, model="colour", **options).open_share == 1


def test_a_users_model_gets_every_pixel():
    class Known(segkit.Model):
        def unaries(self, scene, prompt):
            return np.where(DISC, -9.0, 9.0)

    result = segkit.segment(PICTURE, model=Known())
    assert result.open_share == 1
    assert (result.mask != DISC).mean() < 0.002
