"""What `objects` keeps of an annotation file, for one image and for a folder."""

import csv
import json
import tracemalloc
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import segkit
from segkit._app.batch.annotations import merge
from segkit._app.batch.run import Batch
from segkit._app.jobs import JOBS
from segkit._cli import main
from segkit._cli.parser import parser
from segkit._io.annotations.box_rows import BoxFile

TRUTH = np.zeros((40, 80), int)
TRUTH[10:26, 10:26], TRUTH[12:30, 50:70] = 1, 2
IMAGE = np.random.default_rng(0).normal(50 + 130 * (TRUTH > 0), 3).astype(np.uint8)
BOXES = [7, 7, 22, 22], [47, 9, 26, 24]
LEFT, RIGHT = (",".join(map(str, box)) for box in BOXES)
pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        Image.fromarray(content).save(name)
    else:
        Path(name).write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    return name


def load(name):
    return json.loads(Path(name).read_text())


def rows(name):
    return [*csv.DictReader(Path(name).read_text("utf-8-sig").splitlines())]


def classes(name):
    names = {one["id"]: one["name"] for one in load(name)["categories"]}
    return [names[one["category_id"]] for one in load(name)["annotations"]]


def run(words):
    assert main(["objects", *words.split(), "--jobs", "1"]) == 0


def coco_with(*annotations, **image):
    listed = [{"image_id": 1, "category_id": 4} | one for one in annotations]
    return {
        "images": [{"id": 1, "file_name": "a.png", **image}],
        "categories": [{"id": 4, "name": "tile", "supercategory": "thing"}],
        "annotations": listed,
    }


def test_the_fields_are_kept_and_unused_masks_are_named():
    fields = {"score": 0.5, "iscrowd": 1, "attributes": {"worn": True}}
    outline = {"id": 0, "segmentation": [[7, 7, 29, 7, 29, 29, 7, 29]], "area": 484}
    given = coco_with(outline, {"id": 8, "bbox": BOXES[1], **fields})
    with pytest.warns(UserWarning, match="has masks.*from_labels"):
        result = segkit.objects(IMAGE, boxes=write("in.json", given))
    np.testing.assert_array_equal(result.labels, TRUTH)
    result.save("out.json")
    first, second = load("out.json")["annotations"]
    assert (first["id"], first["source_id"], first["area"], first["iscrowd"]) == (9, 0, 256, 0)
    assert fields.items() <= second.items()
    assert load("out.json")["categories"] == given["categories"]
    result.save("out.csv")
    again = segkit.objects(IMAGE, boxes="out.csv").table
    assert (again["score"][1], again["iscrowd"][1], again["attributes.worn"][1]) == (0.5, 1, True)


def test_a_crowd_takes_no_pixels_from_the_objects_in_it():
    given = coco_with({"bbox": [5, 5, 70, 30], "iscrowd": 1}, {"bbox": BOXES[0]})
    result = segkit.objects(IMAGE, boxes=write("in.json", given))
    np.testing.assert_array_equal(result.labels, np.array([0, 2, 1])[TRUTH])
    with pytest.warns(UserWarning, match="cannot mark a crowd"):
        result.save("a.txt")


def test_a_turned_box_and_a_turned_photograph():
    lying = {"bbox": [48, 8, 24, 26], "attributes": {"rotation": 90}}
    labels = segkit.objects(IMAGE, boxes=write("in.json", coco_with(lying))).labels
    np.testing.assert_array_equal(labels, TRUTH == 2)
    flat = {"bbox": [57, 1, 6, 40], "attributes": {"rotation": 90}}
    with pytest.warns(UserWarning, match="only a box"):
        box = segkit.from_labels(IMAGE, write("in.json", coco_with(flat))).table
    assert [box[f"bbox-{n}"][0] for n in range(4)] == [18, 40, 24, 80]

    stored = {"height": 80, "width": 40}
    write("in.json", coco_with({"bbox": BOXES[1]}, **stored))
    np.testing.assert_array_equal(segkit.objects(IMAGE, boxes="in.json").labels, TRUTH == 2)
    with pytest.warns(UserWarning, match="EXIF orientation"):
        segkit.objects(IMAGE, boxes=write("in.json", coco_with({"bbox": BOXES[0]}, **stored)))


@pytest.mark.parametrize(
    ("ending", "fields"),
    [
        ("", {}),
        (" 0.8", {"score": 0.8}),
        (" 7", {"track_id": 7}),
        (" 0.8 1", {"score": 0.8, "track_id": 1}),
    ],
)
@pytest.mark.parametrize("numbers", ["0.225 0.45 0.3 0.6", "0.1 0.2 0.35 0.2 0.35 0.7 0.1 0.7"])
@pytest.mark.filterwarnings("ignore:.*has masks")
def test_a_yolo_row_may_end_in_a_score_and_an_id(numbers, ending, fields):
    result = segkit.objects(IMAGE, boxes=write("a.txt", f"0 {numbers}{ending}"))
    np.testing.assert_array_equal(result.labels, TRUTH == 1)
    table = result.table
    assert {name: table[name][0] for name in ("score", "track_id") if name in table} == fields


def test_a_table_keeps_codes_signs_and_class_numbers():
    write("in.csv", f"id,class,category_id,x,y,w,h\n007,-x,30,{LEFT}\n7,01,0,{RIGHT}\n")
    segkit.objects(IMAGE, boxes="in.csv").save("out.csv")
    table = segkit.objects(IMAGE, boxes="out.csv").table
    found = [table[name].tolist() for name in ("id", "class", "class_id")]
    assert found == [["007", "7"], ["-x", "01"], [30, 0]]


def test_the_area_of_a_simplified_outline_is_that_of_its_polygon():
    ring = np.pad(np.pad([[0]], 4, constant_values=1), 2)
    segkit.from_labels(ring, ring).save("a.json", simplify=1)
    assert load("a.json")["annotations"][0]["area"] == 81


def test_each_label_of_a_partition_is_a_class():
    result = segkit.partition(IMAGE, seeds=np.array([2, 5, 9])[TRUTH])
    result.save("a.txt")
    result.save("a.json")
    assert [line[0] for line in Path("a.txt").read_text().splitlines()] == ["0", "1", "2"]
    assert Path("classes.txt").read_text().split() == classes("a.json") == ["2", "5", "9"]


def test_rows_find_images_with_any_name():
    files = "#2.png", unicodedata.normalize("NFD", "é.png"), "v1.2.png", "007.png", "b_jpg.rf.1.png"
    for name in files:
        write(f"in/{name}", IMAGE)
    typed = "#2.png", "é.png", "v1.2", "7", "b_jpg.rf.1"
    lines = [f"{name},{n},{LEFT}" for n, name in enumerate(typed)]
    write("in.csv", "\n".join(["image,id,x,y,w,h", "# a remark", *lines]))
    run("in -o out --boxes in.csv")
    assert {row["image"]: int(row["id"]) for row in rows("out/objects.csv")} == {
        name: n for n, name in enumerate(files)
    }


def test_a_folder_may_mix_formats_and_gets_one_list_of_classes():
    for name in ("a", "deep/b", "c"):
        write(f"in/{name}.png", IMAGE)
    shape = {"label": "pear", "shape_type": "rectangle", "points": [[7, 7], [29, 29]]}
    write("notes/a.json", {"shapes": [shape]})
    box = "<xmin>48</xmin><ymin>10</ymin><xmax>73</xmax><ymax>33</ymax>"
    xml = f"<annotation><object><name>fig</name><bndbox>{box}</bndbox></object></annotation>"
    write("notes/deep/b.xml", xml)
    run("in --recursive -o out --boxes notes --yolo")
    assert classes("out/objects.json") == ["pear", "fig"]
    assert [Path(f"out/{name}.txt").read_text()[:1] for name in ("a", "deep/b", "c")] == [
        "1",
        "0",
        "",
    ]
    for folder in ("out", "out/deep"):
        assert Path(folder, "classes.txt").read_text() == "fig\npear\n"


def test_a_new_class_renames_no_other_and_changes_no_other_task():
    def first_boxes():
        arguments = vars(parser().parse_args(["objects", "in", "-o", "out", "--boxes", "in.csv"]))
        return Batch(JOBS["objects"], {"given": set()} | arguments).tasks[0].boxes

    write("in/a.png", IMAGE)
    write("in.csv", text := f"image,class,x,y,w,h\na.png,fig,{LEFT}\na.png,pear,{RIGHT}\n")
    before = first_boxes()
    run("in -o out --boxes in.csv")
    write("in/b.png", IMAGE)
    write("in.csv", f"{text}b.png,apple,{LEFT}\n")
    assert first_boxes() == before
    run("in -o out --boxes in.csv --skip-existing")
    assert classes("out/objects.json") == ["fig", "pear", "apple"]
    assert [row["class_id"] for row in rows("out/objects.csv")] == ["2", "3", "1"]


def test_runs_on_single_images_share_their_yolo_classes():
    for name, kind in (("a", "pear"), ("b", "fig")):
        write("in.csv", f"class,x,y,w,h\n{kind},{LEFT}\n")
        run(f"{write(f'{name}.png', IMAGE)} -o out/ --boxes in.csv --yolo")
    assert classes("out/objects.json") == ["pear", "fig"]
    assert Path("out/classes.txt").read_text() == "pear\nfig\n"
    assert [Path(f"out/{name}.txt").read_text()[0] for name in "ab"] == ["0", "1"]


@pytest.mark.filterwarnings("ignore:objects overlap")
def test_a_whole_coco_data_set_comes_back():
    square = {"segmentation": [[2, 2, 9, 2, 9, 9.5]], "area": 3, "bbox": BOXES[0], "iscrowd": 0}
    given = coco_with(*(square | {"id": n, "image_id": n % 2, "score": n / 9} for n in (4, 3, 7)))
    given["images"] = [
        {"id": n, "file_name": f"val/{n}.png", "height": 40, "width": 80, "license": 1}
        for n in range(3)
    ]
    given["categories"].append({"id": 2, "name": "unused"})
    given |= {"info": {"year": 2001}, "licenses": [{"id": 1}]}
    for n in range(3):
        write(f"in/{n}.png", IMAGE)
    words = f"from-labels in --labels {write('in.json', given)} -o out --jobs 1 --roi --yolo"
    assert main(words.split()) == 0
    assert load("out/objects.json") == given
    assert Path("out/classes.txt").read_text() == "unused\ntile\n"
    assert Path("out/0.txt").read_text().startswith("1 ")


def test_merging_holds_one_part_at_a_time():
    labels = np.arange(1, 101).reshape(10, 10)
    part, peaks = next(segkit.from_labels(labels, labels)._encode_part(0, "a.png")).decode(), []
    for count in (3, 3, 30):
        paths = {Path(write(f"parts/{n}.part", part)) for n in range(count)}
        tracemalloc.start()
        merge(paths, {"images": [Path()], "output": "out"}, BoxFile())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert len(rows("out/objects.csv")) == len(load("out/objects.json")["annotations"]) == 3000
    assert peaks[2] < 1.5 * peaks[1]
