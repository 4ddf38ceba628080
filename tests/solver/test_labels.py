"""The multi-label solver, compared with enumeration of all labellings."""

import itertools
import pickle
import warnings

import numpy as np
import pytest

import segkit
from segkit import LabelProblem, minimize_labels


def enumerate_energies(unaries, pairs, fixed, classes):
    """Return every labelling and its energy, where a pair is (first, second, weight)."""
    count, size = unaries.shape
    choices = np.array(list(itertools.product(range(count), repeat=size)))
    present = fixed >= 0
    energies = ((unaries - unaries.min(axis=0))[choices, np.arange(size)] * present).sum(axis=1)
    for a, b, weight in pairs:
        energies += weight * (choices[:, a] != choices[:, b]) * present[a] * present[b]
    labellings = classes[choices] * present
    energies[((fixed > 0) & (labellings != fixed)).any(axis=1)] = np.inf
    return labellings, energies


def random_case(rng, count, on_grid):
    shape = [(2, 3), (7,), (2, 2, 2), (1, 5)][rng.integers(4)] if on_grid else (rng.integers(1, 8),)
    size, whole = int(np.prod(shape)), rng.random() < 0.4

    def draw(high, shape):
        values = rng.uniform(0, high, shape)
        return values.round() if whole else values

    unaries = draw(rng.choice([1, 3, 9]), (count, size)) - 1
    classes = np.cumsum(rng.integers(1, 4, count))
    fixed = rng.choice([-1, *classes], size) * (rng.random(size) < rng.choice([0, 0.4]))
    if on_grid:
        numbers = np.arange(size).reshape(shape)
        ends = [(np.delete(numbers, -1, a), np.delete(numbers, 0, a)) for a in range(len(shape))]
        edges = [draw(1.5, tails.shape) for tails, _ in ends]
        pairs = [
            p
            for (t, h), w in zip(ends, edges, strict=True)
            for p in zip(t.flat, h.flat, w.flat, strict=True)
        ]
        regions, weights = rng.integers(0, 2, shape), draw(1, 2)
        weights = weights[: regions.max() + 1]
        members = [numbers[regions == region] for region in range(len(weights))]
        problem = LabelProblem.from_grid(
            unaries.reshape(-1, *shape),
            edges,
            regions,
            weights,
            fixed=fixed.reshape(shape),
            classes=classes,
        )
    else:
        edges = rng.integers(0, size, (rng.integers(0, 2 * size), 2))
        edge_weights, weights = draw(1.5, len(edges)), draw(1, 2)
        pairs = list(zip(*edges.T, edge_weights, strict=True))
        members = [rng.permutation(size)[: rng.integers(0, 5)] for _ in weights]
        sets = segkit.Sets(members, weights=weights)
        problem = LabelProblem(
            unaries, edges=edges, edge_weights=edge_weights, sets=sets, fixed=fixed, classes=classes
        )
    for inside, weight in zip(members, weights, strict=True):
        pairs += [(*pair, weight) for pair in itertools.combinations(inside, 2)]
    return problem, *enumerate_energies(unaries, pairs, fixed, classes)


@pytest.mark.filterwarnings("ignore:the ratio that could be proved")
@pytest.mark.parametrize("on_grid", [False, True])
@pytest.mark.parametrize(("count", "eps"), [(2, 1), (3, 1), (4, 1), (3, 0.01), (3, 0)])
def test_the_certificate_holds(count, eps, on_grid):
    rng = np.random.default_rng([count, on_grid, int(100 * eps)])
    for _ in range(60 if eps else 25):
        problem, labellings, energies = random_case(rng, count, on_grid)
        result = minimize_labels(problem, eps=eps)
        true_energy = energies[(labellings == result.labels.ravel()).all(axis=1)].min()
        assert result.energy == pytest.approx(true_energy, abs=1e-9)
        assert result.energy == problem.energy(result.labels)
        assert result.lower_bound - 1e-9 <= energies.min() <= result.energy + 1e-9
        assert result.energy == pytest.approx(result.ratio * result.lower_bound)
        assert result.ratio <= (1 + 1e-9 if count == 2 else 2)


@pytest.mark.parametrize("seed", range(5))
def test_two_labels_have_the_binary_optimum(seed):
    rng = np.random.default_rng(seed)
    unaries, regions = rng.normal(0, 1, (2, 30, 40)), np.arange(1200).reshape(30, 40) // 20
    edges, fixed = (
        (rng.random((29, 40)), rng.random((30, 39))),
        rng.choice(3, (30, 40), p=[0.9, 0.05, 0.05]),
    )
    binary = segkit.Problem.from_grid(unaries[0] - unaries[1], edges, regions, 0.02, fixed=fixed)
    result = minimize_labels(LabelProblem.from_grid(unaries, edges, regions, 0.02, fixed=fixed))
    assert result.energy == pytest.approx(segkit.minimize(binary, eps=0).energy)
    assert result.lower_bound == pytest.approx(result.energy)


def test_the_presolve_of_a_large_grid_loses_nothing():
    rng = np.random.default_rng(0)
    rows, columns = np.indices((40, 50))
    truth = rows // 14 * 2 + columns // 25
    unaries = rng.normal(0, 0.8, (6, 40, 50)) - 2.5 * (truth == np.arange(6)[:, None, None])
    unaries += 3 * (np.abs(truth - np.arange(6)[:, None, None]) > 0)
    regions, numbers = rows // 6 * 10 + columns // 6, rows * 50 + columns
    grid = LabelProblem.from_grid(
        unaries, (np.full((39, 50), 2), np.full((40, 49), 2)), regions, 0.1
    )
    edges = [(n, n + 1) for n in numbers[:, :-1].flat] + [(n, n + 50) for n in numbers[:-1].flat]
    sets = segkit.Sets([numbers[regions == r] for r in np.unique(regions)], weights=0.1)
    flat = LabelProblem(unaries.reshape(6, -1), edges=edges, edge_weights=2, sets=sets)
    first, second = minimize_labels(grid), minimize_labels(flat)
    assert flat.energy(first.labels.ravel()) == pytest.approx(first.energy)
    assert first.lower_bound <= second.energy + 1e-9
    assert second.lower_bound <= first.energy + 1e-9
    assert first.ratio < 1.01


def test_a_gap_that_cannot_close_is_reported():
    # Each corner of a triangle forbids one label. The relaxation takes half of each other label and
    # costs 1.5, but every integer labelling cuts two sides.
    problem = LabelProblem(9 * np.eye(3), edges=[(0, 1), (1, 2), (0, 2)])
    with pytest.warns(UserWarning, match="a goal and not a promise"):
        result = minimize_labels(problem, eps=0.1)
    assert (result.energy, result.lower_bound) == pytest.approx((2, 1.5), abs=0.01)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert repr(pickle.loads(pickle.dumps(minimize_labels(problem)))).startswith("Labelling(2")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"unaries": [[1, 2]]}, "two or more labels"),
        ({"unaries": [[1, np.nan], [0, 0]]}, "NaN"),
        ({"unaries": np.ones((2, 3, 3))}, "from_grid"),
        ({"fixed": [0, 3]}, "unknown label 3"),
        ({"fixed": [0, 1.5]}, "whole numbers"),
        ({"classes": [2, 1]}, "must be positive and increasing"),
        ({"sets": segkit.Sets([[0, 1]], penalty=segkit.penalties.sqrt)}, "the clique"),
    ],
)
def test_bad_input_names_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        LabelProblem(**{"unaries": np.eye(2)} | arguments)


def test_the_callers_unaries_are_not_changed():
    unaries = np.array([[3.0, 1.0], [2.0, 5.0]])
    assert LabelProblem(unaries, fixed=[0, -1]).energy([1, 0]) == 1
    assert unaries.tolist() == [[3, 1], [2, 5]]
