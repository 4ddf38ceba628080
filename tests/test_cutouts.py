"""Soft edges against images whose true alpha is known, and cut-outs in every format."""

import io
import pickle

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from scenes import ball, disc, ellipse, paint

import segkit
from segkit._cli import main

COLOUR, SCREEN = np.array([170, 80, 50]), (40, 220, 90)
COVER = np.clip(0.5 + (60 - np.hypot(*np.ogrid[-100:100, -130:130])) / 6, 0, 1)
IMAGE = paint(COVER, COLOUR, SCREEN, 2)
EDGE = (COVER > 0.1) & (COVER < 0.9)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture(scope="module")
def result():
    return segkit.segment(IMAGE)


def test_alpha_is_the_true_coverage_and_the_mask_is_unchanged(result):
    before = result.mask.copy()
    assert np.abs(result.alpha - COVER)[EDGE].mean() < 0.06
    assert np.abs(result.alpha - COVER)[~EDGE].mean() < 0.003
    np.testing.assert_array_equal(result.mask, before)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).alpha, result.alpha)


def test_the_background_colour_is_removed_from_the_edge(result):
    cut = result.cutout()
    assert np.abs(cut[EDGE, :3] - COLOUR).mean() < 9
    np.testing.assert_array_equal(cut[result.alpha == 1, :3], IMAGE[result.alpha == 1])
    assert not cut[result.alpha == 0].any()
    assert np.abs(result.cutout(background="black") - COVER[..., None] * COLOUR)[EDGE].mean() < 8


def test_a_hard_edge_is_the_mask(result):
    cut = result.cutout(hard=True)
    np.testing.assert_array_equal(cut[..., 3], 255 * result.mask)
    np.testing.assert_array_equal(cut[result.mask, :3], IMAGE[result.mask])


def test_alpha_obeys_the_prompt_and_the_image_s_own_alpha():
    result = segkit.segment(IMAGE, box=(20, 20, 160, 240), points=[(40, 130)])
    assert not result.alpha[160:].any()
    assert result.alpha[40, 130] == 1
    glass = segkit.segment(np.dstack([IMAGE, np.full(COVER.shape, 51, np.uint8)]))
    assert glass.alpha.max() == pytest.approx(0.2)


def test_thin_ink_stays_opaque():
    ink = ellipse((200, 200), (100, 100), (70, 70)) & ~ellipse((200, 200), (100, 100), (68, 68))
    alpha = segkit.segment(paint(ink, (20, 20, 90), (240, 240, 230))).alpha
    assert alpha[ink].mean() > 0.95
    assert alpha[~ink].mean() < 0.003


def test_a_margin_may_extend_beyond_the_image(result):
    tight, wide = result.cutout(crop=True), result.cutout(margin=70)
    assert all(side[:, 3].any() for side in (tight[0], tight[-1], tight[:, 0], tight[:, -1]))
    np.testing.assert_array_equal(wide, np.pad(tight, [(70, 70), (70, 70), (0, 0)]))


@pytest.mark.parametrize("colour", ["orange", "#ffa500", (255, 165, 0), (1.0, 165 / 255, 0.0)])
@pytest.mark.parametrize(("scale", "dtype"), [(1, "u1"), (257, "u2"), (1 / 255, "f4")])
def test_backgrounds_in_every_depth(colour, scale, dtype):
    cut = segkit.segment((disc()[0] * float(scale)).astype(dtype)).cutout(background=colour)
    assert cut.dtype == dtype
    np.testing.assert_allclose(cut[0, 0] / scale, (255, 165, 0), atol=1e-3)


@pytest.mark.parametrize("suffix", ["png", "webp", "tif", "jpg"])
def test_profile_and_print_size_are_kept(suffix):
    Image.fromarray(IMAGE).save("in.png", icc_profile=PROFILE, dpi=(300, 300))
    flags = ["--cutout", "--cutout-format", suffix, "--crop", "5", "--background", "250,250,250"]
    assert main(["segment", "in.png", "-o", "out", *flags]) == 0
    expected = segkit.segment(IMAGE).cutout(margin=5, background=(250, 250, 250))
    with Image.open(f"out/in.png.cutout.{suffix}") as cut:
        assert cut.info["icc_profile"] == PROFILE
        assert float(cut.info.get("dpi", [cut.getexif().get(282)])[0]) == pytest.approx(
            300, abs=0.1
        )
        assert np.abs(np.array(cut, int) - expected).mean() <= (2 if suffix == "jpg" else 0)


def test_sixteen_bits_are_kept():
    deep = IMAGE.astype(np.uint16) * 40 + 7
    result = segkit.segment(deep)
    for name, read in (("cut.png", imagecodecs.imread), ("cut.tif", tifffile.imread)):
        result.save_cutout(name)
        assert read(name)[100, 130].tolist() == [*deep[100, 130], 65535]


def test_cmyk_loses_its_profile_and_measurements_are_made_viewable():
    Image.fromarray(IMAGE).convert("CMYK").save(file := io.BytesIO(), "JPEG", icc_profile=PROFILE)
    segkit.segment(file).save_cutout("cmyk.png")
    segkit.segment(IMAGE[..., 1] * -30.0).save_cutout("heights.png")
    for name in ("cmyk.png", "heights.png"):
        with Image.open(name) as cut:
            assert "icc_profile" not in cut.info
            assert (cut.getpixel((130, 100))[3], cut.getpixel((0, 0))[3]) == (255, 0)


def test_a_volume_keeps_a_hard_edge():
    result = segkit.segment(ball()[0], spacing=(3, 1, 1))
    np.testing.assert_array_equal(result.alpha, result.mask)
    assert result.cutout().shape == (*result.mask.shape, 4)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cut.jpg", {}, "no transparency"),
        ("cut.gif", {}, "end its name in"),
        ("cut.png", {"background": "whiet"}, "give a name such as"),
        ("cut.png", {"background": (300, 0, 0)}, "from 0 to 255"),
        ("cut.png", {"margin": -1}, "at least 0"),
    ],
)
def test_bad_options_write_nothing(result, name, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        result.save_cutout(name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "flags", ["--crop", "--cutout --cutout-format jpg", "--cutout --background whiet"]
)
def test_bad_flags_fail_before_any_work(flags):
    Image.fromarray(IMAGE).save("in.png")
    assert main(["segment", "in.png", *flags.split()]) == 2


def test_fur_and_leaves(data):
    import matting

    errors = []
    for image, truth, coarse in list(matting.photographs(data))[::2]:
        result = segkit.segment(image, probability=coarse)
        near = matting.scored(truth)
        errors.append([np.abs(a - truth)[near].mean() for a in (result.alpha, result.mask)])
    soft, hard = np.mean(errors, axis=0)
    assert soft < min(0.09, 0.8 * hard)
