"""Tiled segmentation, compared with the whole problem solved at once and with true masks."""

import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scenes import ball, disc, disc_seeds, ellipse, iou, paint
from skimage import data

import segkit
from segkit import potentials
from segkit._app.editing.solver import Solver, SolverInput
from segkit._cli import main
from segkit._core.image import as_image
from segkit._core.sparse_prompt import SparsePrompt
from segkit._pipeline.tiled import params

SHAPE = (301, 403)
IMAGE, TRUTH = disc(SHAPE, noise=25)
PROMPTS = {
    "none": {},
    "box": {"box": (55, 83, 247, 281)},
    "seeds": {"seeds": disc_seeds(SHAPE)},
    "clicks": {"points": [(150, 180)], "background_points": [(20, 20), (280, 380)]},
    "probability": {"probability": 0.1 + 0.8 * TRUTH},
    "coarse probability": {"probability": TRUTH[::8, ::8]},
}


def assert_certified(result):
    best = segkit.minimize(result.problem, eps=0)
    assert result.problem.energy(result.mask) == pytest.approx(result.energy, rel=1e-12)
    assert result.lower_bound <= best.energy * (1 + 1e-12)
    assert best.energy <= result.energy * (1 + 1e-12)
    return best


@pytest.mark.parametrize("prompt", PROMPTS.values(), ids=PROMPTS)
def test_every_prompt_gives_the_optimum_of_the_whole_problem(prompt):
    result = segkit.segment(IMAGE, eps=0, **prompt)
    assert "by tile" in repr(result.problem)
    assert iou(result.mask, TRUTH) > 0.98
    np.testing.assert_array_equal(result.mask, assert_certified(result).mask)


@pytest.mark.parametrize("eps", [0, 1])
@pytest.mark.parametrize("region_weight", [0, 1, 8])
def test_the_certificate_of_a_photograph(eps, region_weight):
    result = segkit.segment(data.chelsea(), eps=eps, region_weight=region_weight)
    assert_certified(result)
    assert result.ratio <= 1 + eps


def test_a_volume_of_thick_slices():
    volume, truth = ball((19, 61, 67))
    result = segkit.segment(volume, spacing=(3, 1, 1), box=(3, 12, 15, 16, 49, 52), eps=0)
    assert iou(result.mask, truth) > 0.9
    np.testing.assert_array_equal(result.mask, assert_certified(result).mask)


def test_a_small_box_is_not_downsampled_with_the_whole_image():
    truth = ellipse((600, 700), (400, 500), (6, 9))
    result = segkit.segment(paint(truth, (200, 60, 40), (40, 90, 90)), box=(385, 480, 415, 520))
    assert iou(result.mask, truth) > 0.95
    assert_certified(result)


def test_a_part_thinner_than_a_cell_is_kept_if_it_has_high_contrast():
    truth = ellipse(SHAPE, (150, 120), (60, 60))
    truth[149:152, 120:330] = True
    mask = segkit.segment(paint(truth, (230, 60, 40), (40, 90, 90)), box=(60, 30, 240, 370)).mask
    assert mask[150, 180:320].all()
    assert iou(mask, truth) > 0.98


def test_seeds_transparency_and_the_box_are_obeyed_to_the_pixel():
    rng = np.random.default_rng(0)
    seeds, alpha = disc_seeds(SHAPE), np.full(SHAPE, 255, np.uint8)
    seeds[(rng.random(SHAPE) < 3e-4) & TRUTH] = 2
    seeds[101, 301], seeds[101, 302] = 1, 2
    alpha[(rng.random(SHAPE) < 3e-4) & (seeds == 0)] = 0
    result = segkit.segment(np.dstack([IMAGE, alpha]), seeds=seeds, box=(81, 3, 290, 391))
    assert result.mask[seeds == 1].all()
    assert not result.mask[(seeds == 2) | (alpha == 0)].any()
    assert not result.mask[:81].any()
    assert result.mask[81].any()
    assert_certified(result)


def test_the_result_depends_on_neither_tiles_nor_workers(monkeypatch):
    def outcome(**options):
        result = segkit.segment(data.chelsea(), eps=0, **options)
        return result.mask.tobytes(), pytest.approx(result.energy, rel=1e-12)

    alone = outcome(workers=1)
    assert outcome(workers=3) == alone
    with ThreadPoolExecutor(2) as pool:
        assert outcome(executor=pool) == alone
    monkeypatch.setattr(params, "TILE", {2: 2**30})
    monkeypatch.setattr(params, "BLOCK", 2**30)
    assert outcome() == alone


def test_processes_do_not_run_an_unguarded_script_again():
    Path("script.py").write_text(
        "import segkit\n"
        "from segkit._pipeline.tiled import params\n"
        "from skimage import data\n"
        "print('started')\n"
        "params.LARGE, params.CELLS, params.MIN_PIXELS_FOR_PROCESSES = 2**14, 2**13, 0\n"
        "params.TILE = {2: 2**12}\n"
        "one, two = (segkit.segment(data.chelsea(), workers=n) for n in (1, 2))\n"
        "print((one.mask == two.mask).all())\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, timeout=120)
    assert (done.stdout.split(), done.stderr) == ([b"started", b"True"], b"")


def test_the_public_stages_give_the_same_problem():
    box = PROMPTS["box"]["box"]
    result = segkit.segment(IMAGE, box=box)
    np.testing.assert_array_equal(potentials.unaries(IMAGE, box=box), result.problem.unary)
    for found, wanted in zip(potentials.edges(IMAGE, box=box), result.problem.edges, strict=True):
        np.testing.assert_array_equal(found, wanted)
    np.testing.assert_array_equal(potentials.regions(IMAGE, box=box)[0], result.problem.regions)


def test_a_result_can_be_pickled_plotted_and_cut_out():
    result = segkit.segment(IMAGE, seeds=disc_seeds(SHAPE))
    again = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(again.mask, result.mask)
    assert again.problem.energy(again.mask) == pytest.approx(result.energy)
    assert iou(again.cutout()[..., 3] > 127, TRUTH) > 0.97
    assert segkit.plot.overlay(result).figure.axes


def test_a_blank_image_warns_and_gives_an_empty_mask():
    with pytest.warns(UserWarning, match="no object"):
        assert not segkit.segment(np.zeros(SHAPE)).mask.any()


def test_too_many_undecided_pixels_raise_a_memory_error_with_advice(monkeypatch):
    monkeypatch.setattr("segkit._pipeline.tiled.solve.BYTES_PER_AXIS", 2**50)
    with pytest.raises(MemoryError, match=r"undecided.*lower region_weight"):
        segkit.segment(data.chelsea(), region_weight=8)


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2"])
def test_bad_workers(workers):
    with pytest.raises((ValueError, TypeError), match="workers"):
        segkit.segment(IMAGE, workers=workers)


def test_the_size_of_the_band_is_reported_everywhere(capsys):
    result = segkit.segment(IMAGE)
    outside_band = np.abs(result.problem.unary) == np.abs(result.problem.unary[0, 0])
    assert 0.01 < result.open_share == pytest.approx(1 - outside_band.mean())
    words = f"band of {100 * result.open_share:.2g}% of the pixels"
    assert words in repr(result)
    assert words in segkit.plot.overlay(result).get_title()
    blank = SparsePrompt.from_seeds(np.zeros(SHAPE, np.uint8), None)
    assert words in Solver(SolverInput(as_image(IMAGE))).solve(blank).summary
    np.save("a.npy", IMAGE)
    for flags in ([], ["--json"], ["--json", "--whole"]):
        assert main(["segment", "a.npy", *flags]) == 0
    line, banded, whole = capsys.readouterr().out.splitlines()
    assert words in line
    assert [json.loads(one)["open_share"] for one in (banded, whole)] == [result.open_share, 1]


def test_whole_gives_the_result_of_an_image_that_is_not_large(monkeypatch):
    whole = segkit.segment(IMAGE, whole=True)
    assert (whole.open_share, "band" in repr(whole)) == (1, False)
    np.testing.assert_array_equal(potentials.unaries(IMAGE, whole=True), whole.problem.unary)
    monkeypatch.setattr(params, "LARGE", IMAGE.size)
    assert segkit.segment(IMAGE).energy == whole.energy


def test_whole_is_refused_if_it_cannot_fit(monkeypatch):
    monkeypatch.setattr("segkit._core.memory.available", lambda: 2**22)
    with pytest.raises(MemoryError, match="an image of shape"):
        segkit.segment(IMAGE, whole=True)
