"""Bracket the optimum, contract what that settles, and repeat while it pays."""

import numpy as np

from .mincut import GraphSize
from .persistency import UnaryRange
from .terms import Remainder

# A step is repeated while it settles at least this share of what is left.
_PAYS = 0.25


def shrink(remainder: Remainder) -> GraphSize:
    """Fix elements at their labels in the smallest optimum. Return the largest graph's size."""
    largest = GraphSize()
    while remainder:
        bracket = UnaryRange.of(remainder.energy)
        states = bracket.compare()
        if np.count_nonzero(states) < _PAYS * states.size:
            states, size = bracket.cut()
            largest = max(largest, size)
        remainder.fix(states)
        if np.count_nonzero(states) < _PAYS * states.size:
            break
    return largest
