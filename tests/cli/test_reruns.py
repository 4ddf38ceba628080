"""A rerun redoes what is out of date and no more, and never changes what a person has saved."""

import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from batches import correct, in_threads, load, run, save, spots, written_by  # noqa: F401
from PIL import Image

import segkit
from segkit._app.batch.task import ImageTask
from segkit._io.provenance import note_of, with_note
from segkit._models.identity import identity_of

pytestmark = pytest.mark.usefixtures("in_threads")
IMAGE, LABELS = spots()
MASK = "out/a.png.mask.png"


@pytest.fixture(scope="module")
def models():
    return {n: segkit.fit([IMAGE], [n == LABELS], features="filters") for n in (1, 2)}


@pytest.fixture(autouse=True)
def _image(_isolate):
    save("in/a.png", IMAGE)


@pytest.fixture
def no_cut(monkeypatch):
    """Call this, and any later cut fails."""
    return lambda: monkeypatch.setattr("segkit._jobs.segment.run_segment", None)


def images_in_table():
    with open("out/objects.csv", newline="") as file:
        return sorted({row["image"] for row in csv.DictReader(file)})


def finds(path, label):
    mask = load(path) > 0
    return mask[20, 20] == (label == 1) and mask[20, 48] == (label == 2)


@pytest.mark.parametrize(
    "suffix",
    ["png", "tif", "npy", "nii", "nii.gz", "nrrd", "zarr", "csv", "json", "geojson", "txt"],
)
def test_every_format_knows_what_made_it(suffix):
    for package, start in {"nibabel": "nii", "nrrd": "nrrd", "zarr": "zarr"}.items():
        if suffix.startswith(start):
            pytest.importorskip(package)
    command = f"segment in/a.png -o out/mask.{suffix} --skip-existing"
    assert written_by(command)
    assert not written_by(command)
    assert written_by(f"{command} --smoothness 2")
    assert not written_by(f"{command} --smoothness 2 --jobs 1 --quiet")
    assert written_by(f"{command} --smoothness 2 --points 20,48")
    assert written_by(command)
    save("in/a.png", IMAGE[::-1])
    assert written_by(command)
    sources = note_of(Path(f"out/mask.{suffix}"))["made_from"]
    assert sources["model"].startswith("colour")
    assert sources["smoothness"] == 1


def test_the_usual_readers_ignore_a_note():
    nibabel, nrrd = pytest.importorskip("nibabel"), pytest.importorskip("nrrd")
    wanted = segkit.segment(IMAGE)
    readers = {
        "npy": np.load,
        "nii.gz": lambda path: nibabel.load(path).get_fdata(),
        "nrrd": lambda path: nrrd.read(path)[0],
        "tif": tifffile.imread,
    }
    for suffix, read in readers.items():
        assert run(f"segment in/a.png -o noted.{suffix} --cutout noted.jpg --background red") == 0
        wanted.save(f"plain.{suffix}")
        np.testing.assert_array_equal(read(f"noted.{suffix}"), read(f"plain.{suffix}"))
    wanted.save_cutout("plain.jpg", background="red")
    np.testing.assert_array_equal(load("noted.jpg"), load("plain.jpg"))
    assert note_of(Path("noted.jpg"))["cutout"] == {"background": "red"}
    assert not os.path.exists(".segkit")


def test_a_copied_folder_is_up_to_date_and_a_changed_prompt_is_not():
    save("seeds/a.png", np.where(LABELS == 2, 1, 2 * (LABELS == 1)).astype(np.uint8))
    assert run("segment in -o out --seeds seeds --overlay") == 0
    for folder in ("out", "seeds", "in"):
        shutil.copytree(folder, f"copy/{folder}", copy_function=shutil.copy)
    command = "segment copy/in -o copy/out --seeds copy/seeds --overlay --skip-existing"
    assert not written_by(command, "copy")
    save("copy/seeds/a.png", LABELS.astype(np.uint8))
    assert written_by(command, "copy") == {"a.png.mask.png", "a.png.overlay.png"}
    assert finds("copy/out/a.png.mask.png", 1)


def test_only_the_images_whose_boxes_changed_are_done_again():
    save("in/b.png", IMAGE)
    rows = ["image,xmin,ymin,xmax,ymax", "a.png,6,6,34,34", "b.png,6,6,34,34"]
    Path("boxes.csv").write_text("\n".join(rows))
    command = "objects in -o out --boxes boxes.csv --skip-existing"
    assert run(command) == 0
    Path("boxes.csv").write_text("\n".join([rows[0], "a.png,41,13,55,27", *rows[1:]]))
    assert written_by(command) == {
        "a.png.labels.png",
        "a.png.part",
        "objects.csv",
        "objects.json",
        "summary.csv",
        "summary.csv.note",
    }


@pytest.mark.parametrize("flag", ["--skip-existing", ""])
@pytest.mark.parametrize("suffix", ["png", "webp", "tif"])
def test_a_new_style_of_cutout_uses_the_saved_mask(flag, suffix, no_cut, capsys):
    command = f"segment in -o out --box 4,4,36,36 --cutout --cutout-format {suffix} --json"
    assert run(command) == 0
    wanted = segkit.segment(IMAGE, box=(4, 4, 36, 36))
    no_cut()
    written = written_by(f"{command} --crop 20 {flag}")
    assert {name.removesuffix(".note") for name in written} == {f"a.png.cutout.{suffix}"}
    wanted.save_cutout(f"wanted.{suffix}", margin=20)
    np.testing.assert_array_equal(load(f"out/a.png.cutout.{suffix}"), load(f"wanted.{suffix}"))
    assert json.loads(capsys.readouterr().out.splitlines()[-1])["energy"] == wanted.energy
    assert not written_by(f"{command} --crop 20 --skip-existing")


def test_a_changed_mask_has_no_certificate_even_if_it_keeps_its_note(capsys):
    assert run("segment in -o out") == 0
    note = note_of(Path(MASK))
    save(MASK, (LABELS == 2) * np.uint8(255))
    Path(MASK).write_bytes(with_note(Path(MASK).read_bytes(), note))
    capsys.readouterr()
    assert run("segment in -o out --cutout --json --skip-existing") == 0
    assert json.loads(capsys.readouterr().out)["ratio"] is None


def test_a_mask_that_was_retouched_elsewhere_is_kept_and_cut_out(capsys):
    command = "segment in -o out --cutout --hard-edge --skip-existing"
    assert run(command) == 0
    save(MASK, (LABELS == 2) * np.uint8(255))
    assert written_by(f"{command} --smoothness 3") == {"a.png.cutout.png"}
    assert "another program or an earlier release" in capsys.readouterr().err
    np.testing.assert_array_equal(load("out/a.png.cutout.png")[..., 3] > 0, LABELS == 2)


def test_a_rerun_keeps_the_model_and_gives_it_to_new_images(models, capsys):
    models[2].save("small.npz")
    assert run("segment in -o out --model small.npz") == 0
    save("in/b.png", IMAGE)
    save("more/c.png", IMAGE)
    for source in ("in", "more/c.png"):
        assert run(f"segment {source} -o out") == 0
        assert "small.npz, as the earlier run did" in capsys.readouterr().err
    assert all(finds(f"out/{name}.png.mask.png", 2) for name in "abc")
    os.remove("small.npz")
    assert run("segment in -o out") == 2
    assert "which is missing; name a model with --model" in capsys.readouterr().err
    assert run("segment in -o out --model colour --skip-existing") == 0
    assert load(MASK)[20, 20]


def test_a_named_output_does_not_pass_its_model_to_another_image(models):
    models[2].save("small.npz")
    save("in/b.png", IMAGE)
    assert run("segment in/a.png -o mask.png --model small.npz") == 0
    assert run("segment in/a.png -o mask.png") == 0
    assert finds("mask.png", 2)
    assert run("segment in/b.png -o mask.png") == 0
    assert load("mask.png")[20, 20]


def test_a_model_counts_by_its_content(models):
    command = "segment in -o out --skip-existing --model"
    models[1].save("one.npz")
    assert run(f"{command} one.npz") == 0
    shutil.copy("one.npz", "same.npz")
    assert not written_by(f"{command} same.npz")
    models[2].save("one.npz")
    os.utime("one.npz", (0, 0))
    assert written_by(f"{command} one.npz")
    assert finds(MASK, 2)


def test_a_saved_mask_keeps_its_pixels_whatever_becomes_of_the_model(models, no_cut):
    models[1].save("model.npz")
    saved = correct("in/a.png", model="model.npz")
    models[2].save("model.npz")
    np.testing.assert_array_equal(correct("in/a.png", row=None), saved)
    assert run("segment in -o out --model colour --ignore-corrections") == 0
    assert load(MASK)[20, 20]
    os.remove("model.npz")
    no_cut()
    assert run("segment in -o out --model colour --cutout --hard-edge --skip-existing") == 0
    np.testing.assert_array_equal(load(MASK) > 0, saved)
    np.testing.assert_array_equal(load("out/a.png.cutout.png")[..., 3] > 0, saved)


def test_the_editor_gives_up_a_saved_mask_for_a_model_that_is_asked_for(models):
    models[2].save("small.npz")
    assert correct("in/a.png", row=2)[15, 20]
    assert not correct("in/a.png", row=None, model="small.npz")[15, 20]
    assert run("segment in -o out") == 0
    assert finds(MASK, 2)


def test_what_the_editor_saves_is_up_to_date():
    command = "segment in -o out --cutout --crop 2 --overlay --skip-existing"
    assert run(command) == 0
    correct("in/a.png")
    assert not written_by(command)


def test_a_mask_that_an_earlier_release_saved_is_final():
    """Its seeds do not hold the mask, and a copy of the folder has lost the files' times."""
    seeds, mask = np.zeros(IMAGE.shape, np.uint8), np.zeros(IMAGE.shape, np.uint8)
    seeds[20, 20], seeds[20, 48], mask[5:30, 5:30] = 1, 2, 255
    save(MASK, mask)
    save("out/a.png.seeds.png", seeds)
    os.utime(MASK, (0, 0))
    assert written_by("segment in -o out --cutout --hard-edge") == {"a.png.cutout.png"}
    np.testing.assert_array_equal(load("out/a.png.cutout.png")[..., 3], mask)
    seeds[8, 8] = 2
    save("out/a.png.seeds.png", seeds)
    assert run("segment in -o out --skip-existing") == 0
    assert not load(MASK)[8, 8]


def test_strokes_that_were_changed_elsewhere_replace_the_saved_mask():
    correct("in/a.png")
    path = Path("out/a.png.seeds.png")
    note, seeds = note_of(path), load(path)
    seeds[20, 48] = 2
    seeds[15, 20] = 2
    save(path, seeds)
    path.write_bytes(with_note(path.read_bytes(), note))
    assert run("segment in -o out --skip-existing") == 0
    assert not load(MASK)[15, 20]


def test_a_correction_that_is_saved_during_a_batch_is_not_overwritten(monkeypatch):
    save("in/b.png", IMAGE)
    saved, usual = [], ImageTask.run

    def run_and_correct(task, *arguments):
        outcome = usual(task, *arguments)
        if task.name == "b.png" and not saved:
            saved.append(correct("in/b.png"))
        return outcome

    monkeypatch.setattr(ImageTask, "run", run_and_correct)
    assert run("segment in -o out --cutout --hard-edge") == 0
    assert not saved[0][20, 20]
    np.testing.assert_array_equal(load("out/b.png.mask.png") > 0, saved[0])
    np.testing.assert_array_equal(load("out/b.png.cutout.png")[..., 3] > 0, saved[0])


def test_another_image_of_the_same_name_gets_no_correction_of_the_first(capsys):
    save("other/a.png", spots(1)[0])
    assert run("segment other -o out") == run("segment in -o out") == 0
    assert "is that of another image" in capsys.readouterr().err
    saved = correct("in/a.png")
    assert run("segment other -o out") == 1
    assert "the correction of another image" in capsys.readouterr().err
    correct("other/a.png", row=2)
    assert os.path.exists("out/a.png-2.seeds.png")
    os.rename("in", "moved")
    assert run("segment other -o out") == 1
    np.testing.assert_array_equal(load(MASK) > 0, saved)


def test_the_table_covers_every_folder_but_no_removed_image():
    save("in/b.png", IMAGE)
    save("next/deep/c.png", IMAGE)
    assert run("objects in -o out") == run("objects next -r -o out") == 0
    assert images_in_table() == ["a.png", "b.png", "deep/c.png"]
    os.remove("in/b.png")
    os.rename("next", "archived")
    assert run("objects in -o out --skip-existing") == 0
    assert images_in_table() == ["a.png", "deep/c.png"]


@pytest.mark.parametrize("job", ["segment", "objects"])
def test_a_name_with_no_room_for_its_suffix_fails_alone(job, capsys):
    Image.fromarray(IMAGE).save(f"in/{'x' * 248}.png")
    os.mkdir("out")
    assert run(f"{job} in -o out") == 1
    assert "1 done, 0 skipped, 1 failed" in capsys.readouterr().err
    assert run(f"{job} in -o out --skip-existing") == 1
    assert job == "segment" or images_in_table() == ["a.png"]


def retouch(path=MASK, keeps_note=False):
    note = note_of(Path(path))
    save(path, (LABELS == 2) * np.uint8(255))
    if keeps_note:
        Path(path).write_bytes(with_note(Path(path).read_bytes(), note))


@pytest.mark.parametrize("keeps_note", [False, True])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("--cutout --smoothness 2", "--cutout --smoothness 2 --hard-edge"),
        ("", "--cutout --hard-edge"),
        ("--cutout --hard-edge", "--cutout --hard-edge --smoothness 3 --skip-existing"),
    ],
)
def test_a_retouched_mask_gives_the_new_cutout(first, second, keeps_note):
    assert run(f"segment in -o out {first}") == 0
    retouch(keeps_note=keeps_note)
    assert written_by(f"segment in -o out {second}") == {"a.png.cutout.png"}
    np.testing.assert_array_equal(load("out/a.png.cutout.png")[..., 3] > 0, LABELS == 2)


def test_a_zarr_mask_that_was_painted_on_is_kept():
    zarr = pytest.importorskip("zarr")
    assert run("segment in/a.png -o out/mask.zarr") == 0
    zarr.open("out/mask.zarr", mode="r+")[:3] = True
    assert not written_by("segment in/a.png -o out/mask.zarr --smoothness 3 --skip-existing")


def test_a_retouched_mask_opens_in_the_editor_and_becomes_final():
    assert run("segment in -o out") == 0
    retouch()
    np.testing.assert_array_equal(correct("in/a.png", row=None), LABELS == 2)
    assert run("segment in -o out --smoothness 3") == 0
    np.testing.assert_array_equal(load(MASK) > 0, LABELS == 2)


def test_a_corrected_mask_may_be_retouched_over_its_strokes():
    correct("in/a.png")
    save(MASK, (LABELS == 1) * np.uint8(255))
    os.utime(MASK, (0, 0))
    assert not written_by("segment in -o out")


def test_a_correction_of_an_image_that_has_changed_is_named(capsys):
    correct("in/a.png")
    save("in/a.png", IMAGE[::-1])
    assert run("segment in -o out --skip-existing") == 0
    assert "has changed since you corrected it" in capsys.readouterr().err


def test_the_editor_shows_the_correction_beside_the_image():
    saved = correct("in/a.png", output=None)
    np.testing.assert_array_equal(correct("in/a.png", row=None), saved)


def test_a_project_moves_with_its_model(models):
    os.mkdir("project")
    os.rename("in", "project/in")
    models[2].save("project/model.npz")
    assert run("segment project/in -o project/out --model project/model.npz") == 0
    os.rename("project", "moved")
    assert not written_by("segment moved/in -o moved/out --skip-existing", "moved")
    correct("moved/in/a.png", output="moved/out", row=2)
    save("moved/in/b.png", IMAGE)
    assert run("segment moved/in -o moved/out") == 0
    assert finds("moved/out/b.png.mask.png", 2)


def test_the_values_of_a_detached_nrrd_count():
    nrrd = pytest.importorskip("nrrd")
    nrrd.write("scan.nhdr", IMAGE, {"encoding": "raw"})
    assert run("segment scan.nhdr -o out/") == 0
    Path("scan.raw").write_bytes(Path("scan.raw").read_bytes()[::-1])
    assert written_by("segment scan.nhdr -o out/ --skip-existing")


def test_a_users_own_yolo_file_is_not_replaced(capsys):
    Path("in/a.txt").write_text("0 .3 .5 .3 .5")
    assert run("objects in -o in --yolo") == 1
    assert "was not written by segkit" in capsys.readouterr().err
    assert Path("in/a.txt").read_text() == "0 .3 .5 .3 .5"


def test_an_onnx_file_counts_with_its_file_of_weights():
    names = set()
    for graph, weights in ("ab", "ac", "bc", "ab"):
        Path("net.onnx").write_text(graph)
        Path("net.onnx.data").write_text(weights)
        names.add(identity_of("net.onnx"))
    assert len(names) == 3
