"""Point prompts, and corrections that change the mask only near the click."""

import numpy as np
import pytest
from PIL import Image
from scenes import ball, disc, ellipse, iou, paint
from scipy import ndimage
from skimage import data, draw

import segkit


def test_points_are_seeds_of_one_pixel():
    image, truth = disc()
    seeds = np.zeros(truth.shape, int)
    seeds[30, 36], seeds[5, 70], seeds[50, 8] = 1, 2, 2
    result = segkit.segment(image, points=[(30, 36)], background_points=[(5, 70), (50.2, 7.8)])
    assert (result.seeds == seeds).all()
    assert result.energy == segkit.segment(image, seeds=seeds).energy
    assert iou(result.mask, truth) > 0.95


def test_a_volume_accepts_a_single_point_and_an_empty_list():
    volume, truth = ball()
    result = segkit.segment(volume, points=(4, 20, 22), background_points=[], spacing=(3, 1, 1))
    assert iou(result.mask, truth) > 0.9


def test_points_do_not_modify_the_callers_seeds():
    seeds = np.zeros((60, 80), np.uint8)
    fixed = segkit.potentials.fixed(disc()[0], seeds=seeds, points=[(3, 4)])
    assert fixed[3, 4] == 1
    assert not seeds.any()


@pytest.mark.parametrize(
    ("prompt", "message"),
    [
        ({"points": [(70, 30)]}, r"\(70, 30\), outside the image.*\(row, col\)"),
        ({"background_points": [(-3, 30)]}, "background_points has"),
        ({"points": [(0.5, 0.4)]}, "fractions"),
        ({"points": [(1, 2, 3)]}, r"list of \(row, col\)"),
        ({"points": [(np.nan, 2)]}, "NaN"),
        ({"points": [(9, 9)], "background_points": [(9, 9)]}, "both object and background"),
        ({"points": [(2, 2)], "box": (10, 10, 50, 50)}, "contradicts the box"),
    ],
)
def test_bad_points(prompt, message):
    with pytest.raises(ValueError, match=message):
        segkit.segment(disc()[0], **prompt)


def test_a_click_picks_one_of_two_similar_objects():
    left, right = (ellipse((160, 260), (80, column), (40, 40)) for column in (70, 190))
    image = paint(left | right, (200, 60, 50), (70, 130, 110), 6)
    assert iou(segkit.segment(image, points=[(80, 190)]).mask, right) > 0.97


def test_a_click_near_the_boundary_does_not_select_all_of_a_touching_object():
    rows = np.indices((240, 320))[0]
    bird = ellipse(rows.shape, (100, 120), (55, 45))
    branch = abs(rows - 163) < 14
    image = paint(bird, (230, 200, 60), paint(branch, (90, 60, 40), (130, 170, 220), 0), 6)
    mask = segkit.segment(image, points=[(100, 120), (160, 120)]).mask
    assert mask[bird].mean() > 0.97
    assert mask[157:163, 115:125].all()
    assert not mask[:, 220:].any()


def random_corrections(shape, count):
    rng = np.random.default_rng(0)
    return [(int(rng.integers(1, 3)), rng.integers(0, shape)) for _ in range(count)]


@pytest.mark.parametrize("first_prompt", [{"points": [(100, 150)]}, {"box": (20, 60, 180, 240)}])
def test_an_object_click_only_adds_and_a_background_click_only_removes(first_prompt):
    segmenter = segkit.Segmenter(data.coffee()[::2, ::2], keep_specks=True)
    clicks = [
        (label, np.add(place, (20, 60))) for label, place in random_corrections((160, 180), 8)
    ]
    masks = [
        segmenter.segment(**first_prompt, corrections=clicks[:n], eps=0).mask for n in range(9)
    ]
    for (label, place), before, after in zip(clicks, masks, masks[1:], strict=False):
        assert after[tuple(place)] == (label == 1)
        assert not (before & ~after if label == 1 else after & ~before).any()
    assert np.count_nonzero(masks[0] != masks[-1]) > 500


class Unstable(segkit.Model):
    """Predicts a square for one seed, and everything or nothing for more seeds."""

    def unaries(self, scene, prompt):
        if np.count_nonzero(prompt.seeds) > 1:
            return np.full(scene.shape, 9 if 2 in prompt.seeds else -9)
        return np.pad(np.full((80, 80), -9), 60, constant_values=9)


@pytest.mark.parametrize(
    "later",
    [
        {"corrections": [(1, (100, 143))]},
        {"corrections": [(1, [(90, 143), (91, 143), (92, 143)])]},
        {"points": [(100, 100), (100, 143)]},
    ],
)
def test_a_correction_stays_local_if_the_model_selects_everything(later):
    result = segkit.segment(
        np.zeros((200, 200)), model=Unstable(), **{"points": (100, 100)} | later
    )
    added = result.mask.copy()
    added[60:140, 60:140] = False
    assert result.mask[60:140, 60:140].all()
    assert added[92:100, 141:148].all()
    assert not added[:, :110].any()
    assert result.lower_bound <= result.energy == result.problem.energy(result.mask)


def test_a_correction_stays_local_if_the_model_selects_nothing():
    prompt = {"points": (100, 100), "corrections": [(2, (100, 136))]}
    mask = segkit.segment(np.zeros((200, 200)), model=Unstable(), **prompt).mask
    assert not mask[98:103, 133:].any()
    assert mask[60:140, 60:100].all()


class Overreacting(segkit.Model):
    """Predicts a given mask with no seeds, and with seeds gives their label to every pixel."""

    def __init__(self, mask):
        self.mask = mask

    def unaries(self, scene, prompt):
        if prompt.seeds is None:
            return np.where(self.mask, -9, 9)
        return np.full(scene.shape, 9 if 2 in prompt.seeds else -9)


def changed_by(mask, **prompt):
    """Return the pixels that a prompt changes. With a box, no mark selects a new object."""
    options = {"model": Overreacting(mask), "smoothness": 0.05, "box": (0, 0, *mask.shape)}
    return segkit.segment(np.zeros(mask.shape), **options, **prompt).mask != mask


@pytest.mark.parametrize("seed", range(12))
def test_a_correction_reaches_ten_times_its_depth_plus_a_twentieth_of_the_side(seed):
    rng, label = np.random.default_rng(seed), 1 + seed % 2
    mask = ndimage.gaussian_filter(rng.normal(size=(240, 300)), 25) > 0
    wrong = mask == (label == 2)
    depths = ndimage.distance_transform_edt(wrong)
    start = rng.choice(np.argwhere(wrong & (depths < 8)))
    end = np.clip(start + rng.integers(-4, 5, 2) * (seed % 3) ** 2, 0, (239, 299))
    marked = np.zeros_like(mask)
    marked[draw.line(*start, *end)] = True
    changed = changed_by(mask, corrections=[(label, np.argwhere(marked))])
    assert changed[tuple(start)]
    assert not (changed & ~wrong).any()
    farthest = ndimage.distance_transform_edt(~marked)[changed].max()
    assert farthest <= 10 * depths[marked].max() + 0.05 * mask.size**0.5


@pytest.mark.parametrize("way", ["object", "background", "unordered"])
@pytest.mark.parametrize("depth", [-3, 10])
def test_a_stroke_along_the_outline_moves_it_only_up_to_the_stroke(way, depth):
    rows = np.indices((240, 300))[0]
    seeds = np.zeros(rows.shape, np.uint8)
    seeds[120 - depth, 50:250] = label = 1 if way == "object" else 2
    ordered = {"corrections": [(label, np.argwhere(seeds))]}
    prompt = {"seeds": seeds} if way == "unordered" else ordered
    changed = changed_by((rows < 120) == (label == 2), **prompt)
    assert changed[120 - depth : 120, 50:250].all()
    assert changed.sum() <= 1.3 * 200 * max(depth, 0)


def test_a_stroke_beside_the_middle_of_a_thin_part_removes_all_of_it():
    body, limb = np.zeros((2, 240, 300), bool)
    body[40:200, 20:140], limb[110:130, 140:280] = True, True
    changed = changed_by(body | limb, corrections=[(2, [(115, x) for x in range(160, 270)])])
    assert changed[110:130, 160:280].all()
    assert not changed[:, :135].any()


@pytest.mark.usefixtures("dino")
def test_a_stroke_along_a_cars_shadow_leaves_the_doors(request):
    folder, name = request.getfixturevalue("data"), "154ee2b6d27a_04"
    if not (strokes := folder / "strokes" / f"{name}.jpg.seeds.png").exists():
        pytest.skip(f"{strokes} is missing")
    truth = np.array(Image.open(folder / "carvana" / "truth" / f"{name}.png")) > 127
    segmenter = segkit.Segmenter(folder / "carvana" / "images" / f"{name}.jpg", model="dino")
    before, ordered = segmenter.segment().mask, segmenter.segment(seeds=strokes)
    for after in (ordered.mask, segmenter.segment(seeds=ordered.seeds).mask):
        assert iou(after, truth) > iou(before, truth) - 0.003
        assert (before & truth & ~after).sum() < 0.01 * truth.sum()


def test_a_new_correction_runs_the_model_once_and_the_cache_changes_no_result():
    class Counted(Unstable):
        calls = 0

        def unaries(self, scene, prompt):
            self.calls += 1
            return super().unaries(scene, prompt)

    image, clicks = np.zeros((200, 200)), [(1, (row, 143)) for row in (20, 100, 180)]
    segmenter = segkit.Segmenter(image, model=(model := Counted()))
    segmenter.segment(points=(100, 100), corrections=clicks)
    model.calls = 0
    segmenter.segment(points=(100, 100), corrections=[*clicks, (2, (70, 70))])
    assert model.calls == 1
    for prompt in ({"corrections": clicks[::-1]}, {"corrections": clicks, "box": (9, 9, 190, 190)}):
        fresh = segkit.segment(image, model=Unstable(), points=(100, 100), **prompt)
        assert segmenter.segment(points=(100, 100), **prompt).energy == fresh.energy


def test_a_first_correction_edits_the_unprompted_mask_if_near_and_selects_if_far():
    body, tail = ellipse((200, 300), (100, 130), (55, 60)), ellipse((200, 300), (100, 196), (5, 9))
    other = ellipse(body.shape, (170, 280), (9, 9))
    image = paint(body, (200, 60, 50), paint(tail | other, (80, 100, 150), (70, 130, 110), 0), 3)
    assert iou(segkit.segment(image).mask, body) > 0.95
    stroke = [(100, column) for column in range(193, 203)]
    assert iou(segkit.segment(image, corrections=[(1, stroke)]).mask, body | tail) > 0.95
    assert iou(segkit.segment(image, corrections=[(1, (170, 280))]).mask, other) > 0.8


def test_the_last_correction_of_a_pixel_wins():
    corrections = [(1, (5, 5)), (2, (5, 5)), (2, (30, 36))]
    result = segkit.segment(disc()[0], points=[(30, 36), (30, 40)], corrections=corrections)
    assert result.seeds[[5, 30, 30], [5, 36, 40]].tolist() == [2, 2, 1]


@pytest.mark.parametrize("wrong", [[(30, 36)], [(0, (3, 4))], [(1, 3, 4)], [((3, 4), 1)], [7]])
def test_bad_corrections(wrong):
    with pytest.raises(ValueError, match="correction"):
        segkit.segment(disc()[0], corrections=wrong)
