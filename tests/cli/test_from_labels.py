"""The command that measures, exports and cuts out finished labels."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import roifile
from batches import in_threads, load, run, save, spots, written_by  # noqa: F401

import segkit

pytestmark = pytest.mark.usefixtures("in_threads")
IMAGE, _ = spots()
# No cut would give these, as they follow no edge of the image.
LABELS = np.zeros(IMAGE.shape, np.uint8)
LABELS[3:20, 5:21], LABELS[30:33, 8:60], LABELS[10, 10] = 4, 9, 0


def areas():
    with open("out/objects.csv", newline="") as file:
        return [(row["image"], float(row["area"])) for row in csv.DictReader(file)]


def test_a_folder_of_label_images_is_measured_and_cut_out_as_it_is(capsys):
    for name, labels in (("a", LABELS), ("b", LABELS * (LABELS == 9))):
        save(f"in/{name}.jpg", IMAGE)
        save(f"drawn/{name}.png", labels)
    command = "from-labels in --labels drawn -o out --cutout --roi --json --skip-existing"
    assert run(command) == 0
    assert [json.loads(line)["ratio"] for line in capsys.readouterr().out.splitlines()] == [
        None
    ] * 2
    assert areas() == [("a.jpg", 271), ("a.jpg", 156), ("b.jpg", 156)]
    np.testing.assert_array_equal(load("out/a.jpg.labels.png"), LABELS)
    np.testing.assert_array_equal(load("out/a.jpg.cutout.png")[..., 3], 255 * (LABELS > 0))
    assert len(roifile.roiread("out/a.jpg.roi.zip")) == 2

    save("drawn/b.png", LABELS)
    assert {name[0] for name in written_by(command)} == {"b", "o", "s"}
    assert written_by(f"{command} --soft-edge") == {
        *("a.jpg.cutout.png", "b.jpg.cutout.png", "objects.csv", "objects.json", "summary.csv"),
        "summary.csv.note",
    }
    assert len(np.unique(load("out/a.jpg.cutout.png")[..., 3])) > 2


def test_an_annotation_file_is_converted(capsys):
    save("a.png", IMAGE)
    segkit.from_labels("a.png", LABELS).save("given.json")
    command = "from-labels a.png --labels given.json -o out/ --skip-existing"
    assert run(command) == 0
    assert "2 objects" in (said := capsys.readouterr().out)
    assert "proven" not in said
    before, after = (
        json.loads(Path(one).read_text()) for one in ("given.json", "out/objects.json")
    )
    assert after["annotations"] == before["annotations"]
    assert "a.png.part" not in written_by(command)
    segkit.from_labels("a.png", LABELS == 9).save("given.json")
    assert run(command) == 0
    assert areas() == [("a.png", 156)]


def test_an_image_without_labels_fails_and_no_label_file_is_overwritten(capsys):
    save("in/a.png", IMAGE)
    save("drawn/b.png", LABELS)
    assert run("from-labels in --labels drawn -o out") == 1
    assert "no file in the --labels folder" in capsys.readouterr().err
    assert run("from-labels in/a.png --labels drawn/b.png -o drawn/b.png") == 2
    assert "would be overwritten" in capsys.readouterr().err


def test_yolo_from_another_job_names_its_classes():
    save("a.png", IMAGE)
    assert run("partition a.png --points 2,2 20,20 20,48 -o out/a.txt") == 0
    assert [line[0] for line in Path("out/a.txt").read_text().splitlines()] == ["0", "1", "2"]
    assert Path("out/classes.txt").read_text().split() == ["1", "2", "3"]


def test_geojson_keeps_the_fields_of_coco():
    save("a.png", IMAGE)
    segkit.from_labels("a.png", LABELS == 9).save("given.json")
    coco = json.loads(Path("given.json").read_text())
    fields = {"score": 0.5, "iscrowd": 1, "attributes": {"occluded": True}}
    coco["annotations"][0] |= fields
    Path("given.json").write_text(json.dumps(coco))
    assert run("from-labels a.png --labels given.json -o out.geojson") == 0
    (feature,) = json.loads(Path("out.geojson").read_text())["features"]
    assert feature["properties"].items() >= fields.items()


def test_label_images_come_before_the_annotations_beside_them(capsys):
    save("in/a.png", IMAGE)
    assert run("objects in -o counted --geojson") == 0
    save("counted/a.png.labels.png", LABELS)
    assert run("from-labels in --labels counted -o out") == 0
    assert areas() == [("a.png", 271), ("a.png", 156)]
    save("in/b.png", IMAGE)
    assert run("from-labels in --labels counted -o out") == 2
    assert "keep one kind in it" in capsys.readouterr().err


def test_an_entry_that_fits_two_images_is_named(capsys):
    for folder in ("train", "val"):
        save(f"in/{folder}/a.png", IMAGE)
    segkit.from_labels("in/train/a.png", LABELS).save("given.json")
    assert run("from-labels in -r --labels given.json -o out") == 0
    assert "several images are named a.png" in capsys.readouterr().err
