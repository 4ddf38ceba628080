"""Real files, compared with the results of each format's usual reader."""

import json

import numpy as np
import pytest
import tifffile

import segkit
from segkit._io.inputs import load_image

pytestmark = pytest.mark.filterwarnings("ignore:no object was found")


@pytest.fixture
def samples(data):
    expected = json.loads((data / "formats" / "expected.json").read_text("utf-8"))["files"]

    def of(folder):
        if folder in ("nifti", "nrrd", "dicom"):
            pytest.importorskip("pydicom", reason="the medical extra is not installed")
        if folder == "ome_zarr":
            pytest.importorskip("zarr", reason="the zarr extra is not installed")
        found = [(data / "formats" / k, v) for k, v in expected.items() if k.startswith(folder)]
        assert found
        return found

    return of


def choice(facts):
    several_series = facts.get("images", 1) > 1 and "primary_index" not in facts
    several_times = facts.get("time_points", 1) > 1
    return {"series": 0} if several_series else {"time_point": 0} if several_times else {}


@pytest.mark.parametrize(
    "folder",
    ["heic", "avif", "icc", "geotiff", "nifti", "nrrd", "dicom", "ome_tiff", "imagej", "ome_zarr"],
)
def test_shape_spacing_and_statistics(samples, folder):
    for path, facts in samples(folder):
        for option in choice(facts):
            with pytest.raises(ValueError, match=f"choose one with {option}=0 to"):
                load_image(path)
        times = [{"time_point": time} for time in range(facts.get("time_points", 0))]
        images = [load_image(path, **options) for options in times or [choice(facts)]]
        first = images[0]
        assert first.shape == tuple(facts["spatial_shape"]), path
        assert first.spacing == pytest.approx(facts["spacing"] or [1] * len(first.shape)), path
        missing = np.zeros(first.shape, bool) if first.missing is None else first.missing
        if path.name == "series_ct":
            # Its headers declare a padding value, which the usual readers count as data.
            np.testing.assert_array_equal(missing, first.pixels[..., 0] == facts["min"])
            missing = np.zeros_like(missing)
        assert missing.sum() == facts.get("pixels_without_data", 0), path
        assert bool(first.metadata.profile) == bool(facts.get("icc_profile")), path

        values = np.stack([image.pixels for image in images]).astype(float)
        if first.alpha is not None:
            values = np.concatenate([values, first.alpha[None, ..., None]], axis=-1)
        assert values.shape[-1] == facts["channels"], path
        values[:, missing] = np.nan
        if facts["nodata"] is not None:
            values[values == facts["nodata"]] = np.nan
        close = (
            {"abs": 1.5} if folder in ("heic", "avif") or "cogeo" in path.name else {"rel": 1e-4}
        )
        wanted = facts.get("at_full_depth", facts)
        found = [np.nanmin(values), np.nanmax(values), np.nanmean(values)]
        assert found == pytest.approx([wanted[k] for k in ("min", "max", "mean")], **close), path
        halves = [np.nanmean(values.take(range(n // 2), 1 + a)) for a, n in enumerate(first.shape)]
        halves = np.multiply(halves, facts["mean"] / wanted["mean"])
        assert halves == pytest.approx(facts["first_half_means"], **close), path


def test_a_mask_keeps_its_georeference(samples):
    rasterio = pytest.importorskip("rasterio")
    for path, _ in samples("geotiff"):
        result = segkit.segment(path)
        assert not result.mask[result.missing].any()
        result.save("mask.tif")
        result.save_cutout("cut.tif", hard=True, crop=True)
        with rasterio.open(path) as image, rasterio.open("mask.tif") as mask:
            assert (mask.crs, mask.transform) == (image.crs, image.transform)
            np.testing.assert_array_equal(mask.read(1) > 0, result.mask)
        with rasterio.open(path) as image, rasterio.open("cut.tif") as cut:
            assert cut.xy(0, 0) == pytest.approx(image.xy(*np.argwhere(result.mask).min(axis=0)))


@pytest.mark.parametrize("folder", ["nifti", "nrrd", "dicom"])
def test_a_mask_keeps_the_affine_of_its_scan(samples, folder):
    nibabel, nrrd = pytest.importorskip("nibabel"), pytest.importorskip("nrrd")
    to_ras = np.diag([-1, -1, 1, 1])
    for path, facts in samples(folder):
        if facts["affine"] is None:
            continue
        result = segkit.segment(path, **choice(facts))
        result.save("mask.nii.gz")
        result.save("mask.nrrd")
        affine = to_ras @ facts["affine"] if facts["affine_space"] == "LPS" else facts["affine"]
        stored = result.mask.T if folder == "dicom" else result.mask
        image, (values, header) = nibabel.load("mask.nii.gz"), nrrd.read("mask.nrrd")
        np.testing.assert_allclose(image.affine, affine, atol=1e-3, err_msg=str(path))
        np.testing.assert_array_equal(image.get_fdata(), np.atleast_3d(stored))
        np.testing.assert_array_equal(values, np.atleast_3d(stored))
        np.testing.assert_allclose(header["space origin"], (to_ras @ affine)[:3, 3], atol=1e-3)


@pytest.mark.parametrize("folder", ["ome_tiff", "imagej"])
def test_a_mask_keeps_its_voxel_size(samples, folder):
    for path, facts in samples(folder):
        result = segkit.segment(path, **choice(facts))
        result.save("mask.tif")
        result.save_cutout("cut.tif")
        with tifffile.TiffFile("mask.tif") as file:
            assert file.series[0].axes == facts["spatial_axes"]
            assert file.is_ome == (folder == "ome_tiff")
        for name in ("mask.tif", "cut.tif"):
            assert load_image(name).spacing == pytest.approx(facts["spacing"], rel=1e-5)
