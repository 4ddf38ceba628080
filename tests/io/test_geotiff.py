"""GeoTIFFs and their prompts, against GDAL through rasterio."""

import numpy as np
import pytest
import tifffile
from scenes import disc, iou

import segkit
from segkit._io.inputs import load_image
from segkit._io.prompts.load import open_prompt

rasterio = pytest.importorskip("rasterio", reason="the format's usual reader is not installed")

IMAGE, TRUTH = disc()
TRANSFORM = rasterio.Affine(10, 0, 500_000, 0, -10, 4_000_000)


def write(path, values, transform=TRANSFORM, crs="EPSG:32633", **profile):
    bands = np.moveaxis(np.atleast_3d(values), -1, 0)
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, **profile
    ) as file:
        file.write(bands)


def prompt_of(**given):
    image = load_image("land.tif")
    return open_prompt(image, given, {"max_pixels": 10**6}).read(image)


@pytest.fixture(autouse=True)
def _land(_isolate):
    write("land.tif", IMAGE)


@pytest.mark.filterwarnings("ignore:the extent of")
@pytest.mark.parametrize(
    "move",
    [
        rasterio.Affine.translation(7, -4),
        rasterio.Affine.translation(-20, -30) * rasterio.Affine.scale(3),
        rasterio.Affine.translation(5, 58) * rasterio.Affine.scale(1, -1),
        rasterio.Affine.translation(20, -10) * rasterio.Affine.rotation(30),
    ],
)
def test_seeds_and_maps_are_aligned_as_gdal_aligns_them(move):
    from rasterio.warp import reproject

    given = np.kron(np.random.default_rng(0).integers(0, 3, (5, 7)), np.ones((10, 10))).astype("u1")
    wanted = np.zeros(TRUTH.shape, np.uint8)
    crs = {"src_crs": "EPSG:32633", "dst_crs": "EPSG:32633"}
    reproject(given, wanted, src_transform=TRANSFORM * move, dst_transform=TRANSFORM, **crs)
    write("seeds.tif", given, TRANSFORM * move)
    write("map.tif", np.float32(given == 1), TRANSFORM * move)
    assert (prompt_of(seeds="seeds.tif").seeds == wanted).mean() > 0.995
    assert ((prompt_of(probability="map.tif").probability > 0.5) == (wanted == 1)).mean() > 0.98


def test_a_stroke_finer_than_the_pixels_is_kept():
    seeds = np.zeros((240, 320), np.uint8)
    seeds[120, 100:140] = 1
    write("seeds.tif", seeds, TRANSFORM * rasterio.Affine.scale(0.25))
    assert np.argwhere(prompt_of(seeds="seeds.tif").seeds).tolist() == [
        [30, c] for c in range(25, 35)
    ]


def test_a_prompt_for_another_area_is_refused():
    write("far.tif", np.uint8(TRUTH), TRANSFORM * rasterio.Affine.translation(900, 0))
    write("zone.tif", np.uint8(TRUTH), crs="EPSG:32634")
    write("half.tif", np.float32(TRUTH[:, :40]))
    for kind in ("seeds", "probability"):
        with pytest.raises(ValueError, match="lies elsewhere"):
            prompt_of(**{kind: "far.tif"})
        with pytest.raises(ValueError, match="EPSG:32634 and the image in EPSG:32633"):
            prompt_of(**{kind: "zone.tif"})
    with pytest.warns(UserWarning, match="is 50% of the image"):
        prompt_of(probability="half.tif")


@pytest.mark.parametrize(("dtype", "nodata"), [("u1", 255), ("i2", -9999), ("f4", np.nan)])
def test_no_data_pixels_of_a_prompt_are_ignored(dtype, nodata):
    write("given.tif", np.where(np.arange(80) > 70, nodata, TRUTH).astype(dtype), nodata=nodata)
    with rasterio.open("given.tif") as file:
        wanted = file.read(1, masked=True).filled(0)
    np.testing.assert_array_equal(prompt_of(seeds="given.tif").seeds, wanted)
    np.testing.assert_array_equal(prompt_of(probability="given.tif").probability, wanted)


@pytest.mark.parametrize("photometric", ["palette", "miniswhite"])
def test_no_data_is_a_stored_value(photometric):
    values = np.where(np.arange(80) < 9, 7, 100 * TRUTH).astype(np.uint8)
    write("a.tif", values, nodata=7, photometric=photometric)
    with rasterio.open("a.tif") as file:
        np.testing.assert_array_equal(load_image("a.tif").missing, file.read_masks(1) == 0)


def test_a_crs_with_an_accent_in_its_name_is_kept():
    text = rasterio.CRS.from_epsg(32633).to_wkt().replace("WGS 84 / UTM zone 33N", "Réseau")
    write(
        "a.tif",
        IMAGE,
        crs=text.replace(',AUTHORITY["EPSG","32633"]', "").replace("500000", "500001"),
    )
    segkit.segment("a.tif").save("mask.tif")
    with rasterio.open("mask.tif") as mask:
        assert "Réseau" in mask.crs.to_wkt()
        assert mask.transform == TRANSFORM


def test_bands_are_chosen_by_their_descriptions():
    write("a.tif", np.dstack([IMAGE[::-1, ::-1], IMAGE[..., :2]]), photometric="minisblack")
    with rasterio.open("a.tif", "r+") as file:
        file.descriptions = "B2", "B3", "B4", "NIR", "SWIR"
    result = segkit.segment("a.tif", channels=["nir", "SWIR"])
    np.testing.assert_array_equal(result.image, tifffile.imread("a.tif")[..., 3:])
    assert iou(result.mask, TRUTH) > 0.95
