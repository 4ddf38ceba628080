"""The kinds of DICOM that are not a plain CT, against pydicom's and nibabel's own readings."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scenes import ball

import segkit
from segkit._cli import main
from segkit._io.inputs import load_image

pydicom = pytest.importorskip("pydicom", reason="the medical extra is not installed")
nibabel = pytest.importorskip("nibabel", reason="the medical extra is not installed")

VOLUME = (ball()[0] + 100).astype(np.uint16)
AXIAL = [1, 0, 0, 0, 1, 0]


def item(**fields):
    dataset = pydicom.Dataset()
    for name, value in fields.items():
        setattr(dataset, name, value)
    return dataset


def write(path, pixels, colours="MONOCHROME2", bits=16, **fields):
    usual = {"SOPClassUID": pydicom.uid.CTImageStorage, "SeriesInstanceUID": "1.2.3"}
    file = item(**usual | {"PixelSpacing": [2, 2]} | fields)
    file.set_pixel_data(np.ascontiguousarray(pixels), colours, bits)
    Path(path).parent.mkdir(exist_ok=True)
    file.save_as(path, enforce_file_format=True)
    return pydicom.dcmread(path)


def write_slices(folder, heights, facing=AXIAL, start=0, **fields):
    for number, height in enumerate(heights, start):
        place = {"ImagePositionPatient": [0, 0, height], "ImageOrientationPatient": facing}
        write(f"{folder}/{number}.dcm", VOLUME[number % 9], **place, **fields)


def saved_affine(source, **options):
    """Return the mask's affine in DICOM's coordinates."""
    segkit.segment(source, **options).save("mask.nii")
    return np.diag([-1, -1, 1, 1]) @ nibabel.load("mask.nii").affine


@pytest.mark.parametrize("step", [3, -3])
def test_a_gated_spect_is_placed_by_its_detector(step):
    detector = item(ImagePositionPatient=[-5, 7, 90], ImageOrientationPatient=AXIAL)
    fields = {"DetectorInformationSequence": [detector], "SpacingBetweenSlices": step}
    write("a.dcm", np.vstack([VOLUME, VOLUME + 1]), SliceVector=[*range(1, 10)] * 2, **fields)
    with pytest.raises(ValueError, match="2 time points"):
        load_image("a.dcm")
    back = np.linalg.inv(saved_affine("a.dcm", time_point=1))
    pixels = load_image("a.dcm", time_point=1).pixels[..., 0]
    for frame in (0, 7):
        plane = round((back @ [-5, 7, 90 + step * frame, 1])[2])
        np.testing.assert_array_equal(pixels[plane], VOLUME[frame] + 1)


def test_gamma_camera_projections_are_not_a_volume():
    write("a.dcm", VOLUME, Modality="NM")
    with pytest.raises(ValueError, match="9 time points"):
        load_image("a.dcm")


@pytest.mark.parametrize("first", [0, -20])
def test_a_dose_grid_has_its_offsets_and_its_scale(first):
    place = {"ImagePositionPatient": [1, 2, -20], "ImageOrientationPatient": AXIAL}
    offsets = [first + 5 * plane for plane in range(9)]
    write("a.dcm", VOLUME, GridFrameOffsetVector=offsets, DoseGridScaling=0.5, **place)
    np.testing.assert_allclose(saved_affine("a.dcm") @ [0, 0, 8, 1], [1, 2, 20, 1])
    np.testing.assert_array_equal(load_image("a.dcm").pixels[..., 0], VOLUME / 2)


def test_the_gates_of_a_pet_are_volumes_in_the_order_of_their_triggers():
    write_slices("pet", range(9), FrameTime=125, TriggerTime=125)
    write_slices("pet", range(9), start=10, FrameTime=125, TriggerTime=0)
    np.testing.assert_array_equal(load_image("pet", time_point=1).pixels[..., 0], VOLUME)


@pytest.mark.parametrize(
    ("fields", "name"),
    [({"TotalPixelMatrixRows": 120}, "whole-slide"), ({"ImageType": ["M", "MOSAIC"]}, "mosaic")],
)
def test_tiles_are_refused_by_name(fields, name):
    write("a.dcm", VOLUME, **fields)
    with pytest.raises(ValueError, match=name):
        load_image("a.dcm")


@pytest.mark.parametrize(("down", "code"), [([0, 1, 0], 1), ([0, 0.8, -0.6], 0)])
def test_only_an_affine_with_no_shear_has_a_qform(down, code):
    write_slices("ct", range(0, 27, 3), [1, 0, 0, *down])
    np.testing.assert_allclose(
        saved_affine("ct") @ [0, 5, 8, 1], [0, 10 * down[1], 24 + 10 * down[2], 1], atol=1e-5
    )
    assert nibabel.load("mask.nii").header["qform_code"] == code


def test_monochrome1_is_shown_as_pydicom_windows_it_but_inverted():
    file = write("a.dcm", VOLUME[4], "MONOCHROME1", 12, WindowCenter=150, WindowWidth=120)
    image = load_image("a.dcm")
    result = segkit.segment("a.dcm", points=[(20, 22)])
    np.testing.assert_array_equal(result.image[..., 0], file.pixel_array)
    assert result.cutout(hard=True)[20, 22, 0] == 4095 - file.pixel_array[20, 22]
    windowed = pydicom.pixels.apply_windowing(file.pixel_array, file) / 4095
    np.testing.assert_allclose(image.shown()[..., 0], 255 * (1 - windowed), atol=3)


def test_the_first_display_window_is_drawn_and_changes_no_mask():
    fields = {"RescaleSlope": 2, "RescaleIntercept": -100}
    write("plain.dcm", VOLUME[4], **fields)
    write("a.dcm", VOLUME[4], WindowCenter=[900, 0], WindowWidth=[100, 2000], **fields)
    assert segkit.segment("a.dcm").energy == segkit.segment("plain.dcm").energy
    assert main(["segment", "a.dcm", "-o", "mask.png", "--overlay", "view.png"]) == 0
    assert not np.array(Image.open("view.png"))[:5].any()


def test_a_range_of_padding_has_no_data():
    plane = VOLUME[4].astype(np.int16)
    plane[:3], plane[3:5] = -2000, -1990
    file = write("a.dcm", plane, RescaleSlope=1, RescaleIntercept=-1024)
    file.add_new("PixelPaddingValue", "SS", -2000)
    file.add_new("PixelPaddingRangeLimit", "SS", -1980)
    file.save_as("a.dcm")
    np.testing.assert_array_equal(segkit.segment("a.dcm").missing, file.pixel_array < -1000)


def test_two_thicknesses_are_read_with_a_warning_unless_a_slice_is_missing():
    write_slices("ct", [0, 2, 4, 6], SliceThickness=2)
    write_slices("ct", [9, 13, 17, 21, 25], start=4, SliceThickness=4)
    with pytest.warns(UserWarning, match="2 to 4 mm apart"):
        np.testing.assert_array_equal(load_image("ct").pixels[..., 0], VOLUME)
    Path("ct/6.dcm").unlink()
    with pytest.raises(ValueError, match="unevenly spaced"):
        load_image("ct")


@pytest.mark.parametrize("fields", [{}, {"SeriesInstanceUID": "1.2.4", "ImageType": ["LOCALIZER"]}])
def test_a_scout_is_skipped_unless_it_is_asked_for(fields):
    write_slices("ct", range(9))
    write_slices("ct", [0], [1, 0, 0, 0, 0, -1], 20, **fields)
    assert load_image("ct").shape == VOLUME.shape
    assert {load_image("ct", series=n).shape for n in (0, 1)} == {VOLUME.shape, VOLUME.shape[1:]}


def test_an_enhanced_file_is_decoded_in_one_pass(monkeypatch):
    groups = [item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, -z])]) for z in range(9)]
    shared = [item(PlaneOrientationSequence=[item(ImageOrientationPatient=AXIAL)])]
    fields = {"PerFrameFunctionalGroupsSequence": groups, "SharedFunctionalGroupsSequence": shared}
    wanted = write("a.dcm", VOLUME, **fields).pixel_array[::-1]
    passes, decode = [], pydicom.pixels.iter_pixels
    monkeypatch.setattr(
        pydicom.pixels, "iter_pixels", lambda *a, **k: passes.append(1) or decode(*a, **k)
    )
    np.testing.assert_array_equal(load_image("a.dcm").pixels[..., 0], wanted)
    assert len(passes) == 1
