"""The times of animations and time-lapses."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from clips import ious, line, played, scene
from PIL import Image

import segkit

FRAMES, TRUTHS = scene(line((30, 30), (40, 54), 4))
DURATIONS = [300, 50, 120, 700]
TIMES = [0, 0.3, 0.35, 0.47]


def track(frames, **options):
    return segkit.track(frames, TRUTHS[0], model="colour", **options)


def animate(name, frames=FRAMES, duration=DURATIONS, **options):
    first, *rest = map(Image.fromarray, frames)
    first.save(name, save_all=True, append_images=rest, duration=duration, **options)


@pytest.mark.parametrize("name", ["in.gif", "in.png", "in.webp", "in.avif"])
def test_an_animation_has_its_own_times(name):
    animate(name)
    with Image.open(name) as image:
        results = [track(name), track(image)]
    for result in results:
        np.testing.assert_allclose(result.timestamps, TIMES)
        assert ious(result.labels, TRUTHS).min() > 0.85
        assert "intensity_mean-0" in result.table
    np.testing.assert_allclose(track(name, fps=2).timestamps, [0, 0.5, 1, 1.5])


def test_the_video_of_an_animation_is_as_long():
    av = pytest.importorskip("av", reason="needs the video extra")
    animate("in.webp")
    track("in.webp", out="out.mp4")
    np.testing.assert_allclose(played("out.mp4")[1], TIMES, atol=1e-3)
    with av.open("out.mp4") as file:
        assert file.duration / av.time_base == pytest.approx(1.17, abs=0.01)


def test_frames_with_no_duration():
    animate("in.gif", duration=0)
    np.testing.assert_allclose(track("in.gif").timestamps, [0, 0.1, 0.2, 0.3])
    animate("in.png", duration=0)
    assert np.isnan(track("in.png").timestamps).all()


def test_the_still_image_of_an_animated_png_is_no_frame():
    animate("in.png", [0 * FRAMES[0], *FRAMES], default_image=True)
    result = track("in.png")
    np.testing.assert_allclose(result.timestamps, TIMES)
    assert ious(result.labels, TRUTHS).min() > 0.85


@pytest.mark.parametrize("is_between_frames", [False, True])
@pytest.mark.parametrize(
    ("name", "mark", "lead"), [("a.gif", b"!\xf9\4", 0), ("a.png", b"fcTL", 4)]
)
def test_an_animation_that_is_cut_short_says_so(name, mark, lead, is_between_frames):
    animate(name)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: content.rindex(mark) - lead if is_between_frames else -900])
    with pytest.warns(UserWarning, match="breaks off after 3 frames, at 0.47 s"):
        result = track(name)
    assert ious(result.labels, TRUTHS[:3]).min() > 0.85


def test_bytes_after_a_gif_are_ignored():
    animate("in.gif")
    Path("in.gif").write_bytes(Path("in.gif").read_bytes() + b"<!-- served in 3 ms -->")
    assert track("in.gif").stopped is None


def test_an_animation_obeys_max_pixels():
    animate("in.webp")
    with pytest.raises(ValueError, match="max_pixels"):
        track("in.webp", max_pixels=1000)


def test_each_series_of_an_ome_tiff_has_its_own_times_and_unit():
    grey, taken = FRAMES[..., 0], np.array([10, 1990, 4400, 9000])
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    planes = {"DeltaT": np.add.outer(taken, [0, 35]).ravel().tolist(), "DeltaTUnit": ["ms"] * 8}
    with tifffile.TiffWriter("in.ome.tif") as tiff:
        for pixels, fields in (
            (np.stack([grey, grey], 1), {"axes": "TCYX", "TimeIncrement": 2, "Plane": planes}),
            (grey, {"axes": "TYX", "TimeIncrement": 3, "Plane": {"DeltaT": [0] * 4}}),
            (grey, {"axes": "TYX", "TimeIncrement": 250, "TimeIncrementUnit": "\u00b5s"}),
        ):
            tiff.write(pixels, photometric="minisblack", metadata=fields | sizes)
    for series, times in enumerate([taken / 1000, np.arange(4) * 3, np.arange(4) / 4000]):
        table = track("in.ome.tif", series=series, out=f"{series}.tif").table
        np.testing.assert_allclose(table["time"], times)
        assert (table["unit"][0], table["area"][0]) == ("um", TRUTHS[0].sum() / 4)
    with tifffile.TiffFile("0.tif") as tiff:
        assert 'TimeIncrement="2.0"' in tiff.ome_metadata
