"""What `objects` says when a count may be wrong, or when its options cannot work."""

from pathlib import Path

import numpy as np
import pytest
from batches import run, save
from scenes import ellipse, field

import segkit
from segkit._pipeline.instances.proposals import ProposalFinder
from segkit._solver.labels.sparse_labels import LocalUnary

IMAGE, TRUTH, CENTRES = field(2, 3)
# Its lower part is flat.
PADDED = np.pad(IMAGE, ((0, 60), (0, 0)), constant_values=30)


def test_only_given_boxes_are_called_empty(monkeypatch):
    find = ProposalFinder.find

    def with_a_weak_proposal(*given):
        found = find(*given)
        weak = LocalUnary(np.s_[130:135, 100:105], np.ones((5, 5), np.float32))
        return found._replace(unaries=[*found.unaries, weak], confidence=None)

    monkeypatch.setattr(ProposalFinder, "find", with_a_weak_proposal)
    boxes = [(*(CENTRES[4] - 14), *(CENTRES[4] + 14)), (105, 20, 130, 45)]
    with pytest.warns(UserWarning, match=r"in the boxes \[2\],"):
        segkit.objects(PADDED, boxes=boxes, keep_others=True, model="cells")


def test_a_point_on_nothing_is_named():
    with pytest.warns(UserWarning, match=r"no object was found at the points \[2\],"):
        segkit.objects(PADDED, points=[CENTRES[4], (120, 60), CENTRES[5]], model="cells")


@pytest.mark.parametrize("model", ["cells", "colour"])
def test_an_empty_image_is_told_from_objects_that_were_removed(model):
    corner = np.pad([[True]], [(0, side - 1) for side in IMAGE.shape])
    for name, value in {"min_size": 5000, "region": corner}.items():
        with pytest.warns(UserWarning, match=f"^every object was removed by {name},"):
            result = segkit.objects(IMAGE, model=model, **{name: value})
        assert (len(result), result.confidence) == (0, None)
    with pytest.warns(UserWarning, match="no object was found") as caught:
        segkit.objects(0 * IMAGE, model=model, min_size=5000)
    assert ("diameter, channels" in str(caught[0].message)) == (model == "cells")


def test_an_object_that_fills_the_image_may_be_a_dish():
    dish = np.random.default_rng(0).normal(30 + 120 * ellipse((100, 100), (50, 50), (43, 43)), 4)
    with pytest.warns(UserWarning, match="may be a dish"):
        assert len(segkit.objects(dish, model="cells", diameter=86)) == 1


def test_a_diameter_is_a_number_and_excludes_dark():
    with pytest.raises(TypeError, match="number of pixels, not True"):
        segkit.objects(IMAGE, model="cells", diameter=True)
    with pytest.raises(ValueError, match=r"diameter .* dark .* one of them"):
        segkit.objects(IMAGE, model="auto", diameter=20, dark=False)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--diameter 0.5", "--diameter: is in pixels"),
        ("--keep-others", "--keep-others adds to --boxes"),
        ("--diameter 9 --no-dark", "and --no-dark for colour"),
        ("--diameter 9 --model colour", "--diameter is for --model cells"),
        ("--dark --model cells", "--dark is for --model colour"),
    ],
)
def test_bad_flags_fail_once_before_the_run(flags, message, capsys):
    for name in "ab":
        save(f"in/{name}.png", TRUTH > 0)
    assert run(f"objects in -o out {flags}") == 2
    assert capsys.readouterr().err.count(message) == 1
    assert not Path("out").exists()


def test_small_objects_need_more_memory(monkeypatch):
    monkeypatch.setattr("segkit._core.memory.available", lambda: 300 * IMAGE.size)
    monkeypatch.setattr("segkit._core.memory._NEGLIGIBLE_BYTES", 0)
    assert len(segkit.objects(IMAGE, model="cells", diameter=21)) == 6
    for small in ({"diameter": 8}, {"boxes": [(5, 5, 14, 14)]}):
        with pytest.raises(MemoryError, match=r"objects 8 pixels wide.*by tile"):
            segkit.objects(IMAGE, model="cells", **small)
