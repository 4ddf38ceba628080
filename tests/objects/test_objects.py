"""Many objects, against drawn truth."""

import pickle
import warnings

import numpy as np
import pytest
from measures import matched
from PIL import Image
from scenes import disc, field, iou
from scipy import ndimage
from skimage import data, measure
from skimage.segmentation import find_boundaries

import segkit

IMAGE, TRUTH, CENTRES = field()
BOXES = np.add([one.bbox for one in measure.regionprops(TRUTH)], (-2, -2, 2, 2))


def each_iou(labels, truth=TRUTH):
    return np.array([iou(labels == n, truth == n) for n in range(1, truth.max() + 1)])


def require_certified(result):
    assert result.problem.energy(result.labels) == result.energy
    assert result.lower_bound <= result.energy <= 1.01 * result.lower_bound


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: 255 - x,
        lambda x: x + np.linspace(0, 250, x.shape[1]),
        lambda x: (40 * x).clip(0).astype(np.uint16),
        lambda x: np.dstack([230 - x / 2, 220 - x, 240 - x / 3]).clip(0, 255).astype(np.uint8),
    ],
    ids=["bright", "dark", "uneven", "16-bit", "stained"],
)
def test_every_object_is_found_and_touching_ones_are_parted(change):
    assert ndimage.label(TRUTH)[1] < TRUTH.max()
    result = segkit.objects(change(IMAGE))
    assert matched(result.labels, TRUTH) == 1
    assert np.unique(result.labels).tolist() == [*range(len(result) + 1)]
    require_certified(result)


def test_coins():
    result = segkit.objects(data.coins())
    assert len(result) == 24
    assert [one.euler_number for one in measure.regionprops(result.labels)] == [1] * 24


@pytest.mark.parametrize("image", [np.zeros((40, 50)), [[7]], np.ones((5, 6, 7))])
def test_a_blank_has_no_object(image, tmp_path):
    with pytest.warns(UserWarning, match="no object"):
        result = segkit.objects(image)
    assert len(result) == len(result.table["area"]) == 0
    result.save("none.csv")
    result.save("none.tif")


def test_a_volume_with_thick_slices():
    z, y, x = np.ogrid[:20, :60, :90]
    centres = (8, 20, 20), (11, 38, 50), (11, 38, 69)
    distances = np.array([np.hypot(2 * (z - a), np.hypot(y - b, x - c)) for a, b, c in centres])
    truth = (distances.argmin(axis=0) + 1) * (distances.min(axis=0) < 10.5)
    volume = np.random.default_rng(0).normal(100.0 * (truth > 0), 8)
    boxes = [one.bbox for one in measure.regionprops(truth)]
    for prompt in ({}, {"points": centres}, {"boxes": boxes}):
        result = segkit.objects(volume, spacing=(2, 1, 1), **prompt)
        assert matched(result.labels, truth) == 1
        assert result.table["area"] == pytest.approx(4 / 3 * np.pi * 10.5**3, rel=0.15)


def test_label_i_belongs_to_the_ith_prompt():
    for prompt in ({"boxes": BOXES}, {"points": CENTRES}):
        result = segkit.objects(IMAGE, **prompt)
        assert each_iou(result.labels).min() > 0.85
        require_certified(result)
    flipped = segkit.objects(IMAGE, boxes=BOXES[::-1][:, [1, 0, 3, 2]], box_format="xyxy")
    assert each_iou((len(BOXES) + 1 - flipped.labels) * (flipped.labels > 0)).min() > 0.85
    assert np.unique(TRUTH[segkit.objects(IMAGE, points=CENTRES[:1]).labels > 0]).max() <= 2


def test_levels_outrank_the_shape_of_a_box():
    rows, columns = np.indices((60, 60))
    square, radii = (
        (abs(rows - 24.5) < 15) & (abs(columns - 24.5) < 15),
        np.hypot(rows - 30, columns - 30),
    )
    corner, ring = square & ((rows < 18) | (columns < 18)), (radii < 20) & (radii > 14)
    noise = np.random.default_rng(0).normal(30, 4, radii.shape)
    for truth, box in (
        (square, (10, 10, 40, 40)),
        (corner, (9, 9, 41, 41)),
        (ring, (9, 9, 52, 52)),
        (radii < 9, (18, 18, 59, 59)),
    ):
        assert iou(segkit.objects(noise + 150 * truth, boxes=[box]).labels == 1, truth) > 0.9
    for prompt in ({}, {"probability": ring}):
        assert iou(segkit.objects(noise + 150 * ring, **prompt).labels == 1, ring) > 0.9
    with pytest.warns(UserWarning, match=r"no object was found in the boxes \[2\]"):
        assert (
            len(segkit.objects(noise + 150 * square, boxes=[(9, 9, 41, 41), (43, 5, 58, 30)])) == 1
        )


@pytest.mark.parametrize(("count", "radius"), [(1, 42), (5, 9)])
def test_objects_may_fill_most_of_the_image(count, radius):
    offsets = np.indices((100, 100)) % (100 // count) - 50 // count + 0.5
    truth = ndimage.label(np.hypot(*offsets) < radius)[0]
    image = np.random.default_rng(0).normal(30 + 150.0 * (truth > 0), 5)
    for sign in (1, -1):
        assert matched(segkit.objects(sign * image).labels, truth) == 1


def test_a_clump_with_gaps_is_parted():
    offsets = np.indices((57, 57)) % 19 - 9
    numbers = np.kron(np.arange(1, 10).reshape(3, 3), np.ones((19, 19), int))
    truth = np.pad(numbers * (np.hypot(*offsets) < 10), 60)
    assert matched(segkit.objects(200 * (truth > 0)).labels, truth) == 1


def test_transparency_does_not_stand_out():
    image = np.dstack([*3 * [IMAGE.clip(0, 255)], np.full(IMAGE.shape, 255)]).astype(np.uint8)
    image[:, :5, 3] = 0
    assert matched(segkit.objects(image).labels, TRUTH) == 1


def test_the_model_is_asked_about_what_levels_do_not_explain():
    cup = data.coffee()
    alone = segkit.segment(cup, box=(10, 70, 395, 490)).mask
    assert iou(segkit.objects(cup, boxes=[(10, 70, 395, 490)]).labels == 1, alone) > 0.9

    class Bright(segkit.Model):
        def unaries(self, scene, prompt):
            return (90 - scene.image[..., 0]) / 10

    for prompt in ({}, {"boxes": BOXES}):
        assert matched(segkit.objects(IMAGE, model=Bright(), **prompt).labels, TRUTH) == 1
    lone = segkit.objects(IMAGE, model=Bright(), points=CENTRES[-1:])
    assert iou(lone.labels == 1, TRUTH.max() == TRUTH) > 0.85


def test_a_learned_model_takes_boxes(dino):
    image, truth = disc((120, 160))
    boxes = [(10, 20, 111, 131), (10, 180, 111, 291)]
    labels = segkit.objects(np.hstack([image, image]), boxes=boxes, model="dino").labels
    assert each_iou(labels, np.hstack([truth, 2 * truth])).min() > 0.9


def test_a_networks_output_is_sharpened_and_separated():
    blurred = ndimage.gaussian_filter(1.0 * (TRUTH > 0), 1.5)
    Image.fromarray(np.uint8(255 * blurred)).save("map.png")
    for probability in (blurred[::2, ::2], "map.png", TRUTH > 0, np.uint8(255) * (TRUTH > 0)):
        assert matched(segkit.objects(IMAGE, probability=probability).labels, TRUTH) == 1
    rough = np.roll(TRUTH, 2, axis=1)
    Image.fromarray((100 * rough).astype(np.uint16)).save("labels.png")
    for labels, step in ((rough, 1), ("labels.png", 100), ((15 * rough).astype(np.uint8), 15)):
        result = segkit.objects(IMAGE, probability=labels)
        assert each_iou(result.labels).mean() > each_iou(rough).mean() + 0.05
        assert (result.table["id"] == step * result.table["label"]).all()


def test_small_and_cut_objects_are_dropped_by_another_cut():
    image, truth = IMAGE[22:], TRUTH[22:]
    sizes, on_frame = np.bincount(truth.ravel()), np.unique(truth[0])
    inner = segkit.objects(image, clear_border=True)
    assert matched(inner.labels, truth * ~np.isin(truth, on_frame)) == 1
    large = segkit.objects(image, min_size=250)
    assert large.table["area"].min() >= 250
    assert 0 < len(large) < np.count_nonzero(sizes[1:])
    kept = segkit.objects(IMAGE, points=CENTRES, min_size=330)
    assert 0 < len(kept) < len(CENTRES)
    assert each_iou(kept.labels)[kept.table["label"] - 1].min() > 0.85
    for result in (inner, large, kept):
        require_certified(result)


def test_no_data_is_background():
    image = IMAGE.copy()
    image[:, 100:] = np.nan
    result = segkit.objects(image, nodata=np.nan)
    assert not result.labels[:, 100:].any()
    assert (result.labels[tuple(CENTRES[CENTRES[:, 1] < 90].T)] > 0).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"boxes": BOXES, "points": CENTRES}, "give one of them"),
        ({"boxes": [(1, 2, 3)]}, r"shape \(K, 4\)"),
        ({"boxes": [(30, 30, 10, 10)]}, "empty or inverted"),
        ({"points": [(5, 5), (5, 5)]}, "twice"),
        ({"points": [(5, 900)]}, "outside the image"),
        ({"min_size": -1}, "min_size"),
    ],
)
def test_bad_prompts(options, words):
    with pytest.raises(ValueError, match=words):
        segkit.objects(IMAGE, **options)


def test_the_result_pickles_and_shows_itself():
    result = segkit.objects(IMAGE, boxes=BOXES)
    again = pickle.loads(pickle.dumps(result))
    assert again.problem.energy(result.labels) == result.energy
    assert again._repr_png_().startswith(b"\x89PNG")
    assert segkit.plot.overlay(result).images


def test_nuclei(data):
    scores = []
    for path in sorted((data / "nuclei" / "images").iterdir())[::3]:
        truth = np.array(Image.open(data / "nuclei" / "truth" / f"{path.stem}.png"))
        scores.append(matched(segkit.objects(path).labels, truth))
    assert np.mean(scores) > 0.76


@pytest.mark.parametrize("side", [100, 2100])
def test_one_piece_without_holes_is_a_cut_of_its_own(side):
    rows, columns = np.ogrid[: 1 : side * 1j, : 1 : side * 1j]
    radii, other = np.hypot(rows - 0.4, columns - 0.4), np.hypot(rows - 0.85, columns - 0.85) < 0.1
    probability = ((radii < 0.3) & (radii > 0.1)) | other
    segmenter = segkit.Segmenter(np.uint8(200) * probability)
    plain = segmenter.segment(probability=probability)
    result = segmenter.segment(probability=probability, keep_largest=True, fill_holes=True)
    assert iou(result.mask, radii < 0.3) > 0.99 > iou(plain.mask, radii < 0.3)
    assert plain.energy < result.lower_bound <= result.energy == result.problem.energy(result.mask)
    assert result.problem.energy(plain.mask) == np.inf
    assert result.open_share == plain.open_share
    if side == 100:
        clicks = {"points": [(85, 85)], "background_points": [(40, 40)]}
        kept = segmenter.segment(
            probability=probability, keep_largest=True, fill_holes=True, **clicks
        )
        assert iou(kept.mask, probability) > 0.99


def test_partition_keeps_cells_within_their_walls():
    rng = np.random.default_rng(0)
    centres = (24 * (np.mgrid[:6, :6].reshape(2, -1).T + rng.uniform(0.2, 0.8, (36, 2)))).astype(
        int
    )
    places = np.moveaxis(np.indices((144, 144)), 0, -1)
    cells = np.linalg.norm(places[:, :, None] - centres, axis=-1).argmin(axis=-1) + 1
    image = rng.normal(40 + 200 * ndimage.gaussian_filter(1.0 * find_boundaries(cells), 0.8), 6)
    result = segkit.partition(image, points=centres)
    for label in range(1, 37):
        assert ndimage.distance_transform_edt(cells != label)[result.labels == label].max() <= 5
    require_certified(result)


def test_partition_takes_points_by_label():
    image = [[0, 0, 5, 5, 9, 9]]
    by_label = segkit.partition(image, points={7: [(0, 0), (0, 5)], 2: [(0, 2)]})
    assert by_label.labels[0, [0, 2, 5]].tolist() == [7, 2, 7]
    after_seeds = segkit.partition(image, seeds=[[3, 0, 0, 0, 0, 0]], points=[(0, 2), (0, 5)])
    assert after_seeds.labels.tolist() == [[3, 3, 4, 4, 5, 5]]
    with pytest.raises(ValueError, match="both labels 1 and 2"):
        segkit.partition(image, points=[(0, 1), (0, 1)])


def test_the_perimeter_of_pixels_that_are_not_square():
    labels = np.pad(np.ones((11, 21), int), 3)
    square, tall = (segkit.from_labels(labels, labels, spacing=(step, 1)) for step in (1, 3))
    assert square.table["perimeter"] == pytest.approx([2 * (10 + 20)])
    assert tall.table["perimeter"] == pytest.approx([2 * (30 + 20)])


def test_points_divide_a_clump_that_a_model_sees_as_one():
    model = segkit.fit([IMAGE], [TRUTH > 0], features="filters")
    labels = segkit.objects(IMAGE, points=CENTRES[:2], model=model).labels
    assert each_iou(labels, TRUTH * (TRUTH <= 2)).min() > 0.8


def test_dark_says_which_side_is_the_objects():
    assert matched(segkit.objects(-IMAGE, dark=True).labels, TRUTH) == 1
    assert matched(segkit.objects(IMAGE, dark=False).labels, TRUTH) == 1
    with warnings.catch_warnings(action="ignore"):
        assert matched(segkit.objects(IMAGE, dark=True).labels, TRUTH) == 0


@pytest.mark.parametrize("model", ["colour", "cells"])
def test_of_several_boxes_on_one_object_one_gets_it(model):
    boxes = BOXES.repeat(3, axis=0) + np.random.default_rng(0).integers(-1, 2, (3 * len(BOXES), 4))
    with pytest.warns(UserWarning, match="no object was found in the boxes"):
        result = segkit.objects(IMAGE, boxes=boxes, model=model)
    assert matched(result.labels, TRUTH) == 1
    require_certified(result)
