"""All the objects of a time-lapse are linked: they move, enter, leave, are missed and divide."""

import itertools
import pickle

import numpy as np
import pytest
from films import link_scores, nuclei_film, numbered_anew, photographed, read_film
from scenes import ellipse
from scipy import sparse

import segkit
from segkit._pipeline.linking.assignment import _best_events


def film(*arguments, **options):
    frames = [*nuclei_film(*arguments, **options)]
    return np.array([labels for labels, _ in frames]), frames[-1][1]


def linked(labels, **options):
    return segkit.track(labels, objects=numbered_anew(labels), **options)


def discs(*frames, shape=(64, 96)):
    """Each frame maps a label to a disc's row, column and radius."""
    labels = np.zeros((len(frames), *shape), np.uint8)
    for plane, frame in zip(labels, frames, strict=True):
        for label, (*centre, radius) in frame.items():
            plane[ellipse(shape, centre, (radius, radius))] = label
    return labels


DIVIDING = discs(
    {1: (30, 30, 8), 2: (30, 70, 7)},
    {1: (31, 32, 8), 2: (32, 70, 7)},
    {3: (22, 33, 6), 4: (40, 33, 6), 2: (34, 70, 7)},
    {3: (21, 34, 6), 4: (42, 34, 6), 2: (36, 70, 7)},
)


def rows_of(result):
    return np.column_stack([*result.lineage.values()]).tolist()


def test_a_division_gives_two_daughters_and_no_outline_changes():
    given = numbered_anew(DIVIDING)
    before = given.copy()
    result = segkit.track(DIVIDING, objects=given, fps=2)
    np.testing.assert_array_equal(given, before)
    assert link_scores(result.labels, result.parents, DIVIDING, {3: 1, 4: 1}) == [1, 1]
    assert len(np.unique(np.stack([result.labels, DIVIDING]).reshape(2, -1), axis=1).T) == 5
    mother, table = result.labels[0, 30, 30], result.table
    assert result.parents == {3: mother, 4: mother}
    assert rows_of(result)[2:] == [[3, 2, 3, mother], [4, 2, 3, mother]]
    assert table["parent"].tolist() == [0] * 4 + [0, mother, mother] * 2
    np.testing.assert_array_equal(table["time"], table["frame"] / 2)
    assert segkit.from_labels(DIVIDING[0], DIVIDING[0]).table.keys() <= table.keys()
    rows = np.column_stack([table[x] for x in ("label", "frame", "centroid-0", "centroid-1")])
    np.testing.assert_allclose(result.tracks, sorted(rows.tolist()))
    assert np.isnan([result.ratio, result.energy, result.lower_bound]).all()
    assert repr(result) == "Track(4 objects in 4 frames)"
    assert pickle.loads(pickle.dumps(result)).parents == result.parents


@pytest.mark.parametrize(
    "options",
    [{}, {"speed": 6}, {"count": 100, "frames": 12}, {"count": 4, "division": 0.06, "frames": 40}],
    ids=["usual", "fast", "crowded", "few"],
)
def test_simulated_nuclei(options):
    truth, parents = film(7, **{"frames": 20, "division": 0.03} | options)
    result = linked(truth)
    links, divisions = link_scores(result.labels, result.parents, truth, parents)
    assert links > 0.96
    assert divisions > 0.8


def test_dim_nuclei_from_their_images_with_the_certificate_of_each_frame():
    truth, parents = film(4, frames=8, count=8, shape=(128, 128), division=0.06)
    frames = photographed(truth)
    result = segkit.track(frames, objects=True, model="cells", diameter=15)
    links, divisions = link_scores(result.labels, result.parents, truth, parents)
    assert result.parents
    assert min(links, divisions) > 0.9
    own = segkit.objects(frames[5], model="cells", diameter=15)
    pairs = np.unique(np.stack([own.labels, result.labels[5]]).reshape(2, -1), axis=1)
    assert pairs.shape[1] == len(own) + 1 == len(np.unique(result.labels[5]))
    assert (result.energy[5], result.lower_bound[5]) == (own.energy, own.lower_bound)
    table = result.table
    ours = dict(zip(*(table[x][table["frame"] == 5] for x in ("area", "confidence")), strict=True))
    assert ours == dict(zip(own.table["area"], own.table["confidence"], strict=True))


@pytest.mark.slow
def test_a_real_colony(data):
    truth, parents = read_film(data / "cells" / "film")
    result = linked(truth)
    links, divisions = link_scores(result.labels, result.parents, truth, parents)
    assert links > 0.98
    assert divisions > 0.96


@pytest.mark.parametrize(("missed", "count"), [([2], 2), ([2, 3], 2), ([2, 3, 4], 3)])
def test_an_object_keeps_its_label_over_two_frames(missed, count):
    labels = discs(*({1: (20, 15 + 6 * n, 6), 2: (45, 80 - 5 * n, 6)} for n in range(7)))
    labels[missed] *= labels[missed] != 1
    result = linked(labels)
    assert (len(result.colours), result.parents) == (count, {})


def test_a_large_object_moves_among_specks():
    specks = {label: (10, 30 * label, 1.5) for label in range(2, 6)}
    labels = discs(*({1: (70, 50 + 12 * n, 30)} | specks for n in range(5)), shape=(140, 180))
    assert len(linked(labels).colours) == 5


def test_empty_frames():
    labels = DIVIDING[[0, 0, 0, 1]] * np.array([0, 1, 0, 1])[:, None, None]
    assert [row[1:] for row in rows_of(linked(labels))] == [[1, 3, 0]] * 2
    nothing = linked(0 * DIVIDING)
    assert (len(nothing.table["parent"]), rows_of(nothing), nothing.tracks.shape) == (0, [], (0, 4))


def test_one_that_enters_is_no_daughter_and_does_not_replace_one_that_left():
    first, others = [(20, 78 + 7 * n, 6) for n in range(6)], [(45, 7 * n - 17, 6) for n in range(6)]
    labels = discs(*({1: a, 2: b, 3: (45, 30, 6)} for a, b in zip(first, others, strict=True)))
    result = linked(labels)
    assert link_scores(result.labels, result.parents, labels, {}) == [1, 1]


def test_the_stage_jumps_by_several_objects():
    truth, parents = film(3, frames=6, count=40, shape=(280, 280), speed=1)
    truth = np.array([x[25 * (n > 2) :, 30 * (n > 2) :][:240, :240] for n, x in enumerate(truth)])
    result = linked(truth)
    assert link_scores(result.labels, result.parents, truth, parents)[0] > 0.97


def rods(*frames):
    labels = np.zeros((len(frames), 40, 80), np.uint8)
    for plane, ends in zip(labels, frames, strict=True):
        for label, (left, right) in enumerate(ends, start=1):
            plane[17:23, left:right] = label
    return labels


def test_errors_of_one_frame_make_no_division():
    whole, halves = [(20, 60)], [(20, 41), (41, 60)]
    cut = linked(rods(whole, whole, halves, whole, whole))
    assert (rows_of(cut), cut.parents) == ([[1, 0, 4, 0], [2, 2, 2, 0]], {})
    merged = linked(rods(halves, halves, whole, halves, halves))
    assert rows_of(merged) == [[1, 0, 4, 0], [2, 0, 4, 0]]


def test_an_ambiguous_link_has_a_low_confidence():
    still = {3: (50, 85, 5)}
    labels = discs(
        *[{1: (20, 40, 5), 2: (40, 40, 5)} | still] * 2, {1: (30, 30, 5), 2: (30, 50, 5)} | still
    )
    result = linked(labels)
    assert result.confidence[2] < 0.7 < 0.95 < result.confidence[1]


def test_volumes_use_their_spacing():
    truth, parents = film(2, frames=8, count=12, shape=(48, 64, 64), radius=5, speed=1.5)
    truth = truth[:, ::2]
    result = linked(truth, spacing=(2, 1, 1))
    assert link_scores(result.labels, result.parents, truth, parents)[0] > 0.95
    assert result.labels.shape == truth.shape
    assert result.tracks.shape[1] == 5
    assert result.table["area"].sum() == 2 * np.count_nonzero(truth)


@pytest.mark.parametrize("margin", [0, 20], ids=["a thin stack", "a deep one"])
def test_a_division_in_a_volume(margin):
    truth = np.pad(DIVIDING[:, None].repeat(6, 1), [(0, 0), (margin, margin), (0, 0), (0, 0)])
    result = linked(truth, spacing=(2, 1, 1))
    assert link_scores(result.labels, result.parents, truth, {3: 1, 4: 1}) == [1, 1]


def test_divisions_in_a_volume_whose_border_cuts_many_objects():
    options = {"count": 30, "shape": (48, 64, 64), "radius": 5, "speed": 1.5, "division": 0.1}
    scores = []
    for truth, parents in (film(seed, frames=8, **options) for seed in range(4)):
        result = linked(truth)
        scores.append(link_scores(result.labels, result.parents, truth, parents)[1])
    # Of some daughters, only a few voxels are in view.
    assert np.mean(scores) > 0.65


def test_a_mask_gives_an_object_for_each_component():
    for white in (True, np.uint8(1), np.uint8(255), np.uint16(65535)):
        result = segkit.track(DIVIDING, objects=white * (DIVIDING > 0))
        assert link_scores(result.labels, result.parents, DIVIDING, {3: 1, 4: 1}) == [1, 1]


def test_a_lone_object_in_two_pieces_is_no_mask():
    labels = np.zeros((3, 20, 40), np.uint8)
    labels[:, 5:9, 5:9], labels[:, 5:9, 11:15], labels[2, 15:18, 30:33] = 1, 1, 2
    np.testing.assert_array_equal(segkit.track(labels, objects=labels).labels, labels)


def test_spare_labels_in_an_iterator_give_a_warning():
    with pytest.warns(UserWarning, match="more frames than the clip"):
        segkit.track(DIVIDING[:2], objects=iter(DIVIDING))


def test_large_labels_stay_compressed(monkeypatch):
    plain = linked(DIVIDING).labels
    monkeypatch.setattr("segkit._pipeline.linking.runner._MAX_ARRAY_BYTES", 0)
    labels = pickle.loads(pickle.dumps(linked(DIVIDING))).labels
    assert not isinstance(labels, np.ndarray)
    np.testing.assert_array_equal(labels, plain)
    np.testing.assert_array_equal(labels[1:3, 30], plain[1:3, 30])


@pytest.mark.parametrize("seed", range(10))
def test_no_set_of_events_has_a_higher_gain(seed):
    rng = np.random.default_rng(seed)
    uses = np.array([np.isin(range(7), rng.choice(7, rng.integers(2, 4))) for _ in range(10)]).T
    gains, every = rng.random(10), np.array([*itertools.product((0, 1), repeat=10)])
    chosen = _best_events(sparse.csc_array(1.0 * uses), gains)
    assert uses[:, chosen].sum(axis=1).max() <= 1
    best = (every[(every @ uses.T <= 1).all(axis=1)] @ gains).max()
    assert gains[chosen].sum() == pytest.approx(best, rel=1e-3)


def test_marked_objects_that_divide_lower_the_confidence_and_warn():
    labels = DIVIDING[[0, 1, 2, 3, 3]]
    with pytest.warns(UserWarning, match=r"divides at frame 2.*objects=True"):
        result = segkit.track(photographed(labels), labels[0], model="colour")
    assert result.confidence[2:].max() <= 0.5 < result.confidence[:2].min()


def test_the_check_for_divisions_leaves_scarce_memory_to_tracking(monkeypatch):
    monkeypatch.setattr("segkit._core.memory.available", lambda: 500 * DIVIDING[0].size)
    monkeypatch.setattr("segkit._pipeline.tracking.divisions.Cells", None)
    labels = segkit.track(photographed(DIVIDING[:2]), DIVIDING[0], model="colour").labels
    assert np.unique(labels[1]).tolist() == [0, 1, 2]


@pytest.mark.filterwarnings("error")
def test_marked_objects_that_do_not_divide_give_no_warning():
    labels = DIVIDING[[0, 1, 1, 0, 0]]
    assert segkit.track(photographed(labels), labels[0], model="colour").confidence.min() > 0.6


def test_the_warnings_of_many_frames_are_one():
    with pytest.warns(UserWarning, match="frame 0 and 2 more: no object was found") as caught:
        segkit.track(np.zeros((3, 20, 20)), objects=True)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objects": DIVIDING[:3]}, "labels of 3 frames, but there are 4"),
        ({"objects": iter(DIVIDING[:3])}, "no labels for frame 3"),
        ({"objects": DIVIDING[:, 1:]}, "frame 0: labels has shape"),
        ({"objects": DIVIDING - 0.5}, "frame 0: "),
        ({"objects": DIVIDING.astype(int) - 1}, "contains -1; use 0 for the background"),
        ({"objects": DIVIDING[0]}, "but each frame has"),
        ({"objects": 3}, "must be True, or the labels"),
        ({"objects": True, "box": (1, 1, 9, 9)}, "takes no box"),
        ({"objects": True, "mask": DIVIDING[0]}, "takes no mask"),
        ({"objects": DIVIDING, "min_size": 5}, "min_size is for objects=True"),
        ({"objects": DIVIDING, "model": "cells"}, "with no model"),
        ({"diameter": 12}, "diameter is for objects=True"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        segkit.track(DIVIDING, **options)


def test_one_iterator_may_be_the_frames_and_the_labels():
    result = segkit.track(both := iter(DIVIDING), objects=both)
    np.testing.assert_array_equal(result.labels > 0, DIVIDING > 0)
