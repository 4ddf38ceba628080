"""The web app, the commands and the editor each open what another has written."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from driving import drag, opened, press
from reviewing import DISCS, FIELD, PHOTO, block, coco_masks, files_in, read, save, segkit, served
from scenes import iou

import segkit as library
from segkit._cli import main

BOX, CORNER = (8, 14, 52, 58), block(2, 2, 6, 9)
MASK, CUTOUT = Path("out/a.png.mask.png"), Path("out/a.png.cutout.png")


def test_segment_keeps_a_correction_and_the_app_keeps_segment_s_outputs():
    for name in "ab":
        save(f"in/{name}.png", PHOTO)
    command = "segment", "in", "-o", "out", "--box", "8,14,52,58", "--smoothness", "2"
    command += "--cutout", "--hard-edge", "--overlay"
    segkit(*command)
    result, before = library.segment(PHOTO, box=BOX, smoothness=2), files_in("out")
    with served("in", "-o", "out") as app:
        tab = app.tab().open()
        assert (tab.objects[1]["box"], tab.figures["energy"]) == ([*BOX], result.energy)
        assert files_in("out") == before
        tab.edit("paint", CORNER)
        app.tab("b.png").edit("approve")
    assert Path("out/a.png.overlay.png").read_bytes() != before[Path("out/a.png.overlay.png")]
    np.testing.assert_array_equal(read(CUTOUT)[..., 3], 255 * (result.mask | CORNER))
    segkit("segment", "in", "-o", "out", "--box", "0,0,30,30")
    np.testing.assert_array_equal(read(MASK) > 0, result.mask | CORNER)
    with served("in", "-o", "out") as app:
        assert app.statuses() == {"a.png": "corrected", "b.png": "approved"}
        assert "ratio" not in app.tab().open().figures
        assert app.tab("b.png").open().figures["energy"] == result.energy


def test_an_approval_restores_a_corrected_mask_that_a_run_has_replaced():
    save("in/a.png", PHOTO)
    with served("in", "-o", "out") as app:
        tab = app.tab().edit("paint", CORNER)
        segkit("segment", "in", "-o", "out", "--ignore-corrections")
        assert not read(MASK)[CORNER].any()
        tab.edit("approve")
    np.testing.assert_array_equal(read(MASK) > 0, CORNER)


def test_a_retouched_cut_out_is_kept_until_its_mask_changes():
    save("in/a.png", PHOTO)
    with served("in", "-o", "out") as app:
        tab = app.tab().edit("paint", CORNER)
        save(CUTOUT, FIELD)
        os.utime(MASK, (1, 1))
        tab.open().edit("approve")
        app.finish()
        np.testing.assert_array_equal(read(CUTOUT), FIELD)
        tab.edit("paint", DISCS[1])
    assert iou(read(CUTOUT)[..., 3] > 127, CORNER | DISCS[1]) > 0.95


def test_objects_keeps_corrected_objects_unless_told_not_to():
    for name in "ab":
        save(f"in/{name}.png", FIELD)
    command = "objects", "in", "-o", "out", "--yolo", "--geojson"
    segkit(*command)
    labels = read("out/a.png.labels.png")
    expected = [("object", labels == 1), ("cat", CORNER)]
    with served("in", "-o", "out") as app:
        assert app.get()["usual_mode"] == "objects"
        app.tab(mode="objects").edit("delete", labels=[2, 3]).draw(CORNER, "cat")
        app.tab("b.png", "objects").edit("classify", labels=[2], class_name="dog")
        assert app.finish()["renewing"]["errors"] == []
    saved = Path("out/a.png.objects.json").read_bytes()
    for _ in range(2):
        np.testing.assert_equal(coco_masks("out/objects.json")["a.png"], expected)
        assert len(json.loads(Path("out/a.png.geojson").read_text())["features"]) == 2
        classes = Path("out/classes.txt").read_text().split()
        for name, wanted in {"a": ["object", "cat"], "b": ["object", "dog", "object"]}.items():
            rows = Path(f"out/{name}.txt").read_text().splitlines()
            assert [classes[int(row[0])] for row in rows] == wanted
        segkit(*command)
    segkit(*command, "--ignore-corrections")
    np.testing.assert_array_equal(read("out/a.png.labels.png"), labels)
    assert Path("out/a.png.objects.json").read_bytes() == saved


@pytest.mark.parametrize("mode", ["mask", "objects"])
def test_fit_takes_only_the_images_that_were_reviewed(mode, monkeypatch):
    for name in "abc":
        save(f"in/{name}.png", FIELD)
    with served("in", "-o", "out") as app:
        app.run(mode)
        corrected = sum(app.tab("a.png", mode).draw(CORNER).masks.values()) > 0
        approved = sum(app.tab("b.png", mode).edit("approve").masks.values()) > 0

    def fit(images, masks, **_):
        assert [Path(image).name for image in images] == ["a.png", "b.png"]
        np.testing.assert_array_equal([read(mask) > 0 for mask in masks], [corrected, approved])
        raise KeyboardInterrupt

    monkeypatch.setattr("segkit._jobs.fit.fit", fit)
    assert main(["fit", "in", "--masks", "out", "-o", "model.npz"]) == 130


@pytest.mark.slow
def test_the_editor_and_the_app_take_turns(no_window):
    save("in/a.png", FIELD)
    with served("in", "-o", "out") as app:
        tab = app.tab().edit("box", box=(30, 26, 54, 50)).edit("paint", block(40, 28, 44, 32))
        objects = app.tab(mode="objects").draw(CORNER, "cat")
        editor = opened("in/a.png", output="out")
        np.testing.assert_array_equal(editor.result.mask, tab.mask)
        press(editor, "2")
        drag(editor, (42, 44), (42, 49))
        press(editor, "ctrl+s")
        result = editor.result
        assert result.mask[42, 49]
        np.testing.assert_array_equal(tab.saved().mask, result.mask)
        assert tab.figures["energy"] == result.energy
        press(editor, "k")
        editor.result  # noqa: B018  It waits for the editor's work.
        np.testing.assert_equal(objects.saved().masks, {1: CORNER, 2: result.mask})
        assert objects.edit("delete", labels=[1]).classes == {2: "object"}
    np.testing.assert_array_equal(read("out/a.png.kept.png"), 2 * result.mask)


@pytest.mark.parametrize("has_parts", [True, False])
def test_tables_with_no_notes_are_renewed_unless_they_would_lose_an_image(has_parts):
    for name in "ab":
        save(f"in/{name}.png", FIELD)
    segkit("objects", "in", "-o", "out", "--geojson")
    Path("out/summary.csv").unlink()
    save("out/a.png.labels.png", read("out/a.png.labels.png"))
    for path in Path("out/.segkit").glob("*.note" if has_parts else "*"):
        path.unlink()
    with served("in", "-o", "out") as app:
        app.tab(mode="objects").draw(CORNER)
    assert [*map(len, coco_masks("out/objects.json").values())] == [3 + has_parts, 3]
    assert len(json.loads(Path("out/a.png.geojson").read_text())["features"]) == 4


def test_a_folder_of_the_last_release_opens():
    shutil.copytree(Path(__file__).parents[1] / "stored/folder-1e0f44d", ".", dirs_exist_ok=True)
    dot = block(0, 0, 1, 1, (18, 24))
    mask, labels = read("masks/a.png.mask.png") > 0, read("objects/a.png.labels.png")
    with served("photos", "-o", "masks") as app:
        tab = app.tab().open()
        assert tab.objects[1]["box"] == [1, 2, 17, 20]
        np.testing.assert_array_equal(tab.edit("paint", dot).mask, mask | dot)
        kept = app.tab(mode="objects").open()
        np.testing.assert_equal(kept.masks, {1: read("masks/a.png.kept.png") == 1})
    with served("photos", "-o", "objects") as app:
        app.tab(mode="objects").draw(dot)
    np.testing.assert_array_equal(read("objects/a.png.labels.png"), labels + 2 * dot)
