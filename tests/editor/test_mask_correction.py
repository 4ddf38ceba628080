"""Correcting a mask that no prompt gives, and selecting one of many objects."""

import numpy as np
import pytest
from oracles import all_masks
from safetensors.numpy import load_file
from scenes import iou, paint
from scipy import ndimage
from skimage import draw

import segkit
from segkit._app.editing.requests import CorrectRequest, SolveRequest
from segkit._app.editing.solver import Solver, SolverInput
from segkit._core import cancel
from segkit._core.image import as_image
from segkit._core.sparse_prompt import SparsePrompt
from segkit._io.annotations.raster import cropped
from segkit._models.cells.network import WEIGHTS
from segkit._models.cells.tuned import CellsState
from segkit._models.fitted.instances import FittedCells
from segkit._pipeline.corrections.local_update import Click
from segkit._pipeline.mask_correction import correct_mask
from segkit._pipeline.pipeline import Pipeline

SHAPE = 120, 160


def disc(centre, radius, shape=SHAPE):
    mask = np.zeros(shape, bool)
    mask[draw.disk(centre, radius, shape=shape)] = True
    return mask


TRUTH = disc((60, 80), 40)
IMAGE = paint(TRUTH, (200, 60, 50), (40, 90, 160))
BITE, BUMP = disc((60, 40), 18) & TRUTH, disc((60, 120), 18) & ~TRUTH
DAMAGED = TRUTH ^ BITE ^ BUMP
ADD, REMOVE = (1, (60, 48)), (2, (60, 129))


def solver_for(image, model="colour", is_preview=False, eps=1.0):
    return Solver(SolverInput(as_image(image), None, eps, {"model": model}), is_preview)


def prompt_of(shape, strokes, first=1, box=None):
    seeds, order = np.zeros((2, *shape), np.uint8)
    for number, (label, where) in enumerate(strokes, first):
        seeds[where], order[where] = label, number
    return SparsePrompt.from_seeds(seeds, box, order)


def reply_to(solver, start, *strokes, painted=False):
    patches = cropped((0, 0), start), cropped((0, 0), np.broadcast_to(painted, start.shape))
    return CorrectRequest(patches[0], prompt_of(start.shape, strokes), patches[1]).run(solver)


def corrected(start, *strokes, image=IMAGE, **options):
    return reply_to(solver_for(image), start, *strokes, **options).labels > 0


@pytest.mark.parametrize(("click", "error"), [(ADD, BITE), (REMOVE, BUMP)])
def test_a_click_repairs_its_own_error_and_no_other(click, error):
    changed = corrected(DAMAGED, click) ^ DAMAGED
    assert not (changed & ~error).any()
    assert changed.sum() > 0.95 * error.sum()


@pytest.mark.parametrize("click", [ADD, REMOVE])
def test_a_wide_reach_is_cut_in_a_band_and_gives_the_same_mask(click, monkeypatch):
    monkeypatch.setattr("segkit._pipeline.corrections.params.MODEL_PIXELS", 2000)
    whole = reply_to(solver_for(IMAGE), DAMAGED, click)
    monkeypatch.setattr("segkit._pipeline.corrections.params.MAX_FREE_PIXELS", 0)
    band = reply_to(solver_for(IMAGE), DAMAGED, click)
    assert band.open_share < whole.open_share
    assert iou((band.labels > 0) ^ DAMAGED, (whole.labels > 0) ^ DAMAGED) > 0.97


def test_several_strokes_apply_in_turn():
    assert iou(corrected(DAMAGED, ADD, REMOVE), TRUTH) > 0.99


def test_the_rest_of_an_inexact_outline_gets_no_sliver():
    start = disc((60, 80), 39) & ~BITE
    changed = corrected(start, ADD) ^ start
    assert changed[BITE].mean() > 0.95
    assert ndimage.distance_transform_edt(~BITE)[changed].max() < 6


def test_a_stroke_trims_the_spill_of_a_polygon():
    start = draw.polygon2mask(SHAPE, [(18, 38), (18, 122), (102, 122), (102, 38)])
    mask = corrected(start, (2, draw.line(20, 54, 34, 40)))
    assert mask[TRUTH].all()
    assert mask[:45, :65][~TRUTH[:45, :65]].mean() < 0.15
    assert np.array_equal(mask[70:], start[70:])
    assert np.array_equal(mask[:, 90:], start[:, 90:])


@pytest.mark.parametrize("label", [1, 2])
def test_a_stroke_against_the_image_is_obeyed_and_works_one_way(label):
    where = np.s_[58:61, 100:150]
    mask = corrected(TRUTH, (label, where))
    assert (mask[where] == (label == 1)).all()
    assert (mask[mask != TRUTH] == (label == 1)).all()
    assert ndimage.label(mask != TRUTH, np.ones((3, 3)))[1] == 1


def test_a_stroke_that_agrees_with_the_mask_changes_nothing():
    reply = reply_to(solver_for(IMAGE), DAMAGED, (1, (60, 80)))
    assert np.array_equal(reply.labels, DAMAGED)
    assert (reply.ratio, reply.open_share) == (1, 0)


def test_painted_pixels_change_only_under_a_stroke():
    painted = disc((60, 48), 3)
    mask = corrected(DAMAGED, (1, np.s_[60, 46:55]), painted=painted)
    painted[60, 46:55] = False
    assert mask[60, 46:55].all()
    assert not mask[painted].any()
    assert mask[BITE].mean() > 0.7


@pytest.mark.parametrize("kind", ["transparent", "missing"])
def test_absent_pixels_are_never_added(kind):
    absent = disc((54, 48), 4)
    image = np.dstack([IMAGE, 255 * ~absent]).astype(np.uint8)
    if kind == "missing":
        image = np.ma.masked_array(IMAGE, np.dstack([absent] * 3))
    mask = corrected(DAMAGED, (1, np.s_[54:64, 48]), image=image)
    assert not mask[absent].any()
    assert mask[BITE & ~absent].mean() > 0.9


def test_a_mask_can_be_removed_or_fill_the_image():
    assert not corrected(disc((10, 10), 3), (2, np.s_[5:16, 5:16]), (2, (60, 5))).any()
    assert not corrected(np.ones(SHAPE, bool), (2, (5, 5)))[5, 5]


@pytest.mark.parametrize("is_preview", [False, True])
def test_a_large_image_is_corrected_at_each_solvers_steps(is_preview):
    image, start, truth = (one.repeat(6, 0).repeat(6, 1) for one in (IMAGE, DAMAGED, TRUTH ^ BUMP))
    reply = reply_to(solver_for(image, is_preview=is_preview), start, (1, (360, 288)))
    assert reply.is_preview == is_preview
    assert iou(reply.at_full_size(start.shape) > 0, truth) > 0.995
    assert 0 < reply.open_share < 0.2
    assert reply.confidence is None


def test_the_certificate_holds_against_enumeration():
    rng, sizes = np.random.default_rng(0), []
    start, kept = np.zeros((2, 24, 24), bool)
    start[:, :10], kept[:] = True, True
    kept[10:13, 10:14] = False
    for _ in range(4):
        image = np.where(np.arange(24) < 13, 150.0, 60) + rng.normal(0, 25, start.shape)
        pipeline, click = Pipeline(image, {"model": "colour"}), Click(1, np.array([(11, 12)]))
        _, problem, found = correct_mask(pipeline, start, kept, click, 1.0)
        free, mask, energies = problem.fixed == 0, problem.fixed == 1, []
        for values in all_masks(free.sum()):
            mask[free] = values
            energies.append(problem.energy(mask))
        assert found.lower_bound - 1e-6 <= min(energies) <= found.energy + 1e-6
        assert found.energy == pytest.approx(problem.energy(found.mask))
        sizes.append(free.sum())
    assert max(sizes) > 5


def test_the_reply_is_the_cut_itself():
    pipeline, click = Pipeline(IMAGE, {"model": "colour"}), Click(1, np.array([ADD[1]]))
    window, problem, _ = correct_mask(pipeline, DAMAGED, np.zeros(SHAPE, bool), click, 1.0)
    reply = reply_to(solver_for(IMAGE), DAMAGED, ADD)
    assert reply.energy == pytest.approx(problem.energy(reply.labels[window] > 0))
    assert reply.lower_bound <= segkit.minimize(problem, eps=0).energy * (1 + 1e-9)


def test_a_correction_needs_a_stroke_and_can_be_cancelled(monkeypatch):
    with pytest.raises(ValueError, match="add a click"):
        corrected(DAMAGED)
    monkeypatch.setattr(cancel, "_conditions", [lambda: True])
    with pytest.raises(cancel.Cancelled):
        corrected(DAMAGED, ADD)


@pytest.fixture(scope="module")
def nuclei():
    """A solver that was asked for a preview of many nuclei, and one nucleus."""
    shape, centres = (660, 660), np.mgrid[30:640:27, 30:640:27].reshape(2, -1).T
    cover = np.any([disc(centre, 12, shape) for centre in centres], axis=0)
    image = ndimage.gaussian_filter(20 + 150.0 * cover, 1)
    image += np.random.default_rng(0).normal(0, 3, shape)
    return solver_for(image, "cells", is_preview=True), disc((300, 300), 12, shape)


@pytest.mark.parametrize(
    ("strokes", "box"), [([(1, (300, 300))], None), ([], (280, 280, 321, 321))]
)
def test_the_cells_model_selects_one_object_at_full_size(nuclei, strokes, box):
    solver, truth = nuclei
    reply = SolveRequest(prompt_of(truth.shape, strokes, 0, box), True).run(solver)
    assert not solver.source.has_preview
    assert iou(reply.labels > 0, truth) > 0.8
    assert ndimage.label(reply.labels)[1] == 1


def test_a_selected_cell_is_corrected_only_near_a_stroke(nuclei):
    solver, truth = nuclei
    strokes = [(1, (300, 300)), (2, np.s_[294:307, 308:311])]
    before, after = (
        SolveRequest(prompt_of(truth.shape, strokes[:count], 0), True).run(solver).labels
        for count in (1, 2)
    )
    assert not after[strokes[1][1]].any()
    assert (after <= before).all()
    assert np.array_equal(after[:, :300], before[:, :300])


def test_the_cells_model_completes_a_nucleus_and_leaves_its_neighbours(nuclei):
    solver, truth = nuclei
    start = truth & (np.arange(660) < 302)
    assert iou(reply_to(solver, start, (1, (300, 307))).labels > 0, truth) > 0.9


def test_a_fitted_instance_model_also_selects_one_object(nuclei, tmp_path):
    image, truth = nuclei[0].source.image.pixels[240:360, 240:360, 0], nuclei[1][240:360, 240:360]
    state = CellsState(load_file(WEIGHTS), np.zeros((0, 3), np.float32), 24.0, 1.0, 1.0)
    FittedCells(state).save(path := tmp_path / "model.npz")
    solver = solver_for(image, path)
    reply = SolveRequest(prompt_of(truth.shape, [], 0, (40, 40, 81, 81)), True).run(solver)
    assert solver.source.finds_cells
    assert iou(reply.labels > 0, truth) > 0.8
