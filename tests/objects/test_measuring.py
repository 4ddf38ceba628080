"""Intensities, regions and summaries, against NumPy and scikit-image."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from batches import in_threads, load, run, save, written_by  # noqa: F401
from scenes import field
from skimage import measure

import segkit

pytestmark = pytest.mark.usefixtures("in_threads")
IMAGE, TRUTH, CENTRES = field()
GREY = IMAGE.clip(0, 255).astype(np.uint8)
NOISE = np.random.default_rng(1).integers(0, 256, (*GREY.shape, 2), np.uint8)
STACK = np.dstack([NOISE[..., 0], GREY, NOISE[..., 1]])
# Its side passes through the objects of the third column.
LEFT = np.indices(GREY.shape)[1] < 103


def rows(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return [*csv.DictReader(file)]


def rectangle(right):
    ring = [[0, 0], [right, 0], [right, 125], [0, 125], [0, 0]]
    return json.dumps({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}})


def require_measured(result, suffix, values):
    for name in ("mean", "min", "max", "std", "sum"):
        wanted = [getattr(values[result.labels == n], name)() for n in result.table["label"]]
        np.testing.assert_allclose(result.table[f"intensity_{name}{suffix}"], wanted)


def test_objects_are_found_in_one_channel_and_measured_in_all():
    result = segkit.objects(STACK, channels=1)
    np.testing.assert_array_equal(result.labels, segkit.objects(GREY).labels)
    require_measured(result, "", GREY)
    for number in range(3):
        require_measured(result, f"-channel{number}", STACK[..., number])
    # A number still counts among the chosen channels.
    require_measured(segkit.from_labels(STACK, TRUTH, channels=[2, 0]), "-0", STACK[..., 2])


@pytest.mark.parametrize("channels", [None, "dapi"])
def test_columns_have_the_names_of_the_files_channels(channels):
    metadata = {"axes": "CYX", "Channel": {"Name": ["GFP", "DAPI", "488"]}}
    tifffile.imwrite("a.ome.tif", np.moveaxis(STACK, -1, 0), metadata=metadata)
    result = segkit.from_labels("a.ome.tif", TRUTH, channels=channels)
    require_measured(result, "-GFP", STACK[..., 0])
    require_measured(result, "-488", STACK[..., 2])
    require_measured(result, "" if channels else "-1", GREY)


@pytest.mark.parametrize("model", ["colour", "cells"])
def test_whole_objects_count_by_their_centroid(model):
    result = segkit.objects(IMAGE, region=LEFT, model=model)
    every = measure.regionprops(segkit.objects(IMAGE, model=model).labels)
    wanted = [one.area for one in every if one.centroid[1] < 102.5]
    assert 0 < len(wanted) < len(every)
    np.testing.assert_allclose(result.table["area"], wanted, atol=3)
    assert result.labels[~LEFT].any()
    assert result.problem.energy(result.labels) == result.energy >= result.lower_bound
    assert result.summary["region_area"] == LEFT.sum()
    assert result.summary["covered_share"] == pytest.approx((result.labels[LEFT] > 0).mean())


def test_a_region_may_have_parts_or_be_a_file():
    wanted = segkit.objects(IMAGE, region=LEFT).labels
    save("left.png", LEFT)
    Path("left.geojson").write_text(rectangle(103))
    segkit.from_labels(IMAGE, LEFT).save("left.zip")
    for path in ("left.png", "left.geojson", "left.zip"):
        np.testing.assert_array_equal(segkit.objects(IMAGE, region=path).labels, wanted)
    table = segkit.objects(IMAGE, region=np.where(LEFT, 7, 9)).table
    np.testing.assert_array_equal(table["region"], np.where(table["centroid-1"] < 102.5, 7, 9))
    marked = segkit.objects(IMAGE, points=CENTRES, region=LEFT)
    assert {*(np.flatnonzero(CENTRES[:, 1] < 100) + 1)} <= {*marked.table["label"]}
    assert not marked.labels[:, 125:].any()
    with pytest.raises(ValueError, match=r"region .*shape"):
        segkit.objects(IMAGE, region=LEFT[1:])
    with pytest.warns(UserWarning, match="region is empty"):
        assert segkit.objects(IMAGE, region=0 * LEFT).summary["density"] is None


def test_the_summary_is_in_the_units_of_the_spacing():
    areas = np.bincount(TRUTH.ravel())[1:] / 4
    summary = segkit.from_labels(IMAGE, TRUTH, spacing=(0.5, 0.5)).summary
    wanted = {"count": 15, "area_mean": areas.mean(), "area_median": np.median(areas)}
    wanted |= {"covered_share": (TRUTH > 0).mean(), "density": 15 / (TRUTH.size / 4)}
    assert {name: summary[name] for name in wanted} == pytest.approx(wanted)


def test_a_folders_summary_has_every_image_after_any_rerun():
    save("in/a.png", GREY)
    save("in/empty.png", 0 * GREY)
    save("regions/a.png", LEFT)
    Path("regions/empty.geojson").write_text(rectangle(40))
    command = "objects in -o out --region regions --skip-existing"
    assert run(command) == 0
    a, empty = first = rows("out/summary.csv")
    assert int(a["count"]) == len(rows("out/objects.csv")) == load("out/a.png.labels.png").max()
    assert (empty["count"], empty["area_mean"], empty["region_area"]) == ("0", "", "5000.0")
    assert written_by(command) == {"objects.csv", "objects.json", "summary.csv", "summary.csv.note"}
    assert rows("out/summary.csv") == first
    save("regions/a.png", ~LEFT)
    assert {"a.png.part"} == {name for name in written_by(command) if name.endswith(".part")}
    assert int(a["count"]) + int(rows("out/summary.csv")[0]["count"]) == 15


def test_an_earlier_releases_part_gets_a_row_and_a_users_summary_is_kept(capsys):
    save("in/a.png", GREY)
    assert run("objects in -o out") == 0
    part = json.loads((path := Path("out/.segkit/a.png.part")).read_text())
    wanted = part.pop("summary")
    path.write_text(json.dumps(part))
    assert run("objects in -o out --skip-existing") == 0
    assert float(rows("out/summary.csv")[0]["area_median"]) == wanted["area_median"]
    Path("out/summary.csv").write_text("mine")
    assert run("objects in -o out --skip-existing") == 0
    assert Path("out/summary.csv").read_text() == "mine"
    assert "not written by segkit" in capsys.readouterr().err


def test_each_option_of_the_search_makes_a_rerun(monkeypatch):
    monkeypatch.delenv("SEGKIT_MODEL")
    save("in/a.png", GREY[:45, :125])
    points = "--points {},{}".format(*CENTRES[2])
    for flags in ("", "--diameter 20", "--no-dark", "--dark", points, f"{points} --keep-others"):
        command = f"objects in -o out --skip-existing {flags}"
        assert "a.png.labels.png" in written_by(command)
        assert "a.png.labels.png" not in written_by(command)


def test_confidence_is_exported_and_read_back():
    result = segkit.objects(GREY, model="cells")
    wanted = result.table["confidence"].tolist()
    for name in ("a.csv", "a.json", "a.geojson"):
        result.save(name)
    assert [float(row["confidence"]) for row in rows("a.csv")] == wanted
    features = json.loads(Path("a.geojson").read_text())["features"]
    assert [one["properties"]["measurements"]["confidence"] for one in features] == wanted
    np.testing.assert_array_equal(segkit.from_labels(GREY, "a.geojson").labels, result.labels)
    assert segkit.from_labels(GREY, "a.json").table["score"].tolist() == wanted
    assert segkit.objects(GREY, boxes="a.csv").table["score"].tolist() == wanted


def test_the_objects_that_keep_others_adds_are_exported():
    save("in/a.png", GREY)
    row, column = (CENTRES[7] - 14).tolist()
    box = {"id": 5, "image_id": 3, "category_id": 2, "bbox": [column, row, 28, 28]}
    coco = {"images": [{"id": 3, "file_name": "a.png"}], "categories": [{"id": 2, "name": "cell"}]}
    Path("boxes.json").write_text(json.dumps(coco | {"annotations": [box]}))
    assert run("objects in -o out --boxes boxes.json --keep-others --yolo --geojson --roi") == 0
    result = segkit.objects("in/a.png", boxes="boxes.json", keep_others=True)
    for name in ("b.json", "b.labelme.json", "b.txt"):
        result.save(name)
    batch = "objects.json", "a.txt", "a.png.geojson", "a.png.roi.zip"
    for path in (*(f"out/{name}" for name in batch), "b.json", "b.labelme.json", "b.txt"):
        again = segkit.from_labels("in/a.png", path)
        np.testing.assert_array_equal(again.labels, result.labels)
        assert again.table["class"].tolist() == ["cell"] + 14 * ["object"]
    written = json.loads(Path("out/objects.json").read_text())["annotations"]
    assert len({one["id"] for one in written}) == 15
    assert {one["image_id"] for one in written} == {3}


def test_a_batch_lists_its_empty_images_before_the_least_confident(capsys):
    save("in/a.png", GREY[:85, :85])
    save("in/empty.png", 0 * GREY[:85, :85])
    assert run("objects in -o out --model cells") == 0
    empty, doubtful = capsys.readouterr().err.split("no objects:")[1].split("least confident:")
    assert [Path(one.split()[-1]).name for one in (empty, doubtful)] == ["empty.png", "a.png"]


def test_a_summary_that_the_user_has_changed_is_kept(capsys):
    save("in/a.png", GREY)
    assert run("objects in -o out") == 0
    header, row = (path := Path("out/summary.csv")).read_text().splitlines()
    for changed in (f"{header},dose\n{row},5\n", f"{header}\n{row.replace(',15,', ',16,')}\n"):
        path.write_text(changed)
        assert run("objects in -o out --skip-existing") == 0
        assert path.read_text() == changed
        assert "summary.csv was changed" in capsys.readouterr().err
    path.rename("mine.csv")
    assert run("objects in -o out --skip-existing") == 0
    assert rows(path)[0]["count"] == "15"
