"""A fault injected into any step of the proof must raise, and not give a certificate."""

from dataclasses import replace

import maxflow
import numpy as np
import pytest
from skimage import data

import segkit
from segkit._pipeline.tiled import params
from segkit._solver import gadgets, lower_bound, minimize
from segkit._solver.labels import bound

CAT = data.chelsea()[::3, ::3]
SEEDS = np.zeros(CAT.shape[:2], int)
SEEDS[5, :20], SEEDS[40, 50:60], SEEDS[90, 100:140] = 1, 2, 3
CAUGHT = "the certificate failed its own check that "


@pytest.fixture(params=["whole", "by tile", "several labels"])
def solve(request, monkeypatch):
    """Solve with regions so strong that the presolve leaves work for the gadgets."""
    if request.param == "several labels":
        problem = segkit.partition(CAT, seeds=SEEDS, region_weight=8).problem
        return lambda: segkit.minimize_labels(problem)
    if request.param == "whole":
        problem = segkit.segment(CAT, region_weight=8).problem
        return lambda: segkit.minimize(problem)
    monkeypatch.setattr(params, "LARGE", 2**12)
    monkeypatch.setattr(params, "CELLS", 2**12)
    # Cut the downsampled image before the fault is injected, so that only the tiles meet it.
    reduced = []

    def once(*given, **options):
        reduced[:] = reduced or [segkit.minimize(*given, **options)]
        return reduced[0]

    monkeypatch.setattr("segkit._pipeline.tiled.builder.minimize", once)
    segmenter, rough = segkit.Segmenter(CAT, region_weight=8), np.zeros(CAT.shape[:2])
    rough[20:80, 30:120] = 1
    assert "by tile" in repr(segmenter.segment(probability=rough).problem)
    return lambda: segmenter.segment(probability=rough)


def test_a_wrong_cut_is_caught(solve, monkeypatch):
    class OffByOne(maxflow.GraphFloat):
        def get_grid_segments(self, nodes):
            return super().get_grid_segments(nodes) ^ (nodes == 0)

    monkeypatch.setattr(maxflow, "GraphFloat", OffByOne)
    with pytest.raises(RuntimeError, match=CAUGHT + "a cut costs as much as its flow"):
        solve()


def test_a_wrong_gadget_is_caught(solve, monkeypatch):
    add = gadgets._add_gadgets
    monkeypatch.setattr(
        gadgets,
        "_add_gadgets",
        lambda graph, lines, *rest: add(graph, replace(lines, drops=lines.drops / 2), *rest),
    )
    with pytest.raises(RuntimeError, match=CAUGHT + "a cut costs as much as its flow"):
        solve()


# Several labels are solved by chords alone, with no cover.
@pytest.mark.parametrize("solve", ["whole", "by tile"], indirect=True)
@pytest.mark.parametrize("factor", [0.3, 3])
def test_a_wrong_cover_is_caught(solve, factor, monkeypatch):
    cover = minimize.cover
    monkeypatch.setattr(
        minimize,
        "cover",
        lambda *given: replace(lines := cover(*given), drops=factor * lines.drops),
    )
    with pytest.raises(RuntimeError, match=CAUGHT + "the lines are within 1 and 2"):
        solve()


def test_chords_above_their_penalty_are_caught(solve, monkeypatch):
    below = lower_bound.chords
    monkeypatch.setattr(
        lower_bound,
        "chords",
        lambda *given: replace(lines := below(*given), drops=2 * lines.drops),
    )
    with pytest.raises(RuntimeError, match=CAUGHT + "the lines are within 0 and 1"):
        solve()


@pytest.mark.parametrize("solve", ["whole", "by tile"], indirect=True)
@pytest.mark.parametrize(("gap", "statement"), [(-1, "the lower bound is"), (1e9, "the ratio is")])
def test_a_bound_out_of_range_is_not_clamped(solve, gap, statement, monkeypatch):
    monkeypatch.setattr(minimize, "_MIN_COVER_EPS", 2)
    monkeypatch.setattr(minimize, "tighten", lambda _, best: [(best, gap, minimize.GraphSize())])
    with pytest.raises(RuntimeError, match=CAUGHT + statement):
        solve()


def test_a_wrong_bound_on_several_labels_is_caught(monkeypatch):
    monkeypatch.setattr(bound, "best_mask", lambda energy, _: np.ones(energy.unary.size, bool))
    unaries = [[0, 1, 9], [9, 0, 1], [1, 9, 0]]
    problem = segkit.LabelProblem(unaries, edges=[(0, 1), (1, 2), (2, 0)], edge_weights=2)
    with pytest.raises(RuntimeError, match=CAUGHT + "no part's bound"):
        segkit.minimize_labels(problem)


def test_the_checks_tolerate_rounding_at_any_mix_of_scales():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        unaries, edges, sets = (10.0 ** rng.uniform(-1, 1, 30) ** 3 for _ in range(3))
        unaries, edges, sets = (
            values ** rng.choice([0, 3, 20]) for values in (unaries, edges, sets)
        )
        members = [rng.choice(30, rng.integers(2, 20), replace=False) for _ in range(6)]
        pairs = {"edges": rng.integers(0, 30, (30, 2)), "edge_weights": edges}
        penalty = [segkit.penalties.clique, segkit.penalties.sqrt][seed % 2]
        groups = segkit.Sets(members, penalty=penalty, weights=sets[:6])
        problem = segkit.Problem(unaries * rng.normal(size=30), **pairs, sets=groups)
        for eps, shortcuts in ((0, True), (1, True), (0.2, False)):
            found = segkit.minimize(problem, eps=eps, presolve=shortcuts, certify=shortcuts)
            assert found.lower_bound <= found.energy == problem.energy(found.mask)
        groups = segkit.Sets(members, weights=sets[:6])
        several = segkit.LabelProblem(unaries * rng.random((3, 30)), **pairs, sets=groups)
        assert segkit.minimize_labels(several).ratio <= 2
