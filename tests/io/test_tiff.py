"""TIFFs of every kind, and the metadata that is copied from them to the mask."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scenes import ball, disc, ellipse, iou

import segkit
from segkit._io.inputs import load_image

IMAGE, TRUTH = disc()
STACK = np.random.default_rng(0).integers(0, 255, (3, 4, 2, 6, 7), np.uint8)
MAP = [(33550, "d", 3, (10.0, 20.0, 0.0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]


@pytest.mark.parametrize("codec", ["lzw", "zstd", "jpeg2000", "lerc", "webp", "packbits", "jpeg"])
def test_codecs(codec):
    tifffile.imwrite("a.tif", IMAGE, compression=codec)
    assert np.abs(load_image("a.tif").pixels - IMAGE.astype(int)).mean() < (
        8 if codec == "jpeg" else 1
    )


@pytest.mark.parametrize("dtype", ["f4", "i2", "u2"])
def test_big_endian_lzw(dtype):
    values = (IMAGE[..., 0] * 100.0).astype(dtype)
    tifffile.imwrite("a.tif", values, byteorder=">", compression="lzw")
    np.testing.assert_array_equal(load_image("a.tif").pixels[..., 0], values)


def test_an_unknown_codec_is_not_reported_as_damage():
    tifffile.imwrite("a.tif", IMAGE)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32809)
    with pytest.raises(ValueError, match="needs the codec THUNDERSCAN"):
        load_image("a.tif")


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_time_points(kind):
    tifffile.imwrite("a.tif", STACK, metadata={"axes": "TZCYX"}, **{kind: True})
    for wrong in (None, 3):
        with pytest.raises(ValueError, match=r"3 time points.*time_point=0 to 2 \(--time-point"):
            load_image("a.tif", time_point=wrong)
    image = load_image("a.tif", time_point=2, max_pixels=4 * 6 * 7)
    np.testing.assert_array_equal(image.pixels, np.moveaxis(STACK[2], 1, -1))


def test_series_have_their_own_voxel_sizes():
    with tifffile.TiffWriter("a.tif", ome=True) as file:
        for size in (200, 500):
            fields = {"PhysicalSizeX": size, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 1}
            file.write(STACK[size // 200, 0, 0], metadata=fields)
    with pytest.raises(ValueError, match="2 series; choose one with series=0 to 1"):
        load_image("a.tif")
    image = load_image("a.tif", series=1)
    np.testing.assert_array_equal(image.pixels[..., 0], STACK[2, 0, 0])
    assert image.spacing == (1, 0.5)


def test_a_series_or_time_point_that_does_not_exist_is_refused():
    tifffile.imwrite("a.tif", IMAGE)
    with pytest.raises(ValueError, match="no time points to choose from"):
        load_image("a.tif", time_point=1)
    with pytest.raises(ValueError, match="index an array yourself"):
        load_image(IMAGE, series=1)


def test_voxel_size_is_the_default_spacing_and_is_on_the_mask():
    volume = ball()[0].astype(np.float32)
    fields = {"axes": "ZYX", "spacing": 1.5, "unit": "um"}
    tifffile.imwrite("a.tif", volume, imagej=True, resolution=(2, 2), metadata=fields)
    result = segkit.segment("a.tif")
    assert result.energy == segkit.segment(volume, spacing=(1.5, 0.5, 0.5)).energy
    assert segkit.segment("a.tif", spacing=(1, 1, 1)).spacing == (1, 1, 1)
    result.save("mask.tif")
    with tifffile.TiffFile("mask.tif") as file:
        assert (file.imagej_metadata["spacing"], file.pages[0].resolution) == (1.5, (2, 2))
        np.testing.assert_array_equal(file.asarray() > 0, result.mask)


def test_a_palette_stack():
    table = np.random.default_rng(0).integers(0, 256, (3, 256)).astype(np.uint16)
    tifffile.imwrite("a.tif", STACK[0, :, 0], photometric="palette", colormap=table * 257)
    np.testing.assert_array_equal(load_image("a.tif").pixels, table.T[STACK[0, :, 0]])


def test_white_is_zero_leaves_alpha_alone():
    stored = np.dstack([IMAGE[..., 0], TRUTH * np.uint8(255)])
    tifffile.imwrite("a.tif", stored, photometric="miniswhite", extrasamples=["unassalpha"])
    image = load_image("a.tif")
    np.testing.assert_array_equal(image.pixels[..., 0], 255 - IMAGE[..., 0])
    np.testing.assert_array_equal(image.transparent, ~TRUTH)


def test_associated_alpha():
    stored = np.full((4, 5, 4), (10_000, 5000, 0, 16_384), np.uint16)
    tifffile.imwrite("a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    np.testing.assert_allclose(load_image("a.tif").pixels[0, 0], (40_000, 20_000, 0), atol=1)


@pytest.mark.parametrize("kind", ["tag", "nan", "mask"])
def test_no_data_on_a_map(kind):
    hill, swath = ellipse((90, 120), (45, 60), (14, 18)), ellipse((90, 120), (45, 60), (42, 55))
    heights = np.random.default_rng(0).normal(300 + 40 * hill, 2).astype(np.float32)
    heights[~swath] = np.nan if kind == "nan" else -3.4028235e38
    tags = MAP + [(42113, "s", 0, "-3.40282e+38")] * (kind == "tag")
    with tifffile.TiffWriter("a.tif") as file:
        file.write(heights, extratags=tags, metadata=None)
        if kind == "mask":
            file.write(swath, photometric="mask", subfiletype=4, metadata=None)
        file.write(heights[::2, ::2], subfiletype=1, metadata=None)
    result = segkit.segment("a.tif")
    np.testing.assert_array_equal(result.missing, ~swath)
    assert iou(result.mask, hill) > 0.97
    assert result.spacing == (20, 10)
    assert np.isfinite(result.cutout()).all()
    segkit.plot.panels(result)
    result.save("mask.tif")
    with tifffile.TiffFile("mask.tif") as file:
        assert file.pages[0].tags.valueof(33922) == MAP[1][3]
        assert 42113 not in file.pages[0].tags


def test_a_fourth_band_is_a_band_and_is_not_counted_as_pixels():
    bands = np.dstack([IMAGE, TRUTH.astype(np.uint8)])
    tifffile.imwrite("a.tif", bands, photometric="rgb", extrasamples=[0], extratags=MAP)
    image = load_image("a.tif", max_pixels=TRUTH.size)
    np.testing.assert_array_equal(image.pixels, bands)


def test_print_size_is_rotated_with_the_image():
    tifffile.imwrite("a.tif", IMAGE, resolution=(300, 150), extratags=[(274, "H", 1, 6)])
    segkit.segment(Path("a.tif")).save("mask.png")
    with Image.open("mask.png") as mask:
        assert mask.info["dpi"] == pytest.approx((150, 300), abs=0.1)
