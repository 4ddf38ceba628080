"""The example's model, of which no file of segkit knows, in every job."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scenes import ball, ellipse, iou, paint

import segkit
from segkit._app.editing.session import Session
from segkit._app.editing.solver import Solver, SolverInput
from segkit._core.image import as_image
from segkit._core.sparse_prompt import SparsePrompt

Brighter = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_model.py"))["Brighter"]
SHAPE = (150, 210)
BRIGHT, DARK = ellipse(SHAPE, (40, 45), (20, 22)), ellipse(SHAPE, (80, 110), (24, 26))
# The colour model would take the dark disc too, so a right mask is this model's doing.
IMAGE = paint(1.0 * BRIGHT - 0.9 * DARK, (220,) * 3, (120,) * 3)
TRUTH = np.select([BRIGHT, DARK], [1, 3], 2)
SEEDS = np.zeros(SHAPE, np.uint8)
SEEDS[40, 35:55], SEEDS[140, 10:200], SEEDS[80, 100:120] = 1, 2, 3


class Counted(Brighter):
    encodings = 0

    def encode(self, scene):
        self.encodings += 1
        return super().encode(scene)


class Constant(segkit.Model):
    def __init__(self, answer):
        self.answer = answer

    def unaries(self, scene, prompt):
        return self.answer


def test_segment_and_the_stages():
    result = segkit.segment(IMAGE, model=Brighter(), box=(10, 10, 110, 72))
    assert iou(result.mask, BRIGHT) > 0.95
    assert result.problem.energy(result.mask) == result.energy
    unaries = segkit.potentials.unaries(IMAGE, model=Brighter(), box=(10, 10, 110, 72))
    np.testing.assert_array_equal(unaries, result.problem.unary)


def test_a_segmenter_encodes_once_for_every_job():
    segmenter = segkit.Segmenter(IMAGE, model=(model := Counted()))
    assert iou(segmenter.segment(seeds=SEEDS % 3).mask, BRIGHT) > 0.95
    labels = segmenter.partition(seeds=SEEDS).labels
    assert (labels == TRUTH).mean() > 0.97
    assert model.encodings == 1
    np.testing.assert_array_equal(labels, segkit.partition(IMAGE, seeds=SEEDS, model=model).labels)


def test_by_tile(monkeypatch):
    monkeypatch.setattr("segkit._pipeline.tiled.params.LARGE", 2**14)
    monkeypatch.setattr("segkit._pipeline.tiled.params.CELLS", 2**13)
    result = segkit.segment(IMAGE, model=Brighter(), seeds=SEEDS % 3, eps=0)
    assert "by tile" in repr(result.problem)
    assert iou(result.mask, BRIGHT) > 0.95
    assert result.energy == pytest.approx(segkit.minimize(result.problem, eps=0).energy)


def test_the_editors_session():
    heard = []
    session = Session(heard.append, heard.append)
    source = SolverInput(as_image(IMAGE), options={"model": Brighter()})
    for seeds in (SEEDS % 3, SEEDS):
        session.solve(source, SparsePrompt.from_seeds(seeds, None))
        session.wait()
    session.close()
    assert [answer.energy for answer in heard] == [
        segkit.segment(IMAGE, seeds=SEEDS % 3, model=Brighter()).energy,
        segkit.partition(IMAGE, seeds=SEEDS, model=Brighter()).energy,
    ]


def test_a_second_stroke_with_three_labels_analyses_nothing(monkeypatch):
    more = SEEDS.copy()
    more[5, 100:200] = 2
    expected = segkit.partition(IMAGE, seeds=more).energy
    solver = Solver(SolverInput(as_image(IMAGE)))
    solver.solve(SparsePrompt.from_seeds(SEEDS, None))
    for step in ("_scene.scene.features", "_scene.superpixels.slic", "_pipeline.energy.affinities"):
        monkeypatch.setattr(f"segkit.{step}", None)
    monkeypatch.setattr("segkit._models.colour.model.SuperpixelGraph", None)
    assert solver.solve(SparsePrompt.from_seeds(more, None)).energy == expected


def test_a_model_that_cannot_take_the_image_names_one_that_can():
    with pytest.raises(ValueError, match=r'Brighter takes only 2-D images.*use model="colour"$'):
        segkit.segment(ball()[0], model=Brighter())


@pytest.mark.parametrize("model", [Brighter, None, len])
def test_what_is_no_model(model):
    with pytest.raises(ValueError, match=r"instance of segkit\.Model"):
        segkit.segment(IMAGE, model=model)


@pytest.mark.parametrize(
    ("answer", "message"), [(np.zeros(SHAPE[::-1]), "transposed"), (np.full(SHAPE, np.nan), "NaN")]
)
def test_a_bad_answer_is_blamed_on_the_model(answer, message):
    with pytest.raises(ValueError, match=f"the model's answer.*{message}"):
        segkit.segment(IMAGE, model=Constant(answer))


def test_a_models_own_array_is_not_changed():
    answer = np.where(BRIGHT, -5.0, 5.0)
    answer[140, 200] = -5
    result = segkit.segment(IMAGE, model=Constant(answer))
    assert (result.problem.unary[140, 200], answer[140, 200]) == (0, -5)
