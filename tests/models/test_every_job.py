"""Every kind of model in every job, and the optional members of `Model`."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scenes import ellipse, iou, paint

import segkit
from segkit._models.onnx_file.model import OnnxModel

SHAPE = 96, 144
LEFT, RIGHT = ellipse(SHAPE, (40, 36), (17, 17)), ellipse(SHAPE, (56, 100), (19, 19))
IMAGE = paint(1.0 * (LEFT | RIGHT), (230, 190, 90), (40, 60, 70))
BOXES = (18, 14, 63, 59), (32, 76, 81, 125)
SEEDS = np.zeros(SHAPE, np.uint8)
SEEDS[40, 28:44] = SEEDS[56, 92:108] = 1
SEEDS[88, 10:130] = SEEDS[6, 10:130] = 2


class Bright(segkit.Model):
    def unaries(self, scene, prompt):
        return (110 - scene.image.mean(axis=-1)) / 10


class NoSubclass:
    """A model with only the members that the protocol had in release 1e0f44d."""

    dimensions, channels, knows_objects = (2,), None, True
    load, encode, unaries = segkit.Model.load, segkit.Model.encode, Bright.unaries
    label_unaries, confidence = segkit.Model.label_unaries, segkit.Model.confidence


class OwnAnswers(Bright):
    """Its own instances and propagation ignore the discs, which shows whose answer was used."""

    def find_instances(self, scene):
        return 7 * (LEFT & (np.arange(SHAPE[1]) < 36)) + 9 * RIGHT

    def propagate(self, scene, references):
        self.references = references
        return {1: np.where(np.roll(references[-1][1], 30, axis=0) == 1, -50.0, 50.0)}


class Wall(segkit.Model):
    """It has no unaries, and its edges are weak along one line."""

    def unaries(self, scene, prompt):
        return np.zeros(scene.shape)

    def edge_weights(self, scene):
        down, across = np.ones((scene.shape[0] - 1, scene.shape[1])), np.ones(scene.shape)[:, 1:]
        across[:, 59] = 0
        return down, across


@pytest.fixture(
    params=[
        "colour",
        "own",
        "no subclass",
        "filters",
        "onnx",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("fitted", "dino", "sam2", "sam")),
    ]
)
def model(request):
    if request.param in ("fitted", "dino", "sam2", "sam"):
        request.getfixturevalue("dino")
    if request.param.startswith("sam"):
        pytest.importorskip("transformers", reason="needs the sam extra")
    if request.param == "onnx":
        from networks import bright

        return OnnxModel(bright("bright.onnx"))
    if request.param in ("filters", "fitted"):
        features = "filters" if request.param == "filters" else "auto"
        return segkit.fit([IMAGE[::-1]], [(LEFT | RIGHT)[::-1]], features=features)
    return {"own": Bright(), "no subclass": NoSubclass()}.get(request.param, request.param)


def test_every_model_runs_in_every_job(model):
    segmenter = segkit.Segmenter(IMAGE, model=model)
    mask, labels = segmenter.segment(seeds=SEEDS), segmenter.partition(seeds=SEEDS)
    found = segmenter.objects(boxes=BOXES)
    frames = [np.roll(IMAGE, shift, axis=1) for shift in (0, 4)]
    track = segkit.track(frames, box=BOXES[0], model=model)
    assert iou(mask.mask, LEFT | RIGHT) > 0.85
    assert iou(labels.labels == 1, LEFT | RIGHT) > 0.85
    assert min(iou(found.labels == 1, LEFT), iou(found.labels == 2, RIGHT)) > 0.85
    assert iou(track.labels[1] == 1, np.roll(LEFT, 4, axis=1)) > 0.85
    for result in (mask, labels, found):
        assert result.lower_bound <= result.problem.energy(next(iter(result))) == result.energy
    assert (track.lower_bound <= track.energy).all()


def test_an_object_with_the_basic_methods_is_a_model():
    assert isinstance(NoSubclass(), segkit.Model)
    assert not isinstance(NoSubclass(), Bright)


def test_a_model_without_a_download_tracks_offline(tmp_path):
    script = """
import numpy as np, segkit
class Bright(segkit.Model):
    def unaries(self, scene, prompt):
        return 100.0 - scene.image.mean(axis=-1)
frames = np.zeros((2, 40, 40), np.uint8)
frames[0, 10:25, 10:25] = frames[1, 12:27, 10:25] = 200
for model in (Bright(), segkit.fit([frames[0]], [frames[0] > 0], features="filters")):
    assert np.mean(segkit.track(frames, model=model).labels == (frames > 0)) > 0.98
"""
    offline = {"HF_HOME": str(tmp_path), "HF_HUB_CACHE": str(tmp_path), "HF_HUB_OFFLINE": "1"}
    subprocess.run([sys.executable, "-c", script], env=os.environ | offline, check=True)


def test_a_model_gives_its_own_edges_to_every_job():
    options, left = {"model": Wall(), "region_weight": 0}, np.indices(SHAPE)[1] < 60
    seeds = np.zeros(SHAPE, np.uint8)
    seeds[:, 0], seeds[:, -1] = 1, 2
    np.testing.assert_array_equal(segkit.segment(IMAGE, seeds=seeds, **options).mask, left)
    np.testing.assert_array_equal(segkit.partition(IMAGE, seeds=seeds, **options).labels, 2 - left)
    across = segkit.objects(IMAGE, probability=LEFT, **options).problem.edges[1]
    assert np.flatnonzero(across[0] == 0).tolist() == [59]
    # The outline of the left half is free, and that of the disc is not.
    assert segkit.track([IMAGE], left, **options).energy[0] == 0
    assert segkit.track([IMAGE], LEFT, **options).energy[0] > 0


def test_a_model_gives_its_own_instances():
    labels = segkit.objects(IMAGE, model=OwnAnswers()).labels
    assert labels[[40, 40, 56], [25, 50, 100]].tolist() == [1, 0, 2]


def test_a_model_propagates_labels_itself():
    result = segkit.track([IMAGE] * 3, LEFT, model=(model := OwnAnswers()))
    np.testing.assert_array_equal(result.labels[1], np.roll(LEFT, 30, axis=0))
    np.testing.assert_array_equal([labels for _, labels in model.references], result.labels[:2])
    assert result.ratio.max() < 1.001


@pytest.mark.parametrize(
    ("member", "answer", "message"),
    [
        ("edge_weights", [np.ones(SHAPE)], "1 arrays of edge weights; give 2"),
        ("edge_weights", [np.ones(SHAPE)] * 2, "has shape"),
        ("edge_weights", [-np.ones(SHAPE)] * 2, "negative"),
        ("find_instances", np.ones((3, 3), int), "has shape"),
        ("propagate", {5: np.ones(SHAPE)}, r"unknown labels \[5\]"),
    ],
)
def test_a_bad_answer_of_an_optional_member_is_named(member, answer, message):
    model = type("Bad", (Bright,), {member: lambda *_: answer})()
    job = segkit.track if member == "propagate" else segkit.objects
    with pytest.raises(ValueError, match=message):
        job(*([[IMAGE] * 2, LEFT] if member == "propagate" else [IMAGE]), model=model)
