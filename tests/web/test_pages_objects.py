"""Annotating objects in Chromium, with the files that are saved, exported and imported."""

import json
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from browsing import expect, served
from PIL import Image
from scenes import field

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"
IMAGE, TRUTH, CENTRES = field(2, 3)


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    folder, output = tmp_path_factory.mktemp("images"), tmp_path_factory.mktemp("out")
    Image.fromarray(IMAGE.clip(0, 255).astype(np.uint8)).save(folder / "cells.png")
    for name in ("coco", "yolo", "labelme"):
        Image.new("RGB", (80, 60), "teal").save(folder / f"{name}.png")
    with served(folder, "-o", output) as (visit, _):
        yield SimpleNamespace(visit=visit, output=output)


def classes_in(coco):
    """Give the class and the area of each object."""
    names = {one["id"]: one["name"] for one in coco["categories"]}
    return [(names[one["category_id"]], one["area"]) for one in coco["annotations"]]


def test_objects_are_found_edited_and_exported(app):
    def saved():
        tab.wait_until_saved()
        return classes_in(json.loads((app.output / "cells.png.objects.json").read_text()))

    with app.visit() as tab:
        tab.button("Objects").click()
        expect(tab.button("Import")).to_be_visible()
        tab.edit("cells.png", TRUTH.shape)
        tab.wait_for_text("No objects yet")
        tab.press("c")
        tab.page.keyboard.type("cell")
        tab.press("Enter")
        tab.press("f")
        found = saved()
        assert len(found) == 6

        # A click on an outlined object selects it, and makes no other.
        tab.draw(CENTRES[2])
        tab.press("c")
        tab.page.keyboard.type(MARKUP)
        tab.press("Enter")
        assert Counter(name for name, _ in saved()) == {"cell": 5, MARKUP: 1}
        expect(tab.page.locator(".objects [aria-current=true] span")).to_have_text(MARKUP)

        tab.press("v")
        tab.draw(CENTRES[3])
        tab.page.keyboard.down("Shift")
        tab.draw(CENTRES[4])
        tab.page.keyboard.up("Shift")
        tab.press("m")
        assert len(saved()) == 5

        # Split takes the object that its line crosses, though another is selected.
        row, column = CENTRES[5]
        tab.press("7")
        tab.draw((row - 15, column), (row + 15, column))
        split = saved()
        assert len(split) == 6
        assert sum(area for _, area in split) == sum(area for _, area in found)
        tab.press("Delete")
        assert len(saved()) == 5
        tab.press("Control+z")
        assert sorted(saved()) == sorted(split)

        tab.press("n", "4")
        tab.set_brush(1)
        tab.draw((2, 2), (2, 11))
        final = sorted([*split, (MARKUP, 10)])
        assert sorted(saved()) == final

        tab.press("a")
        tab.press("g")
        expect(tab.card("cells.png")).to_contain_text("Approved · 7 objects")
        coco = json.loads(tab.export(".json", "approved").read("objects.json"))
        assert sorted(classes_in(coco)) == final


def test_coco_yolo_and_labelme_files_open(app, tmp_path):
    square = [[10, 10], [30, 10], [30, 30], [10, 30]]
    coco = {
        "images": [{"id": 1, "file_name": "coco.png", "width": 80, "height": 60}],
        "categories": [{"id": 1, "name": "cat"}],
        "annotations": [
            {"id": 1, "image_id": 1, "category_id": 1, "segmentation": [np.ravel(square).tolist()]}
        ],
    }
    shape = {"label": "bird", "points": square, "shape_type": "polygon"}
    labelme = {"shapes": [shape], "imagePath": "labelme.png", "imageHeight": 60, "imageWidth": 80}
    yolo = " ".join(map(str, [0, *np.divide(square, (80, 60)).ravel()]))
    imports = {
        "coco.png": ("cat", {"instances.json": json.dumps(coco)}),
        "yolo.png": ("dog", {"yolo.txt": yolo, "classes.txt": "dog"}),
        "labelme.png": ("bird", {"labelme.json": json.dumps(labelme)}),
    }
    with app.visit() as tab:
        tab.button("Objects").click()
        for image, (name, files) in imports.items():
            for file, text in files.items():
                (tmp_path / file).write_text(text)
            tab.choose_files("Import", [tmp_path / file for file in files])
            expect(tab.card(image)).to_contain_text("1 object")
            tab.edit(image, (60, 80))
            expect(tab.page.locator(".objects span")).to_have_text([name])
            tab.press("g")
        exported = dict(classes_in(json.loads(tab.export(".json").read("objects.json"))))
        assert [exported[name] for name in ("cat", "dog", "bird")] == pytest.approx(
            [400] * 3, abs=41
        )
