"""Covers, chords and gadgets, each compared with an independent implementation."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import BUILT_IN, concave_table
from scipy.optimize import linprog

import segkit
from segkit._solver import gadgets
from segkit._solver.cover import cover
from segkit._solver.lower_bound import chords
from segkit._solver.terms import Energy


def family_of(table):
    return segkit.Sets([range(len(table) - 1)], penalty=table)._family


def values(lines):
    return np.array([lines(np.array([x]))[0] for x in range(lines.family.free[0] + 1)])


def tables(symmetric):
    rng = np.random.default_rng(1)
    yield from (concave_table(rng, size, symmetric) for size in [2, 3, 4, 5, 8, 9, 13, 16, 21])
    if symmetric:
        for _, formula in BUILT_IN.values():
            yield from (np.array([formula(x, k) for x in range(k + 1)], float) for k in (7, 24))


def fewest_lines(table, eps, stop):
    """Count the lines needed for counts below `stop`, by a linear program for each interval."""
    points = np.column_stack([np.ones(len(table)), np.arange(len(table))])

    def one_line_covers(part):
        constraints = np.vstack([-points, points[part]])
        limits = np.concatenate([-table, (1 + eps) * table[part] + 1e-10])
        return linprog([0, 0], constraints, limits, bounds=(None, None)).success

    # An interval inside a coverable one is coverable, so the longest first is best.
    lines, start = 0, 0
    while start < stop:
        end = start + 1
        while end < stop and one_line_covers(slice(start, end + 1)):
            end += 1
        lines, start = lines + 1, end
    return lines


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("eps", [0, 0.013, 0.11, 1])
def test_cover_is_within_eps_and_has_the_fewest_pieces(eps, symmetric):
    for table in tables(symmetric):
        lines = cover(family_of(table), eps)
        assert np.all(values(lines) >= table - 1e-9)
        assert np.all(values(lines) <= (1 + eps) * table + 1e-9)
        if np.array_equal(table, table[::-1]):
            # The flat line is free: it covers every count that is within eps of the peak.
            half = table[: (len(table) + 1) // 2]
            needed = fewest_lines(half, eps, np.count_nonzero((1 + eps) * half < half[-1]))
            assert lines.symmetric.all()
        else:
            needed = fewest_lines(table, eps, len(table)) - 1
            assert not lines.symmetric.any()
        assert len(lines.bends) == needed, table


def test_chords_interpolate_from_below():
    for table in [*tables(False), *tables(True)]:
        size = len(table) - 1
        knots = [0, size // 3, size // 2, size]
        lines = chords(family_of(table), np.array([[size // 2, size // 3, 0]]))
        np.testing.assert_allclose(
            values(lines), np.interp(range(size + 1), knots, table[knots]), atol=1e-9
        )
        assert np.all(values(lines) <= table + 1e-9)


@pytest.mark.parametrize("relays", [False, True])
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_cut_of_the_gadgets_is_their_polyline(symmetric, relays, force_relays, monkeypatch):
    if relays:
        force_relays(degree=3)
    graphs = []

    class Recorded(gadgets.Graph):
        def __init__(self, *args):
            super().__init__(*args)
            graphs.append(self)

    monkeypatch.setattr(gadgets, "Graph", Recorded)
    for table in tables(symmetric):
        family, size = family_of(table), len(table) - 1
        for lines in (cover(family, 0), cover(family, 0.2), chords(family, np.array([[1, 2]]))):
            bends_only = replace(lines, intercepts=np.zeros(1), slopes=np.zeros(1))
            for count in range(size + 1):
                # Unaries this large are never cut, so the flow is the cost of the gadgets.
                unary = np.where(np.arange(size) < count, -1e4, 1e4)
                gadgets.cut(Energy(unary, ()), [bends_only])
                graph = graphs.pop()._graph
                assert graph.maxflow() == pytest.approx(bends_only(np.array([count]))[0], abs=1e-8)
                assert relays or graph.get_edge_count() == 2 * lines.graph_needs()[1]


def test_a_contracted_clique_keeps_the_symmetric_gadget():
    problem = segkit.Problem(np.zeros(12), sets=segkit.Sets([range(12)]))
    (family,) = problem._energy.contract(np.array([1, 1, 1, 2] + [0] * 8, np.uint8)).families
    lines = cover(family, 0)
    assert lines.symmetric.all()
    np.testing.assert_allclose(values(lines), [(3 + x) * (9 - x) for x in range(9)])
