"""A video's cut-out: its options, backgrounds, formats and range, and its steady alpha."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
import tifffile
from clips import encode, heard, line, played, scene
from PIL import Image, ImageSequence

import segkit
from segkit._cli import main

FRAMES, TRUTHS = scene(line((40, 30), (56, 66), 6))
RESULT = segkit.track(FRAMES, objects=TRUTHS, fps=10)
SHADES = np.uint8([0, 100, 200])[:, None, None, None] * np.ones((8, 8, 3), np.uint8)


def pngs(folder):
    return np.array([Image.open(path) for path in sorted(Path(folder).glob("*.png"))])


def saved(result=RESULT, **options):
    result.save("frames", **{"cutout": True} | options)
    return pngs("frames")


def pages(path):
    with Image.open(path) as image:
        read = [
            (np.array(x.convert("RGBA")), x.info["duration"]) for x in ImageSequence.Iterator(image)
        ]
    return np.array([pixels for pixels, _ in read], int), [duration for _, duration in read]


def test_png_frames_and_their_matte():
    cutouts = saved()
    assert cutouts.shape == (*TRUTHS.shape, 4)
    assert np.abs(cutouts[..., 3] / 255 - TRUTHS).sum() < 0.12 * TRUTHS.sum()
    assert ((cutouts[..., 3] > 0) & (cutouts[..., 3] < 255)).any(axis=(1, 2)).all()
    is_opaque = cutouts[..., 3] == 255
    assert np.abs(cutouts[..., :3][is_opaque] - FRAMES[is_opaque].astype(int)).mean() < 1
    RESULT.save("mattes", matte=True)
    np.testing.assert_array_equal(pngs("mattes"), cutouts[..., 3])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"feather": 3, "shrink": 1},
        {"shadow": True},
        {"background": "blur"},
        {"background": SHADES[1]},
    ],
)
def test_a_frame_gets_what_a_still_gets(options):
    still = segkit.from_labels(FRAMES[2], TRUTHS[2]).cutout(**options)
    np.testing.assert_array_equal(saved(hard=True, **options)[2], still)


def test_one_crop_holds_every_frame_also_an_empty_one():
    labels = TRUTHS * (np.arange(6) != 3)[:, None, None]
    result = segkit.track(FRAMES, objects=labels)
    rows, columns = (np.flatnonzero(labels.any(axis=(0, axis))) for axis in (2, 1))
    window = labels[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    np.testing.assert_array_equal(saved(result, hard=True, crop=True)[..., 3], 255 * window)
    alpha = saved(result, canvas=(20, 16), margin=2, feather=1, hard=True)[..., 3]
    assert alpha.shape == (6, 16, 20)
    assert alpha.any(axis=(1, 2)).tolist() == [True, True, True, False, True, True]


@pytest.mark.parametrize("name", ["a.gif", "a.webp"])
def test_animations_keep_transparency_and_time(name):
    segkit.track(FRAMES, objects=TRUTHS, fps=30).save(name, cutout=True)
    pixels, durations = pages(name)
    assert ((pixels[..., 3] > 127) != TRUTHS).sum() < 0.08 * TRUTHS.sum()
    assert np.abs(pixels[..., :3] - FRAMES)[pixels[..., 3] == 255].mean() < 12
    assert sum(durations) == 200
    RESULT.save(name, background="white")
    assert pages(name)[0][:, 0, 0].min() > 250


def test_a_gif_drops_frames_that_browsers_would_slow_down():
    segkit.track(FRAMES, objects=TRUTHS, fps=100).save("a.gif")
    assert pages("a.gif")[1] == [20, 20, 20]


def test_frames_as_a_background_are_shown_in_turn():
    assert saved(background=SHADES)[:, 0, 0, 0].tolist() == [0, 100, 200] * 2


@pytest.mark.parametrize(
    ("pages", "shown"), [(SHADES, [0, 100, 200] * 2), (SHADES[1], [100] * 6)], ids=["stack", "one"]
)
def test_a_tiff_as_a_background(pages, shown):
    tifffile.imwrite("behind.tif", pages, photometric="rgb")
    assert saved(background="behind.tif")[:, 0, 0, 0].tolist() == shown


def test_an_animation_as_a_background_keeps_its_own_speed_and_loops():
    first, *others = map(Image.fromarray, SHADES)
    first.save("behind.gif", append_images=others, save_all=True, duration=[200, 50, 150])
    assert saved(background="behind.gif")[:, 0, 0, 0].tolist() == [0, 0, 100, 200, 0, 0]


def test_the_command_with_a_video_behind_a_range_and_a_matte():
    pytest.importorskip("av")
    encode("in.mp4", FRAMES, 200 * np.arange(6), sound="aac")
    encode("behind.mp4", SHADES.repeat(2, 1).repeat(2, 2), [0, 100, 200])
    flags = "--points 46,44 --start 0.4s --end 5 --cutout a.mkv --matte --background behind.mp4"
    assert main(["track", "in.mp4", *flags.split(), "--quiet"]) == 0
    pixels, times = played("a.mkv")
    np.testing.assert_allclose(times, [0, 0.2, 0.4], atol=0.002)
    np.testing.assert_allclose(pixels[:2, 0, 0, 0], [0, 200], atol=8)
    matte = played("in.mp4.matte.mp4")[0][..., 0]
    assert ((matte > 127) != TRUTHS[2:5]).sum() < 0.15 * TRUTHS[2:5].sum()
    starts, pitches = heard("a.mkv")
    assert 0 <= starts[0] < 0.03
    assert 0.4 < starts[-1] < 0.65
    assert abs(np.median(pitches) - 440) < 5
    assert main(["track", "in.mp4", "--cutout", "behind.mp4", "--background", "behind.mp4"]) == 2


@pytest.mark.parametrize(
    "frames", [lambda: FRAMES, lambda: iter(FRAMES)], ids=["array", "iterator"]
)
@pytest.mark.parametrize(
    ("start", "end"), [(2, 5), ("2", "0.5s"), ("0:00.15", timedelta(seconds=0.41))]
)
def test_a_range_keeps_the_numbers_of_the_whole_clip(frames, start, end):
    options = {"start": start, "end": end, "fps": 10, "out": ["labels", "a.csv"]}
    result = segkit.track(frames(), TRUTHS[3], frame=3, **options)
    assert (result.first_frame, result.table["frame"].tolist()) == (2, [2, 3, 4])
    np.testing.assert_allclose(result.timestamps, [0.2, 0.3, 0.4])
    np.testing.assert_array_equal(Image.open("labels/00003.png"), TRUTHS[3])
    assert (np.asarray(result.labels) != TRUTHS[2:5]).sum() < 0.1 * TRUTHS[2:5].sum()


def test_a_range_keeps_the_frames_of_an_earlier_run():
    segkit.track(FRAMES, objects=TRUTHS, out="labels")
    segkit.track(FRAMES, objects=TRUTHS, out="labels", end=2)
    assert len(pngs("labels")) == 6


def test_a_part_of_one_frame_alone_does_not_flash():
    frames, truths = scene(line((48, 60), (48, 68), 5))
    labels = truths.copy()
    labels[2, 42:54, 70:90] = 1
    alpha = saved(segkit.track(frames, objects=labels))[..., 3]
    assert alpha[:, 42:54, 82:90].max() < 10


def test_a_fast_object_is_not_filtered_away():
    frames, truths = scene([(20, 20), (70, 60), (20, 100), (70, 140)], radius=6)
    alpha = saved(segkit.track(frames, objects=truths))[..., 3] / 255
    assert (np.abs(alpha - truths).sum(axis=(1, 2)) < 0.3 * truths[0].sum()).all()


def test_noise_moves_the_soft_edge_less_than_in_stills():
    frames, truths = scene([(48, 80)] * 6, noise=8)
    stills = [segkit.from_labels(*pair).alpha for pair in zip(frames, truths, strict=True)]
    alpha = saved(segkit.track(frames, objects=truths))[..., 3] / 255
    assert (
        np.abs(np.diff(alpha[:-1], axis=0)).sum() < 0.6 * np.abs(np.diff(stills[:-1], axis=0)).sum()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 6}, "after the last frame, which is 5"),
        ({"start": 3, "end": 3}, "must be after start"),
        ({"start": -1}, "at least 0"),
        ({"start": 1.5}, "such as '1.5s'"),
        ({"end": "soon"}, "such as '1.5s'"),
        ({"end": "1s"}, "have no times"),
        ({"start": 2, "frame": 1}, "starts at frame 2"),
        ({"crop": True}, "need a cut-out"),
        ({"cutout": "a.jpg"}, "name a folder"),
        ({"cutout": "a.gif", "matte": "a.gif"}, "another output"),
        ({"cutout": "a.gif", "background": "nowhere.mp4"}, "file that exists"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        segkit.track(FRAMES, **options)
    assert not [*Path().glob("*.*")]


def test_saving_does_not_replace_the_background():
    RESULT.save("behind.gif")
    with pytest.raises(ValueError, match="also an input"):
        RESULT.save("behind.gif", background="behind.gif")


def test_a_webp_that_is_too_wide_is_refused():
    labels = np.ones((2, 2, 16_384), np.uint8)
    with pytest.raises(ValueError, match="16,383 pixels a side at most"):
        segkit.track(labels, objects=labels, channel_axis=None).save("wide.webp")
    assert not Path("wide.webp").exists()


def truncated_video():
    encode("cut.mkv", np.tile(FRAMES, (4, 1, 1, 1)))
    content = Path("cut.mkv").read_bytes()
    Path("cut.mkv").write_bytes(content[: len(content) // 2])
    return "cut.mkv"


def test_a_truncated_video_does_not_shorten_the_challenges_folder():
    pytest.importorskip("av", reason="needs the video extra")
    labels = np.tile(TRUTHS, (4, 1, 1))
    segkit.track(labels, objects=labels, out="01_RES")
    with pytest.warns(UserWarning, match="breaks off|was kept"):
        segkit.track(truncated_video(), objects=labels, out="01_RES")
    assert len([*Path("01_RES").glob("mask*")]) == 24


def test_a_truncated_background_starts_again():
    pytest.importorskip("av", reason="needs the video extra")
    slow = segkit.track(FRAMES, objects=TRUTHS, fps=4)
    with pytest.warns(UserWarning, match="the background .* breaks off") as caught:
        assert len(saved(slow, background=truncated_video(), hard=True)) == 6
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "0.11s", "end": "0.15s"}, "no frame lies between"),
        ({"frame": 4, "end": 3}, "the range ends before frame 4"),
        ({"cutout": True}, "cutout takes the path"),
    ],
)
def test_errors_name_their_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        segkit.track(FRAMES, TRUTHS[0], model="colour", fps=10, **options)
