"""Local hypergraph clustering, compared with enumeration and with cuts of the whole hypergraph."""

import numpy as np
import pytest
from oracles import BUILT_IN, all_masks
from scipy import sparse

import segkit


def planted(rng, groups, size=12):
    """Groups in a ring, each tied to the next by one hyperedge."""
    inner = [g * size + rng.choice(size, 4) for g in range(groups) for _ in range(3 * size)]
    return [*inner, *([g * size, (g + 1) % groups * size + 1] for g in range(groups))]


@pytest.mark.parametrize("name", BUILT_IN)
def test_against_enumeration(name):
    penalty, formula = BUILT_IN[name]
    masks, improved = all_masks(10), 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        # Repeats and single nodes come by chance. Node 8 may be isolated.
        hyperedges = [[0, 9], *(rng.integers(0, 9, rng.integers(1, 6)) for _ in range(9))]
        reference, seeds = [0, *rng.integers(0, 10, 2)], [0] * (seed % 2)
        cuts, degrees = np.zeros(len(masks)), np.zeros(10)
        for nodes in map(np.unique, hyperedges):
            cuts += [formula(count, len(nodes)) for count in masks[:, nodes].sum(axis=1)]
            degrees[nodes] += 1
        inside = np.isin(range(10), reference)
        beta = degrees[inside].sum() / degrees[~inside].sum() * rng.uniform(1.01, 2)
        denominators = masks @ np.where(inside, degrees, -beta * degrees)
        allowed = (denominators > 1e-9) & masks[:, seeds].all(axis=1)
        objectives = np.where(allowed, cuts / np.maximum(denominators, 1e-9), np.inf)

        start = objectives[inside @ (1 << np.arange(10))]
        improved += objectives.min() < start
        for eps, most in ((0, objectives.min()), (1, start)):
            cluster = segkit.local_cluster(
                hyperedges, reference, seeds=seeds, penalty=penalty, beta=beta, eps=eps
            )
            assert cluster.objective == pytest.approx(objectives[(1 << cluster.nodes).sum()]), seed
            assert cluster.objective <= most + 1e-12, seed
    assert improved >= 10


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_local_run_matches_cuts_of_the_whole_hypergraph(name):
    penalty, _ = BUILT_IN[name]
    hyperedges = planted(np.random.default_rng(0), 20)
    graph, reference = segkit.Hypergraph(hyperedges), [*range(24, 32), 50]
    cluster = segkit.local_cluster(graph, reference, penalty=penalty, beta=0.3, eps=0)
    assert cluster.nodes.tolist() == list(range(24, 36))
    assert cluster.explored < 3 * len(hyperedges) / 20  # Z touches two of the twenty groups.

    # No set beats the objective exactly when this energy is minimal at the empty set.
    volumes = np.where(np.isin(range(240), reference), 1, -0.3) * graph.degrees
    sets = segkit.Sets(hyperedges, penalty=penalty)
    whole = segkit.Problem(-cluster.objective * volumes, sets=sets)
    assert segkit.minimize(whole, eps=0).energy == pytest.approx(whole.energy(np.zeros(240)))


def test_a_sparse_matrix_and_an_isolated_seed():
    hyperedges = planted(np.random.default_rng(1), 5)
    matrix = sparse.lil_matrix((len(hyperedges), 62))
    for row, nodes in enumerate(hyperedges):
        matrix[row, nodes] = 1
    cluster = segkit.local_cluster(matrix, [*range(10), 60], seeds=[61])
    assert cluster.nodes.tolist() == [*range(12), 61]
    assert cluster.objective == segkit.local_cluster(hyperedges, range(10)).objective


def test_grow_ranks_by_fraction_of_hyperedges():
    graph = segkit.Hypergraph([[0, 1, 2, 3], [0, 2], [2, 4], [3, 4], [3, 5], [5, 6]])
    assert [graph.grow([0], count).tolist() for count in (1, 2, 9)] == [
        [0, 1],
        [0, 1, 2],
        [0, 1, 2, 3],
    ]
    with pytest.raises(ValueError, match="seeds is empty"):
        graph.grow([], 3)


@pytest.mark.parametrize(
    ("reference", "options", "message"),
    [
        ([], {}, "reference is empty"),
        ([9], {}, "unknown node in reference: index 9"),
        ([0], {"seeds": [-1]}, "unknown node in seeds"),
        ([4], {}, "only isolated"),
        ([0, 1], {"beta": 0.1}, "too small to be local.*above 0.5"),
        (range(7), {}, "whole hypergraph"),
        ([0], {"seeds": [2]}, "add them to reference"),
        ([0], {"penalty": lambda count, size: 1}, "0 at a count of 0"),
        (0, {}, "list of nodes"),
    ],
)
def test_bad_queries(reference, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        segkit.local_cluster([[0, 1, 2], [1, 2, 3], [3, 5, 6]], reference, **options)


@pytest.mark.parametrize("seed", range(20))
def test_the_smallest_beta_does_not_select_everything(seed):
    rng = np.random.default_rng(seed)
    hyperedges = [[i, i + 1] for i in range(7)] + [rng.permutation(8)[:3] for _ in range(2)]
    degrees = np.bincount(np.concatenate(hyperedges))
    beta = degrees[:3].sum() / degrees[3:].sum()
    masks = all_masks(8)
    volumes = masks @ (degrees * np.where(np.arange(8) < 3, 1, -beta))
    inside = [(masks[:, edge].sum(axis=1), len(edge)) for edge in hyperedges]
    cuts = sum(count * (size - count) / (size - 1) for count, size in inside)
    found = segkit.local_cluster(hyperedges, [0, 1, 2], beta=beta, eps=0)
    assert found.objective == pytest.approx((cuts[volumes > 1e-9] / volumes[volumes > 1e-9]).min())
