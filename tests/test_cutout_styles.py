"""Canvases, backgrounds, shadows and edges, on masks whose geometry is known."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from scenes import ball, ellipse
from scipy import ndimage

import segkit

RED, GREEN = (200, 40, 30), (20, 220, 60)
SHAPE = (120, 160)
OVAL = ellipse(SHAPE, (50, 60), (20, 40))
BLOCK = np.pad(np.ones((40, 80), bool), [(10, 70), (60, 20)])


def labelled(mask=OVAL, inside=RED, outside=GREEN):
    return segkit.from_labels(np.where(mask[..., None], inside, outside).astype(np.uint8), mask)


def gaps(visible):
    """Count the empty rows above and below, and the empty columns to the left and the right."""
    rows, columns = visible.any(1), visible.any(0)
    return tuple(int(line.argmax()) for line in (rows, rows[::-1], columns, columns[::-1]))


@pytest.mark.parametrize(
    ("options", "shape", "expected"),
    [
        ({"canvas": (500, 500), "margin": "8%"}, (500, 500), (145, 145, 40, 40)),
        ({"canvas": (300, 100), "margin": "10%"}, (100, 300), (10, 10, 70, 70)),
        ({"canvas": 40, "margin": 4}, (40, 40), (12, 12, 4, 4)),
        ({"canvas": (20, 30)}, (30, 20), (10, 10, 0, 0)),
        ({"margin": "10%"}, (50, 100), (5, 5, 10, 10)),
    ],
)
def test_the_object_is_centred_inside_its_margin(options, shape, expected):
    cut = labelled(BLOCK).cutout(**options)
    assert (cut.shape[:2], gaps(cut[..., 3] > 0)) == (shape, expected)
    assert (cut[cut[..., 3] > 0] == (*RED, 255)).all()


@pytest.mark.parametrize("side", [23, 70, 333])
def test_scaling_leaves_no_fringe_and_keeps_the_area(side):
    cut = labelled().cutout(canvas=side)
    alpha, (top, bottom, left, right) = cut[..., 3] / 255, gaps(OVAL)
    assert (cut[alpha > 0, :3] == RED).all()
    assert not cut[alpha == 0].any()
    assert ((alpha > 0) & (alpha < 1)).any()
    window = OVAL[top:-bottom, left:-right]
    assert alpha[alpha.any(1)].mean() == pytest.approx(window.mean(), abs=0.01)


@pytest.mark.parametrize("side", [31, 300])
def test_scaling_a_step_gives_no_halo(side):
    image = np.full((*SHAPE, 3), 60, np.uint8)
    image[:, 100:] = 190
    row = segkit.from_labels(image, BLOCK).cutout(canvas=side)[side // 2, :, 0].astype(int)
    assert (row.min(), row.max()) == (60, 190)
    assert (np.diff(row) >= 0).all()
    slotted = BLOCK.copy()
    slotted[:, 80:120] = False
    alpha = labelled(slotted).cutout(canvas=side)[side // 2, : side // 2, 3].astype(int)
    assert (alpha[0], alpha[-1], np.diff(alpha).max()) == (255, 0, 0)


@pytest.mark.parametrize("side", [50, 210])
def test_strips_and_tiles_leave_no_seam(side, monkeypatch):
    noise = np.random.default_rng(0).integers(0, 256, (*SHAPE, 3), np.uint8)
    options = {"canvas": side, "background": noise[::2], "feather": 3, "shrink": 1.5}
    whole = segkit.from_labels(noise, OVAL).cutout(**options).astype(int)
    monkeypatch.setattr("segkit._render.resize._STRIP_PIXELS", 900)
    monkeypatch.setattr("segkit._render.edges._TILE_SIZE", 16)
    assert np.abs(segkit.from_labels(noise, OVAL).cutout(**options) - whole).max() <= 1


def test_shrink_follows_the_distance_and_leaves_the_mask():
    result = labelled()
    for radius in (1, 4):
        expected = ndimage.distance_transform_edt(OVAL) > radius
        np.testing.assert_array_equal(result.cutout(shrink=radius)[..., 3], 255 * expected)
    assert labelled(BLOCK).cutout(shrink=0.25)[10, 100, 3] == 191
    np.testing.assert_array_equal(result.mask, OVAL)
    np.testing.assert_array_equal(result.cutout()[..., 3], 255 * OVAL)


def test_feather_fades_in_the_object_s_own_colour():
    cut = labelled(BLOCK).cutout(feather=4)
    assert (cut[cut[..., 3] > 0, :3] == RED).all()
    column = cut[:30, 100, 3]
    assert np.flatnonzero((column > 0) & (column < 255)).tolist() == [*range(6, 14)]
    assert cut[..., 3].sum() / 255 == pytest.approx(BLOCK.sum(), rel=1e-3)


def test_lengths_on_a_canvas_are_in_its_pixels():
    for side, mask in ((40, BLOCK), (320, BLOCK), (60, BLOCK.repeat(5, 0).repeat(5, 1))):
        row = labelled(mask).cutout(canvas=side, feather=4)[side // 2, : side // 2, 3]
        assert 6 <= (row < 255).sum() <= 10


def test_nothing_fades_along_the_frame():
    mask = np.zeros(SHAPE, bool)
    mask[60:, :90] = True
    for options in ({}, {"canvas": 200}):
        alpha = labelled(mask).cutout(shrink=3, feather=5, **options)[..., 3]
        alpha = alpha[alpha.any(1)]
        assert (alpha[-40:, :70] == 255).all()
        assert alpha[0, 0] < 30


def test_a_picture_covers_the_output_undistorted():
    picture = np.zeros((40, 40, 3), np.uint8)
    picture[ellipse((40, 40), (19.5, 19.5), (10, 10))] = 255
    Image.fromarray(picture).save("wall.png")
    mask = np.zeros(SHAPE, bool)
    mask[:5, :5] = True
    cut = labelled(mask).cutout(background=picture)
    assert gaps(cut[..., 2] > 127) == pytest.approx((20, 20, 40, 40), abs=1)
    assert (cut[mask] == RED).all()
    for same in ("wall.png", Image.fromarray(picture), picture[..., 0], picture / 255):
        assert np.abs(labelled(mask).cutout(background=same) - cut.astype(int)).max() <= 1


def test_a_picture_s_transparent_parts_are_white():
    picture = np.zeros((8, 8, 4), np.uint8)
    picture[:4] = 0, 0, 200, 255
    cut = labelled().cutout(background=picture)
    assert (cut[0, 0].tolist(), cut[-1, 0].tolist()) == ([0, 0, 200], [255] * 3)


def test_a_picture_is_converted_to_the_image_s_profile():
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = srgb.replace(b"rXYZ", b"....").replace(b"bXYZ", b"rXYZ").replace(b"....", b"bXYZ")
    Image.fromarray(labelled().image).save("in.png", icc_profile=swapped)
    Image.new("RGB", (4, 4), RED).save("same.png", icc_profile=swapped)
    result = segkit.from_labels("in.png", OVAL)
    for background in (RED, np.full((4, 4, 3), RED, np.uint8)):
        assert result.cutout(background=background)[0, 0] == pytest.approx(RED[::-1], abs=2)
    assert tuple(result.cutout(background="same.png")[0, 0]) == RED


@pytest.mark.parametrize("background", ["blur", "blur:0.5", "blur:15", "blur:9999"])
def test_the_object_does_not_bleed_into_the_blur(background):
    cut = labelled().cutout(background=background, shrink=3)
    inside = ndimage.distance_transform_edt(OVAL) > 3
    np.testing.assert_array_equal(cut, np.where(inside[..., None], RED, GREEN))


def test_the_blur_is_gaussian_and_moves_with_the_object():
    image = np.zeros((*SHAPE, 3), np.uint8)
    image[:, 100:] = 200
    result = segkit.from_labels(image, BLOCK)
    expected = ndimage.gaussian_filter1d(image[0, :, 0].astype(float), 9)
    assert np.abs(result.cutout(background="blur:9")[110, :, 0] - expected).max() < 2
    row = result.cutout(background="blur", canvas=200, margin=50)[-1, :, 0]
    assert row[99] < 100 < row[100]
    row = result.cutout(background="blur", canvas=40, margin=15, feather=0.1)[25, :, 0]
    assert row[18] < 100 < row[21]


def test_a_shadow_is_soft_below_the_object_and_never_cut_off():
    result = labelled(BLOCK)
    cut = result.cutout(shadow=True)
    assert (cut[BLOCK] == (*RED, 255)).all()
    assert not cut[~BLOCK, :3].any()
    below, above = cut[50:56, 100, 3].astype(int), cut[9, 100, 3]
    assert 0.4 * 255 >= below[0] > below[1] > below[2] >= below[5] == 0
    assert below[0] > 3 * above
    assert result.cutout(shadow=0.8)[50, 100, 3] == pytest.approx(2 * below[0], abs=1)
    white = result.cutout(shadow=True, background="white")
    np.testing.assert_array_equal(white[~BLOCK, 0], 255 - cut[~BLOCK, 3])
    for options in ({"crop": True}, {"canvas": 400}):
        alpha = result.cutout(shadow=True, **options)[..., 3]
        assert max(side.max() for side in (alpha[0], alpha[-1], alpha[:, 0], alpha[:, -1])) <= 2


@pytest.mark.parametrize("background", [None, "blur", np.full((3, 3), 90, np.uint8)])
@pytest.mark.parametrize(("scale", "dtype"), [(257, "u2"), (1 / 255, "f4"), (1 / 255, "f8")])
@pytest.mark.parametrize("channels", [np.s_[:], 0])
def test_every_depth_gives_the_same_picture(background, scale, dtype, channels):
    image = labelled().image[..., channels]
    options = {"canvas": 90, "margin": "9%", "shadow": True, "feather": 2, "shrink": 1}
    expected = segkit.from_labels(image, OVAL).cutout(background=background, **options)
    deep = segkit.from_labels((image * float(scale)).astype(dtype), OVAL)
    cut = deep.cutout(background=background, **options)
    assert cut.dtype == dtype
    # The colour of a nearly transparent pixel does not show.
    weight = 1 if background is not None else expected[..., 3:] / 255
    assert (weight * np.abs(cut / scale - expected)).max() < 2.5


def test_the_image_s_own_alpha_and_missing_data_are_respected():
    glass = np.dstack([labelled().image, np.where(OVAL, 51, 0).astype(np.uint8)])
    result = segkit.from_labels(glass, OVAL)
    assert result.cutout(canvas=60, feather=2, shrink=1)[30, 30].tolist() == [*RED, 51]
    assert result.cutout(background="blur")[0, 0].tolist() == [255] * 3
    holed = np.where(OVAL, 0.9, 0.25)
    holed[100:] = np.nan
    cut = segkit.from_labels(holed, OVAL, nodata=np.nan).cutout(background="blur")
    np.testing.assert_allclose(cut[~OVAL], 0.25, atol=1e-5)


def test_a_canvas_scales_the_pixel_size():
    metadata = {"axes": "YX", "PhysicalSizeX": 2.0, "PhysicalSizeY": 2.0}
    tifffile.imwrite("in.ome.tif", BLOCK * np.uint8(200), metadata=metadata)
    segkit.from_labels("in.ome.tif", BLOCK).save_cutout("out.tif", canvas=160)
    assert segkit.from_labels("out.tif", np.ones((160, 160), bool)).spacing == (1, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"canvas": (0, 10)}, "at least 1"),
        ({"canvas": (10, 10, 3)}, "width, height"),
        ({"canvas": (10.5, 10)}, "whole number"),
        ({"canvas": 10**6}, "use less"),
        ({"canvas": 40, "margin": 20}, "no room"),
        ({"margin": "50%"}, "under 50%"),
        ({"margin": "8"}, "as in '8%'"),
        ({"margin": 0.08}, "whole number"),
        ({"shadow": 5}, "from 0 to 1"),
        ({"feather": -1}, "not negative"),
        ({"shrink": 1e9}, "at most"),
        ({"shrink": 30, "crop": True}, "shrink it less"),
        ({"background": "wall.jpg"}, "file that exists"),
        ({"background": "blur:0"}, "above 0"),
        ({"background": np.zeros((9, 9, 9))}, "grey or RGB"),
    ],
)
def test_bad_options_name_the_fix(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        labelled().cutout(**options)


def test_a_volume_refuses_what_needs_a_plane():
    result = segkit.from_labels(*ball())
    assert result.cutout(margin="10%", background="white").ndim == 4
    with pytest.raises(ValueError, match="one slice"):
        result.cutout(canvas=100)
