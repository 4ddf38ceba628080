"""NIfTI, NRRD and DICOM, written and read back by the field's own libraries."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import ball, iou

import segkit
from segkit._cli import main
from segkit._io.inputs import load_image

NEEDED = "the medical extra is not installed"
nibabel = pytest.importorskip("nibabel", reason=NEEDED)
nrrd = pytest.importorskip("nrrd", reason=NEEDED)
pydicom = pytest.importorskip("pydicom", reason=NEEDED)

VOLUME, TRUTH = ball()
STORED = (VOLUME + 100).astype(np.uint16)
AFFINE = np.array([[0, 0.6, -0.8, 5], [0, 0.8, 0.6, -7], [3, 0, 0, 11], [0, 0, 0, 1]])


def write_series(folder, planes=range(9), series="1.2.3", prefix=""):
    Path(folder).mkdir(exist_ok=True)
    for plane in planes:
        file = pydicom.Dataset()
        file.SOPClassUID, file.SeriesInstanceUID = pydicom.uid.CTImageStorage, series
        file.PatientName, file.InstanceNumber = "Secret^Name", 9 - plane
        file.ImageOrientationPatient, file.PixelSpacing = [1, 0, 0, 0, 1, 0], [1, 1.1]
        file.ImagePositionPatient = [-20, 30, 3 * plane]
        file.RescaleSlope, file.RescaleIntercept = 2, -1000
        file.set_pixel_data(STORED[plane], "MONOCHROME2", 16)
        file.preamble = b"II*\0".ljust(128, b"\0")
        file.save_as(Path(folder, f"{prefix}{plane * 4 % 9}"), enforce_file_format=True)


@pytest.mark.parametrize("kind", ["Nifti1Image", "Nifti2Image"])
def test_nifti_from_folder_to_mask(kind):
    Path("in").mkdir()
    image = getattr(nibabel, kind)(STORED, AFFINE)
    image.header["descrip"] = "Secret"
    image.to_filename("in/scan.nii.gz")
    for _ in range(2):  # The second run must not take the first one's masks for scans.
        assert main(["segment", "in", "-o", "in", "--soft-mask"]) == 0
    assert len(list(Path("in").iterdir())) == 3
    mask = nibabel.load("in/scan.nii.gz.mask.nii.gz")
    np.testing.assert_allclose(mask.affine, AFFINE, atol=1e-6)
    assert iou(mask.get_fdata() == 1, TRUTH) > 0.9
    assert mask.header["descrip"] == b""
    assert load_image(Path("in/scan.nii.gz").read_bytes()).spacing == pytest.approx((3, 1, 1))


@pytest.mark.parametrize("space", ["right-anterior-superior", "left-posterior-superior"])
def test_nrrd_keeps_its_space(space):
    header = {"space": space, "space directions": AFFINE[:3, :3].T, "space origin": AFFINE[:3, 3]}
    nrrd.write("scan.nhdr", STORED, header)
    segkit.segment("scan.nhdr").save("mask.nrrd")
    mask, found = nrrd.read("mask.nrrd")
    assert iou(mask == 1, TRUTH) > 0.9
    assert found["space"] == space
    for key in ("space directions", "space origin"):
        np.testing.assert_allclose(found[key], header[key])


def test_time_points():
    film = np.stack([STORED, STORED + 1], axis=-1)
    nibabel.Nifti1Image(film, AFFINE).to_filename("film.nii")
    nrrd.write("film.nrrd", np.moveaxis(film, -1, 0), {"kinds": ["list", *3 * ["domain"]]})
    write_series("film")
    write_series("film", prefix="again")
    for name in ("film.nii", "film.nrrd", "film"):
        with pytest.raises(ValueError, match="2 time points"):
            load_image(name)
        with pytest.raises(ValueError, match="over the limit"):
            load_image(name, time_point=1, max_pixels=STORED.size - 1)
    for name in ("film.nii", "film.nrrd"):
        np.testing.assert_array_equal(load_image(name, time_point=1).pixels[..., 0], STORED + 1)


def test_a_dicom_series_is_sorted_rescaled_and_anonymous():
    write_series("ct")
    image = load_image("ct")
    np.testing.assert_array_equal(image.pixels[..., 0], 2.0 * STORED - 1000)
    assert image.spacing == (3, 1, 1.1)
    assert load_image("ct/0").shape == STORED.shape[1:]
    assert main(["segment", "ct", "-o", "out"]) == 0
    mask = nibabel.load("out/ct.mask.nii.gz")
    assert iou(mask.get_fdata().T == 1, TRUTH) > 0.9
    np.testing.assert_allclose(mask.affine @ (10, 5, 2, 1), (20 - 11, -35, 6, 1), atol=1e-5)
    assert b"Secret" not in gzip.decompress(Path("out/ct.mask.nii.gz").read_bytes())


def test_dicom_folders_that_are_not_one_volume():
    write_series("gap", [0, 1, 2, 4, 5])
    with pytest.raises(ValueError, match="unevenly spaced"):
        load_image("gap")
    write_series("two")
    write_series("two", range(3), "1.2.4", "b")
    with pytest.raises(ValueError, match="2 series; choose one"):
        load_image("two")
    assert load_image("two", series=1).shape[0] == 3
    write_series("xrays", [4], "1.1")
    write_series("xrays", [5], "1.2")
    assert main(["segment", "xrays", "-o", "out", "--jobs", "1"]) == 0
    assert len(list(Path("out").iterdir())) == 2


def test_seeds_are_placed_by_their_affine():
    write_series("ct")
    segkit.segment("ct").save("mask.nii")
    seeds = np.zeros(STORED.shape, np.uint8)
    seeds[4, 18:22, 21], seeds[1, 3, 2:9] = 1, 2
    image = nibabel.Nifti1Image(seeds.T, nibabel.load("mask.nii").affine)
    nibabel.as_closest_canonical(image).to_filename("seeds.nii.gz")
    np.testing.assert_array_equal(segkit.segment("ct", seeds="seeds.nii.gz").seeds, seeds)
    nibabel.Nifti1Image(seeds.T, AFFINE).to_filename("other.nii")
    with pytest.raises(ValueError, match="lies elsewhere"):
        segkit.segment("ct", seeds="other.nii")


def test_a_missing_extra_is_named(monkeypatch):
    write_series("ct", [0])
    monkeypatch.setitem(sys.modules, "pydicom", None)
    with pytest.raises(ImportError, match=r'pip install ".\[medical\]"'):
        segkit.segment("ct/0")


LPS = {"space": "left-posterior-superior", "space directions": np.diag([3.0, 1, 1])}


def test_a_fourth_axis_is_channels_if_the_user_says_so():
    both = np.stack([STORED, STORED[::-1] + 7], axis=-1)
    nibabel.Nifti1Image(both, AFFINE).to_filename("a.nii")
    nrrd.write("a.nrrd", np.moveaxis(both, -1, 0), {"kinds": ["list", *3 * ["domain"]]})
    for name, axis in (("a.nii", 3), ("a.nii", -1), ("a.nrrd", 0), ("a.nrrd", 3)):
        np.testing.assert_array_equal(load_image(name, channel_axis=axis).pixels, both)
    with pytest.raises(ValueError, match="channel_axis=3"):
        load_image("a.nii")


@pytest.mark.parametrize(
    "slices", [np.s_[2:7, 5:30, 8:33], np.s_[7:1:-1, :, ::-1], np.s_[:, ::2, 1::3]]
)
def test_cropped_and_coarser_seeds_are_resampled_as_by_nibabel(slices):
    from nibabel.processing import resample_from_to

    seeds = np.zeros(STORED.shape, np.uint8)
    seeds[3:6, 16:24, 16:25], seeds[2:7, 6:10, 10:31] = 1, 2
    scan, part = (
        nibabel.Nifti1Image(STORED, AFFINE),
        nibabel.Nifti1Image(seeds, AFFINE).slicer[slices],
    )
    scan.to_filename("scan.nii")
    part.to_filename("seeds.nii")
    wanted = resample_from_to(nibabel.load("seeds.nii"), scan, order=0).get_fdata()
    found = segkit.segment("scan.nii", seeds="seeds.nii").seeds
    # A pixel half way between two coarse ones may take either.
    np.testing.assert_array_equal(found[:, ::2], wanted[:, ::2])


def test_seeds_that_were_stored_with_a_slope_and_a_time_axis():
    scan = nibabel.Nifti1Image(np.stack([STORED] * 2, -1).astype(np.int16), AFFINE)
    seeds = np.zeros(scan.shape)
    seeds[4, 20, 22, 1], seeds[0, :3, :, 1] = 1, 2
    scan.to_filename("scan.nii")
    nibabel.Nifti1Image(seeds, AFFINE, scan.header).to_filename("timed.nii")
    nibabel.Nifti1Image(seeds[..., 1], AFFINE).to_filename("still.nii")
    assert nibabel.load("timed.nii").dataobj.slope != 1
    for name in ("timed.nii", "still.nii"):
        found = segkit.segment("scan.nii", seeds=name, time_point=1).seeds
        np.testing.assert_array_equal(found, seeds[..., 1])


def test_scan_seeds_fit_an_array_in_either_axis_order_and_warn_if_ambiguous():
    seeds = np.zeros(STORED.shape, np.uint8)
    seeds[4, 20, 22] = 1
    nibabel.Nifti1Image(seeds, AFFINE).to_filename("seeds.nii")
    np.testing.assert_array_equal(segkit.segment(STORED, seeds="seeds.nii").seeds, seeds)
    np.testing.assert_array_equal(segkit.segment(STORED.T, seeds="seeds.nii").seeds, seeds.T)
    nibabel.Nifti1Image(seeds[:, 16:25, 18:27], AFFINE).to_filename("cube.nii")
    with pytest.warns(UserWarning, match="axes in reverse"):
        segkit.segment(STORED[:, 16:25, 18:27], seeds="cube.nii")


def test_slicers_layers_are_joined_unless_they_overlap():
    nrrd.write("scan.nrrd", STORED, LPS)
    layers = np.zeros((2, *STORED.shape), np.uint8)
    layers[0, 4, 18:22, 21], layers[1, 1, 3, 2:9] = 1, 1
    header = LPS | {"kinds": ["list", *3 * ["domain"]], "Segment0_Layer": 0, "Segment1_Layer": 1}
    header["space directions"] = np.vstack([[np.nan] * 3, LPS["space directions"]])
    nrrd.write("a.seg.nrrd", layers, header)
    found = segkit.segment("scan.nrrd", seeds="a.seg.nrrd").seeds
    np.testing.assert_array_equal(found, layers[0] + 2 * layers[1])
    nrrd.write("a.seg.nrrd", np.stack([layers[0]] * 2), header)
    with pytest.raises(ValueError, match="segments overlap"):
        segkit.segment("scan.nrrd", seeds="a.seg.nrrd")


def test_maps_of_classes_along_a_scans_fourth_axis_follow_its_affine():
    nibabel.Nifti1Image(STORED, AFFINE).to_filename("scan.nii")
    shifted = np.roll(TRUTH, 1, axis=1)
    maps = nibabel.Nifti1Image(np.stack([~shifted, shifted], -1).astype(np.float32), AFFINE)
    nibabel.as_closest_canonical(maps).to_filename("maps.nii")
    wanted = segkit.partition("scan.nii", probability=maps.get_fdata())
    assert segkit.partition("scan.nii", probability="maps.nii").energy == wanted.energy


def test_a_nrrd_mask_has_as_many_axes_as_its_space():
    flat = {"space dimension": 2, "space directions": np.diag([0.5, 0.7]), "space origin": [1.0, 2]}
    nrrd.write("flat.nrrd", STORED[4], dict(flat))
    timed = {"space": "RAST", "space directions": np.diag([3.0, 1, 1, 2])}
    nrrd.write("timed.nrrd", np.stack([STORED] * 2, -1), timed)
    write_series("ct", [4])
    for name, options, wanted in (
        ("flat.nrrd", {}, flat),
        ("timed.nrrd", {"time_point": 1}, {"space": "RAS", "space directions": np.diag([3, 1, 1])}),
        ("ct/7", {}, {"sizes": [44, 40, 1], "space origin": [-20, 30, 12]}),
    ):
        segkit.segment(name, **options).save("mask.nrrd")
        header = nrrd.read_header("mask.nrrd")
        for key, value in wanted.items():
            np.testing.assert_array_equal(header[key], value)
