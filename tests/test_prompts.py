"""The sparse form of a prompt, and its JSON."""

import json
from dataclasses import replace

import numpy as np
import pytest

from segkit._core.image import as_image
from segkit._core.sparse_prompt import SparsePrompt, as_sparse_prompt


@pytest.mark.parametrize("shape", [(7, 9), (5, 6, 7)])
@pytest.mark.parametrize("labels", [(0,), (0, 0, 1, 2), (0, -1, 3, 300)])
def test_seeds_and_their_order_survive_json(shape, labels):
    rng = np.random.default_rng(0)
    seeds = rng.choice(labels, shape)
    order = rng.integers(0, 3, shape) * (seeds != 0)
    box = (0,) * len(shape) + shape
    prompt = SparsePrompt.from_seeds(seeds, box, order)
    again = SparsePrompt.from_json(prompt.to_json())
    assert again == prompt != SparsePrompt.from_seeds(seeds, None, order)
    assert again.corners == box
    np.testing.assert_array_equal(again.marks() if seeds.any() else 0, seeds)
    np.testing.assert_array_equal(again.order_image(), order)


def test_clicks_and_runs_give_a_model_the_same_arrays():
    image = as_image(np.zeros((6, 8)))
    seeds = np.zeros((6, 8), np.uint8)
    seeds[1, 2:6] = 1
    corrections = [(2, [(1, 3), (1, 4)]), (1, (4, 4))]
    clicked = as_sparse_prompt((6, 8), (0, 1, 5, 7), seeds, None, None, [(3, 3)], corrections)
    runs = SparsePrompt.from_json(clicked.to_json())
    assert json.loads(runs.to_json())["runs"] == [
        [10, 1, 1, 0],
        [11, 2, 2, 1],
        [13, 1, 1, 0],
        [27, 1, 2, 0],
        [36, 1, 1, 2],
    ]
    for name in ("seeds", "fixed", "turns"):
        np.testing.assert_array_equal(*(getattr(one.read(image), name) for one in (runs, clicked)))
    np.testing.assert_array_equal(runs.tile(np.s_[1:2, 3:8]).marks(), [[2, 2, 1, 0, 0]])


def test_the_boxes_and_points_of_objects_survive_json():
    boxes = np.s_[0:2, 1:3], None
    prompt = replace(SparsePrompt.empty((4, 4)), object_boxes=boxes, object_points=((1, 2),))
    again = SparsePrompt.from_json(prompt.to_json())
    assert (again.object_boxes, again.object_points) == (boxes, ((1, 2),))


def test_json_from_a_newer_release_is_refused():
    with pytest.raises(ValueError, match="newer segkit"):
        SparsePrompt.from_json('{"version": 2}')


def test_an_empty_prompt_equals_one_whose_seeds_were_all_erased():
    empty, erased = SparsePrompt.empty((4, 4)), SparsePrompt.from_seeds(np.zeros((4, 4), np.uint8))
    assert empty == erased
    assert erased == empty


def test_prompts_differ_if_only_one_has_an_array():
    bare, mapped = (as_sparse_prompt((4, 4), None, None, one) for one in (None, np.ones((4, 4))))
    assert bare != mapped
    assert mapped != bare
