"""How problems are defined, and the errors for invalid input."""

import numpy as np
import pytest
from scipy import sparse

import segkit
from segkit import Problem, Sets, minimize, penalties

GRID = np.zeros((2, 3))
EDGES = np.ones((1, 3)), np.ones((2, 2))
LABELS = np.zeros((2, 3), int)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Problem([0, np.nan]), "unary contains NaN"),
        (lambda: Problem([0, -np.inf]), "unary contains inf"),
        (lambda: Problem([0, 1e308]), "use `fixed`"),
        (lambda: Problem(GRID), "from_grid"),
        (lambda: Problem([[0], [0, 1]]), "unary is ragged"),
        (lambda: Problem([0, 0], edges=[(0, 2)]), "edges: index 2 is out of range"),
        (lambda: Problem([0, 0], edges=[(0, -1)]), "edges: index -1 is out of range"),
        (lambda: Problem([0, 0], edges=[(0, 1, 1)]), "give pairs"),
        (lambda: Problem([0, 0], edges=[(0, 1)], edge_weights=-1), "edge_weights.*negative"),
        (lambda: Problem([0, 0], edges=[(0, 1)], edge_weights=[1, 1]), "one number, or 1"),
        (lambda: Problem([0, 0], sets=Sets([[0, 2]])), "sets: index 2 is out of range"),
        (lambda: Problem([0, 0], fixed=[0, 3]), "unknown value 3"),
        (lambda: Sets([[0, -1]]), "index -1 is out of range"),
        (lambda: Sets([[0, 1]], weights=-2), "weights.*negative"),
        (lambda: Sets([[0, 1, 2]], penalty=[0, 1, 3, 0]), "not concave at count 1"),
        (lambda: Sets([[0, 1]], penalty=lambda x, k: x**2), "not concave"),
        (lambda: Sets([[0, 1]], penalty=[0, 1, -1]), "penalty.*negative"),
        (lambda: Sets([[0, 1]], penalty=[0, np.nan, 0]), "penalty contains NaN"),
        (lambda: Sets([[0, 1]], penalty=[0, 1]), "needs 3 values"),
        (lambda: penalties.power(1.5), "concave"),
        (lambda: penalties.delta_linear(-1), "delta.*negative"),
        (lambda: Problem.from_grid(0, ()), "single number"),
        (lambda: Problem.from_grid(GRID, EDGES[:1]), "one for each axis"),
        (lambda: Problem.from_grid(GRID, EDGES[::-1]), "one shorter along axis 0"),
        (lambda: Problem.from_grid(GRID, (-EDGES[0], EDGES[1])), r"edges\[0\].*negative"),
        (lambda: Problem.from_grid(GRID, EDGES, LABELS.T), "transposed"),
        (lambda: Problem.from_grid(GRID, EDGES, LABELS, -1), "region_weight.*negative"),
        (lambda: Problem.from_grid(GRID, EDGES, LABELS - 1, [1]), "negative label"),
        (lambda: Problem([0, 0]).energy([True]), "mask has shape"),
        (lambda: Problem([0, 0]).energy([0.2, 1]), "threshold"),
    ],
)
def test_bad_values(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Problem([1j]), "real numbers"),
        (lambda: Problem([0, 0], edges=[(0.5, 1)]), "integer indices"),
        (lambda: Problem([0, 0], sets=[[0, 1]]), r"segkit\.Sets"),
        (lambda: Sets(np.eye(3, dtype=int)), "dense incidence matrix"),
        (lambda: Sets([0, 1]), "lists of indices"),
        (lambda: Sets([[0, 1]], penalty="clique"), r"penalties\.clique"),
        (lambda: Sets([[0, 1]], penalty=penalties.power), r"power\(0\.9\)"),
        (lambda: Problem.from_grid(GRID, EDGES, GRID), "integer labels"),
    ],
)
def test_bad_types(make, message):
    with pytest.raises(TypeError, match=message):
        make()


def test_a_problem_is_not_changed_by_its_inputs():
    unary = np.array([-1.0, 2.0])
    problem = Problem(unary)
    unary[:] = np.nan
    assert segkit.minimize(problem).mask.tolist() == [True, False]
    assert not problem.unary.flags.writeable


def test_sets_from_a_matrix_or_with_repeats():
    matrix = sparse.coo_array(([1, 1, 5, 0], ([0, 0, 0, 0], [0, 1, 2, 3])))
    for members in (matrix, [[2, 0, 0, 1]], [{0, 1, 2}]):
        assert Problem(np.zeros(4), sets=Sets(members)).energy([1, 0, 0, 0]) == 2


@pytest.mark.parametrize("labels", [(0, 1), (-5, 7), (3, 2**40)])
def test_any_integers_label_regions(labels):
    regions = np.repeat(labels, 3).reshape(2, 3)
    problem = Problem.from_grid(GRID, [0 * w for w in EDGES], regions, 0.5)
    assert problem.energy([[1, 0, 0], [1, 1, 0]]) == 2


def test_a_weight_for_each_region():
    problem = Problem.from_grid(GRID, [0 * w for w in EDGES], [[0] * 3, [2] * 3], [1, 100, 10])
    assert problem.energy([[1, 0, 0], [1, 1, 0]]) == 22


@pytest.mark.parametrize("size", [20, 300])
@pytest.mark.parametrize("shape", [lambda x, k: np.minimum(x, k - x), lambda x, k: x])
def test_a_table_that_is_concave_up_to_float32_rounding_is_accepted(shape, size):
    table = 0.1 * shape(np.arange(size + 1), size)
    unary = np.random.default_rng(0).normal(0, 0.2, size)
    # With one set, the best mask of each count takes the lowest unaries.
    best = (np.cumsum([0, *np.sort(unary)]) + table).min() - unary[unary < 0].sum()
    problem = Problem(unary, sets=Sets([range(size)], penalty=table.astype(np.float32)))
    assert minimize(problem, eps=0).energy == pytest.approx(best, rel=1e-5)
    table[size // 4] -= 1e-3
    with pytest.raises(ValueError, match="not concave"):
        Sets([range(size)], penalty=table.astype(np.float32))
