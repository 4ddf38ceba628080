"""What an axis means, and the user's choice of channels, window and slices."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scenes import ball, disc, ellipse, iou

import segkit
from segkit._cli import main
from segkit._io.inputs import load_image

IMAGE, TRUTH = disc()
OTHER = ellipse(TRUTH.shape, (20, 60), (9, 12))
STAINS = (
    np.random.default_rng(0).normal(100 + np.stack([9000 * OTHER, 300 * TRUTH]), 10).astype("u2")
)


@pytest.mark.parametrize("axis", "EH")
def test_wavelengths_and_lifetimes_are_channels(axis):
    tifffile.imwrite("a.ome.tif", np.tile(STAINS, (3, 1, 1)), metadata={"axes": f"{axis}YX"})
    np.testing.assert_array_equal(
        load_image("a.ome.tif").pixels, np.moveaxis(tifffile.imread("a.ome.tif"), 0, -1)
    )


def test_an_axis_of_another_kind_is_refused_by_name():
    tifffile.imwrite("a.ome.tif", np.tile(STAINS, (3, 1, 1)), metadata={"axes": "AYX"})
    with pytest.raises(ValueError, match="axis of 6 for the angle"):
        load_image("a.ome.tif")


def test_planes_that_were_never_written_are_missing_only_at_their_time():
    tifffile.imwrite("a.ome.tif", np.stack([STAINS] * 2), metadata={"axes": "TCYX"})
    text = tifffile.tiffcomment("a.ome.tif").replace('SizeT="2"', 'SizeT="3"')
    tifffile.tiffcomment("a.ome.tif", text)
    np.testing.assert_array_equal(load_image("a.ome.tif", time_point=1).pixels[..., 1], STAINS[1])
    with pytest.raises(ValueError, match="missing 2 of its planes"):
        load_image("a.ome.tif", time_point=2)


def test_a_slide_is_read_without_its_thumbnail_and_label():
    with tifffile.TiffWriter("a.svs") as file:
        for step, tile, name in ((1, (16, 16), "MPP = 0.25"), (4, None, ""), (3, None, "label")):
            text, kind = f"Aperio Image Library\n{name}|AppMag = 20", int(name == "label")
            file.write(
                IMAGE[::step, ::step], tile=tile, description=text, subfiletype=kind, metadata=None
            )
    image = load_image("a.svs")
    np.testing.assert_array_equal(image.pixels, tifffile.imread("a.svs"))
    assert image.spacing == (0.25, 0.25)


@pytest.mark.parametrize(
    "options",
    [
        {"ome": True, "metadata": {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}},
        {"imagej": True, "metadata": {"axes": "CYX", "Labels": ["DAPI", "GFP"]}},
    ],
)
def test_a_channel_by_its_name_or_number(options):
    tifffile.imwrite("a.tif", STAINS, **options)
    wanted = segkit.segment(STAINS[1])
    assert iou(wanted.mask, TRUTH) > 0.95
    for choice in ("gfp", 1, ["GFP"]):
        assert segkit.segment("a.tif", channels=choice).energy == wanted.energy
    assert main(["segment", "a.tif", "-o", "mask.png", "--channels", "GFP"]) == 0
    np.testing.assert_array_equal(np.array(Image.open("mask.png")) > 0, wanted.mask)
    for choice in ("RFP", 2, []):
        with pytest.raises(ValueError, match="choose from 0 to 1, or DAPI, GFP"):
            segkit.segment("a.tif", channels=choice)


def test_channels_of_arrays():
    np.testing.assert_array_equal(
        load_image(IMAGE, channels=["blue", 1, 0]).pixels, IMAGE[..., ::-1]
    )
    four = np.dstack([IMAGE, np.uint8(TRUTH)])
    assert load_image(four, channels=3).alpha is None
    assert load_image(four, channels=0).transparent.any()
    with pytest.raises(ValueError, match="name it as channel_axis"):
        load_image(np.ones((9, 9, 8)), channels=5)


@pytest.mark.parametrize("is_large", [False, True])
def test_a_window_changes_the_mask_but_not_the_cutout_values(is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr("segkit._pipeline.tiled.params.LARGE", 2**11)
        monkeypatch.setattr("segkit._pipeline.tiled.params.CELLS", 2**11)
    scan = STAINS.sum(axis=0, dtype=np.uint16)
    result = segkit.segment(scan, window=(250, 450))
    assert result.energy == segkit.segment(np.float32(scan).clip(250, 450)).energy
    np.testing.assert_array_equal(result.cutout(hard=True)[result.mask, 0], scan[result.mask])
    np.save("a.npy", scan)
    assert main(["segment", "a.npy", "-o", "mask.npy", "--window", "250,450"]) == 0
    np.testing.assert_array_equal(np.load("mask.npy"), result.mask)
    with pytest.raises(ValueError, match=r"must be \(low, high\)"):
        segkit.segment(scan, window=(40, -80))


def write_slices(folder, volume):
    Path(folder).mkdir(parents=True)
    for number, plane in enumerate(volume, start=5):
        Image.fromarray(plane).save(f"{folder}/run2_z{number}.png")


def test_numbered_slices_are_one_volume_when_asked():
    volume, truth = ball()
    volume, seeds = (volume + 100).astype(np.uint16), np.zeros(truth.shape, np.uint8)
    seeds[4, 20, 20:24], seeds[1, 3] = 1, 2
    write_slices("in/scan", volume)
    write_slices("seeds", seeds)
    result = segkit.segment("in/scan", stack=True, seeds="seeds")
    np.testing.assert_array_equal(result.image[..., 0], volume)
    np.testing.assert_array_equal(result.seeds, seeds)
    assert main(["segment", "in/scan", "--stack", "--seeds", "seeds", "-o", "out"]) == 0
    np.testing.assert_array_equal(tifffile.imread("out/scan.mask.tif") > 0, result.mask)
    assert main(["segment", "in", "--stack", "-r", "-o", "all"]) == 0
    assert os.listdir("all") == ["scan.mask.tif"]
    with pytest.raises(ValueError, match="stack=True"):
        segkit.segment("in/scan")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: os.remove("a/run2_z9.png"), "run2_z10.png follows run2_z8.png"),
        (lambda: Image.new("L", (44, 40)).save("a/run3_z5.png"), "one number only"),
        (lambda: Image.new("L", (9, 9)).save("a/run2_z7.png"), "z7.png has the shape"),
    ],
)
def test_slices_that_do_not_form_a_volume_are_refused(spoil, message):
    write_slices("a", np.uint8(ball()[1]))
    spoil()
    with pytest.raises(ValueError, match=message):
        load_image("a", stack=True)
