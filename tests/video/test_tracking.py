"""Objects are followed by their colours alone, and by DINOv2 where its weights are at hand."""

import itertools
import pickle

import numpy as np
import pytest
from clips import INKS, ious, line, scene
from PIL import Image
from scenes import field
from scipy import ndimage
from skimage.data import coins

import segkit
from segkit._core.image import as_image
from segkit._models.matching.assignment import reidentify
from segkit._pipeline import energy
from segkit._pipeline.solve import solve
from segkit._solver.labels.sparse_labels import LocalUnary

FRAMES, TRUTHS = scene(line((40, 30), (56, 66), 7))


@pytest.fixture(params=["colour", "dino"])
def model(request):
    if request.param == "dino":
        request.getfixturevalue("dino")
    return request.param


def track(frames, mask=None, **options):
    return segkit.track(frames, mask, **{"model": "colour", **options})


def test_it_follows_a_mask_and_proves_each_frame():
    given = FRAMES.copy(), TRUTHS[0] > 0
    labels, ratio = result = track(*given)
    assert ious(labels, TRUTHS).min() > 0.9
    np.testing.assert_array_equal(labels[0], TRUTHS[0])
    np.testing.assert_array_equal(given[0], FRAMES)
    assert (result.lower_bound <= result.energy).all()
    assert ratio.shape == result.confidence.shape == (7,)
    assert ratio.max() < 1.01
    assert result.confidence.min() > 0.7
    np.testing.assert_allclose(result.table["centroid-1"], np.linspace(30, 66, 7), atol=0.7)
    np.testing.assert_array_equal(result.table["area"], labels.sum(axis=(1, 2)))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).labels, labels)


@pytest.mark.parametrize("count", [1, 2])
def test_the_certificate_is_of_the_labels_returned(count, monkeypatch):
    problems = []
    monkeypatch.setattr(
        "segkit._pipeline.tracking.frame.solve", lambda p, eps: problems.append(p) or solve(p, eps)
    )
    paths = line((40, 30), (42, 36), 2), line((44, 58), (44, 56), 2)
    frames, truths = scene(*paths[:count], noise=15, shape=(72, 84))
    monkeypatch.setattr("segkit._models.matching.params.WHOLE_FRAME", 0)
    result = track(frames, truths[0])
    assert problems[-1].energy(result.labels[1]) == pytest.approx(result.energy[1])
    assert result.lower_bound[1] <= problems[-1].energy(truths[1])


@pytest.mark.parametrize("seed", range(12))
def test_no_labelling_of_a_tiny_frame_beats_its_bound(seed):
    rng, count = np.random.default_rng(seed), 1 + seed % 2
    tiny = segkit.Scene(as_image(rng.integers(0, 255, (2, 3, 3), np.uint8), -1))
    fixed = np.full((2, 3), energy.UNFIXED)
    fixed[0, 0] = 0
    unaries = [LocalUnary(np.s_[0:2, 0:3], rng.normal(0, 0.1, (2, 3))) for _ in range(count)]
    problem = energy.build_problem(unaries, energy.smoothing_terms(tiny, 4.5, 1), fixed)
    found = solve(problem, 1)
    every = itertools.product(range(count + 1), repeat=6)
    least = min(problem.energy(np.reshape(labels, (2, 3))) for labels in every)
    assert found.lower_bound - 1e-6 <= least <= found.energy + 1e-6
    assert found.energy == pytest.approx(problem.energy(found.labels))


@pytest.mark.parametrize("prompt", [{"box": (30, 30, 66, 66)}, {"points": [(48, 48)]}, {}])
def test_a_prompt_on_any_frame_goes_both_ways(prompt):
    assert ious(track(iter(FRAMES), frame=3, **prompt).labels, TRUTHS).min() > 0.9


def test_objects_keep_their_numbers_as_one_passes_the_other(model):
    frames, truths = scene(line((42, 40), (42, 110), 8), line((56, 110), (56, 40), 8))
    numbered = np.array([0, 7, 300])[truths]
    labels = track(frames, numbered[0], model=model).labels
    assert min(ious(labels, numbered, number).min() for number in (7, 300)) > 0.8


def test_two_in_the_same_trousers_cross(model):
    frames, truths = scene([(-99, 0)] * 16)
    for number, (frame, truth) in enumerate(zip(frames, truths, strict=True)):
        for label, top, left in ((1, 14, 44 + 4 * number), (2, 22, 74)):
            frame[top:80, left : left + 16], truth[top:80, left : left + 16] = 20, label
            frame[top : top + 24, left : left + 16] = INKS[label]
    labels = track(frames, truths[0], model=model).labels
    assert min(ious(labels, truths, label)[-3:].min() for label in (1, 2)) > 0.85


def test_what_comes_out_from_behind_an_object_goes_to_the_one_that_was_lost():
    labels = np.zeros((20, 40), int)
    labels[2:18, 2:14] = labels[4:16, 24:34] = 1
    mended = reidentify(labels, np.array([0, 190, 120]), lambda window, part: np.array([0, 1, 0.5]))
    assert (mended[10, 8], mended[10, 28]) == (1, 2)
    unlike = reidentify(labels, np.array([0, 190, 120]), lambda window, part: np.array([0, 1, 0.0]))
    np.testing.assert_array_equal(unlike, labels)


def test_a_neighbour_of_its_kind_is_left_alone(model):
    frames = [coins()[10:90, 290 - step : 380 - step] for step in (0, 4, 8)]
    assert not track(frames, box=(0, 10, 70, 80), model=model).labels[..., :14].any()


def test_one_that_is_hidden_is_absent_and_found_again(model):
    frames, truths = scene(line((48, 28), (48, 136), 10), wall=slice(56, 104))
    labels = track(frames, truths[0], model=model).labels
    assert not labels[~truths.any(axis=(1, 2))].any()
    assert ious(labels, truths)[-2:].min() > 0.85


def test_one_that_leaves_may_come_back_elsewhere(model):
    frames, truths = scene([(30, 135), (30, 150), (30, 200), (70, 8), (70, 20)])
    assert ious(track(frames, truths[0], model=model).labels, truths).min() > 0.8


def test_one_that_leaves_is_not_swapped_for_its_twin(model):
    frames, truths = scene(line((30, 135), (30, 180), 4), [(40, 30)] * 4, inks=INKS[[0, 1, 1]])
    assert not track(frames, truths[0] == 1, model=model).labels[truths == 2].any()


def test_a_still_scene_does_not_flicker_but_a_slow_drift_is_followed():
    frames, truths = scene([(48, 80)] * 6, noise=12)
    labels = track(frames, box=(30, 60, 66, 100)).labels
    assert (labels == labels[0]).all()
    frames, truths = scene(line((48, 80), (48, 84), 30))
    assert ious(track(frames, truths[0]).labels, truths).min() > 0.92


def test_a_still_object_keeps_a_mask_that_colour_cannot_explain():
    frames = np.random.default_rng(0).normal(coins(), 2, (4, *coins().shape)).clip(0, 255)
    mask = np.zeros(frames.shape[1:], bool)
    mask[30:110, 260:340] = True
    assert (track(frames.astype(np.uint8), mask).labels == mask).all()


def test_many_cells_of_sixteen_bits_drift_and_fade(model):
    image, truth, _ = field()
    frames = [(np.roll(image, 2 * n, 1) * (40 - 2 * n)).astype(np.uint16) for n in range(4)]
    labels = track(frames, truth, model=model).labels
    moved = np.roll(truth, 6, 1)[None]
    assert min(ious(labels[-1:], moved, number)[0] for number in range(1, 16)) > 0.75


def test_small_blurred_cells_do_not_swell():
    _, truths = scene(line((30, 30), (40, 42), 12), line((60, 70), (50, 60), 12), radius=5)
    light = 100 + 400 * ndimage.gaussian_filter(1.0 * (truths > 0), (0, 1, 1))
    labels = track(np.random.default_rng(0).poisson(light), truths[0]).labels
    assert np.count_nonzero(labels[-1]) < 1.15 * np.count_nonzero(truths[-1])


RAMP = 50 * np.arange(7)[:, None, None]


@pytest.mark.parametrize(
    "frames",
    [FRAMES / 25500, TRUTHS, FRAMES[..., 0] + (1000 + RAMP), FRAMES[..., 0] + (1000 - RAMP)],
    ids=["dim floats", "zeros and ones", "a rising dark level", "a falling one"],
)
def test_any_range_of_levels(frames):
    assert ious(track(frames, TRUTHS[0]).labels, TRUTHS).min() > 0.9


def test_channel_axis_counts_the_axes_of_the_whole_array():
    labels = track(np.moveaxis(FRAMES, -1, 1), TRUTHS[0], channel_axis=1).labels
    assert ious(labels, TRUTHS).min() > 0.9


def test_an_object_that_vanishes_at_once_is_doubted():
    frames, truths = scene([(40, 60), (40, 63), (-99, 0)])
    assert track(frames, truths[0]).confidence[2] < 0.2


def test_the_first_prompt_is_object_one_beside_later_labels():
    frames, truths = scene(line((30, 30), (30, 42), 3), line((70, 120), (70, 112), 3))
    labels = track(frames, box=(14, 14, 46, 46), corrections={1: truths[1]}).labels
    assert min(ious(labels, truths).min(), ious(labels, truths, 2)[1:].min()) > 0.9


def test_corrections_are_obeyed_and_carried_on():
    frames, truths = scene(line((30, 30), (30, 66), 7), line((70, 120), (70, 96), 7))
    first = truths[0] == 1
    added = track(frames, first, corrections={3: {"points": [(70, 108)], "label": 2}}).labels
    assert not (added[:3] == 2).any()
    assert min(ious(added, truths, 2)[3:].min(), ious(added, truths).min()) > 0.85

    swapped = track(frames, first, corrections={3: truths[3] == 2}).labels
    np.testing.assert_array_equal(swapped[3], truths[3] == 2)
    assert ious(swapped, truths == 2)[3:].min() > 0.85

    back = track(frames, truths[6] == 1, frame=6, corrections={3: truths[3] == 2}).labels
    assert min(ious(back, truths == 2)[:4].min(), ious(back, truths)[4:].min()) > 0.85

    clicked = track(frames, first, corrections={3: {"background_points": [(30, 40)]}}).labels
    assert not clicked[3, 30, 40]
    assert clicked[3, 30, 54]


def test_a_stack_of_labels_is_painted_on_some_frames():
    painted = TRUTHS * np.isin(np.arange(7), (2, 5))[:, None, None]
    labels = track(FRAMES, painted).labels
    np.testing.assert_array_equal(labels[[2, 5]], TRUTHS[[2, 5]])
    assert ious(labels, TRUTHS).min() > 0.9


def test_what_is_transparent_is_background():
    opacity = np.where(np.arange(160) < 60, 255, 0) * np.ones((7, 96, 1))
    frames = np.concatenate([FRAMES, opacity[..., None].astype(np.uint8)], axis=-1)
    assert ious(track(frames, TRUTHS[0]).labels, TRUTHS * (opacity > 0)).min() > 0.8


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([], {}, "no frames"),
        (iter([]), {}, "no frames"),
        (FRAMES[0], {}, "use segment"),
        ([FRAMES[0], FRAMES[1, 1:]], {"mask": TRUTHS[0]}, "frame 1 is .* make them alike"),
        (np.zeros((2, 9, 9, 9)), {}, "a volume"),
        (FRAMES, {"mask": TRUTHS[0].T}, "mask of frame 0 has shape"),
        (FRAMES, {"mask": 0 * TRUTHS[0]}, "no object on frame 0"),
        (FRAMES, {"mask": TRUTHS[0], "box": (1, 1, 9, 9)}, "leave out box"),
        (FRAMES, {"frame": 7}, "0 to 6"),
        (iter(FRAMES), {"frame": 7}, "ends before frame 7"),
        (FRAMES, {"corrections": {9: TRUTHS[0]}}, "0 to 6"),
        (FRAMES, {"corrections": {2: {"point": (1, 1)}}}, "not 'point'"),
        (FRAMES, {"mask": TRUTHS[0] + 1, "corrections": {2: {"points": [(1, 1)]}}}, "say which"),
        (FRAMES, {"out": "labels.png"}, "name a folder"),
        (FRAMES, {"cutout": "alone.mp4"}, "no transparency"),
        (FRAMES, {"out": "clip.ogv"}, "name a folder"),
        (FRAMES, {"out": ""}, "name a folder"),
        (FRAMES, {"corrections": [TRUTHS[0]]}, "must be a dict"),
        (FRAMES, {"channel_axis": 0}, "first axis of frames is time"),
        (None, {}, "images or a path"),
        (FRAMES, {"background": "white"}, "for a cut-out"),
        (FRAMES, {"fps": 0}, "above 0"),
    ],
)
def test_bad_input(frames, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        track(frames, **options)


@pytest.mark.usefixtures("dino")
def test_a_real_scooter(data, dino):
    folder = data / "video" / "scooter-black"
    images, truths = (sorted((folder / part).iterdir())[:18:3] for part in ("images", "truth"))
    labels = segkit.track(images, truths[0], model="dino").labels
    assert ious(labels, np.array([Image.open(path) for path in truths]) > 0).mean() > 0.85
