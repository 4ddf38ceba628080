"""Files that users stored with an earlier release. Those in stored/ are never made again."""

import csv
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from driving import drag, opened, press
from PIL import Image
from reviewing import block, served
from scenes import disc

import segkit
from segkit._cli import main
from segkit._compat import MOVED

STORED = Path(__file__).with_name("stored")
IMAGE, _ = disc((18, 24))
BOX = (1, 2, 17, 20)
SEEDS = np.zeros((18, 24), np.uint8)
SEEDS[9, 9:13], SEEDS[2, 3:9] = 1, 2


@pytest.mark.parametrize(("module", "name"), MOVED)
def test_each_moved_class_is_found_under_its_old_name(module, name):
    found = pickle.loads(f"csegkit.{module}\n{name}\n.".encode())
    assert found.__qualname__ == MOVED[module, name].partition(":")[2]
    path = Path(segkit.__file__).parent.joinpath(*module.split("."))
    assert not path.with_suffix(".py").exists(), "the table would hide this module"


@pytest.mark.parametrize("module", {module.split(".")[0]: module for module, _ in MOVED}.values())
def test_an_old_name_is_found_before_segkit_is_imported(module):
    subprocess.run([sys.executable, "-c", f"import segkit.{module}"], check=True)


def test_public_classes_are_pickled_by_their_public_names():
    for name in filter(lambda name: name[0].isupper(), segkit.__all__):
        assert pickle.dumps(getattr(segkit, name), 0).startswith(f"csegkit\n{name}\n".encode())


@pytest.fixture
def results():
    return pickle.loads((STORED / "results-v1.pickle").read_bytes())


def test_a_version_1_segmentation_opens_whole(results):
    for result in (results["segmentation"], pickle.loads(pickle.dumps(results["segmentation"]))):
        assert isinstance(result, segkit.Segmentation)
        mask, ratio = result
        assert (mask.sum(), ratio, result.box) == (74, 1, BOX)
        np.testing.assert_array_equal(result.image, IMAGE)
        np.testing.assert_array_equal(result.seeds, SEEDS)
        assert result.superpixels.shape == mask.shape
        assert set(result.times) == {"image", "unaries", "solve"}
        assert result.problem.energy(mask) == result.energy == pytest.approx(1.92718674428761)
        np.testing.assert_array_equal(segkit.minimize(result.problem, eps=0).mask, mask)
        assert result._repr_png_().startswith(b"\x89PNG")
        segkit.plot.panels(result)


def test_the_other_version_1_results_open_whole(results):
    assert results["solution"].energy == segkit.minimize(results["problem"], eps=0).energy == 4
    assert results["problem"].energy(results["solution"].mask) == 4
    again = segkit.local_cluster(results["hypergraph"], [0, 1, 2])
    assert results["cluster"].nodes.tolist() == again.nodes.tolist() == [0, 1, 2]
    assert results["cluster"].objective == pytest.approx(1 / 6)


def test_a_version_1_seeds_file_opens_whole(no_window):
    path = STORED / "seeds-v1.png"
    for result in (segkit.segment(IMAGE, seeds=path), segkit.edit(IMAGE, seeds=path).result):
        assert result.box == BOX
        np.testing.assert_array_equal(result.seeds, SEEDS)


def test_a_version_2_seeds_file_keeps_its_order(no_window):
    path = STORED / "seeds-v2.png"
    corrections = [(label, np.argwhere(label == SEEDS)) for label in (2, 1)]
    meant = segkit.segment(IMAGE, box=BOX, corrections=corrections)
    for result in (segkit.segment(IMAGE, seeds=path), segkit.edit(IMAGE, seeds=path).result):
        assert (result.box, result.energy) == (BOX, meant.energy)
        np.testing.assert_array_equal(result.seeds, SEEDS)


def later():
    """Results of release 8c0d467. Its large ones were made with a lower limit of size."""
    return pickle.loads((STORED / "results-8c0d467.pickle").read_bytes())


def test_a_partition_opens_whole():
    result = later()["partition"]
    assert isinstance(result, segkit.Partition)
    assert result.colours == {1: (255, 0, 0), 2: (0, 0, 255), 5: (255, 0, 255)}
    assert result.seeds[[9, 2, 15], [9, 3, 18]].tolist() == [1, 2, 5]
    np.testing.assert_array_equal(result.image, IMAGE)
    assert result.problem.energy(result.labels) == result.energy == pytest.approx(7.761449)
    assert segkit.minimize_labels(result.problem).energy == result.energy
    assert result._repr_png_().startswith(b"\x89PNG")
    result.save("labels.png")
    np.testing.assert_array_equal(Image.open("labels.png"), result.labels)


def test_a_result_whose_alpha_was_read_opens_whole():
    result = later()["matted"]
    assert result.mask.sum() == 72
    assert result.alpha.sum() == pytest.approx(72, abs=2)
    assert result.cutout().shape == (18, 24, 4)


def test_a_scan_keeps_its_place():
    nibabel = pytest.importorskip("nibabel", reason="needs the medical extra")
    later()["scan"].save("mask.nii")
    np.testing.assert_array_equal(nibabel.load("mask.nii").affine, np.diag([3, 1, 1, 1]))


def test_problems_and_clusters_open_whole():
    stored = later()
    assert segkit.minimize(stored["problem"], eps=0).energy == 9
    again = segkit.Problem([-9, -1, 2, 6], edges=[(0, 1)], sets=stored["sets"])
    assert segkit.minimize(again, eps=0).energy == 9
    assert stored["grid_problem"].energy([[1, 0], [1, 0]]) == 1.5
    labels = stored["labelling"].labels
    assert stored["label_problem"].energy(labels) == stored["labelling"].energy == 2.5
    found = segkit.local_cluster(stored["hypergraph"], [0, 1, 2])
    assert found.nodes.tolist() == stored["cluster"].nodes.tolist() == [0, 1, 2]
    assert stored["cluster"].objective == 0.125


LARGE = {"large": 20.816732788, "large_built": 21.005377197, "lazy": 26.135977173}


def assert_optimal(result, energy):
    assert result.problem.energy(result.mask) == pytest.approx(energy, rel=1e-6)
    assert segkit.minimize(result.problem, eps=0).energy == pytest.approx(energy, rel=1e-6)


@pytest.mark.parametrize(("name", "energy"), LARGE.items())
def test_a_large_result_opens_whole(name, energy):
    result = later()[name]
    assert result.lower_bound == result.energy == pytest.approx(energy)
    assert_optimal(result, energy)
    assert 0 < result.open_share < 1
    assert result._repr_png_().startswith(b"\x89PNG")
    assert result.cutout().shape == (*result.mask.shape, 4)


@pytest.mark.parametrize(("name", "pixels"), [("labels-v1.zarr", 370), ("mask-v1.zarr", 368)])
def test_a_zarr_mask_opens_whole_and_is_known_as_ours(name, pixels):
    pytest.importorskip("zarr", reason="needs the zarr extra")
    shutil.copytree(STORED / name, name)
    stored = segkit.segment(name, points=[(20, 22)])
    assert np.count_nonzero(stored.image) == pixels
    assert stored.spacing == ((0.5, 0.5) if "labels" in name else (1, 1))
    assert segkit.segment(IMAGE, box=BOX, out=name).mask.shape == (18, 24)


def test_a_large_result_keeps_its_energy_whatever_is_tuned_later(monkeypatch):
    monkeypatch.setattr("segkit._pipeline.tiled.params.LARGE", 2**10)
    monkeypatch.setattr("segkit._pipeline.tiled.params.CELLS", 2**9)
    monkeypatch.setattr("segkit._pipeline.tiled.params.COLOUR_BANDWIDTH", 400.0)
    made_today = segkit.segment(disc((40, 50), noise=25)[0], eps=0)
    stored = pickle.dumps(made_today)
    for name, module in [*sys.modules.items()]:
        if name.startswith("segkit.") and name.endswith(".params"):
            for constant, value in vars(module).items():
                if isinstance(value, float):
                    monkeypatch.setattr(module, constant, value / 3)
    assert_optimal(pickle.loads(stored), made_today.energy)
    for name, energy in LARGE.items():
        assert_optimal(later()[name], energy)


def test_stored_objects_keep_their_meaning():
    result = pickle.loads((STORED / "objects-v1.pickle").read_bytes())
    assert result.table["area"].tolist() == [36, 25]
    assert result.problem.energy(result.labels) == pytest.approx(result.energy)
    assert result.problem.energy(0 * result.labels) > result.lower_bound


@pytest.fixture
def latest():
    """Results of release 1e0f44d, and the folder in which its run stopped after one image."""
    shutil.copytree(STORED / "folder-1e0f44d", ".", dirs_exist_ok=True)
    return pickle.loads((STORED / "results-1e0f44d.pickle").read_bytes())


@pytest.mark.parametrize("name", ["track", "track_in_files"])
def test_a_track_opens_whole(latest, name):
    track = latest[name]
    assert isinstance(track, segkit.Track)
    assert np.asarray(track.labels)[:, 11, 13].tolist() == [1, 1, 1]
    assert track.ratio.tolist() == [1, 1, 1]
    assert track.table["area"].tolist() == [81] * 6
    assert track.table["centroid-1"].tolist() == [10, 36, 13, 34, 16, 32]
    track.save("again")
    np.testing.assert_array_equal(Image.open("again/00002.png"), track.labels[2])


@pytest.mark.parametrize("name", ["plain", "compressed", "found"])
def test_a_linked_track_opens_whole(name):
    track = pickle.loads((STORED / "linked-v1.pickle").read_bytes())[name]
    assert isinstance(track.labels, np.ndarray) == (name == "plain")
    assert np.asarray(track.labels)[:, 10, [12, 25]].tolist() == [[1, 1], [3, 2], [3, 2]]
    assert track.parents == {2: 1, 3: 1}
    assert (track.table["frame"] - (name != "found")).tolist() == [0, 1, 1, 2, 2]
    assert track.table["parent"].tolist() == [0, 1, 1, 1, 1]
    assert track.table["link_confidence"].min() > 0.5
    np.testing.assert_equal(track.ratio, [1 if name == "found" else np.nan] * 3)
    track.save("01_RES")
    assert Path("01_RES/res_track.txt").read_text() == "1 0 0 0\n2 1 2 1\n3 1 2 1\n"


def test_a_pickled_model_opens_whole(latest):
    model = latest["model"]
    assert isinstance(model, segkit.FittedModel)
    model.save("model.npz")
    for one in (model, segkit.load_model("model.npz")):
        np.testing.assert_array_equal(segkit.segment(IMAGE, model=one).mask, disc((18, 24))[1])


def test_a_large_result_with_a_thin_part_opens_whole(latest):
    assert latest["large"].mask[31, 60]
    assert_optimal(latest["large"], 72.669854736)


def test_a_half_finished_folder_is_resumed(latest):
    Image.fromarray(IMAGE[::-1]).save("photos/b.png")
    finished = {path: path.stat().st_mtime_ns for path in Path().glob("*/**/a.png.*")}
    assert main(["objects", "photos", "-o", "objects", "--skip-existing"]) == 0
    assert main(["segment", "photos", "-o", "masks", "--cutout", "--skip-existing"]) == 0
    assert len(finished) == 5
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    coco = json.loads(Path("objects/objects.json").read_text())
    assert [image["file_name"] for image in coco["images"]] == ["a.png", "b.png"]
    assert len([*csv.DictReader(Path("objects/objects.csv").read_text().splitlines())]) == 2


def test_the_editor_continues_from_a_stored_mask_and_its_kept_objects(latest, no_window):
    editor = opened("photos/a.png", output="masks")
    assert editor.result.box == BOX
    assert editor.result.energy == segkit.segment(IMAGE, box=BOX, smoothness=2).energy
    drag(editor, (2, 3), (2, 5))
    press(editor, "k")
    assert np.array(Image.open("masks/a.png.kept.png"))[9, 11] == 1


def test_a_version_1_review_opens_whole():
    shutil.copytree(STORED / "web-v1", "web")
    cat, other = block(2, 2, 8, 10, SEEDS.shape), block(6, 8, 12, 20, SEEDS.shape)
    with served("web") as app:
        folder, mask, objects = app.get(), app.tab().open(), app.tab(mode="objects").open()
        assert [app.statuses(x)["a.png"] for x in ("mask", "objects")] == ["approved", "corrected"]
    assert (folder["classes"][1:], folder["chosen_models"]["objects"]) == (
        ["cat", "größe"],
        "cells",
    )
    style = {"crop": True, "margin": 5, "canvas": [40, 30], "background": "red", "format": "jpg"}
    assert folder["style"].items() >= style.items()
    assert (mask.state["is_approved"], mask.state["saved_edits"]) == (True, {"mask": 4})
    assert (mask.mask.sum(), mask.figures["energy"]) == (96, pytest.approx(15.31615095))
    # The exact stroke is no mark for the model.
    assert (mask.objects[1]["box"], mask.objects[1]["strokes"]) == ([*BOX], [[False, [51, 57]]])
    assert (objects.classes, objects.state["saved_edits"]) == (
        {2: "cat", 3: "größe"},
        {"objects": 4},
    )
    np.testing.assert_equal(objects.masks, {2: cat, 3: other})


def test_the_commands_keep_a_version_1_review():
    shutil.copytree(STORED / "web-v1", "web")
    for command in ("segment", "objects"):
        assert main([command, "web", "-o", "web"]) == 0
    assert np.count_nonzero(Image.open("web/a.png.mask.png")) == 96
    assert np.bincount(np.ravel(Image.open("web/a.png.labels.png")))[1:].tolist() == [0, 44, 72]
