"""Prompts correct a user's network, whose map has errors that the tests put there."""

import numpy as np
import pytest
from networks import bright, constant
from scenes import ellipse, iou, paint
from scipy import ndimage

import segkit
from segkit._models.onnx_file.model import OnnxModel

SHAPE = 200, 300
BODY, HEAD = ellipse(SHAPE, (115, 110), (50, 60)), ellipse(SHAPE, (55, 125), (28, 24))
TRUTH, OTHER = BODY | HEAD, ellipse(SHAPE, (60, 245), (26, 26))
IMAGE = paint(1.0 * (TRUTH | OTHER), (230, 190, 90), (40, 60, 70))
BULGE, HOLE = ellipse(SHAPE, (140, 185), (20, 30)), ellipse(SHAPE, (120, 100), (16, 16))
# Each wrong map, with the label and the place of a click on its error.
ERRORS = {
    "missed part": (BODY, 1, (48, 125)),
    "hole": (TRUTH & ~HOLE, 1, (120, 100)),
    "wrong blob": (TRUTH | OTHER, 2, (55, 250)),
    "attached background": (TRUTH | BULGE, 2, (142, 190)),
}


def giving(mask, certainty=8.0):
    logits = ndimage.gaussian_filter(np.where(mask, certainty, -certainty), 1.5)
    return OnnxModel(constant("net.onnx", logits[None, None], inputs=[(1, 3, *SHAPE)]))


@pytest.mark.parametrize("error", ERRORS)
def test_with_no_prompt_the_mask_is_the_map_even_where_the_colours_disagree(error):
    wrong = ERRORS[error][0]
    assert iou(segkit.segment(IMAGE, model=giving(wrong)).mask, wrong) > 0.985


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("way", ["correction", "point", "stroke"])
def test_one_click_or_stroke_fixes_a_whole_error(error, way):
    wrong, label, (row, column) = ERRORS[error]
    seeds = np.zeros(SHAPE, np.uint8)
    seeds[row, column - 7 : column + 7] = label
    prompt = {
        "correction": {"corrections": [(label, (row, column))]},
        "point": {"points" if label == 1 else "background_points": [(row, column)]},
        "stroke": {"seeds": seeds},
    }[way]
    mask = segkit.segment(IMAGE, model=giving(wrong), **prompt).mask
    assert (mask != TRUTH).sum() < 0.15 * (wrong != TRUTH).sum()


def test_corrections_add_up():
    model = giving(BODY & ~HOLE | OTHER | BULGE)
    clicks = [(label, point) for _, label, point in ERRORS.values()]
    assert iou(segkit.segment(IMAGE, model=model, corrections=clicks).mask, TRUTH) > 0.97


def test_a_click_at_the_rim_does_not_remove_a_small_object():
    small = ellipse(SHAPE, (100, 150), (13, 13))
    image = paint(1.0 * small, (230, 190, 90), (40, 60, 70))
    model = giving(ndimage.binary_dilation(small, iterations=2))
    assert iou(segkit.segment(image, model=model, corrections=[(2, (100, 164))]).mask, small) > 0.7


def test_a_click_selects_a_component_or_adds_a_missed_one():
    both = segkit.segment(IMAGE, model=giving(TRUTH | OTHER), points=[(60, 245)])
    assert iou(both.mask, OTHER) > 0.95
    missed = segkit.segment(IMAGE, model=giving(TRUTH), points=[(60, 245)])
    assert iou(missed.mask, TRUTH | OTHER) > 0.97


def test_a_prompt_finds_an_object_where_the_network_sees_nothing():
    segmenter = segkit.Segmenter(IMAGE, model=giving(np.zeros(SHAPE, bool)))
    for prompt in ({"box": (28, 212, 92, 278)}, {"points": [(60, 245)]}):
        result = segmenter.segment(**prompt)
        assert iou(result.mask, OTHER) > 0.9
        assert result.confidence < 0.1
    assert iou(segmenter.segment(points=[(115, 110)]).mask, TRUTH) > 0.9


def test_a_box_shows_the_network_a_closer_view():
    small = ellipse(SHAPE, (100, 150), (7, 12))
    image = paint(1.0 * small, (230, 190, 90), (40, 60, 70))
    model = OnnxModel(bright("net.onnx", (1, 3, 16, 16)))
    assert iou(segkit.segment(image, model=model, box=(90, 135, 111, 166)).mask, small) > 0.9


def test_the_confidence_follows_the_network():
    sure, unsure = (segkit.segment(IMAGE, model=giving(TRUTH, one)).confidence for one in (8, 1.5))
    assert sure > 0.95
    assert unsure < 0.6


def test_partition_separates_equal_colours_by_the_map():
    seeds = np.zeros(SHAPE, np.uint8)
    seeds[115, 100:120], seeds[190, 100:120] = 5, 3
    for image in (IMAGE, np.full_like(IMAGE, 128)):
        labels = segkit.partition(image, seeds=seeds, model=giving(TRUTH)).labels
        assert iou(labels == 5, TRUTH) > 0.95


def test_objects_splits_the_map_or_follows_points():
    model = giving(BODY | OTHER)
    for points in (None, [(60, 245), (115, 110)]):
        labels = segkit.objects(IMAGE, model=model, points=points).labels
        assert labels.max() == 2
        assert iou(labels == labels[60, 245], OTHER) > 0.9


@pytest.mark.slow
def test_a_large_image_is_segmented_by_tile():
    truth = ellipse((2400, 3200), (1100, 1500), (600, 900))
    image = paint(1.0 * truth, (230, 190, 90), (40, 60, 70))
    assert iou(segkit.segment(image, model=OnnxModel(bright("net.onnx"))).mask, truth) > 0.985


def test_a_volume_is_refused():
    with pytest.raises(ValueError, match="takes only 2-D images"):
        segkit.segment(np.zeros((9, 20, 20)), model=OnnxModel(bright("net.onnx")))
