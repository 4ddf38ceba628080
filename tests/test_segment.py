import pickle

import numpy as np
import pytest
from PIL import Image
from scenes import ball, disc, disc_seeds, ellipse, iou, paint
from scipy import ndimage
from skimage import data as samples
from skimage import draw

import segkit

IMAGE, TRUTH = disc()
SEEDS = disc_seeds()
BOX = (8, 14, 52, 58)
SOFT = ndimage.gaussian_filter(np.roll(TRUTH, 2, axis=1).astype(float), 4)
PROMPTS = [
    {},
    {"box": BOX},
    {"seeds": SEEDS},
    {"probability": SOFT},
    {"box": BOX, "seeds": SEEDS},
    {"box": BOX, "seeds": SEEDS, "probability": SOFT},
]


@pytest.mark.parametrize("prompt", PROMPTS, ids=lambda prompt: "+".join(prompt))
@pytest.mark.parametrize("image", [IMAGE, IMAGE[..., 0]], ids=["colour", "grey"])
def test_every_prompt_finds_the_disc_with_a_valid_certificate(image, prompt):
    result = segkit.segment(image, **prompt)
    assert iou(result.mask, TRUTH) > 0.97
    optimum = segkit.minimize(result.problem, eps=0, presolve=False, certify=False).energy
    assert result.lower_bound - 1e-9 <= optimum <= result.energy + 1e-9
    assert result.energy == result.problem.energy(result.mask)
    assert result.problem.shape == result.superpixels.shape == TRUTH.shape
    assert result.problem.region_weight.max() > 0


def test_the_result_unpacks_pickles_and_repeats():
    result = segkit.segment(IMAGE, box=BOX)
    mask, ratio = pickle.loads(pickle.dumps(result))
    assert mask.dtype == bool
    assert ratio == result.ratio
    np.testing.assert_array_equal(mask, segkit.segment(IMAGE, box=BOX).mask)
    assert repr(result).startswith(f"Segmentation(selected={mask.sum()} of 4800, ratio=1")
    assert set(result.times) == {"image", "unaries", "solve"}


def test_seeds_and_the_box_are_obeyed_against_all_evidence():
    seeds = np.random.default_rng(0).choice(3, TRUTH.shape, p=[0.9, 0.05, 0.05])
    seeds[:, 40:] = 0
    mask, _ = segkit.segment(IMAGE, box=(0, 0, 60, 40), seeds=seeds, probability=TRUTH)
    assert mask[seeds == 1].all()
    assert not mask[seeds == 2].any()
    assert not mask[:, 40:].any()


def test_inputs_are_not_changed():
    inputs = {"image": IMAGE.copy(), "seeds": SEEDS.copy(), "probability": SOFT.copy()}
    segkit.segment(**inputs, box=BOX)
    for given, original in zip(inputs.values(), (IMAGE, SEEDS, SOFT), strict=True):
        assert given.flags.writeable
        np.testing.assert_array_equal(given, original)


def test_options_reach_the_problem():
    default = segkit.segment(IMAGE).problem
    changed = segkit.segment(IMAGE, smoothness=2, region_weight=3).problem
    np.testing.assert_allclose(changed.edges[0], 2 * default.edges[0], rtol=1e-6)
    np.testing.assert_allclose(changed.region_weight, 3 * default.region_weight)
    assert 10 <= len(np.unique(segkit.segment(IMAGE, superpixels=20).superpixels)) <= 30
    own = np.arange(4800).reshape(60, 80) // 800
    np.testing.assert_array_equal(segkit.segment(IMAGE, superpixels=7 * own - 9).superpixels, own)


def test_regions_hold_a_noisy_mask_together():
    unary = np.random.default_rng(0).normal(np.where(TRUTH, -1, 1), 1)
    labels, weights = segkit.potentials.regions(IMAGE)
    edges = segkit.potentials.edges(IMAGE, smoothness=0)
    alone, bound = (
        iou(
            segkit.minimize(segkit.Problem.from_grid(unary, edges, labels, w * weights)).mask, TRUTH
        )
        for w in (0, 4)
    )
    assert bound > alone + 0.2


def test_a_segmenter_reuses_its_superpixels_and_gives_the_same_results(monkeypatch):
    expected = [segkit.segment(IMAGE, **prompt) for prompt in PROMPTS]
    image = IMAGE.copy()
    segmenter = segkit.Segmenter(image)
    image[...] = 0
    segmenter.segment()
    monkeypatch.setattr("segkit._scene.superpixels.slic", None)
    for prompt, result in zip(PROMPTS, expected, strict=True):
        assert segmenter.segment(**prompt).energy == result.energy


def test_a_small_box_in_a_large_image():
    image = np.pad(IMAGE, [(500, 300), (200, 900), (0, 0)], mode="edge")
    truth = np.pad(TRUTH, [(500, 300), (200, 900)])
    result = segkit.segment(image, box=np.add(BOX, (500, 200, 500, 200)))
    assert iou(result.mask, truth) > 0.97
    assert result.problem.energy(result.mask) == result.energy


@pytest.mark.parametrize("kind", ["box", "probability", "none"])
def test_a_short_stroke_removes_a_whole_unwanted_object(kind):
    rows, columns = np.indices((300, 400))
    wanted, unwanted = (np.hypot(rows - 150, columns - centre) < 40 for centre in (130, 270))
    image = np.where((wanted | unwanted)[..., None], [200, 30, 30], 240)
    seeds = np.zeros(wanted.shape, int)
    seeds[148:152, 255:285] = 2
    prompt = {"box": {kind: (90, 70, 210, 330)}, "probability": {kind: wanted | unwanted}}
    assert iou(segkit.segment(image, seeds=seeds, **prompt.get(kind, {})).mask, wanted) > 0.95


def test_an_object_that_fills_its_box():
    truth = np.pad(np.ones((280, 380), bool), 10)
    assert iou(segkit.segment(100 * truth, box=(10, 10, 290, 390)).mask, truth) > 0.98


def test_an_object_that_runs_through_every_slice():
    truth = np.broadcast_to(np.hypot(*(np.indices((100, 100)) - 50)) < 20, (8, 100, 100))
    volume = np.random.default_rng(0).normal(100 * truth, 5)
    seeds = np.zeros(truth.shape, int)
    seeds[4, 50, 45:55] = 1
    assert iou(segkit.segment(volume, seeds=seeds).mask, truth) > 0.95


def test_a_thin_stem_survives():
    image, truth = disc((200, 260))
    stem = np.zeros_like(truth)
    stem[99:102, 160:215] = True
    image[stem] = (220, 140, 40)
    assert segkit.segment(image, seeds=disc_seeds((200, 260))).mask[stem].mean() > 0.9


@pytest.mark.parametrize("scale", [0.5, 1, 2])
def test_a_textured_object_on_a_photograph_at_any_size(scale):
    """A cat's fur, in the shape of a horse, pasted on rocket's night sky."""
    truth = ~samples.horse()
    image = np.where(
        truth[..., None],
        np.pad(samples.chelsea(), [(0, 28), (0, 0), (0, 0)], "reflect")[:, :400],
        samples.rocket()[:328, :400],
    )
    size = (int(400 * scale), int(328 * scale))
    mask, _ = segkit.segment(
        Image.fromarray(image).resize(size), box=np.multiply((5, 12, 320, 395), scale)
    )
    assert iou(mask, np.array(Image.fromarray(truth).resize(size))) > 0.9


def test_the_demo_finds_cup_and_saucer():
    saucer = np.zeros((400, 600), bool)
    saucer[draw.ellipse(232, 279, 157, 202)] = saucer[draw.ellipse(112, 291, 95, 118)] = True
    assert iou(segkit.segment(samples.coffee()).mask, saucer) > 0.9


@pytest.mark.parametrize("channels", [False, True])
def test_volumes(channels):
    volume, truth = ball()
    image = np.stack([volume, -volume, volume / 2], axis=-1) if channels else volume
    seeds = np.zeros(truth.shape, int)
    seeds[4, 20, 18:26], seeds[4, 3, :] = 1, 2
    for prompt in ({"seeds": seeds}, {"box": (0, 7, 9, 9, 34, 36)}, {}):
        result = segkit.segment(image, spacing=(3, 1, 1), **prompt)
        assert iou(result.mask, truth) > 0.9
    assert result.problem.edges[0].max() == pytest.approx(result.problem.edges[1].max() / 3, 0.01)


ONE_OF_EACH = np.zeros_like(SEEDS)
ONE_OF_EACH[30, 36], ONE_OF_EACH[5, 70] = 1, 2


@pytest.mark.parametrize(
    "prompt",
    [
        {"seeds": ONE_OF_EACH},
        {"seeds": SEEDS == 1},
        {"seeds": SEEDS & 2},
        {"seeds": 0 * SEEDS},
        {"seeds": 2 - TRUTH},
        {"seeds": SEEDS.astype(float).tolist()},
        {"box": (0, 0, 60, 80)},
        {"box": (-20, -5, 55, 400)},
        {"box": (7.5, 13.2, 51.9, 58.0)},
        {"probability": TRUTH},
        {"superpixels": 1},
        {"superpixels": 10**6},
        {"smoothness": 0, "region_weight": 0, "eps": 0},
    ],
)
def test_awkward_but_valid_prompts(prompt):
    assert iou(segkit.segment(IMAGE, **prompt).mask, TRUTH) > 0.95


@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (1, 30), (30, 1), (20, 20, 3), (6, 7, 8)])
def test_flat_and_tiny_images(shape):
    with pytest.warns(UserWarning, match="no object was found") as caught:
        result = segkit.segment(np.full(shape, 7))
    assert [warning.filename for warning in caught] == [__file__]
    assert not result.mask.any()
    assert result.ratio == 1
    assert segkit.segment(np.full(shape, 7), seeds=np.ones(result.mask.shape)).mask.all()


def test_one_row():
    row = np.repeat([10, 200, 10], 20)[None]
    seeds = np.zeros(row.shape, int)
    seeds[0, 30], seeds[0, 0] = 1, 2
    for prompt in ({"seeds": seeds}, {"box": (0, 15, 1, 45)}, {}):
        np.testing.assert_array_equal(segkit.segment(row, **prompt).mask, row > 100)


@pytest.mark.parametrize("prompt", [{"probability": 0 * SOFT}, {"seeds": 0 * SEEDS + 2}])
def test_a_prompt_that_leaves_nothing(prompt):
    with pytest.warns(UserWarning, match="mask is empty"):
        assert not segkit.segment(IMAGE, **prompt).mask.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"image": np.where(TRUTH, np.nan, 0)}, "image contains NaN.*nan_to_num"),
        ({"image": np.where(TRUTH, np.inf, 0)}, "image contains inf"),
        ({"seeds": np.ma.masked_array(SEEDS, TRUTH)}, "filled"),
        ({"image": np.zeros((1, 3, 60, 80))}, r"pass image\[0\], with channel_axis=0"),
        ({"image": IMAGE[:0]}, "image is empty"),
        ({"image": np.zeros(9)}, "1-D"),
        ({"image": np.zeros((5, 6, 7, 8))}, "channel_axis"),
        ({"image": IMAGE.transpose(2, 0, 1)}, "ambiguous.*channel_axis=0"),
        ({"image": None}, "not NoneType"),
        ({"image": IMAGE * 1j}, "real numbers"),
        ({"channel_axis": 3}, "channel_axis must be"),
        ({"seeds": SEEDS.T}, r"seeds has shape \(80, 60\).*transposed"),
        ({"seeds": SEEDS[1:]}, "they must match"),
        ({"seeds": 255 * (SEEDS == 1)}, "unknown value 255; use 0 for unmarked"),
        ({"seeds": np.where(TRUTH, np.nan, 0)}, "unknown value nan"),
        ({"box": (10, 10, 10, 30)}, "empty or inverted"),
        ({"box": (50, 10, 20, 30)}, r"width, height.*use \(10, 50, 40, 70\)"),
        ({"box": (70, 90, 99, 99)}, "outside the image"),
        ({"box": (0.1, 0.1, 0.9, 0.9)}, "fractions"),
        ({"box": (1, 2, 3)}, "min_row, min_col"),
        ({"box": (1, 2, 3, np.nan)}, "box contains NaN"),
        ({"probability": 255 * SOFT}, "outside 0 to 1; divide"),
        ({"probability": SOFT - 0.5}, "sigmoid"),
        ({"probability": SOFT.T}, "transposed"),
        ({"box": (0, 50, 60, 80), "seeds": SEEDS}, "contradicts the box.*widen"),
        ({"box": (0, 60, 60, 80), "probability": TRUTH}, "probability is 0 all over the box"),
        ({"image": np.dstack([IMAGE, ~TRUTH]), "seeds": SEEDS}, "transparent or has no data there"),
        ({"eps": -1}, "eps"),
        ({"smoothness": np.nan}, "smoothness"),
        ({"region_weight": "high"}, "region_weight must be a number"),
        ({"superpixels": 0}, "at least 1"),
        ({"superpixels": 2.5}, "whole number"),
        ({"superpixels": SEEDS.T}, "transposed"),
        ({"spacing": (1, 0)}, "2 positive numbers"),
        ({"spacing": (6, 1, 1)}, "2 positive numbers"),
    ],
)
def test_bad_input_names_the_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        segkit.segment(**{"image": IMAGE, **arguments})


def test_a_small_thing_beside_a_large_one_is_kept_if_asked():
    large, small = (
        ellipse((600, 800), (300, 300), (150, 150)),
        ellipse((600, 800), (300, 600), (7, 7)),
    )
    image = paint(large | small, (200, 40, 40), (235, 235, 235))
    maps = np.stack([large | small, ~(large | small)])
    assert not segkit.segment(image).mask[small].any()
    assert segkit.segment(image, keep_specks=True).mask[small].mean() > 0.9
    assert (segkit.partition(image, probability=maps).labels[small] == 2).all()
    assert (
        segkit.partition(image, probability=maps, keep_specks=True).labels[small] == 1
    ).mean() > 0.9
