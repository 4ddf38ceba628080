"""The solver for labels that are limited to windows, compared with enumeration."""

import itertools

import numpy as np
import pytest

import segkit
from segkit._solver.labels import sparse_labels
from segkit._solver.labels.minimize import minimize_sparse
from segkit._solver.labels.sparse_labels import LocalUnary, reduce_problem

pytestmark = pytest.mark.filterwarnings("ignore:the ratio that could be proved")


def random_problem(rng):
    shape = [(2, 4), (1, 9), (2, 2, 2)][rng.integers(3)]
    scale = rng.choice([0.5, 2, 8])
    unaries = [LocalUnary(tuple(slice(0, n) for n in shape), scale * rng.normal(size=shape))]
    for _ in range(rng.integers(1, 7)):
        window = tuple(slice(a := rng.integers(n), min(a + rng.integers(1, 4), n)) for n in shape)
        costs = scale * rng.normal(size=unaries[0].costs[window].shape)
        unaries.append(LocalUnary(window, np.where(rng.random(costs.shape) < 0.15, np.inf, costs)))
    edges = [rng.random(np.diff(np.zeros(shape), axis=a).shape) for a in range(len(shape))]
    regions = np.sort(rng.integers(0, 4, np.prod(shape))).reshape(shape)
    return segkit.ObjectProblem(unaries, edges, regions, rng.random(4) / 2)


def energies(problem):
    """Compute the energy of every allowed labelling from the definition."""
    costs = np.full((len(problem.claims), *problem.shape), np.inf)
    for dense, (window, own) in zip(costs, problem.claims, strict=True):
        dense[window] = own
    costs = (costs - costs.min(axis=0)).reshape(len(costs), -1)
    every = np.array([*itertools.product(*(np.flatnonzero(c < np.inf) for c in costs.T))])
    totals = costs[every, np.arange(every.shape[1])].sum(axis=1)
    for axis, weights in enumerate(problem.edges):
        cut = np.diff(every.reshape(-1, *problem.shape), axis=axis + 1) != 0
        totals += (cut * weights).reshape(len(every), -1).sum(axis=1)
    for p, q in itertools.combinations(range(every.shape[1]), 2):
        if (region := problem.regions.flat[p]) == problem.regions.flat[q]:
            totals += problem.region_weight[region] * (every[:, p] != every[:, q])
    return every, totals


@pytest.mark.parametrize("seed", range(8))
def test_the_energy_and_the_lower_bound_are_valid(seed):
    rng, shared = np.random.default_rng(seed), 0
    for _ in range(25):
        problem = random_problem(rng)
        found, (every, totals) = minimize_sparse(problem, rng.choice([0, 1])), energies(problem)
        (own,) = totals[(every == found.labels.ravel()).all(axis=1)]
        assert found.energy == pytest.approx(own)
        assert found.lower_bound <= totals.min() + 1e-9
        shared += any(len(set(group)) > 1 for group in reduce_problem(problem).original_labels)
    assert shared


def test_the_proof_of_the_background_keeps_an_optimum(monkeypatch):
    rng, proved = np.random.default_rng(0), 0
    for _ in range(60):
        problem, reduced = random_problem(rng), []
        for share in (0, 1):
            monkeypatch.setattr(sparse_labels, "_MANY_UNDECIDED", share)
            reduced.append(reduce_problem(problem))
        (labels, pixels, *_), (every, totals) = reduced[0], energies(problem)
        agrees = np.delete(every == labels.ravel(), pixels, axis=1).all(axis=1)
        assert totals[agrees].min() == pytest.approx(totals.min())
        proved += len(reduced[1].pixels) - len(pixels)
    assert proved > 30


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.usefixtures("merging_above_16_labels")
def test_many_dense_labels_are_reduced_like_sparse_ones(seed):
    rng = np.random.default_rng(seed)
    terms = [rng.random((1, 2)), rng.random((2, 1))], *([[[0, 0], [0, 1]], 0.4] * (seed % 2))
    fixed = [[seed % 3, 0], [0, 0]]
    problem = segkit.LabelProblem.from_grid(6 * rng.random((17, 2, 2)), *terms, fixed=fixed)
    found = segkit.minimize_labels(problem)
    cheap = [np.argsort(costs)[:4] + 1 for costs in problem.unaries.reshape(17, -1).T]
    alternatives = itertools.product([seed % 3] if seed % 3 else cheap[0], *cheap[1:])
    best = min(problem.energy(np.reshape(labels, (2, 2))) for labels in alternatives)
    assert found.lower_bound <= best + 1e-9
    assert found.energy == problem.energy(found.labels) <= 1.1 * best + 1e-9
