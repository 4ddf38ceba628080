"""The model that counts, against drawn truth."""

import pickle

import numpy as np
import pytest
from measures import matched
from scenes import ellipse, field, iou, paint
from scipy import ndimage
from skimage import data, measure, transform

import segkit
from segkit._models.cells import network
from segkit._models.cells.flows import group_pixels
from segkit._models.cells.targets import flows_of, typical_diameter

IMAGE, TRUTH, CENTRES = field()
BOXES = np.add([one.bbox for one in measure.regionprops(TRUTH)], (-2, -2, 2, 2))
EMPTY = "no object was found"


@pytest.fixture(autouse=True)
def _default(monkeypatch):
    monkeypatch.delenv("SEGKIT_MODEL")


def discs(shape, centres, radius):
    return sum(n * ellipse(shape, one, (radius, radius)) for n, one in enumerate(centres, 1))


def noisy(values, deviation):
    return np.random.default_rng(0).normal(ndimage.gaussian_filter(1.0 * values, 1), deviation)


def test_the_weights_fit_in_six_megabytes():
    files = network.WEIGHTS, network.WEIGHTS.with_suffix(".onnx")
    assert sum(one.stat().st_size for one in files) < 6e6


def test_true_flows_lead_back_to_their_objects():
    truth = np.zeros((90, 330), int)
    truth[5:15, 5:95], truth[15:25, 5:95], truth[:, 170:] = 1, 2, 3
    truth[35:85, 10:60] = 4
    truth[45:75, 20:60] = 0
    truth[50:70, 20:40] = 5
    maps = np.concatenate([[np.where(truth, 5, -5)], flows_of(truth)]).astype(np.float32)
    labels = group_pixels(maps)
    assert labels.max() == 5
    for number in range(1, 6):
        assert max(iou(labels == one, truth == number) for one in range(1, 6)) > 0.95


def test_tiles_of_the_network_leave_no_seam(monkeypatch):
    image = np.float32(np.tile(IMAGE, (3, 2))[..., None] / 50 - 0.5)
    whole = network.predict(network.shipped_network(), image)
    monkeypatch.setattr(network, "_TILE", 64)
    tiled = network.predict(network.shipped_network(), image)
    assert iou(tiled[0] > 0, whole[0] > 0) > 0.99
    assert np.abs(tiled - whole)[1:].mean() < 0.01


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: 255 - x,
        lambda x: x + np.linspace(0, 250, x.shape[1]),
        lambda x: (40 * x).clip(0).astype(np.uint16),
        lambda x: x * 1e-9 + 1,
        lambda x: np.dstack([230 - x / 2, 220 - x, 240 - x / 3]).clip(0, 255).astype(np.uint8),
        lambda x: np.dstack([0 * x, 0 * x, x]).clip(0, 255).astype(np.uint8),
        lambda x: np.ma.masked_array(x, np.indices(x.shape)[1] < 3),
    ],
    ids=["bright", "dark", "uneven", "16-bit", "offset", "stained", "blue", "missing"],
)
def test_every_object_is_found_and_certified(change):
    result = segkit.objects(change(IMAGE))
    assert result.model == "cells"
    assert matched(result.labels, TRUTH) == 1
    assert result.problem.energy(result.labels) == result.energy
    assert result.lower_bound <= result.energy <= 1.01 * result.lower_bound


def test_any_number_of_channels():
    for count in (2, 5):
        image = np.dstack([IMAGE * (n + 1) for n in range(count)])
        assert matched(segkit.objects(image, channel_axis=-1, has_alpha=False).labels, TRUTH) == 1


@pytest.mark.parametrize("zoom", [0.35, 1, 4])
def test_it_finds_the_size(zoom):
    truth = transform.rescale(TRUTH, zoom, order=0, anti_aliasing=False)
    result = segkit.objects(transform.rescale(IMAGE, zoom))
    assert result.diameter == pytest.approx(typical_diameter(truth), rel=0.3)
    assert matched(result.labels, truth) == 1


def test_pixels_that_are_not_square():
    result = segkit.objects(IMAGE[::3], spacing=(3, 1))
    assert matched(result.labels, TRUTH[::3]) == 1


def test_the_diameter_overrides_the_estimate():
    result = segkit.objects(IMAGE, diameter=20)
    assert (result.diameter, matched(result.labels, TRUTH)) == (20, 1)
    with pytest.warns(UserWarning, match=f"{EMPTY}|unlike"):
        assert matched(segkit.objects(IMAGE, diameter=2000).labels, TRUTH) == 0


def test_the_coins_are_24():
    result = segkit.objects(data.coins())
    assert len(result) == 24
    assert min(result.confidence, *result.table["confidence"]) > 0.7
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).labels, result.labels)


def test_each_confidence_stays_with_its_object():
    every, inner = (segkit.objects(IMAGE[22:], clear_border=one).table for one in (False, True))
    assert 0 < len(inner["label"]) < len(every["label"])
    assert inner["confidence"].tolist() == every["confidence"][every["bbox-0"] > 0].tolist()


def test_an_unfamiliar_image_gets_a_warning():
    with pytest.warns(UserWarning, match=f"unlike those that the model knows|{EMPTY}"):
        segkit.objects(data.astronaut())


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.poisson(100, (256, 256)).astype(np.uint16),
        lambda rng: rng.normal(20, 0.4, (150, 200)).round().astype(np.uint8),
        lambda rng: rng.normal(np.linspace(100, 200, 300), 3, (200, 300)),
        lambda rng: rng.normal(200, 4, (128, 128, 3)).astype(np.uint8),
        lambda rng: np.pad(rng.poisson(500, (200, 200)), ((0, 40), (30, 0))),
        lambda rng: np.zeros((40, 50)),
        lambda rng: [[7]],
    ],
)
def test_an_empty_field_has_no_objects(make):
    with pytest.warns(UserWarning, match=EMPTY):
        assert len(segkit.objects(make(np.random.default_rng(0)))) == 0


def test_a_sparse_field_has_its_few():
    truth = discs((700, 700), [(60, 500), (400, 90), (650, 640)], 8)
    assert matched(segkit.objects(noisy(300 + 200 * (truth > 0), 20)).labels, truth) == 1


def test_a_dish_and_the_gaps_of_a_mosaic_are_no_objects():
    truth = discs((300, 300), 75 + 50 * np.mgrid[:4, :4].reshape(2, -1).T, 6)
    dish = ellipse(truth.shape, (150, 150), (140, 140))[..., None]
    photo = paint(truth > 0, (235, 228, 200), np.where(dish, (150, 110, 50), (20, 20, 22)))
    mosaic = noisy(500 + 700 * (truth > 0), 20)
    mosaic[:40] = mosaic[:, 260:] = 0
    for image in (photo, mosaic):
        assert matched(segkit.objects(image).labels, truth) == 1


@pytest.mark.parametrize("prompt", [{"boxes": BOXES}, {"points": CENTRES}])
def test_label_i_belongs_to_the_ith_prompt(prompt):
    labels = segkit.objects(IMAGE, **prompt).labels
    assert min(iou(labels == n, n == TRUTH) for n in range(1, TRUTH.max() + 1)) > 0.8


def test_points_split_an_object_and_a_box_joins_two():
    row, column = CENTRES[-1]
    split = segkit.objects(IMAGE, points=[(row, column - 5), (row, column + 5)], keep_others=True)
    assert len(split) == TRUTH.max() + 1
    assert iou(np.isin(split.labels, (1, 2)), TRUTH.max() == TRUTH) > 0.85
    box = [*BOXES[:2, :2].min(axis=0), *BOXES[:2, 2:].max(axis=0)]
    joined = segkit.objects(IMAGE, boxes=[box], keep_others=True)
    assert matched(joined.labels, np.where(TRUTH == 2, 1, TRUTH)) == 1


def test_a_point_or_a_box_adds_what_was_missed():
    image, faint = np.pad(IMAGE, ((0, 60), (0, 0)), constant_values=30), np.s_[138:160, 88:110]
    image[faint] += 0.5
    missed = np.zeros(image.shape, bool)
    missed[faint] = True
    assert not segkit.objects(image).labels[faint].any()
    for prompt in ({"points": [(149, 99)]}, {"boxes": [(136, 86, 162, 112)]}):
        result = segkit.objects(image, keep_others=True, **prompt)
        assert len(result) == TRUTH.max() + 1
        assert iou(result.labels == 1, missed) > 0.7


def test_segment_takes_all_objects_or_those_clicked():
    assert iou(segkit.segment(IMAGE, model="cells").mask, TRUTH > 0) > 0.85
    clicked = segkit.segment(IMAGE, model="cells", points=CENTRES[-1:])
    assert iou(clicked.mask, TRUTH.max() == TRUTH) > 0.85


def test_auto_follows_the_image_and_the_options():
    segmenter = segkit.Segmenter(IMAGE)
    calls = {}, {"dark": False}, {"probability": TRUTH}, {"boxes": BOXES}
    assert [segmenter.objects(**one).model for one in calls] == [
        "cells",
        "colour",
        "colour",
        "cells",
    ]
    assert segkit.objects(np.array([IMAGE] * 5)).model == "colour"


def test_boxes_on_a_photograph_share_one_encoding(dino, monkeypatch):
    from segkit._models.dino.networks import Backbone

    passes, embed = [], Backbone.embed
    monkeypatch.setattr(Backbone, "embed", lambda *given: passes.append(1) or embed(*given))
    truth = discs((240, 320), [(60, 80), (70, 240), (170, 160)], 36)
    boxes = [one.bbox for one in measure.regionprops(truth)]
    result = segkit.objects(paint(truth > 0, (220, 130, 40), (40, 110, 120)), boxes=boxes)
    assert (result.model, len(passes), matched(result.labels, truth)) == ("dino", 1, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diameter": 0}, "at least 1"),
        ({"diameter": np.nan}, "diameter"),
        ({"diameter": 20, "model": "colour"}, 'diameter is for model="cells"'),
        ({"dark": True, "model": "cells"}, 'dark is for model="colour"'),
        ({"keep_others": True}, "boxes or points"),
    ],
)
def test_bad_options_name_the_fix(options, message):
    with pytest.raises(ValueError, match=message):
        segkit.objects(IMAGE, **options)


def test_hot_pixels_change_nothing():
    image = (4 * IMAGE).clip(0).astype(np.uint16)
    image.put(np.random.default_rng(0).choice(image.size, image.size // 400), 60_000)
    assert matched(segkit.objects(image).labels, TRUTH) == 1


def test_gaps_do_not_hide_faint_objects():
    margins = (0, 60), (30, 0)
    image = np.pad((IMAGE + 5000).astype(np.uint16), margins)
    assert matched(segkit.objects(image).labels, np.pad(TRUTH, margins)) == 1


def test_bands_count_by_their_signal():
    noise = np.random.default_rng(1).normal(3000, 300, IMAGE.shape)
    for bands in ([IMAGE, noise], [IMAGE, 255 - IMAGE], [IMAGE, noise, 0 * noise]):
        result = segkit.objects(np.dstack(bands), channel_axis=-1, has_alpha=False)
        assert matched(result.labels, TRUTH) == 1


def test_a_vignette_is_no_object_but_a_large_disc_is():
    radii = np.hypot(*(np.indices((300, 300)) - 150))
    with pytest.warns(UserWarning, match=EMPTY):
        assert len(segkit.objects(noisy(200 - 20 * (radii / 212) ** 2, 2))) == 0
    assert matched(segkit.objects(noisy(100 * (radii < 110), 3)).labels, 1 * (radii < 110)) == 1


def test_a_few_colonies_outweigh_their_dish():
    truth = discs((300, 300), [(100, 120), (190, 200), (170, 90)], 7)
    dish = ellipse(truth.shape, (150, 150), (135, 135))
    assert matched(segkit.objects(noisy(20 + 90 * dish + 100 * (truth > 0), 3)).labels, truth) == 1


def test_a_mask_keeps_its_shapes():
    assert iou(segkit.objects(~data.horse()).labels > 0, ~data.horse()) > 0.97


def test_prompts_get_shapes_that_the_network_does_not_know():
    truth = np.zeros((120, 200), int)
    truth[20:28, 20:180], truth[55:63, 20:180], truth[90:98, 20:180] = 1, 2, 3
    boxes = [one.bbox for one in measure.regionprops(truth)]
    image = np.random.default_rng(0).normal(40 + 100 * (truth > 0), 4)
    assert matched(segkit.objects(image, boxes=boxes).labels, truth) == 1


def test_a_correction_keeps_the_count_of_a_colour_image():
    image = paint(TRUTH > 0, (90, 40, 130), (235, 200, 220))
    result = segkit.objects(image, boxes=BOXES[-1:], keep_others=True)
    assert (result.model, matched(result.labels, TRUTH)) == ("cells", 1)
    assert result.table["confidence"][0] == 1 > result.table["confidence"][1:].min() > 0.5


def test_the_network_takes_a_boolean_image():
    assert matched(segkit.objects(TRUTH > 0, model="cells").labels, TRUTH) == 1
