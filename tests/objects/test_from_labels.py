"""Finished labels keep their pixels and their fields, in every format."""

import base64
import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import roifile
import yaml
from PIL import Image, ImageDraw
from skimage import draw

import segkit

SHAPE = 48, 64
IMAGE = np.random.default_rng(0).integers(0, 255, SHAPE, np.uint8)
pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:__array__ implementation"),
]


def needs(name):
    return pytest.importorskip(name, reason="needs the dev extra")


def written(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content))
    return name


def coco_with(*annotations, **image):
    listed = [
        {"id": n, "image_id": 5, "category_id": 3} | one for n, one in enumerate(annotations, 11)
    ]
    return {
        "info": {"year": 2020},
        "licenses": [{"id": 2, "name": "CC0"}],
        "images": [{"id": 5, "file_name": "x/a.png", "height": 48, "width": 64, **image}],
        "categories": [
            {"id": 9, "name": "unused"},
            {"id": 3, "name": "cell", "supercategory": "life"},
        ],
        "annotations": listed,
    }


def masks_of(result):
    """Get every object's pixels through a format that is written anew, by an independent reader."""
    result.save("masks.labelme.json")
    shapes = json.loads(Path("masks.labelme.json").read_text())["shapes"]
    return [drawn_by_pillow(shape) for shape in shapes]


def drawn_by_pillow(shape):
    """Draw a shape by labelme's rules."""
    pen = ImageDraw.Draw(canvas := Image.new("L", SHAPE[::-1]))
    kind, points = shape["shape_type"], [*map(tuple, shape["points"])]
    if kind == "mask":
        canvas.paste(Image.open(io.BytesIO(base64.b64decode(shape["mask"]))), points[0])
    elif kind in ("circle", "point"):
        radius = 5 if kind == "point" else np.hypot(*np.subtract(*points))
        pen.ellipse([*np.subtract(points[0], radius), *np.add(points[0], radius)], 1, 1)
    elif kind == "rectangle":
        pen.rectangle([*np.min(points, 0), *np.max(points, 0)], 1, 1)
    elif kind.startswith("line"):
        pen.line(points, 1, 10)
    else:
        pen.polygon(points, 1, 1)
    return np.array(canvas) > 0


def speckled(seed):
    """Make labels with holes, islands in holes, many pieces and diagonal contacts."""
    small = np.random.default_rng(seed).choice([0, 2, 7], (12, 16), p=[0.25, 0.6, 0.15])
    return np.kron(small, np.ones((4, 4), int))


@pytest.mark.parametrize("seed", range(8))
def test_coco_comes_back_with_the_pixels_and_fields_of_pycocotools(seed):
    rng, rle = np.random.default_rng(seed), needs("pycocotools.mask")

    def polygon():
        vertices = rng.uniform(-8, 70, (rng.integers(3, 9), 2)).round(rng.integers(3))
        return [20, 20, *vertices.ravel().tolist()]

    noise = np.asfortranarray(rng.random(SHAPE) < 0.5, np.uint8)
    compressed = {"size": [*SHAPE], "counts": rle.encode(noise)["counts"].decode()}
    outlines = [[polygon() for _ in range(1 + n % 2)] for n in range(12)]
    outlines += [compressed, {"size": [*SHAPE], "counts": [0, 100, 2000, 972]}]
    fields = {"area": 1.5, "bbox": [1, 2, 3, 4.5], "score": 0.25, "note": None, "category": "own"}
    fields |= {"attributes": {"occluded": True}, "keypoints": [1, 2, 2]}
    given = coco_with(
        *(
            {"segmentation": one, "iscrowd": int(n == 13), **fields}
            for n, one in enumerate(outlines)
        ),
        license=2,
    )
    result = segkit.from_labels(IMAGE, written("in.json", given))
    result.save("out.json")
    assert json.loads(Path("out.json").read_text()) == given

    coco = needs("pycocotools.coco").COCO("in.json")
    truth = [coco.annToMask(one) > 0 for one in coco.anns.values()]
    np.testing.assert_array_equal(masks_of(result), truth)
    table = result.table
    assert table["area"].tolist() == [mask.sum() for mask in truth]
    np.testing.assert_allclose(table["intensity_mean"], [IMAGE[mask].mean() for mask in truth])
    np.testing.assert_allclose(table["centroid-1"], [mask.nonzero()[1].mean() for mask in truth])
    assert table["id"].tolist() == [*range(11, 25)]
    assert table["iscrowd"].tolist() == [0] * 13 + [1]
    assert (table["score"][0], table["attributes.occluded"][0]) == (0.25, True)
    assert len(pickle.loads(pickle.dumps(result))) == 14
    with pytest.warns(UserWarning, match="objects overlap"):
        result.save("labels.png")
    np.testing.assert_array_equal(
        Image.open("labels.png"), np.max(truth * np.c_[1:15][..., None], 0)
    )


def test_a_detectors_results_get_what_a_data_set_needs():
    Image.fromarray(IMAGE).save("000042.png")
    square = {"category_id": 18, "score": 0.5, "segmentation": [[2, 3, 12, 3, 12, 8, 2, 8]]}
    found = written("found.json", [square | {"image_id": 42}, square | {"image_id": 43}])
    segkit.from_labels("000042.png", found).save("out.json")
    (one,) = needs("pycocotools.coco").COCO("out.json").anns.values()
    assert one == square | {
        "id": 1,
        "image_id": 42,
        "iscrowd": 0,
        "area": 50,
        "bbox": [2, 3, 10, 5],
    }
    with pytest.raises(ValueError, match="is for 2 images"):
        segkit.from_labels(IMAGE, found)
    with pytest.raises(ValueError, match=r"no box or mask for b\.png"):
        segkit.from_labels(Path("000042.png").rename("b.png"), found)


def test_labelme_comes_back_with_its_pixels_and_fields():
    Image.fromarray(np.eye(5, dtype=np.uint8)).save(stored := io.BytesIO(), "PNG")
    kinds = {
        "polygon": [[3.4, 2.2], [30.7, 5.5], [12.1, 33.9]],
        "rectangle": [[40.6, 30.2], [10.3, 10.8]],
        "circle": [[20.5, 15.2], [27.1, 18.3]],
        "line": [[-3, 40.5], [30, 44]],
        "linestrip": [[50, 3], [60.5, 20], [45, 30]],
        "point": [[62.2, 45.7]],
        "oriented_rectangle": [[30, 30], [36, 36], [33, 39], [27, 33]],
        "mask": [[50, 35], [54, 39]],
    }
    shapes = [
        {"label": "leaf", "points": points, "shape_type": kind, "group_id": None}
        | {"flags": {"torn": kind == "line"}, "description": kind, "mask": None}
        for kind, points in kinds.items()
    ]
    shapes[0]["group_id"] = shapes[2]["group_id"] = 0
    shapes[-1]["mask"] = base64.b64encode(stored.getvalue()).decode()
    given = {"version": "5.5.0", "flags": {"seen": True}, "shapes": shapes, "imagePath": "../a.png"}
    given |= {"imageData": None, "imageHeight": 48, "imageWidth": 64}
    result = segkit.from_labels(IMAGE, written("in.json", given))
    result.save("out.json", format="labelme")
    assert json.loads(Path("out.json").read_text()) == given

    masks, labels = [*map(drawn_by_pillow, shapes)], np.zeros(SHAPE, int)
    for label, mask in zip([1, 2, 1, 3, 4, 5, 6, 7], masks, strict=True):
        labels[mask] = label
    np.testing.assert_array_equal(result.labels, labels)
    result.save("coco.json")
    coco = needs("pycocotools.coco").COCO("coco.json")
    truth = [masks[0] | masks[2], masks[1], *masks[3:]]
    np.testing.assert_array_equal([*map(coco.annToMask, coco.anns.values())], truth)
    assert (coco.anns[3]["flags"], coco.anns[3]["description"]) == ({"torn": True}, "line")
    result.save("a.geojson")
    np.testing.assert_array_equal(masks_of(segkit.from_labels(IMAGE, "a.geojson")), truth)
    assert result.table["group_id"].tolist() == [0] + [None] * 6


VOC = """<annotation><size><width>64</width><height>48</height></size>
<object><name>dog</name><pose>Left</pose><difficult>1</difficult>
  <part><name>head</name><bndbox><xmin>1</xmin><ymin>1</ymin><xmax>2</xmax><ymax>2</ymax></bndbox></part>
  <bndbox><xmin>11</xmin><ymin>6</ymin><xmax>20</xmax><ymax>9</ymax></bndbox></object>
<object><name>cat</name><polygon><x1>30</x1><y1>30</y1><x2>40</x2><y2>30</y2><x3>40</x3><y3>32</y3>
  <x4>30</x4><y4>32</y4></polygon></object></annotation>"""


def test_voc_has_boxes_polygons_or_a_label_image():
    truth = np.zeros(SHAPE, np.uint8)
    truth[5:9, 10:20], truth[30:32, 30:40] = 1, 2
    with pytest.warns(UserWarning, match=r"object 1\): this has only a box.*1 in all"):
        result = segkit.from_labels(IMAGE, written("Annotations/a.xml", VOC))
    np.testing.assert_array_equal(result.labels, truth)
    assert result.table["class"].tolist() == ["dog", "cat"]
    assert result.table["attributes.difficult"].tolist() == [1, None]
    truth[5, 10:14] = 255
    Path("SegmentationObject").mkdir()
    Image.fromarray(truth).save("SegmentationObject/a.png")
    np.testing.assert_array_equal(
        segkit.from_labels(IMAGE, "Annotations/a.xml").labels, truth % 255
    )


def test_a_box_in_coco_is_named_and_stays_a_box():
    given = coco_with({"bbox": [1, 2, 3, 4], "area": 12, "iscrowd": 0, "segmentation": []})
    with pytest.warns(UserWarning, match="only a box"):
        segkit.from_labels(IMAGE, written("in.json", given)).save("out.json")
    assert json.loads(Path("out.json").read_text()) == given


@pytest.mark.parametrize("name", ["a.json", "a.labelme.json", "a.geojson", "a.zip", "a.txt"])
@pytest.mark.parametrize("seed", range(4))
def test_every_format_of_outlines_is_lossless(name, seed):
    segkit.from_labels(IMAGE, labels := speckled(seed)).save(name)
    read = segkit.from_labels(IMAGE, name)
    # Only some formats store an object's label.
    numbers = np.array([0, 2, 7] if name in ("a.txt", "a.labelme.json") else range(8))
    np.testing.assert_array_equal(numbers[read.labels], labels)


@pytest.mark.parametrize("seed", range(4))
def test_yolo_keeps_holes_and_pieces_for_other_readers(seed):
    segkit.from_labels(IMAGE, labels := speckled(seed)).save("a.txt")
    for label, line in zip((2, 7), Path("a.txt").read_text().splitlines(), strict=True):
        vertices = np.float64(line.split()[1:]).reshape(-1, 2)[:, ::-1] * SHAPE - 0.5
        np.testing.assert_array_equal(draw.polygon2mask(SHAPE, vertices), labels == label)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("set/labels/val/classes.txt", "no\n01\n"),
        ("set/data.yaml", "names: [no, 01]"),
        ("set/data.yaml", "nc: 2\nnames:\n  1: 01\n  0: no\n"),
    ],
)
def test_yolo_finds_its_class_names(name, content):
    written(name, content)
    rows = "1 0 0 0.5 0 0.5 0.5 0 0.5 0.75\n0 0.5 0.5 1 0.5 1 1 0.5 1\n"
    table = segkit.from_labels(IMAGE, written("set/labels/val/a.txt", rows)).table
    assert table["class"].tolist() == ["01", "no"]
    assert (table["area"].tolist(), table["score"].tolist()) == ([768, 768], [0.75, None])


def test_saving_yolo_keeps_the_classes_of_the_folders_other_files():
    def save(name, *classes):
        points = [[1, 1], [9, 1], [9, 9]]
        shapes = {"shapes": [{"label": one, "points": points} for one in classes]}
        segkit.from_labels(IMAGE, written("in.json", shapes)).save(name)
        names = yaml.safe_load(Path("out/data.yaml").read_text())["names"]
        assert [*names.values()] == Path("out/classes.txt").read_text().splitlines()
        return [int(line.split()[0]) for line in Path(name).read_text().splitlines()], names

    assert save("out/a.txt", "eel") == ([0], {0: "eel"})
    assert save("out/a.txt", "dog", "cat") == ([1, 0], {0: "cat", 1: "dog"})
    assert save("out/b.txt", "ant", "dog") == ([2, 1], {0: "cat", 1: "dog", 2: "ant"})
    for path in Path("out").iterdir():
        path.unlink()
    written("out/data.yaml", "train: mine\nnames: [yak]")
    assert save("out/a.txt", "ant") == ([1], {0: "yak", 1: "ant"})
    assert "train: mine" in Path("out/data.yaml").read_text()


def test_imagej_reads_what_is_written_and_the_reverse():
    labels = np.zeros(SHAPE, int)
    labels[2:6, 3:9], labels[10:20, 10:20], labels[13:15, 13:15] = 1, 2, 0
    segkit.from_labels(IMAGE, labels).save("out.zip")
    plain, holed = roifile.roiread("out.zip")
    assert {*map(tuple, plain.coordinates().tolist())} == {(3, 2), (9, 2), (9, 6), (3, 6)}
    assert [ring.min() for ring in holed.coordinates(multi=True)] == [10, 13]

    kinds = roifile.ROI_TYPE
    rois = [
        roifile.ImagejRoi(roitype=kinds.OVAL, left=2, top=4, right=22, bottom=15, name="egg"),
        roifile.ImagejRoi(roitype=kinds.RECT, left=60, top=40, right=70, bottom=44, name="edge"),
        roifile.ImagejRoi(roitype=kinds.LINE, x2=9, y2=9, name="ruler"),
    ]
    roifile.roiwrite("in.zip", rois)
    with pytest.warns(UserWarning, match=r"ruler\.roi.*line has no area"):
        result = segkit.from_labels(IMAGE, "in.zip")
    truth = np.zeros(SHAPE, int)
    truth[draw.ellipse(9, 11.5, 5.5, 10)], truth[40:44, 60:] = 1, 2
    np.testing.assert_array_equal(result.labels, truth)
    assert result.table["name"].tolist() == ["egg", "edge"]


def test_geojson_in_map_coordinates_comes_back():
    rasterio = needs("rasterio")
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 1, 500000, 2, -10, 4650000)}
    with rasterio.open("a.tif", "w", height=48, width=64, count=1, dtype="uint8", **place) as file:
        file.write(IMAGE, 1)
    segkit.from_labels("a.tif", speckled(0)).save("a.geojson")
    np.testing.assert_array_equal(segkit.from_labels("a.tif", "a.geojson").labels, speckled(0))
    with pytest.raises(ValueError, match="far outside the image"):
        segkit.from_labels(IMAGE, "a.geojson")


def test_an_image_with_no_annotation_has_no_objects():
    for name in (written("a.txt", ""), written("a.json", coco_with())):
        result = segkit.from_labels(IMAGE, name)
        assert (len(result), len(result.table["area"])) == (0, 0)
        for output in ("b.json", "b.csv", "b.png", "b.zip", "b.txt", "b.geojson"):
            result.save(output)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.json", coco_with({"segmentation": {"size": SHAPE, "counts": [5, 5]}}), "damaged"),
        (
            "a.json",
            coco_with({"segmentation": {"size": SHAPE, "counts": "o" * 999}}),
            "counts|damaged",
        ),
        ("a.json", coco_with({"segmentation": {"size": [4, 4], "counts": [16]}}), "of shape"),
        ("a.json", coco_with({"segmentation": [[0, 0, 1e12, 0, 5, 5]]}), "far outside"),
        ("a.json", coco_with({"segmentation": [[0, 0, 9, 0, 5]]}), "x and y"),
        ("a.json", coco_with({"bbox": [1, 1, 5, 5]}, height=64, width=48), "EXIF"),
        ("a.json", {"shapes": [{"label": "a", "points": [[1, 1]]}]}, "at least 3 points"),
        ("a.json", {"other": 1}, "is not COCO"),
        ("a.xml", "<annotation>", "not XML"),
        ("a.txt", "0 10 10 20 10 20 20.5", "from 0 to 1"),
        ("a.zip", "text", "ImageJ ROI set"),
        ("a.roi", "Iout", "no usable annotation"),
    ],
)
def test_a_bad_annotation_file_is_refused(name, content, words):
    with pytest.raises(ValueError, match=words):
        segkit.from_labels(IMAGE, written(name, content))


def test_a_zip_of_other_files_is_refused():
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("a.json", "{}")
    with pytest.raises(ValueError, match="no ImageJ"):
        segkit.from_labels(IMAGE, "a.zip")


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.npy"])
def test_a_mask_or_a_label_image_is_final(name):
    for labels in (speckled(1), speckled(1) * 1000, speckled(1) == 2):
        segkit.from_labels(IMAGE, labels).save(name)
        result = segkit.from_labels(IMAGE, name)
        np.testing.assert_array_equal(result.labels, labels)
        np.testing.assert_array_equal(result.cutout()[..., 3], 255 * (labels > 0))
        assert result.ratio is None


def test_labels_may_be_colours_or_a_jpeg_and_numbers_are_never_changed():
    labels = speckled(2)
    colours = np.zeros((8, 3), np.uint8)
    colours[2], colours[7] = (200, 0, 0), (0, 90, 0)
    Image.fromarray(colours[labels]).save("colours.png")
    numbers = segkit.from_labels(IMAGE, "colours.png").labels
    np.testing.assert_array_equal(np.array([0, 2, 7])[numbers], labels)
    Image.fromarray(labels.astype(np.uint8)).convert("RGBA").save("grey.png")
    np.testing.assert_array_equal(segkit.from_labels(IMAGE, "grey.png").labels, labels)
    Image.fromarray(np.uint8(255 * (labels == 2))).save("mask.jpg", quality=90)
    np.testing.assert_array_equal(segkit.from_labels(IMAGE, "mask.jpg").labels, labels == 2)
    soft = np.uint8(255 * (20 - np.hypot(*(np.indices(SHAPE) - 24))).clip(0, 1))
    with pytest.warns(UserWarning, match="soft edge"):
        np.testing.assert_array_equal(segkit.from_labels(IMAGE, soft).labels, soft)


def test_geojson_keeps_names_that_are_not_old_labels():
    def square(left, properties):
        ring = [[left, 2], [left + 4, 2], [left + 4, 6], [left, 6], [left, 2]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = [square(1, {"name": "gland"}), square(8, {}), square(15, {"name": "7", "label": 7})]
    Path("in.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    segkit.from_labels(np.zeros((10, 24), np.uint8), "in.geojson").save("out.geojson")
    saved = [one["properties"] for one in json.loads(Path("out.geojson").read_text())["features"]]
    assert [one["name"] for one in saved] == ["gland", "2", str(saved[2]["label"])]
