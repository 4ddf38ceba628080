"""Random problems, and their energies by enumeration. Nothing here calls the solver."""

import math

import numpy as np

import segkit
from segkit import penalties

# Each built-in penalty with its formula.
BUILT_IN = {
    "clique": (penalties.clique, lambda x, k: x * (k - x)),
    "normalized_clique": (penalties.normalized_clique, lambda x, k: x * (k - x) / max(k - 1, 1)),
    "delta_linear": (penalties.delta_linear(1.5), lambda x, k: min(x, k - x, 1.5)),
    "sqrt": (penalties.sqrt, lambda x, k: math.sqrt(min(x, k - x))),
    "power": (penalties.power(0.9), lambda x, k: min(x, k - x) ** 0.9),
}


def all_masks(n):
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)


def concave_table(rng, size, symmetric=False):
    """A table of small integers, so that ties and straight stretches are common."""
    table = np.cumsum([0, *np.sort(rng.integers(-size - 2, size + 3, size))[::-1]])
    if symmetric:
        table = table + table[::-1]
    return (table - table.min() + rng.choice([0, 0, 2])).astype(float)


def random_problem(rng, whole_numbers):
    """Return a Problem and the energy of each of all_masks(n)."""
    n = int(rng.integers(1, 11))

    def draw(low, high, count):
        values = rng.uniform(low, high, count) * (rng.random(count) < 0.85)
        return values.round() if whole_numbers else values

    masks = all_masks(n)
    unary = draw(-1, 1, n) * rng.choice([1, 4, 16])
    energies = np.where(masks, np.maximum(unary, 0), np.maximum(-unary, 0)).sum(axis=1)

    edges = rng.integers(0, n, (rng.integers(0, 2 * n), 2))
    edge_weights = draw(0, 2, len(edges))
    for (a, b), weight in zip(edges, edge_weights, strict=True):
        energies += weight * (masks[:, a] != masks[:, b])

    groups = []
    for _ in range(rng.integers(0, 4)):
        kind = rng.choice(["clique", "table", "function"] + ([] if whole_numbers else [*BUILT_IN]))
        sizes = rng.integers(0, n + 1, rng.integers(1, 4))
        if kind == "table":
            sizes[:] = sizes[0]
        tables = {k: concave_table(rng, k, rng.random() < 0.4) for k in sizes}

        def formula(count, size, tables=tables):
            return tables[size][count]

        penalty = tables[sizes[0]] if kind == "table" else formula
        if kind in BUILT_IN:
            penalty, formula = BUILT_IN[kind]
        members = [rng.choice(n, k, replace=False) for k in sizes]
        weights = draw(0, 1.6, len(members))
        groups.append(segkit.Sets(members, penalty=penalty, weights=weights))
        for elements, weight in zip(members, weights, strict=True):
            table = np.array([formula(x, len(elements)) for x in range(len(elements) + 1)])
            energies += weight * table[masks[:, elements].sum(axis=1)]

    fixed = rng.choice(3, n, p=[0.7, 0.15, 0.15]) * rng.integers(0, 2)
    energies[(~masks & (fixed == 1) | masks & (fixed == 2)).any(axis=1)] = np.inf
    problem = segkit.Problem(
        unary, edges=edges, edge_weights=edge_weights, sets=groups, fixed=fixed
    )
    return problem, energies


def random_grid(rng, shape, fixed=False):
    """A grid problem whose regions are blocks, at random offsets, with some scattered members."""
    edges = [
        rng.integers(0, 3, [n - (a == axis) for a, n in enumerate(shape)]) / 2
        for axis in range(len(shape))
    ]
    blocks = [(index + rng.integers(4)) // 4 for index in np.indices(shape)]
    regions = np.ravel_multi_index(blocks, [block.max() + 1 for block in blocks])
    regions[rng.random(shape) < 0.05] = 0
    return segkit.Problem.from_grid(
        rng.integers(-6, 7, shape),
        edges,
        regions,
        rng.choice([0, 1 / 64, 1 / 16, 1 / 4]),
        fixed=rng.choice(3, shape, p=[0.9, 0.05, 0.05]) if fixed else None,
    )
