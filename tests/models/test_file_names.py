"""Test how names pair masks with images, and put frames in order."""

from pathlib import Path

import pytest

from segkit._app.output_folder import training_pairs
from segkit._io.folders import images_in, numbered_in


def touch(folder, names):
    Path(folder).mkdir(exist_ok=True)
    paths = [Path(folder, name) for name in names]
    for path in paths:
        path.touch()
    return paths


@pytest.mark.parametrize("folder", ["images", "masks"])
@pytest.mark.parametrize(
    ("image", "mask"),
    [
        ("x{}.tif", "x{}_masks.tif"),
        ("x{}.jpg", "x{}_mask.png"),
        ("x{}.jpg", "x{}.jpg_mask.png"),
        ("x{}.png", "x{}-Labels.png"),
        ("x{}.png", "x{}.mask.png"),
        ("x{}.png", "x{}_cp_masks.png"),
        ("x{}.png", "mask_x{}.png"),
        ("case{}.nii.gz", "case{}_seg.nii.gz"),
        ("ISIC_{}.jpg", "ISIC_{}_segmentation.png"),
        ("{}_img.png", "{}_masks.png"),
        ("image{}.png", "gt{}.png"),
    ],
)
def test_masks_are_found_by_their_usual_names(folder, image, mask):
    images = touch("images", map(image.format, (1, 11, 2)))
    masks = touch(folder, map(mask.format, (1, 11)))
    pairs = training_pairs(images_in(Path("images")), Path(folder), "masks", False)
    assert pairs == dict(zip(images, masks, strict=False))


def test_among_the_images_a_copy_is_no_mask_and_a_mask_is_no_image():
    jpeg, tiff, mask = touch("all", ["a.jpg", "a.tif", "a_mask.png"])
    assert training_pairs([jpeg, tiff, mask], Path("all"), "masks", False) == {
        jpeg: mask,
        tiff: mask,
    }
    masks = touch("all", ["a_mask.tif"])
    with pytest.raises(ValueError, match="has no masks"):
        training_pairs([mask, *masks], Path("all"), "masks", False)


@pytest.mark.parametrize(
    "stems",
    [
        "A1_9h30m A1_10h00m A1_10h30m A1_11h00m",
        "A1_1_00d22h00m A1_1_01d00h00m A1_1_01d02h00m",
        "2023y12m31d_23h30m 2024y01m01d_00h00m 2024y01m01d_00h30m",
        "cam2_2024-01-31_23-59-58 cam2_2024-02-01_00-00-03 cam2_2024-02-01_00-00-08",
        "IMG_20240131_120000 IMG_20240131_180000 IMG_20240201_120000",
        "2024-01-30 2024-01-31 2024-02-01",
        "09.58.30 09.59.00 09.59.30 10.00.00",
        "f8_800ms f9_900ms f10_1000ms",
        "t0.5s t0.75s t1.0s t1.25s",
        "day1_06h day1_18h day2_06h",
    ],
)
def test_frames_are_sorted_by_time(stems):
    paths = touch("clip", [f"{stem}.png" for stem in stems.split()])
    assert numbered_in(Path("clip"), "frames") == paths


@pytest.mark.parametrize(
    "stems",
    [
        "t1_c1 t1_c2 t2_c1 t2_c2",
        "B2_00h20m B2_00h40m B3_00h20m B3_00h40m",
        "B2_00h20m B2_00h40m B3_01h00m B3_01h20m",
        "B2_00h20m C2_00h40m",
        "00h20m_w1 00h20m_w2 01h00m_w1 01h00m_w2",
        "01-01 01-02 02-01 02-02",
        "20240131_0001_01 20240131_0001_02 20240131_0002_01 20240131_0002_02",
        "t01s01 t01s02 t02s01 t02s02",
        "30-01-2024 31-01-2024 01-02-2024",
    ],
)
def test_two_series_or_an_unclear_order_are_refused(stems):
    touch("clip", [f"{stem}.png" for stem in stems.split()])
    with pytest.raises(ValueError, match="keep one series"):
        numbered_in(Path("clip"), "frames")
