"""Runs that share a folder, runs that were killed, and folders that cannot be written."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from batches import in_threads, run, save, spots  # noqa: F401

import segkit
from segkit._io.claims import claimed

pytestmark = pytest.mark.usefixtures("in_threads")
IMAGE, LABELS = spots()
# It dies while it holds a claim and writes a file.
DYING = """
import os, pathlib, signal
from segkit._io.claims import claimed
from segkit._io.write import replacing
path = pathlib.Path("out/a.png.mask.png")
with claimed(path.parent, [path]), replacing(path) as temporary:
    temporary.write_text("half")
    print(flush=True)
    input()
"""


def test_a_run_is_refused_only_for_the_outputs_of_another(capsys):
    save("a.png", IMAGE)
    save("b.png", IMAGE)
    with claimed(Path("out"), [Path("out/a.png.mask.png")]):
        assert run("segment . -o out") == 2
        assert "another run of segkit is writing" in capsys.readouterr().err
        assert run("segment b.png -o out/") == 0
    assert os.listdir("out") == ["b.png.mask.png"]


@pytest.mark.parametrize(
    ("theirs", "ours"), [("out", "in/deep -o out/deep"), ("out/deep", "in -r -o out")]
)
def test_a_run_sees_one_in_a_folder_above_or_below(theirs, ours):
    save("in/deep/a.png", IMAGE)
    with claimed(Path(theirs), [Path("out/deep/a.png.mask.png")]):
        assert run(f"segment {ours}") == 2


@pytest.mark.slow
def test_a_killed_run_leaves_nothing_in_the_way():
    save("a.png", IMAGE)
    save("b.png", IMAGE)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", DYING], **pipes) as other:
        other.stdout.readline()
        assert run("segment b.png -o out/") == 0
        assert len([*Path("out").glob(".segkit-*.tmp")]) == 1
        other.kill()
    for name in ("0123456789abcdef", "fedcba9876543210"):  # As earlier releases named them.
        Path(f"out/.segkit-{name}.tmp").touch()
    os.utime("out/.segkit-0123456789abcdef.tmp", (0, 0))
    assert run("segment a.png -o out/") == 0
    left = [".segkit-fedcba9876543210.tmp", "a.png.mask.png", "b.png.mask.png"]
    assert sorted(os.listdir("out")) == left


@pytest.mark.slow
def test_runs_on_single_files_build_one_table_together():
    names = [f"{number}.png" for number in range(4)]
    for name in names:
        save(name, IMAGE)
    command = [sys.executable, "-m", "segkit", "objects", "-o", "out/", "--quiet"]
    assert [one.wait() for one in [subprocess.Popen([*command, n]) for n in names]] == [0] * 4
    with open("out/objects.csv", newline="") as file:
        assert sorted({row["image"] for row in csv.DictReader(file)}) == names


@pytest.mark.parametrize(
    "command",
    [
        "segment a.png -o locked/new/",
        "segment a.png --cutout locked/a.png",
        "objects a.png -o locked/table.csv",
        "fit a.png --masks a.png -o locked/model.npz",
    ],
)
def test_a_read_only_output_is_noticed_before_any_work(command, monkeypatch, capsys):
    save("a.png", IMAGE)
    os.mkdir("locked")
    # Permissions do not stop root, who may be running the tests.
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != "locked")
    monkeypatch.setattr("segkit._io.inputs.decode", None)
    assert run(command) == 2
    assert "is read-only; choose another folder" in capsys.readouterr().err


@pytest.mark.parametrize("output", ["labels/", "labels.tif"])
def test_a_second_track_into_the_same_output_is_refused(output):
    def frames():
        yield IMAGE
        with pytest.raises(OSError, match=r"another run of segkit is writing .*labels"):
            segkit.track([IMAGE], LABELS == 2, model="colour", out=output)
        yield IMAGE

    result = segkit.track(frames(), LABELS == 1, model="colour", out=output)
    assert result.table["centroid-1"].round().tolist() == [20, 20]


class Level(segkit.Model):
    """Its models all look alike when they are printed."""

    def __init__(self, level):
        self.level = level

    def unaries(self, scene, prompt):
        CALLS.append(self.level)
        return abs(scene.image[..., 0] - float(self.level)) - 25

    def __repr__(self):
        return "Level()"


CALLS = []


def test_a_track_resumes_only_with_the_same_model():
    def centre(model):
        return round(segkit.track([IMAGE], model=model, out="labels/").table["centroid-1"][0])

    CALLS.clear()
    assert [centre(Level(level)) for level in (210, 210, 150)] == [20, 20, 48]
    assert CALLS.count(210) == CALLS.count(150)
    fitted = [segkit.fit([IMAGE], [label == LABELS], features="filters") for label in (1, 2)]
    assert [*map(centre, fitted)] == [20, 48]


@pytest.mark.slow
def test_a_video_that_breaks_off_replaces_no_finished_stack():
    av = pytest.importorskip("av")
    with av.open("clip.mkv", "w") as file:
        stream = file.add_stream("ffv1", 25)
        stream.height, stream.width = IMAGE.shape
        for seed in range(10):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(spots(seed)[0], "gray")))
        file.mux(stream.encode())
    whole = np.asarray(segkit.track("clip.mkv", LABELS, model="colour", out="labels.tif").labels)
    os.truncate("clip.mkv", os.path.getsize("clip.mkv") // 2)
    with pytest.warns(UserWarning, match="labels.tif was kept|ends|cut|frame"):
        assert segkit.track("clip.mkv", LABELS, model="colour", out="labels.tif").stopped
    np.testing.assert_array_equal(tifffile.imread("labels.tif"), whole)
