"""Import annotations, and export them. Each format is read back by its usual reader."""

import base64
import csv
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from reviewing import FIELD, SHAPE, block, coco_masks, files_in, read, save, served
from skimage.draw import polygon2mask

from segkit._app.review.export import Export

CAT, DOG = block(6, 8, 30, 24), block(36, 40, 48, 72)
CORNERS = {
    "cat": [(8, 6), (24, 6), (24, 30), (8, 30)],
    "dog": [(40, 36), (72, 36), (72, 48), (40, 48)],
}
COCO = {
    "images": [{"id": 7, "file_name": "a.png", "height": 60, "width": 80}],
    "categories": [{"id": 3, "name": "cat"}, {"id": 9, "name": "dog"}],
    "annotations": [
        {"id": 40 + key, "image_id": 7, "category_id": key, "iscrowd": 0, "weight": key}
        | {"segmentation": [np.ravel(CORNERS[name]).tolist()]}
        for key, name in ((3, "cat"), (9, "dog"))
    ],
}
# labelme includes the pixels of a rectangle's far corner.
SHAPES = [("cat", [(8, 6), (23, 29)]), ("dog", [(40, 36), (71, 47)])]
LABELME = {"shapes": [{"label": n, "points": p, "shape_type": "rectangle"} for n, p in SHAPES]}
YOLO = "".join(
    f"{key} {' '.join(map(str, np.divide(corners, (80, 60)).ravel()))}\n"
    for key, corners in enumerate(CORNERS.values())
)
SOURCES = {
    "COCO": {"instances.json": json.dumps(COCO)},
    "YOLO": {"a.txt": YOLO, "classes.txt": "cat\ndog\n"},
    "labelme": {"a.json": json.dumps(LABELME)},
}


@pytest.fixture(autouse=True)
def _images():
    for name in "abc":
        save(f"in/{name}.png", FIELD)


def put(folder, files):
    Path(folder).mkdir(exist_ok=True)
    for name, text in files.items():
        Path(folder, name).write_text(text)


def as_upload(files):
    return [("files", item) for item in files.items()]


def objects_of(app, name="a.png"):
    tab = app.tab(name, "objects").saved()
    return [*zip(tab.classes.values(), tab.masks.values(), strict=True)]


@pytest.mark.parametrize(
    ("kind", "place"),
    [*((kind, "beside") for kind in SOURCES), ("COCO", "named"), ("YOLO", "uploaded")],
)
def test_annotations_open_and_stay_as_they_are(kind, place):
    files = SOURCES[kind]
    put("in" if place == "beside" else "given", files)
    labels = ["--labels", "given/instances.json"]
    arguments, before = ["in", *labels * (place == "named")], files_in(".")
    with served(*arguments) as app:
        if place == "uploaded":
            assert app.call("POST", "/imports", files=as_upload(files)).json() == {"images": 1}
        np.testing.assert_equal(objects_of(app), [("cat", CAT), ("dog", DOG)])
    with served(*arguments) as app:
        assert app.statuses("objects") == {"a.png": "todo", "b.png": "new", "c.png": "new"}
        assert (app.get()["classes"], app.get()["usual_mode"]) == (["cat", "dog"], "objects")
        app.tab(mode="objects").edit("paint", block(6, 8, 10, 24), labels=[1], value=False)
    expected = [("cat", block(10, 8, 30, 24)), ("dog", DOG)]
    np.testing.assert_equal(coco_masks("in/a.png.objects.json"), {"a.png": expected})
    np.testing.assert_equal(coco_masks("in/objects.json"), {"a.png": expected})
    assert files_in(".").items() >= before.items()


def test_own_objects_come_before_imported_ones_and_those_before_a_batch_s():
    with served("in", "-o", "out") as app:
        app.run("objects")
        assert len(objects_of(app)) == 3
        app.tab("b.png", "objects").edit("delete", labels=[1, 2])
        files = SOURCES["YOLO"] | {"b.txt": YOLO}
        assert app.call("POST", "/imports", files=as_upload(files)).json() == {"images": 2}
        assert app.run("objects", again=True)["total"] == 1
        assert [len(objects_of(app, f"{name}.png")) for name in "abc"] == [2, 1, 3]


@pytest.mark.parametrize("suffix", [".json", ".txt", ".labelme.json"])
def test_an_export_can_be_imported_whatever_the_image_s_name(suffix):
    save(f"in/{(name := '<b>cat & dog?.png')}", FIELD)
    with served("in", "-o", "first") as app:
        app.tab(name, "objects").draw(DOG, "dog").draw(CAT, "猫")
        files = {path.name: path.read_bytes() for path in app.export("objects", suffix).iterdir()}
    with served("in", "-o", "second") as app:
        assert app.call("POST", "/imports", files=as_upload(files)).json() == {"images": 1}
        np.testing.assert_equal(objects_of(app, name), [("dog", DOG), ("猫", CAT)])


def test_the_user_s_files_are_not_taken_for_outputs():
    ring = [*CORNERS["cat"], CORNERS["cat"][0]]
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    put("in", {"a.png.geojson": json.dumps(feature), "objects.csv": "mine", "notes.json": "{}"})
    Path("in/folder.json").mkdir()
    before = files_in("in")
    with served("in") as app:
        app.tab(mode="objects").draw(DOG)
    np.testing.assert_array_equal(read("in/a.png.labels.png"), CAT + 2 * DOG)
    assert files_in("in").items() >= before.items()


def test_an_unusable_import_is_refused_and_not_kept():
    elsewhere = json.dumps(COCO).replace("a.png", "z.png")
    with served("in") as app:
        for name, text, cause in [
            ("a.exe", "", "no annotation file"),
            ("all.json", "{", "all.json:1: this is not JSON"),
            ("all.json", "[]", "which image"),
            ("all.json", elsewhere, "none of these images"),
            ("z.json", json.dumps(LABELME), "which image"),
            ("a.txt", "a caption", "a.txt:1"),
            ("a.zip", "no archive", "a.zip"),
        ]:
            assert cause in app.refusal(400, "POST", "/imports", files=as_upload({name: text}))
        assert (set(app.statuses("objects").values()), app.get()["faults"]) == ({"new"}, [])
    assert not files_in("in/.segkit")


def test_coco_keeps_its_ids_fields_and_polygons_through_an_edit():
    put("in", SOURCES["COCO"])
    with served("in", "-o", "out") as app:
        app.tab(mode="objects").edit("paint", DOG, labels=[1]).draw(CAT, "bird").edit("approve")
        app.tab("b.png", "objects").draw(DOG, "dog")
        path = app.export("objects", ".json") / "objects.json"
        approved = coco_masks(app.export("objects", ".json", images="approved") / "objects.json")
    first = [("cat", CAT | DOG), ("dog", DOG), ("bird", CAT)]
    np.testing.assert_equal(coco_masks(path), {"a.png": first, "b.png": [("dog", DOG)]})
    np.testing.assert_equal(approved, {"a.png": first})
    whole = json.loads(path.read_text())
    assert {x["name"]: x["id"] for x in whole["categories"]} == {"cat": 3, "dog": 9, "bird": 10}
    assert whole["annotations"][1].items() >= COCO["annotations"][1].items()
    edited = whole["annotations"][0]
    assert (edited["id"], edited["weight"], edited["area"]) == (43, 3, (CAT | DOG).sum())


def filled(points):
    return polygon2mask(SHAPE, np.reshape(points, (-1, 2))[:, ::-1].astype(float) - 0.5)


def read_yolo(folder, name):
    classes = (folder / "classes.txt").read_text().splitlines()
    rows = [line.split() for line in (folder / f"{name}.txt").read_text().splitlines()]
    return [
        (classes[int(n)], filled(np.array(xy, float).reshape(-1, 2) * (80, 60))) for n, *xy in rows
    ]


def read_labelme(folder, name):
    found = []
    for shape in json.loads((folder / f"{name}.json").read_text())["shapes"]:
        (left, top), (right, bottom) = shape["points"]
        mask = np.zeros(SHAPE, bool)
        mask[top : bottom + 1, left : right + 1] = read(base64.b64decode(shape["mask"]))
        found.append((shape["label"], mask))
    return found


def read_geojson(folder, name):
    shape = pytest.importorskip("shapely.geometry", reason="needs the dev extra").shape
    features = json.loads((folder / f"{name}.png.geojson").read_text())["features"]
    names = [x["properties"].get("classification", {"name": "object"})["name"] for x in features]
    return [
        *zip(names, (filled(shape(x["geometry"]).exterior.coords) for x in features), strict=True)
    ]


def read_rois(path):
    rois = pytest.importorskip("roifile").roiread(path)
    return sum(n * filled(roi.coordinates()) for n, roi in enumerate(rois, start=1))


def extra(module):
    return pytest.importorskip(module, reason="needs the dev extra")


OUTLINES = {
    ".json": lambda folder, name: coco_masks(folder / "objects.json")[f"{name}.png"],
    ".txt": read_yolo,
    ".labelme.json": read_labelme,
    ".geojson": read_geojson,
}
PIXELS = {
    ".png": read,
    ".tif": tifffile.imread,
    ".npy": np.load,
    ".zip": read_rois,
    ".nii.gz": lambda path: extra("nibabel").load(path).get_fdata().T,
    ".nrrd": lambda path: extra("nrrd").read(str(path), index_order="C")[0],
    ".zarr": lambda path: extra("zarr").open(path, mode="r")[...],
}


@pytest.fixture(params=["mask", "objects"])
def drawn(request):
    """The app, its mode, and the objects of a.png and b.png. c.png has no result."""
    mode = request.param
    objects = {"a": [("dog", DOG), ("cat", CAT)], "b": [("cat", DOG)]}
    if mode == "mask":
        objects = {"a": [("object", CAT)], "b": [("object", DOG)]}
    with served("in", "-o", "out") as app:
        for name in objects:
            for class_name, mask in objects[name]:
                app.tab(f"{name}.png", mode).draw(mask, class_name)
        yield app, mode, objects


def test_outlines_and_tables_are_exported_with_their_classes(drawn):
    app, mode, objects = drawn
    for suffix, reader in OUTLINES.items():
        folder = app.export(mode, suffix)
        np.testing.assert_equal({name: reader(folder, name) for name in objects}, objects, suffix)
    rows = csv.DictReader((app.export(mode, ".csv") / "objects.csv").read_text().splitlines())
    assert [(row["image"], row.get("class", "object"), float(row["area"])) for row in rows] == [
        (f"{name}.png", kind, mask.sum()) for name in objects for kind, mask in objects[name]
    ]


def test_label_images_are_exported(drawn):
    app, mode, objects = drawn
    for suffix, reader in PIXELS.items():
        if suffix in (".nii.gz", ".nrrd", ".zarr"):
            extra({".nii.gz": "nibabel", ".nrrd": "nrrd", ".zarr": "zarr"}[suffix])
        paths = sorted(app.export(mode, suffix).iterdir())
        for path, name in zip(paths, objects, strict=True):
            labels = sum(n * mask for n, (_, mask) in enumerate(objects[name], start=1))
            found = reader(path)
            np.testing.assert_array_equal(found > 0 if mode == "mask" else found, labels, suffix)


def test_an_image_that_fails_is_named_and_the_others_are_exported(drawn):
    app, mode, _ = drawn
    app.finish()
    Path("in/a.png").write_bytes(b"damaged")
    assert [path.name[:5] for path in app.export(mode, ".png", errors=1).iterdir()] == ["b.png"]
    assert app.get("/tasks")["export"]["errors"][0].startswith("a.png: ")


def test_an_export_s_parts_stay_out_of_the_folder_s_tables(monkeypatch):
    monkeypatch.setattr(Export, "finish", lambda *_: None)
    with served("in", "-o", "out") as app:
        app.tab(mode="objects").draw(CAT)
        app.call("POST", "/objects/export", json={"format": ".json"})
        app.finish()
    assert len(json.loads(Path("out/objects.json").read_text())["images"]) == 1
