"""The binary solver, compared with enumeration of all masks."""

import itertools

import numpy as np
import pytest
from oracles import all_masks, random_grid, random_problem

import segkit

MODES = list(itertools.product([True, False], repeat=2))


@pytest.mark.parametrize(("presolve", "certify"), MODES)
@pytest.mark.parametrize("eps", [0, 1e-9, 0.01, 0.1, 0.5, 1, 10, 1e300])
def test_the_enumerated_optimum_lies_between_the_bound_and_the_energy(eps, presolve, certify):
    for seed in range(120):
        problem, energies = random_problem(np.random.default_rng(seed), seed % 2)
        solution = segkit.minimize(problem, eps=eps, presolve=presolve, certify=certify)
        optimum = energies.min()
        index = solution.mask @ (1 << np.arange(problem.unary.size))
        assert solution.energy == pytest.approx(energies[index], abs=1e-12), seed
        assert solution.lower_bound <= optimum + 1e-10, seed
        assert solution.lower_bound <= solution.energy, seed
        assert 1 <= solution.ratio <= 1 + eps, seed
        assert solution.ratio * solution.lower_bound == pytest.approx(solution.energy), seed


@pytest.mark.usefixtures("with_and_without_warm_start")
@pytest.mark.parametrize("certify", [False, True])
def test_relays_and_a_warm_start_change_no_optimum(certify, force_relays):
    force_relays(degree=4)
    for seed in range(120):
        problem, energies = random_problem(np.random.default_rng(seed), seed % 2)
        solution = segkit.minimize(problem, eps=0, presolve=False, certify=certify)
        assert solution.energy == pytest.approx(energies.min(), abs=1e-10), seed


def test_energy_of_every_mask():
    for seed in range(25):
        problem, energies = random_problem(np.random.default_rng(seed), False)
        found = [problem.energy(mask) for mask in all_masks(problem.unary.size)]
        np.testing.assert_allclose(found, energies, atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 1), (7,), (1, 6), (3, 4), (2, 2, 3)])
def test_grids_against_enumeration(shape):
    for seed in range(10):
        problem = random_grid(np.random.default_rng(seed), shape)
        masks = all_masks(problem.unary.size).reshape(-1, *shape)
        grid_axes = tuple(range(1, masks.ndim))
        energies = np.maximum(np.where(masks, problem.unary, -problem.unary), 0).sum(grid_axes)
        for axis, weights in enumerate(problem.edges, start=1):
            energies += (np.diff(masks, axis=axis) * weights).sum(grid_axes)
        for label in np.unique(problem.regions):
            region = masks[:, problem.regions == label]
            energies += problem.region_weight * region.sum(1) * (~region).sum(1)
        for presolve, certify in MODES:
            solution = segkit.minimize(problem, eps=0, presolve=presolve, certify=certify)
            assert solution.mask.shape == shape
            assert solution.energy == pytest.approx(energies.min())


@pytest.mark.parametrize(("presolve", "certify"), MODES)
def test_ties_go_to_the_smallest_mask(presolve, certify):
    problem = segkit.Problem([0, -1, 1, -2, 0], edges=[(1, 2), (3, 4)], edge_weights=[5, 1])
    solution = segkit.minimize(problem, eps=0, presolve=presolve, certify=certify)
    assert solution.mask.tolist() == [False, False, False, True, True]


@pytest.mark.parametrize(("presolve", "certify"), MODES)
@pytest.mark.parametrize("unary", [[], [0.0], [-0.1, -0.2, -0.3]])
def test_an_optimum_of_zero_has_ratio_one(unary, presolve, certify):
    problem = segkit.Problem(unary, sets=segkit.Sets([range(len(unary))]))
    solution = segkit.minimize(problem, presolve=presolve, certify=certify)
    assert (solution.energy, solution.lower_bound, solution.ratio) == (0, 0, 1)


def test_exact_solve_of_a_large_set_stays_sparse():
    unary = np.random.default_rng(0).normal(size=10_000)
    problem = segkit.Problem(unary, sets=segkit.Sets([range(len(unary))], weights=1e-4))
    solution = segkit.minimize(problem, eps=0, presolve=False)
    # With one set and no edges, the best mask of each size takes the lowest unaries.
    count = np.arange(len(unary) + 1)
    energies = np.cumsum([0, *np.sort(unary)]) + 1e-4 * count * count[::-1]
    assert solution.energy == pytest.approx(energies.min() - unary[unary < 0].sum(), rel=1e-10)
    assert solution.graph_arcs < 80 * len(unary)


@pytest.mark.parametrize("eps", [-0.1, np.nan, np.inf])
def test_bad_eps(eps):
    with pytest.raises(ValueError, match="eps must be finite and not negative"):
        segkit.minimize(segkit.Problem([1]), eps=eps)


def test_not_a_problem():
    with pytest.raises(TypeError, match=r"segkit\.Problem"):
        segkit.minimize(np.zeros(3))
