"""Test that the dtype, memory layout and channels of an image do not change its mask."""

import numpy as np
import pytest
from PIL import Image
from scenes import disc, disc_seeds, iou
from skimage import color
from skimage import data as samples

import segkit
from segkit._core.image import as_image
from segkit._scene import features, params

# A cluttered photograph with less than the full range, where any change would move the outline.
PHOTO = (samples.astronaut()[::5, ::5] * 0.9 + 11).astype(np.uint8)
IMAGE, TRUTH = disc()


def read_only(image):
    image = image.copy()
    image.flags.writeable = False
    return image


STORAGE = {
    "uint16": lambda x: x.astype(np.uint16) * 257,
    "12 bits, shifted": lambda x: x.astype(np.uint16) << 4,
    "12 bits, rounded": lambda x: np.rint(x * (4095 / 255)).astype(np.uint16),
    "big-endian": lambda x: (x.astype(np.uint16) * 257).astype(">u2"),
    "int64": lambda x: x.astype(np.int64),
    "signed": lambda x: x.astype(np.int16) * 8 - 1024,
    "float64 0-1": lambda x: x / 255,
    "float32 0-1": lambda x: x.astype(np.float32) / 255,
    "float32 0-255": lambda x: x.astype(np.float32),
    "Fortran": np.asfortranarray,
    "strided": lambda x: x[::-1].repeat(2, axis=1)[::-1, ::2],
    "read-only": read_only,
    "PIL": Image.fromarray,
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize("store", STORAGE.values(), ids=STORAGE)
@pytest.mark.parametrize("image", [PHOTO, PHOTO[..., 1]], ids=["colour", "grey"])
def test_storage_does_not_matter(image, store):
    expected, found = segkit.segment(image), segkit.segment(store(image))
    np.testing.assert_array_equal(found.mask, expected.mask)
    assert found.energy == expected.energy


def test_channel_layout_does_not_matter():
    grey, colour = segkit.segment(PHOTO[..., 0]).energy, segkit.segment(PHOTO).energy
    assert segkit.segment(PHOTO[..., :1]).energy == grey
    assert segkit.segment(PHOTO[..., [0, 0, 0]]).energy == grey
    assert segkit.segment(PHOTO.transpose(2, 0, 1), channel_axis=0).energy == colour
    assert segkit.segment(np.dstack([PHOTO, 0 * PHOTO[..., 0] + 255])).energy == colour


def test_a_boolean_image():
    np.testing.assert_array_equal(segkit.segment(TRUTH).mask, TRUTH)


def test_faint_tissue_beside_air_and_metal():
    scan = np.random.default_rng(0).normal(np.where(TRUTH, 70, 30), 5).astype(np.int16)
    scan[:, :3], scan[50, 70] = -1024, 30_000
    assert iou(segkit.segment(scan, seeds=disc_seeds()).mask, TRUTH) > 0.95


def test_transparent_pixels_are_background_whatever_their_colour():
    alpha = np.full(TRUTH.shape, 255, np.uint8)
    alpha[:, :30] = 0
    other = np.where(alpha[..., None], IMAGE, 255 - IMAGE)
    first, second = (segkit.segment(np.dstack([rgb, alpha])) for rgb in (IMAGE, other))
    assert not first.mask[:, :30].any()
    assert iou(first.mask, TRUTH & (alpha > 0)) > 0.95
    assert first.energy == second.energy


@pytest.mark.parametrize("channels", [2, 5, 40])
def test_any_number_of_bands(channels):
    bands = np.random.default_rng(0).normal(size=(channels, *TRUTH.shape))
    bands[-1] += 10 * TRUTH
    assert iou(segkit.segment(bands, channel_axis=0).mask, TRUTH) > 0.95


def test_three_slices_can_be_declared_a_volume():
    volume = np.stack([IMAGE[..., 0]] * 3)
    for options in ({"channel_axis": None}, {"spacing": (2, 1, 1)}):
        mask, _ = segkit.segment(volume, seeds=np.stack([disc_seeds()] * 3), **options)
        assert iou(mask, np.stack([TRUTH] * 3)) > 0.95


def test_features_are_cielab():
    image = samples.astronaut()[::4, ::4]
    found = np.moveaxis(features.features(as_image(image)), 0, -1)
    scale = [1, params.CHROMA, params.CHROMA]
    np.testing.assert_allclose(found / scale + [-16, 0, 0], color.rgb2lab(image), atol=0.02)


def test_nodata_as_a_value_nan_or_masked_array():
    heights = IMAGE[..., 0].astype(np.float32)
    gap = np.indices(TRUTH.shape).sum(axis=0) < 25
    with pytest.warns(UserWarning, match="pass nodata=-9999"):
        segkit.segment(np.where(gap, -9999, heights))
    for image, nodata in [
        (np.where(gap, -9999, heights), -9999),
        (np.where(gap, np.nan, heights), np.nan),
        (np.ma.masked_array(heights, gap), None),
    ]:
        result = segkit.segment(image, nodata=nodata)
        np.testing.assert_array_equal(result.missing, gap)
        assert iou(result.mask, TRUTH) > 0.97


def test_one_masked_band_removes_a_pixel_only_if_it_is_nan():
    image, gap = IMAGE.astype(np.float32), np.indices(TRUTH.shape).sum(axis=0) < 25
    image[gap, 1], image[-3:, :, 2] = np.nan, -1
    result = segkit.segment(np.ma.masked_array(image, ~(image >= 0)))
    np.testing.assert_array_equal(result.missing, gap)


def test_a_fourth_channel_can_be_a_band():
    bands = np.dstack([np.full_like(IMAGE, 90), ~TRUTH * np.uint8(200)])
    assert iou(segkit.segment(bands, has_alpha=False).mask, TRUTH) > 0.97
