"""Edit the objects of an image, find them all, and learn from those that are approved."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from reviewing import DISC, DISCS, FIELD, PHOTO, SHAPE, block, coco_masks, read, save, served
from scenes import disc, field, iou

import segkit
from segkit._app.review.runs import Runs, union

SAVED = Path("out/a.png.objects.json")
LEFT, RIGHT = block(5, 5, 15, 25), block(10, 20, 30, 40)


@pytest.fixture
def app():
    save("in/a.png", FIELD)
    with served("in", "-o", "out") as app:
        yield app


@pytest.fixture
def tab(app):
    return app.tab(mode="objects")


def assert_saved(tab, *objects):
    shown = [*zip(tab.classes.values(), tab.masks.values(), strict=True)]
    np.testing.assert_equal(shown, [*objects])
    np.testing.assert_equal(coco_masks(SAVED), {"a.png": [*objects]})


def test_run_length_coding_agrees_with_dense_masks():
    rng = np.random.default_rng(0)
    for _ in range(300):
        shape = tuple(rng.integers(1, 7, 2).tolist())
        masks = [rng.random(shape) < rng.choice([0, 0.1, 0.5, 0.9, 1]) for _ in range(3)]
        (a, b, c), (first, second, third) = masks, map(Runs.of, masks)
        found = first | second, first & second, first - second, union([first, second, third], shape)
        for runs, dense in zip(found, (a | b, a & b, a & ~b, a | b | c), strict=True):
            np.testing.assert_array_equal(runs.dense(), dense)
            assert (runs.area, bool(runs)) == (dense.sum(), dense.any())
            assert runs.equals(Runs.of(runs.patch.mask, shape, runs.patch.origin))


def test_objects_overlap_and_keep_their_classes(app, tab):
    tab.draw(LEFT, "cat").draw(RIGHT, " big\n<b>dog</b> ")
    assert_saved(tab, ("cat", LEFT), ("big <b>dog</b>", RIGHT))
    tab.edit("classify", labels=[2], class_name="猫").edit("paint", RIGHT, labels=[1], value=False)
    assert_saved(tab, ("cat", LEFT & ~RIGHT), ("猫", RIGHT))
    assert app.get()["classes"] == ["cat", "big <b>dog</b>", "猫"]
    assert app.images("objects")["a.png"]["count"] == 2


def test_an_object_is_deleted_or_erased_and_an_image_may_have_none(app, tab):
    tab.draw(LEFT).draw(RIGHT).edit("delete", labels=[1])
    assert_saved(tab, ("object", RIGHT))
    assert "That object is gone" in tab.edit("paint", LEFT, labels=[1]).message
    assert_saved(tab.edit("paint", RIGHT, labels=[2], value=False).edit("approve"))
    assert app.finish()["renewing"]["errors"] == []
    assert not read("out/a.png.labels.png").any()
    assert [*tab.draw(LEFT).masks] == [3], "a label is not used twice"


def test_merging_and_splitting_lose_no_pixel(tab):
    far = block(50, 60, 55, 70)
    tab.draw(RIGHT, "cat").draw(far, "dog").edit("merge", labels=[1, 2])
    assert_saved(tab, ("cat", RIGHT | far))
    assert_saved(tab.edit("split", labels=[1]), ("cat", RIGHT), ("cat", far))
    assert "still one piece" in tab.edit("split", block(0, 26, 20, 28), labels=[1]).message
    tab.edit("split", block(0, 26, 60, 28), labels=[1])
    assert_saved(tab, ("cat", block(10, 27, 30, 40)), ("cat", far), ("cat", block(10, 20, 30, 27)))


def test_a_click_and_a_box_each_select_one_object(tab):
    tab.edit("stroke", block(15, 14, 16, 15), is_new=True, class_name="a")
    tab.edit("box", box=(30, 26, 54, 50), is_new=True, class_name="b")
    assert [iou(tab.masks[n + 1], DISCS[n]) for n in range(2)] == [pytest.approx(1, abs=0.05)] * 2
    assert 1 <= tab.figures["ratio"] <= 2
    assert_saved(tab, ("a", tab.masks[1]), ("b", tab.masks[2]))
    assert "ratio" not in tab.edit("merge", labels=[1, 2]).figures
    assert "ratio" not in tab.edit("split", labels=[1]).figures


def test_the_automatic_model_takes_a_grey_image_for_cells():
    image, truth, centres = field()
    save("in/a.png", image.clip(0, 255).astype(np.uint8))
    with served("in", "--model", "auto") as app:
        click = block(*centres[0], *centres[0] + 1, truth.shape)
        tab = app.tab(mode="objects").edit("stroke", click, is_new=True)
    assert tab.figures["model"] == "cells"
    assert iou(tab.mask, truth == 1) > 0.85, "it touches another"


def test_find_all_adds_only_new_objects_in_one_step(tab):
    own = block(5, 4, 25, 24)
    tab.draw(own, "mine").edit("find", class_name="disc")
    assert tab.message == "Found 2 new objects."
    assert tab.classes == {1: "mine", 2: "disc", 3: "disc"}
    assert tab.objects[2]["figures"] == {"model": "colour"}
    labels = segkit.objects(FIELD).labels
    np.testing.assert_array_equal(tab.masks[2] | tab.masks[3], (labels > 0) & ~own)
    assert tab.edit("find").message == "Found no new objects."
    assert_saved(tab.edit("undo"), ("mine", own))


def test_a_batch_s_object_can_be_corrected_and_the_tables_follow():
    save("in/a.png", FIELD)
    save("in/b.png", FIELD[::-1])
    with served("in", "-o", "out") as app:
        assert app.run("objects")["errors"] == []
        assert app.images("objects")["b.png"]["count"] == 3
        labels, tab = read("out/a.png.labels.png"), app.tab(mode="objects").open()
        np.testing.assert_equal(tab.masks, {n: labels == n for n in (1, 2, 3)})
        tab.edit("delete", labels=[2]).edit("classify", labels=[3], class_name="odd")
        tab.edit("stroke", stroke := block(14, 20, 16, 26), labels=[1])
        assert tab.masks[1][stroke | (labels == 1)].all()
        assert not tab.masks[1][:, 40:].any()
    np.testing.assert_array_equal(read("out/a.png.labels.png"), tab.masks[1] + 3 * (labels == 3))
    merged = coco_masks("out/objects.json")
    np.testing.assert_equal(merged["a.png"], [("object", tab.masks[1]), ("odd", labels == 3)])
    assert len(merged["b.png"]) == 3
    rows = [*csv.DictReader(Path("out/objects.csv").read_text().splitlines())]
    assert [float(row["area"]) for row in rows[:2]] == [tab.masks[n].sum() for n in (1, 3)]


def test_undo_and_redo_go_through_every_state(tab):
    rng, states, at = np.random.default_rng(0), [{}, {1: ("a", LEFT)}], 1
    tab.draw(LEFT, "a")
    kinds = ["new"] * 3 + ["undo"] * 3 + ["redo"] * 2 + ["paint", "merge", "classify", "delete"]
    for kind in rng.choice(kinds, 50).tolist():
        now, corner, name = dict(states[at]), rng.integers(0, 50, 2), rng.choice([*"abc"])
        pixels, labels = block(*corner, *corner + 12), rng.permutation([*now])[:2].tolist()
        if kind in ("undo", "redo"):
            tab.edit(kind)
            at = np.clip(at + (1 if kind == "redo" else -1), 0, len(states) - 1)
        else:
            if kind == "new" or len(now) < 2:
                label = tab.state["next_label"]
                tab.edit("paint", pixels, is_new=True, labels=[label], class_name=name)
                now[label] = name, pixels
            else:
                tab.edit(kind, pixels, labels=labels, class_name=name)
                (first, (own, mask)), (second, (_, other)) = ((n, now[n]) for n in labels)
                now |= {
                    "paint": {first: (own, mask | pixels)},
                    "merge": {first: (own, mask | other), second: None},
                    "classify": {first: (name, mask), second: (name, other)},
                    "delete": {first: None, second: None},
                }[kind]
            at += 1
            states[at:] = [{label: one for label, one in now.items() if one}]
        assert [*tab.masks] == [*states[at]]
        assert_saved(tab, *states[at].values())


def test_two_tabs_that_choose_one_label_get_an_object_each(app, tab):
    tab.edit("paint", LEFT, is_new=True, labels=[1])
    app.tab(mode="objects").edit("paint", RIGHT, is_new=True, labels=[1])
    assert_saved(tab.saved(), ("object", LEFT), ("object", RIGHT))


def test_a_huge_label_is_not_taken(app, tab):
    tab.edit("paint", LEFT, is_new=True, labels=[2**31 - 1]).draw(RIGHT)
    assert app.finish()["renewing"]["errors"] == []
    np.testing.assert_array_equal(read("out/a.png.labels.png"), np.where(RIGHT, 2, LEFT))


def test_the_mask_and_the_objects_are_apart(app, tab):
    tab.draw(LEFT)
    mask = app.tab().edit("paint", RIGHT)
    assert "is for objects" in mask.edit("merge", labels=[1]).message
    assert_saved(tab.saved(), ("object", LEFT))
    np.testing.assert_array_equal(read("out/a.png.mask.png") > 0, RIGHT)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["mask", "objects"])
def test_learning_uses_only_the_approved_images(mode):
    # A blue square is the object, and the orange disc is not.
    squares = {"a": block(4, 60, 18, 76), "b": block(40, 58, 56, 74), "c": block(3, 2, 17, 16)}
    for seed, (name, square) in enumerate(squares.items()):
        save(
            f"in/{name}.png",
            np.where(square[..., None], np.uint8([40, 40, 240]), disc(seed=seed)[0]),
        )
    save("in/wrong.png", PHOTO)
    with served("in", "-o", "out") as app:
        assert "Approve a few images" in app.refusal(400, "POST", f"/{mode}/learn")
        app.run(mode)
        for name in "ab":
            tab = app.tab(f"{name}.png", mode).saved()
            tab.edit("delete", labels=[*tab.masks]).draw(squares[name]).edit("approve")
        app.tab("wrong.png", mode).draw(DISC)
        app.call("POST", f"/{mode}/learn")
        assert app.finish()["learning"]["message"].startswith("Learned from 2 images")
        assert app.get()["chosen_models"][mode] == "learned"
        assert app.run(mode, again=True)["total"] == 1
        assert iou(sum(app.tab("c.png", mode).saved().masks.values()) > 0, squares["c"]) > 0.9
    assert json.loads(Path("out/.segkit/web.json").read_text())["models"] == {mode: "learned"}
    assert segkit.segment(PHOTO, model=next(Path("out").glob("*.npz"))).mask.shape == SHAPE
