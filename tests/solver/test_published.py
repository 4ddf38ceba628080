"""The four problems of the SparseCard paper, compared with the authors' published results."""

import json

import pytest

import segkit


@pytest.fixture(params=["smallplant-500", "smallplant-200", "octopus-500", "octopus-200"])
def case(request, data):
    published = json.loads((data / "benchmarks" / "published.json").read_text())[request.param]
    name = request.param.split("-")[0]
    return segkit.datasets.load(name, superpixels=published["superpixels"]), published


def test_the_published_algorithm_gives_the_published_energies(case):
    problem, published = case
    for run in published["runs"][:4]:
        solution = segkit.minimize(problem, eps=run["eps"], presolve=False, certify=False)
        assert solution.energy == pytest.approx(run["energy"], rel=1e-9)
        assert solution.graph_arcs == pytest.approx(run["arcs"], rel=1e-3)
        assert solution.lower_bound <= published["optimum"]


def test_the_default_is_certified_tightly(case):
    problem, published = case
    solution = segkit.minimize(problem)
    assert solution.lower_bound * (1 - 1e-10) <= published["optimum"]
    assert published["optimum"] <= solution.energy * (1 + 1e-10)
    assert solution.ratio <= 1.005


@pytest.mark.parametrize("tile_size", [None, 100])
def test_eps_zero_is_exact(case, tile_size):
    problem, published = case
    solution = segkit.minimize(problem, eps=0, tile_size=tile_size)
    assert solution.energy == pytest.approx(published["optimum"], rel=1e-9)
    assert solution.ratio == 1


@pytest.mark.parametrize("factor", [0.25, 4, 16])
def test_the_certificate_holds_with_other_region_weights(case, factor):
    paper, _ = case
    problem = segkit.Problem.from_grid(
        paper.unary, paper.edges, paper.regions, factor * paper.region_weight
    )
    exact, default = segkit.minimize(problem, eps=0), segkit.minimize(problem)
    # The published algorithm uses neither the presolve nor the chords.
    fine = segkit.minimize(problem, eps=0.05, presolve=False, certify=False)
    assert max(default.lower_bound, fine.lower_bound) <= exact.energy * (1 + 1e-12)
    assert exact.energy <= min(default.energy, fine.energy) * (1 + 1e-12)
    assert default.ratio <= 1.005
