"""The refiner: its graphs, its band, and the second cut that it gives a photograph."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from measures import boundary_f, roughness
from PIL import Image, ImageDraw
from safetensors.numpy import load_file
from scenes import ellipse, paint
from scipy import ndimage
from skimage import data as samples

import segkit
from segkit._core.arrays import IN, OUT
from segkit._models.refiner import band, network, outline
from segkit._pipeline.outline import _first_cut

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("task", ["outline", "matte"])
def test_the_graphs_match_the_torch_network(task):
    torch = pytest.importorskip("torch", reason="needs the sam extra")
    trained = runpy.run_path(str(ROOT / "training" / "refiner.py"))[task.title()]().eval()
    trained.load_state_dict({k: torch.tensor(v) for k, v in load_file(network.WEIGHTS).items()})
    image, mask = samples.coffee()[:96, 150:278].copy(), ellipse((96, 128), (110, 130), (90, 110))
    logits = [ndimage.gaussian_filter(12 * np.float32(mask) - 6, 3)] * (task == "outline")
    theirs = trained(*map(torch.tensor, (image, 2 * np.float32(mask) - 1, *logits)))
    ours = network.run(task, image, mask, *logits)
    for found, wanted in zip(ours, [theirs] if logits else theirs, strict=True):
        assert np.abs(found - wanted.detach().numpy()).max() < 0.005 * np.ptp(found)


def test_the_shipped_networks_are_small():
    assert sum(path.stat().st_size for path in ROOT.glob("segkit/**/*.safetensors")) < 8e6


def pixels_run(mask):
    return sum(band.map_band(lambda tile: mask[tile.context].size, mask, 24))


def test_the_work_grows_with_the_outline_and_not_with_the_area():
    small, large = (ellipse((2 * n, 2 * n), (n, n), (0.9 * n, 0.9 * n)) for n in (400, 1600))
    assert pixels_run(large) < 5 * pixels_run(small)
    assert pixels_run(np.ones((300, 300), bool)) == 0


@pytest.mark.parametrize("shape", [(1, 9), (37, 5), (203, 341)])
def test_tiles_cover_the_outline_once(shape):
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 3) > 0
    mask[0, :2] = True, False
    weights, counts = np.zeros((2, *shape))
    for tile in band.map_band(lambda tile: tile, mask, 32):
        weights[tile.core] += tile.weight
        counts[tile.core] += 1
    assert counts.max() == 1
    assert (weights[ndimage.morphological_gradient(mask.view(np.uint8), 3) > 0] == 1).all()


def on_gravel(truth):
    ground = np.array(Image.fromarray(samples.gravel()).resize(truth.shape[::-1]))[..., None]
    return paint(ndimage.gaussian_filter(np.float32(truth), 0.6), (170, 70, 50), 60 + ground / 2, 2)


def test_a_staircase_becomes_the_true_outline():
    truth = ellipse((320, 400), (160, 200), (110, 150))
    stairs = truth[5::10, 5::10].repeat(10, 0).repeat(10, 1)
    logits = ndimage.gaussian_filter(10 * np.float32(stairs) - 5, 6)
    mask = outline.refined(on_gravel(truth), stairs, logits, 2) > 0
    assert boundary_f(stairs, truth, 1) < 0.6 < 0.9 < boundary_f(mask, truth, 1)
    assert roughness(mask) < 0.15


def test_a_cord_and_a_gap_that_the_first_cut_missed_are_partly_found():
    drawn = Image.fromarray(body := ellipse((200, 260), (150, 130), (80, 100)))
    ImageDraw.Draw(drawn).line((90, 90, 84, 60), 1, 4)
    ImageDraw.Draw(drawn).line((160, 60, 160, 86), 0, 6)
    truth = np.array(drawn)
    logits = ndimage.gaussian_filter(8 * np.float32(truth) - 4, 4)
    mask = outline.refined(on_gravel(truth), body, logits, 1) > 0
    assert mask[truth & ~body].mean() > 0.4
    assert mask[body & ~truth].mean() < 0.6


@pytest.fixture(scope="module")
def large(dino):
    image = np.array(
        Image.fromarray(samples.coffee()).resize((1803, 1201), Image.Resampling.BICUBIC)
    )
    return segkit.segment(image, model="dino")


def test_the_certificate_of_a_refined_band_is_for_its_whole_energy(large):
    problem = pickle.loads(pickle.dumps(large)).problem
    assert problem.parts[2].refined is not None
    assert large.energy == pytest.approx(problem.energy(large.mask), rel=1e-9)
    other = segkit.minimize(
        segkit.Problem.from_grid(
            problem.unary,
            problem.edges,
            problem.regions,
            problem.region_weight,
            fixed=problem.fixed,
        )
    )
    assert large.lower_bound <= other.energy
    assert other.lower_bound <= large.energy
    assert large.open_share < 0.05


def test_the_public_potentials_are_those_of_the_final_cut(dino):
    image, options = samples.coffee(), {"model": "dino", "box": (10, 60, 400, 500)}
    problem = segkit.segment(image, **options).problem
    np.testing.assert_array_equal(segkit.potentials.unaries(image, **options), problem.unary)
    np.testing.assert_array_equal(segkit.potentials.edges(image, **options)[0], problem.edges[0])
    assert problem.edges[0].max() < 2


def test_corrections_keep_their_direction_and_their_reach(dino):
    segmenter, rng, clicks = (
        segkit.Segmenter(samples.coffee(), model="dino"),
        np.random.default_rng(0),
        [],
    )
    before = segmenter.segment(box=(10, 60, 400, 500)).mask
    for label in (2, 1, 2, 1):
        depths = ndimage.distance_transform_edt(before == (label == 2))
        depths[:15] = depths[-15:] = depths[:, :65] = depths[:, 495:] = 0
        clicks.append((label, tuple(rng.choice(np.argwhere(depths.round() == 5)))))
        after = segmenter.segment(box=(10, 60, 400, 500), corrections=clicks).mask
        changed = np.argwhere(after != before)
        assert (after[after != before] == (label == 1)).all()
        assert 0 < np.hypot(*(changed - clicks[-1][1]).T).max() <= 10 * 5 + 0.05 * after.size**0.5
        before = after
    fresh = segkit.segment(
        samples.coffee(), model="dino", box=(10, 60, 400, 500), corrections=clicks
    )
    np.testing.assert_array_equal(fresh.mask, before)


def test_weak_unaries_guide_the_refiner_without_a_cut(monkeypatch):
    monkeypatch.delattr("segkit._pipeline.outline.minimize")
    truth, fixed = ellipse((150, 150), (75, 75), (50, 50)), np.zeros((150, 150), np.uint8)
    fixed[0, 0], fixed[75, 75] = IN, OUT
    unaries = np.random.default_rng(0).normal(0.5 - truth, 0.6).astype(np.float32)
    mask = _first_cut(unaries, None, fixed)
    assert (mask[0, 0], mask[75, 75]) == (True, False)
    assert (mask == truth).mean() > 0.98
