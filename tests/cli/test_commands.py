import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scenes import ball, disc, disc_seeds, iou

import segkit
from segkit._app.jobs import JOBS, Job, Option
from segkit._cli import main

IMAGE, TRUTH = disc()


def save(path, array=IMAGE):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(array).save(path)


def load(path):
    with Image.open(path) as image:
        return np.array(image)


def run(command):
    try:
        return main(command.split())
    except SystemExit as stop:
        return stop.code


def files(folder):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file())


def test_one_image_with_every_output(capsys):
    save("a.png")
    save("seeds.png", disc_seeds())
    flags = "--box -5,14,52,58 --seeds seeds.png --eps 0 --overlay view.jpg --cutout --soft-mask"
    assert run(f"segment a.png -o out.png {flags} --json") == 0
    expected = segkit.segment(IMAGE, box=(0, 14, 52, 58), seeds=disc_seeds(), eps=0)
    np.testing.assert_array_equal(load("out.png"), 255 * expected.mask)
    np.testing.assert_array_equal(load("out.cutout.png"), expected.cutout())
    assert iou(load("out.soft-mask.png") > 127, TRUTH) > 0.9
    assert load("view.jpg").shape == IMAGE.shape
    record = json.loads(capsys.readouterr().out)
    assert record["energy"] == record["lower_bound"] == expected.energy
    assert record["ratio"] == 1
    assert record["seconds"] > 0


def test_a_batch_with_a_corrupt_file_and_clashing_names(capsys):
    for path in ("in/a.jpg", "in/a.png", "more/a.png"):
        save(path)
    save("in/flat.png", 0 * IMAGE)
    Path("in/broken.jpg").write_bytes(Path("in/a.jpg").read_bytes()[:700])
    Path("in/notes.txt").write_text("not an image")
    assert run("segment in more/a.png in/a.png -o out --json") == 1
    masks = [
        "in/a.jpg.mask.png",
        "in/a.png.mask.png",
        "in/flat.png.mask.png",
        "more/a.png.mask.png",
    ]
    assert files("out") == masks
    out, err = capsys.readouterr()
    assert sum("error" in json.loads(line) for line in out.splitlines()) == 1
    assert "flat.png: warning: no object was found" in err
    assert err.endswith(f"4 done, 0 skipped, 1 failed\n  {Path('in/broken.jpg')}\n")


def test_outputs_beside_their_images_are_not_segmented_again(capsys):
    save("in/a.png")
    assert run("segment in -o in --overlay") == 0
    assert "its minimum (not a measure of accuracy)" in capsys.readouterr().out
    assert run("segment in -o in --overlay --skip-existing") == 0
    assert "0 done, 1 skipped" in capsys.readouterr().err
    assert files("in") == ["a.png", "a.png.mask.png", "a.png.overlay.png"]


def test_prompts_are_matched_by_name(capsys):
    for name in "abcd":
        save(f"in/{name}.jpg")
        save(f"maps/{name}.png", TRUTH * np.uint8(255))
    save("seeds/a.png", 2 - TRUTH.astype(np.uint8))
    save("seeds/b.jpg.seeds.png", 1 + TRUTH.astype(np.uint8))
    save("seeds/c.png", disc_seeds())
    save("seeds/c.bmp", disc_seeds())
    assert run("segment in -o out --seeds seeds --probability maps --jobs 1") == 1
    np.testing.assert_array_equal(load("out/a.jpg.mask.png") > 0, TRUTH)
    np.testing.assert_array_equal(load("out/b.jpg.mask.png") > 0, ~TRUTH)
    err = capsys.readouterr().err
    assert "could both be its seeds" in err
    assert "d.jpg: no file in the --seeds folder" in err


def test_volumes(capsys):
    volume, truth = ball()
    tifffile.imwrite("v.tif", volume.astype(np.float32))
    np.save("v.npy", volume)
    flags = "--spacing 3,1,1 --box 0 7 9 9 34 36"
    assert run(f"segment v.tif -o out {flags} --overlay --cutout") == 0
    assert run(f"segment v.npy -o out {flags}") == 0
    assert iou(tifffile.imread("out/v.tif.mask.tif") > 0, truth) > 0.9
    assert iou(np.load("out/v.npy.mask.npy"), truth) > 0.9
    assert load("out/v.tif.overlay.png").shape == (3 * 40, 3 * 44, 3)
    assert run("segment v.tif -o mask.png") == 1
    assert "cannot hold a volume" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("segment a.png -o a.png", "would be overwritten"),
        ("segment a.png -o link.png", "would be overwritten"),
        ("segment a.png -o b.png --seeds b.png", "would be overwritten"),
        ("segment a.png -o m.png --overlay m.png", "two outputs"),
        ("segment b.png --overlay a.png -o out", "takes no file name"),
        ("segment --overlay a.png b.png -o m.png", "would overwrite a.png"),
        ("segment a.png b.png -o m.png", "give -o a folder"),
        ("segment a.png -o m.jpg", "end its name in"),
        ("segment a.png -o notes", "notes is a file"),
        ("segment a.png -o notes/m.png", "notes"),
        ("segment missing.png", "missing.png: No such file"),
        ("segment notes", "not an image"),
        ("segment empty", "found no JPEG"),
        ("segment a.png --seeds missing.png", "does not exist"),
        ("segment a.png --box 1,2,3", "expected 4 numbers"),
        ("segment --box 1,2,3,4 a.png", "name the images first"),
        ("segment a.png --box 50,10,20,30", "x, y, width, height"),
        ("segment a.png --eps -1", "not negative"),
        ("segment a.png --jobs 0", "whole number"),
        ("segment a.png --max-pixels 9", "--max-pixels"),
        ("edit a.png", "no display"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(command, message, capsys):
    save("a.png")
    save("b.png")
    os.link("a.png", "link.png")
    Path("notes").write_text("text")
    Path("empty").mkdir()
    before = {name: Path(name).read_bytes() for name in files(".")}
    assert run(command) in (1, 2)
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert {name: Path(name).read_bytes() for name in files(".")} == before


def test_a_failed_write_leaves_the_old_file(monkeypatch, capsys):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    save("a.png")
    Path("m.png").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert run("segment a.png -o m.png") == 1
    assert "m.png: No space left" in capsys.readouterr().err
    assert files(".") == ["a.png", "m.png"]
    assert Path("m.png").read_text() == "old"


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    save("a.png")
    save("b.png")
    Path("a.png.mask.png").touch()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert run("segment a.png b.png --skip-existing") == 0
    assert "100%" in capsys.readouterr().err


def test_the_dask_extra_is_named(monkeypatch, capsys):
    save("a.png")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert run("segment a.png --scheduler tcp://127.0.0.1:1") == 2
    assert "dask extra" in capsys.readouterr().err


def test_demo(capsys):
    assert run("demo") == 0
    assert load("segkit-demo.png").shape == (400, 600, 3)
    assert "no mask has less than" in capsys.readouterr().out


def test_help_has_examples_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "segkit", "segment", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "examples:" in done.stdout
    assert "numpy" not in done.stderr


def test_points():
    save("photo.png")
    assert run("segment photo.png -o mask.png --points 30,36 28,40 --background-points 5,70") == 0
    expected = segkit.segment(IMAGE, points=[(30, 36), (28, 40)], background_points=[(5, 70)])
    np.testing.assert_array_equal(load("mask.png") > 0, expected.mask)
    assert run("segment photo.png -o mask.png --points 30 36") == 2


def test_an_unreadable_image_is_named_in_the_error(capsys):
    save("in/a.png")
    Path("in/b.jxl").write_bytes(b"\xff\x0a" + bytes(50))
    Path("in/notes.txt").write_text("not an image")
    assert run("segment in -o out --jobs 1") == 1
    assert "b.jxl is not an image that segkit reads" in capsys.readouterr().err
    assert files("out") == ["a.png.mask.png"]


def test_the_reading_flags():
    time_lapse = np.stack([np.zeros((4, *TRUTH.shape)), [TRUTH] * 4]).astype(np.float32)
    time_lapse[1, :, :5] = -3e38
    tifffile.imwrite("time_lapse.tif", time_lapse, imagej=True, metadata={"axes": "TCYX"})
    assert run("segment time_lapse.tif -o mask.png --time-point 1 --nodata -3e38 --no-alpha") == 0
    assert iou(load("mask.png") > 0, TRUTH) > 0.97


TOY_JOB = """
import numpy as np
import segkit

def halves(image, *, first_label=1, smoothness=1.0):
    seeds = np.zeros(image.shape, int)
    seeds[:, 0], seeds[:, -1] = first_label, first_label + 1
    return segkit.partition(image, seeds=seeds, smoothness=smoothness)
"""


def test_a_new_job_needs_one_file_and_one_row(monkeypatch, tmp_path, capsys):
    Path("toy_job.py").write_text(TOY_JOB)
    monkeypatch.syspath_prepend(tmp_path)
    options = (Option("first_label", 1, "the label of the left half"),)
    monkeypatch.setitem(JOBS, "halves", Job("toy_job:halves", "split images", options=options))
    assert run("halves --help") == 0
    assert "the label of the left half" in capsys.readouterr().out

    save("in/a.png")
    save("in/b.png")
    command = "halves in -o out --first-label 5 --smoothness 2 --overlay --jobs 2"
    assert run(command) == 0
    assert files("out") == [f"{n}.png.{kind}.png" for n in "ab" for kind in ("labels", "overlay")]
    assert load("out/b.png.labels.png")[0, [0, -1]].tolist() == [5, 6]
    assert run(f"{command} --skip-existing") == 0
    assert "0 done, 2 skipped" in capsys.readouterr().err
