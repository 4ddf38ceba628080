"""Tables and outlines, read back by the libraries that others would use."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scenes import field
from skimage import draw, measure

import segkit
from segkit._cli import main

IMAGE, TRUTH, _ = field()
IMAGE = IMAGE.clip(0, 255).astype(np.uint8)
# As x, y, width and height.
BOXES = [
    (c - 2, r - 2, d - c + 4, s - r + 4)
    for r, c, s, d in (o.bbox for o in measure.regionprops(TRUTH))
]
pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")


def needs(name):
    return pytest.importorskip(name, reason="needs the dev extra")


def result_with(labels):
    """Make a result with exactly these labels."""
    seeds = np.where(labels, labels, -1)
    result = segkit.partition(
        np.zeros(labels.shape),
        seeds=seeds,
        probability=np.ones((3, *labels.shape)) / 3,
        channel_axis=None,
    )
    np.testing.assert_array_equal(result.labels, labels)
    return result


def random_labels(seed):
    rng = np.random.default_rng(seed)
    small = rng.choice(4, rng.integers(4, 14, 2), p=rng.dirichlet([2, 4, 1, 1]))
    small[0, 0] = small[-1, -1] = 1
    return np.kron(small, np.ones((1 + 20 * (seed % 5 == 0), 1), int))


def covered(geometry, xs, ys):
    shapely = needs("shapely")
    shape = shapely.geometry.shape(geometry)
    assert shape.is_valid, shapely.is_valid_reason(shape)
    return shape, shapely.contains_xy(shape, xs, ys)


@pytest.mark.parametrize("seed", range(30))
def test_coco_and_geojson_are_lossless(seed):
    result = result_with(labels := random_labels(seed))
    result.save("a.json")
    result.save("a.geojson")
    coco, present = needs("pycocotools.coco").COCO("a.json"), np.unique(labels[labels > 0])
    features = json.loads(Path("a.geojson").read_text())["features"]
    rows, columns = np.indices(labels.shape) + 0.5
    for label, one, feature in zip(present, coco.anns.values(), features, strict=True):
        np.testing.assert_array_equal(coco.annToMask(one), labels == label)
        assert needs("pycocotools.mask").toBbox(one["segmentation"]).tolist() == one["bbox"]
        shape, inside = covered(feature["geometry"], columns, rows)
        np.testing.assert_array_equal(inside, labels == label)
        assert shape.area == one["area"] == feature["properties"]["measurements"]["area"]


def test_geojson_has_map_coordinates():
    rasterio = needs("rasterio")
    transform = rasterio.Affine(10, 0, 500000, 0, -10, 4650000)
    size = {"height": len(IMAGE), "width": IMAGE.shape[1], "count": 1, "dtype": "uint8"}
    with rasterio.open("map.tif", "w", crs="EPSG:32633", transform=transform, **size) as file:
        file.write(IMAGE, 1)
    (result := segkit.objects("map.tif")).save("map.geojson")
    saved = json.loads(Path("map.geojson").read_text())
    assert saved["crs"]["properties"]["name"].endswith("32633")
    rows, columns = np.indices(IMAGE.shape) + 0.5
    shape, inside = covered(
        saved["features"][3]["geometry"], 500000 + 10 * columns, 4650000 - 10 * rows
    )
    np.testing.assert_array_equal(inside, result.labels == 4)
    assert shape.exterior.is_ccw
    assert shape.area == result.table["area"][3]


def test_yolo_and_simpler_outlines():
    result = segkit.objects(IMAGE)
    counts = []
    for tolerance, least in ((0, 1), (1, 0.85)):
        result.save("a.txt", simplify=tolerance)
        kind, *shares = Path("a.txt").read_text().splitlines()[2].split()
        corners = np.reshape(np.float64(shares), (-1, 2))[:, ::-1] * IMAGE.shape - 0.5
        mask, own = draw.polygon2mask(IMAGE.shape, corners), result.labels == 3
        assert kind == "0"
        assert (mask & own).sum() / (mask | own).sum() >= least
        counts.append(len(corners))
    assert counts[1] < counts[0] / 2


def test_the_table_is_in_the_files_units():
    metadata = {"axes": "YX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite("a.ome.tif", IMAGE, metadata=metadata)
    (result := segkit.objects("a.ome.tif")).save("a.csv")
    table = needs("pandas").read_csv("a.csv")
    assert list(table) == list(needs("pandas").DataFrame(result.table))
    own = result.labels == 5
    assert table["area"][4] == own.sum() / 4
    assert table["centroid-1"][4] == pytest.approx(np.nonzero(own)[1].mean() / 2)
    assert table["intensity_mean"][4] == pytest.approx(IMAGE[own].mean())
    assert table["unit"][4] in ("um", "µm")


def test_a_mask_is_one_object_and_many_labels_get_more_bits():
    result = segkit.segment(IMAGE, probability=TRUTH > 0)
    result.save("a.json")
    coco = needs("pycocotools.coco").COCO("a.json")
    np.testing.assert_array_equal(coco.annToMask(coco.anns[1]), result.mask)
    dots = np.kron(np.ones((17, 17)), np.pad(np.ones((5, 5)), 3))
    (many := segkit.objects(dots)).save("a.png")
    assert len(many) == 289
    np.testing.assert_array_equal(Image.open("a.png"), many.labels)


def write_boxes(kind):
    """Write three boxes of each of two images. The file's third line is bad."""
    Path("in").mkdir()
    for name in ("a.png", "b.png"):
        Image.fromarray(IMAGE).save(f"in/{name}")
    rows = [
        (name, 10 * n + k, BOXES[n + 3 * k])
        for k, name in enumerate(("a.png", "b.png"))
        for n in (2, 3, 4)
    ]
    if kind == "json":
        lines = [
            json.dumps({"id": key, "image_id": 7 + key % 2, "category_id": 1, "bbox": box})
            for _, key, box in rows
        ]
        lines.insert(1, '{"id": 99, "image_id": 7, "bbox": [1, 2, "x", 4]}')
        images = [{"id": 7, "file_name": "a.png"}, {"id": 8, "file_name": "b.png"}]
        head = json.dumps({"images": images, "categories": [{"id": 1, "name": "=cell"}]})[:-1]
        Path("boxes.json").write_text(head + ', "annotations": [\n' + ",\n".join(lines) + "]}")
    elif kind == "csv":
        lines = [
            f"{name};{key};=cell;{x},0;{y};{x + w};{y + h}" for name, key, (x, y, w, h) in rows
        ]
        lines.insert(1, "a.png;99;=cell;1;2;x;4")
        Path("boxes.csv").write_text(
            "\n".join(["File name;ID;Class;XMin;YMin;XMax;YMax", *lines]), "utf-16"
        )
    else:
        Path("boxes.yolo").mkdir()
        Path("boxes.yolo/classes.txt").write_text("other\n=cell\n")
        for name in "ab":
            own = np.array(
                [(x + w / 2, y + h / 2, w, h) for n, _, (x, y, w, h) in rows if n[0] == name]
            )
            lines = [
                "1 {:.6f} {:.6f} {:.6f} {:.6f}".format(*box)
                for box in own / (2 * IMAGE.shape[::-1])
            ]
            lines[2:2] = ["1 0.5 0.5 x 0.1"] * (name == "a")
            Path(f"boxes.yolo/{name}.txt").write_text("\n".join(lines))
    return rows


@pytest.mark.parametrize("kind", ["json", "csv", "yolo"])
def test_a_folder_of_boxes_becomes_one_data_set_and_resumes(kind, capsys):
    rows = write_boxes(kind)
    command = ["objects", "in", "-o", "out", "--boxes", f"boxes.{kind}", "--jobs", "1", "--yolo"]
    assert main(command) == 0
    assert ("a.txt:3" if kind == "yolo" else f"boxes.{kind}:3") in capsys.readouterr().err
    first = Path("out/objects.json").read_bytes()
    Path("out/b.png.labels.png").unlink()
    assert main([*command, "--skip-existing"]) == 0
    assert "1 done, 1 skipped" in capsys.readouterr().err
    assert Path("out/objects.json").read_bytes() == first
    assert Path("out/a.txt").read_text().startswith("1 " if kind == "yolo" else "0 ")

    coco = needs("pycocotools.coco").COCO("out/objects.json")
    for (name, key, box), one in zip(rows, coco.anns.values(), strict=True):
        own = [b for n, _, b in rows if n == name]
        labels = segkit.objects(IMAGE, boxes=own, box_format="xywh").labels
        np.testing.assert_array_equal(coco.annToMask(one), labels == own.index(box) + 1)
        assert coco.imgs[one["image_id"]]["file_name"] == name
        assert coco.cats[one["category_id"]]["name"] == "=cell"
        assert kind == "yolo" or one["id"] == key
    table = needs("pandas").read_csv("out/objects.csv")
    assert table["image"].tolist() == [name for name, *_ in rows]
    assert set(table["class"]) == {"'=cell"}


def test_boxes_as_a_spreadsheet_saves_them(capsys):
    Image.fromarray(IMAGE).save("a.png")
    x, y, w, h = BOXES[4]
    Path("boxes.csv").write_text(
        f'Our boxes\n\nimage,id,class,x,y,w,h\na.png,"7\na.png,11.0,"big\ncell",{x},{y},{w},{h}\n'
        "Total,,,1,2,3,4\n"
    )
    assert main(["objects", "a.png", "-o", "a.json", "--boxes", "boxes.csv"]) == 0
    saved, errors = json.loads(Path("a.json").read_text()), capsys.readouterr().err
    assert [one["id"] for one in saved["annotations"]] == [11]
    assert saved["categories"] == [{"id": 1, "name": "big cell"}]
    assert "boxes.csv:4: expected 7 values" in errors
    assert "boxes.csv:7: Total is not among the images" in errors


def test_boxes_go_only_to_their_own_image(capsys):
    write_boxes("json")
    Path("bare.csv").write_text("1.0e+01,1.0e+01,3.5e+01,3.5e+01\n")
    assert main(["objects", "in", "--boxes", "bare.csv"]) == 2
    assert "which image each box is for" in capsys.readouterr().err
    for name in ("a.png", "b.png"):
        assert main(["objects", f"in/{name}", "--boxes", "bare.csv", "--yolo"]) == 0
    assert len(json.loads(Path("objects.json").read_text())["annotations"]) == 2
    with pytest.warns(UserWarning, match="has masks.*from_labels"):
        assert len(segkit.objects(IMAGE, boxes="a.txt")) == 1

    coco = json.loads(Path("boxes.json").read_text())
    coco["images"][1] |= {"height": 250, "width": 410}
    Path("boxes.json").write_text(json.dumps(coco))
    with pytest.warns(UserWarning, match="not a number|for an image of shape"):
        assert not segkit.objects("in/b.png", boxes="boxes.json").labels.any()


def test_python_takes_a_file_of_boxes_too():
    write_boxes("json")
    with pytest.warns(UserWarning, match=r"boxes.json:3 \(annotation 2\): 'x' is not a number"):
        result = segkit.objects("in/b.png", boxes="boxes.json")
    assert result.table["id"].tolist() == [21, 31, 41]
    result.save("b.geojson")
    properties = json.loads(Path("b.geojson").read_text())["features"][0]["properties"]
    assert (properties["objectType"], properties["classification"]["name"]) == (
        "annotation",
        "=cell",
    )


def test_the_command_on_one_image_and_its_refusals(capsys):
    write_boxes("json")
    assert main(["objects", "in/a.png", "-o", "cells.csv", "--overlay", "--geojson"]) == 0
    assert "15 objects; energy proven" in capsys.readouterr().out
    assert len(Path("cells.csv").read_text().splitlines()) == 16
    Path("plain.csv").write_text("a,b\n1,2\n")
    for flags, words in {
        "-o boxes.json --boxes boxes.json": "would be overwritten",
        "--boxes plain.csv": "has no headings for a box",
        "--boxes in/b.png": "give COCO .json",
    }.items():
        assert main(["objects", "in/a.png", *flags.split()]) == 2
        assert words in capsys.readouterr().err
