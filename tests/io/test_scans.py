"""NIfTI, NRRD and DICOM, written and read back by the field's own libraries."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import ball, iou

import segkit
from segkit._cli import main
from segkit._io.inputs import load_picture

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
    assert load_picture(Path("in/scan.nii.gz").read_bytes()).spacing == pytest.approx((3, 1, 1))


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
            load_picture(name)
        with pytest.raises(ValueError, match="over the limit"):
            load_picture(name, time_point=1, max_pixels=STORED.size - 1)
    for name in ("film.nii", "film.nrrd"):
        np.testing.assert_array_equal(load_picture(name, time_point=1).pixels[..., 0], STORED + 1)


def test_a_dicom_series_is_sorted_rescaled_and_anonymous():
    write_series("ct")
    picture = load_picture("ct")
    np.testing.assert_array_equal(picture.pixels[..., 0], 2.0 * STORED - 1000)
    assert picture.spacing == (3, 1, 1.1)
    assert load_picture("ct/0").shape == STORED.shape[1:]
    assert main(["segment", "ct", "-o", "out"]) == 0
    mask = nibabel.load("out/ct.mask.nii.gz")
    assert iou(mask.get_fdata().T == 1, TRUTH) > 0.9
    np.testing.assert_allclose(mask.affine @ (10, 5, 2, 1), (20 - 11, -35, 6, 1), atol=1e-5)
    assert b"Secret" not in gzip.decompress(Path("out/ct.mask.nii.gz").read_bytes())


def test_dicom_folders_that_are_not_one_volume():
    write_series("gap", [0, 1, 2, 4, 5])
    with pytest.raises(ValueError, match="unevenly spaced"):
        load_picture("gap")
    write_series("two")
    write_series("two", range(3), "1.2.4", "b")
    with pytest.raises(ValueError, match="2 series; choose one"):
        load_picture("two")
    assert load_picture("two", series=1).shape[0] == 3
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
