"""Every kind of source and output, read back by its usual reader, and runs that are resumed."""

import csv
import json
import pickle
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from clips import encode, ious, line, scene
from PIL import Image

import segkit
from segkit._cli import main
from segkit._pipeline.tracking.tracker import Tracker

FRAMES, TRUTHS = scene(line((30, 30), (40, 62), 5))
UNEVEN = np.array([0, 40, 55, 170, 203])


def track(frames, mask=TRUTHS[0], **options):
    return segkit.track(frames, mask, model="colour", **options)


@pytest.fixture(scope="module")
def expected():
    return track(FRAMES).labels


@pytest.fixture
def av():
    return pytest.importorskip("av", reason="needs the video extra")


@pytest.fixture
def cuts(monkeypatch):
    made, follow = [], Tracker.follow
    monkeypatch.setattr(Tracker, "follow", lambda *given: made.append(1) or follow(*given))
    return made


def folder(name="in", frames=FRAMES):
    Path(name).mkdir()
    for number, frame in enumerate(frames, start=8):
        Image.fromarray(frame).save(f"{name}/f{number}.png")
    return name


def test_a_folder_is_read_by_number_and_its_labels_have_its_names(expected):
    result = track(folder(), out=["out", "labels.tif", "table.csv"])
    np.testing.assert_array_equal(result.labels, expected)
    np.testing.assert_array_equal(result.labels[-2:, 5:], expected[-2:, 5:])
    assert (result.labels >= 1).sum() == result.labels.sum() == expected.sum()
    np.testing.assert_array_equal(Image.open("out/f10.png"), expected[2])
    with tifffile.TiffFile("labels.tif") as tiff:
        assert tiff.series[0].axes == "TYX"
        np.testing.assert_array_equal(tiff.asarray(), expected)
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert [float(row["area"]) for row in rows] == expected.sum(axis=(1, 2)).tolist()


def test_the_table_has_the_columns_of_objects(expected):
    result = track(folder(), fps=10)
    single = segkit.objects(FRAMES[0], points=[(30, 30)], model="colour").table
    assert [*result.table] == ["frame", "time", *single]
    reds = [frame[labels > 0, 0].mean() for frame, labels in zip(FRAMES, expected, strict=True)]
    np.testing.assert_allclose(result.table["intensity_mean-0"], reds)


def test_without_its_frames_a_table_lacks_only_the_intensity():
    whole, from_files = track(FRAMES), track(folder())
    shutil.rmtree("in")
    wanted = {name: column for name, column in whole.table.items() if "intensity" not in name}
    for result in (pickle.loads(pickle.dumps(whole)), track(iter(FRAMES), out="out"), from_files):
        np.testing.assert_equal(result.table, wanted)


def test_a_frame_without_objects_has_no_row():
    table = track(FRAMES, corrections={4: np.zeros_like(TRUTHS[0])}).table
    assert table["frame"].tolist() == [0, 1, 2, 3]
    assert table["label"].dtype.kind == table["bbox-0"].dtype.kind == "i"


def test_coco_has_an_image_for_each_frame_and_the_track_ids(expected):
    coco = pytest.importorskip("pycocotools.coco")
    track(folder(), 7 * TRUTHS[0] + np.pad([[3] * 9] * 9, ((80, 7), (140, 11))), out="a.json")
    read = coco.COCO("a.json")
    assert [one["file_name"] for one in read.imgs.values()] == [f"f{n}.png" for n in range(8, 13)]
    assert {one["track_id"] for one in read.anns.values()} == {3, 7}
    masks = {
        read.imgs[one["image_id"]]["frame_id"]: read.annToMask(one)
        for one in read.anns.values()
        if one["track_id"] == 7
    }
    assert ious([masks[number] for number in range(5)], expected).min() > 0.95


def test_a_pickled_track_writes_the_same_coco():
    pickle.loads(pickle.dumps(track(iter(FRAMES), out="a.json"))).save("b.json")
    assert Path("a.json").read_text() == Path("b.json").read_text()
    assert json.loads(Path("a.json").read_text())["images"][1]["file_name"] == "00001.png"


@pytest.mark.parametrize("kind", ["imagej", "ome", "plain", "loose"])
def test_tiffs(kind, expected):
    facts = {"axes": "TYXS", "finterval": 30, "TimeIncrement": 0.5, "TimeIncrementUnit": "min"}
    if kind == "loose":
        for frame in FRAMES:
            tifffile.imwrite("in.tif", frame, append=True)
    else:
        tifffile.imwrite(
            "in.tif", FRAMES, **{} if kind == "plain" else {kind: 1, "metadata": facts}
        )
    result = track("in.tif", out="out.tif")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)
    if kind in ("imagej", "ome"):
        assert result.table["time"].tolist() == [0, 30, 60, 90, 120]


@pytest.mark.parametrize("is_ome", [False, True])
def test_zarr(is_ome, expected):
    zarr = pytest.importorskip("zarr", reason="needs the zarr extra")
    if is_ome:
        group = zarr.open_group("in.zarr", mode="w", zarr_format=2)
        group.create_array("0", data=np.moveaxis(FRAMES, -1, 1)[:, :, None])
        kinds = zip("tczyx", ["time", "channel", *["space"] * 3], strict=True)
        axes = [{"name": name, "type": kind} for name, kind in kinds]
        axes[0]["unit"] = "minute"
        steps = [{"type": "scale", "scale": [2, 1, 1, 0.5, 0.5]}]
        datasets = [{"path": "0", "coordinateTransformations": steps}]
        group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    else:
        zarr.create_array("in.zarr", data=FRAMES)
    result, stored = track("in.zarr", out="out.zarr"), zarr.open("out.zarr", mode="r")
    np.testing.assert_array_equal(stored["0"][:] if is_ome else stored[:], expected)
    if is_ome:
        assert [axis["name"] for axis in stored.attrs["multiscales"][0]["axes"]] == [*"tyx"]
        assert result.timestamps[1] == 120
        assert result.table["area"][0] == TRUTHS[0].sum() / 4


@pytest.mark.parametrize(("turns", "mirrored"), [(1, False), (2, False), (-1, False), (0, True)])
def test_a_phone_s_video_is_turned_upright(av, turns, mirrored):
    stored = np.rot90(FRAMES[:2, :, :: -1 if mirrored else 1], -turns, (1, 2))
    encode("in.mp4", stored, rotation=90 * turns, mirrored=mirrored)
    assert ious(track("in.mp4", out="out.mp4").labels, TRUTHS[:2]).min() > 0.85
    with av.open("out.mp4") as file:
        frame = next(file.decode(video=0))
        assert (frame.rotation, frame.height, frame.width) == (0, 96, 160)
        assert frame.to_ndarray(format="rgb24")[22, 30, 0] > 180


@pytest.mark.parametrize("name", ["a.mov", "a.mkv", "a.webm", "white.mp4"])
def test_a_cut_out_keeps_uneven_times_alpha_and_sound(av, name):
    encode("in.mp4", FRAMES, UNEVEN, sound="aac")
    result = track("in.mp4", cutout=name, background="white" if "white" in name else None)
    np.testing.assert_allclose(result.timestamps, UNEVEN / 1000)
    with av.open(name) as file:
        # FFmpeg's own VP9 decoder leaves alpha out.
        vp9 = av.CodecContext.create("libvpx-vp9", "r")
        packets = list(file.demux(video=0))
        frames = [f for p in packets for f in (vp9.decode(p) if "webm" in name else p.decode())]
        times = np.array([float(p.pts * p.time_base) for p in packets if p.size])
    np.testing.assert_allclose(times, UNEVEN / 1000, atol=1e-3)
    views = np.array([frame.to_ndarray(format="rgba") for frame in frames])
    shown = views[..., 2] < 140 if "white" in name else views[..., 3] > 127
    assert ious(shown, TRUTHS).min() > 0.85
    np.testing.assert_allclose(views[0, 30, 30], (230, 130, 30, 255), atol=12)
    with av.open(name) as file:
        sound = np.hstack([samples.to_ndarray()[0] for samples in file.decode(audio=0)])
    assert len(sound) > 0.2 * 48000
    assert np.abs(np.fft.rfft(sound)).argmax() * 48000 / len(sound) == pytest.approx(440, abs=10)


@pytest.mark.parametrize("codec", ["libopus", "flac", "pcm_s16le"])
def test_sound_that_a_format_cannot_hold_is_encoded_again(av, codec):
    encode("in.mkv", FRAMES, sound=codec)
    result = track("in.mkv")
    for name in ("a.mov", "a.mp4", "a.mkv", "a.webm"):
        result.save(name)
        with av.open(name) as file:
            assert sum(one.samples for one in file.decode(audio=0)) > 0.17 * 48000


def test_a_deep_video_keeps_its_depth(av):
    with av.open("in.mkv", "w") as file:
        stream = file.add_stream("ffv1", 25, height=96, width=160, pix_fmt="gray16le")
        for frame in FRAMES:
            grey = av.VideoFrame.from_ndarray(frame[..., 0].astype(np.uint16) + 100, "gray16le")
            file.mux(stream.encode(grey))
        file.mux(stream.encode(None))
    assert ious(track("in.mkv").labels, TRUTHS).min() > 0.9


@pytest.mark.parametrize("axes", ["ZYX", "TYX"])
def test_imagej_planes_with_one_page_header(axes):
    layout = {"imagej": True, "resolution": (2, 2), "metadata": {"axes": axes, "unit": "um"}}
    tifffile.imwrite("in.tif", FRAMES[..., 0], truncate=True, **layout)
    result = track("in.tif")
    assert ious(result.labels, TRUTHS).min() > 0.9
    assert result.spacing == (0.5, 0.5)


def test_pillow_s_pages_and_animations(expected):
    tifffile.imwrite("deep.tif", FRAMES[..., 0].astype(np.uint16) + 1000)
    with Image.open("deep.tif") as pages:
        assert ious(track(pages).labels, TRUTHS).min() > 0.9
    first, *rest = map(Image.fromarray, FRAMES)
    first.save("moving.png", save_all=True, append_images=rest)
    np.testing.assert_array_equal(track("moving.png").labels, expected)


def test_masks_as_a_stack_and_as_a_jpeg():
    tifffile.imwrite("some.tif", TRUTHS * (np.arange(5) == 3)[:, None, None].astype(np.uint8))
    np.testing.assert_array_equal(track(FRAMES, "some.tif").labels[3], TRUTHS[3])
    Image.fromarray(200 * TRUTHS[0]).save("lossy.jpg")
    assert ious(track(FRAMES, "lossy.jpg").labels, TRUTHS).min() > 0.9


def test_a_video_of_an_iterator_with_odd_sides(av):
    frames = (frame[:95, :159] for frame in FRAMES)
    track(frames, TRUTHS[2, :95, :159], frame=2, out="out.mp4", fps=10)
    with av.open("out.mp4") as file:
        read = [(frame.time, frame.height, frame.width) for frame in file.decode(video=0)]
    np.testing.assert_allclose(read, [(n / 10, 96, 160) for n in range(5)])


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv"])
def test_a_truncated_video_keeps_its_frames_and_is_resumed(av, name, cuts, capsys):
    frames, truths = scene(line((30, 30), (40, 90), 12))
    encode(name, frames, movflags="faststart")
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: len(whole) * 6 // 10])
    Image.fromarray(255 * truths[0]).save("first.png")
    command = ["track", name, "--mask", "first.png", "-o", "out", "--model", "colour", "--overlay"]
    assert main(command) == 1
    kept = len(list(Path("out").glob("*.png")))
    assert 3 < kept < 10
    assert f"breaks off after {kept} frames" in capsys.readouterr().err
    Path(name).write_bytes(whole)
    assert main([*command, "--json"]) == 0
    assert len(cuts) == 12
    assert json.loads(capsys.readouterr().out.splitlines()[-1])["time"] == pytest.approx(0.44)
    with av.open(f"out/{name}.overlay.mp4") as file:
        assert len(list(file.decode(video=0))) == 12


def test_files_that_are_not_videos_are_refused(av):
    Path("notes.txt").write_text("words\n" * 999)
    Path("empty.mp4").touch()
    Image.fromarray(FRAMES[0]).save("one.png")
    for name, message in (("notes.txt", "no video"), ("empty.mp4", "no video"), ("one.png", "one")):
        with pytest.raises(ValueError, match=message):
            track(name)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(ImportError, match=r"\.\[video\]"):
        track(FRAMES, out="out.mp4")


def test_a_second_run_solves_only_new_frames(expected, cuts):
    def interrupted():
        yield from FRAMES[:3]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="frames 0 to 2 are finished"):
        track(interrupted(), out="labels.tif")
    np.testing.assert_array_equal(tifffile.imread("labels.tif"), expected[:3])
    np.testing.assert_array_equal(track(FRAMES, out="labels.tif").labels, expected)
    assert len(cuts) == 5
    track(FRAMES, out="labels.tif", corrections={3: TRUTHS[3]})
    assert len(cuts) == 7
    track(FRAMES, out="labels.tif", smoothness=2)
    assert len(cuts) == 12
    with pytest.raises(KeyboardInterrupt):
        track(interrupted(), out="labels.tif")
    assert len(tifffile.imread("labels.tif")) == 5


def test_version_1_label_files_open(expected):
    stored = Path(__file__).parents[1] / "stored" / "track-v1"
    shutil.copytree(stored, "out")
    assert ious([Image.open(path) for path in sorted(stored.iterdir())], TRUTHS[:2]).min() > 0.9
    np.testing.assert_array_equal(track(FRAMES, out="out").labels[0], TRUTHS[0])


def test_user_files_are_not_overwritten():
    folder("truth", TRUTHS)
    for out, message in ((folder(), "holds the frames"), ("truth", "not as segkit wrote")):
        with pytest.raises((ValueError, FileExistsError), match=message):
            track("in", out=out)
    np.testing.assert_array_equal(Image.open("truth/f9.png"), TRUTHS[1])


def test_no_input_is_an_output():
    Path("in").mkdir()
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(f"in/{number}.tif", frame)
    for frames, options, message in (
        ("in", {"out": "in/0.tif"}, "holds the frames"),
        (["in/0.tif", "in/1.tif"], {"out": "in/0.tif"}, "holds the frames"),
        ("in", {"out": "in/all.tif"}, "taken for one of the frames"),
        (FRAMES, {"out": "in/0.tif", "corrections": {2: {"mask": "in/0.tif"}}}, "also an input"),
        (FRAMES, {"out": "in/0.tif/table.csv"}, "is a file"),
    ):
        with pytest.raises(ValueError, match=message):
            track(frames, **options)
    tifffile.imwrite("all.tif", FRAMES)
    with pytest.raises(ValueError, match="holds the frames"):
        track(tifffile.memmap("all.tif"), out="all.tif")


def test_a_shorter_clip_leaves_no_frames_of_a_longer_one():
    track(FRAMES[:3], out="out")
    track(FRAMES[:2]).save("out")
    assert sorted(path.name for path in Path("out").iterdir()) == ["00000.png", "00001.png"]


def test_streamed_frames_are_freed():
    def peak(count):
        tracemalloc.start()
        track((FRAMES[0] for _ in range(count)), out=f"out{count}")
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(1)
    assert peak(40)[0] < 1.2 * peak(4)[0]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_says_where_it_stopped():
    folder(frames=scene(line((30, 30), (40, 130), 150))[0])
    command = [sys.executable, "-m", "segkit", "track", "in", "--box", "14,14,46,46", "-o", "out"]
    with subprocess.Popen(
        [*command, "--model", "colour"],
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background has it ignored, and so would its child.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        while not Path("out/f10.png").exists() and run.poll() is None:
            time.sleep(0.02)
        run.send_signal(signal.SIGINT)
        said = run.stderr.read()
    assert run.returncode == 130
    assert "/150" in said
    assert "interrupted; frames 0 to " in said
    assert all(path.suffix == ".png" for path in Path("out").iterdir())
