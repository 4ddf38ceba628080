"""Settle the elements whose label in the smallest optimum can be proved cheaply.

Whatever else is selected, what an element adds to its sets lies between their last and first
increments. With unaries at the high end of that range the best set can only shrink, and at the low
end only grow, so the two bracket the optimum.
"""

import numpy as np

from .arrays import FREE, IN, OUT, Floats, Mask, States
from .energy import Energy, Remainder
from .mincut import Graph, GraphSize

# A step is repeated while it settles at least this share of what is left.
_COMPARISON_PAYS = 0.25
_BRACKET_PAYS = 0.25


def presolve(energy: Energy, fixed: States) -> tuple[Remainder, GraphSize]:
    """Shrink a problem without changing its optimum. Also return the largest graph's size."""
    remainder = Remainder(energy, np.where(fixed, fixed, compare(energy, *unary_range(energy))))
    largest = GraphSize()
    while remainder:
        low, high = unary_range(remainder.energy)
        states = compare(remainder.energy, low, high)
        if np.count_nonzero(states) >= _COMPARISON_PAYS * states.size:
            remainder.fix(states)
            continue
        states, size = bracket(remainder.energy, low, high)
        largest = max(largest, size)
        remainder.fix(states)
        if np.count_nonzero(states) < _BRACKET_PAYS * states.size:
            break
    return remainder, largest


def unary_range(energy: Energy) -> tuple[Floats, Floats]:
    """Return the least and the most that selecting each element can cost, edges aside."""
    low, high = energy.unary.astype(float), energy.unary.astype(float)
    for family in energy.families:
        least, most = family.increments()
        low += family.spread(least, low.shape)
        high += family.spread(most, high.shape)
    return low, high


def compare(energy: Energy, low: Floats, high: Floats) -> States:
    """Settle the elements whose unary outweighs all their edges."""
    degrees = np.zeros(low.shape)
    for edges in energy.edges:
        edges.add_to_degrees(degrees)
    return _states(surely_in=high + degrees < 0, surely_out=low >= degrees)


def bracket(energy: Energy, low: Floats, high: Floats) -> tuple[States, GraphSize]:
    """Settle what the cuts of the plain graph at both ends of the range agree on."""
    graph = Graph(Energy(high, energy.edges))
    smallest = largest = graph.cut()
    if (low < high).any():
        graph.add_unary(low - high)
        largest = graph.cut()
    return _states(surely_in=smallest, surely_out=~largest), graph.size


def _states(surely_in: Mask, surely_out: Mask) -> States:
    states = np.full(surely_in.shape, FREE, np.uint8)
    states[surely_in] = IN
    states[surely_out] = OUT
    return states
