"""Warm-start the maximum flow when sets overlap heavily. This saves time and changes no cut.

With such sets, flow must cross the whole graph, and Boykov-Kolmogorov sends it one long path at a
time. A few rounds in which each set equalises its members' unaries send most of it at once.
"""

import numpy as np

from .._core.arrays import Floats, Ints

# It is used from this many memberships, if an element is in at least this many sets on average.
_MIN_MEMBERSHIPS, _MIN_OVERLAP = 2**14, 2
_ROUNDS = 12


def is_worthwhile(memberships: int, elements: int) -> bool:
    return memberships >= max(_MIN_MEMBERSHIPS, _MIN_OVERLAP * elements)


def initial_flow(
    unary: Floats, members: Ints, hubs: Ints, forward: Floats, backward: Floats
) -> Floats | None:
    """Choose a flow from each member to its hub, within the capacities, and add it to `unary`."""
    if not is_worthwhile(len(members), len(unary)):
        return None
    # All sets of an element are updated at once, so each may move only a fraction of the unary.
    fractions = 1 / np.bincount(members)[members]
    totals = np.maximum(np.bincount(hubs, fractions), 1e-300)
    flow, min_flow, residual = np.zeros(len(members)), -backward, unary
    for _ in range(_ROUNDS):
        flow -= fractions * residual.take(members)
        flow -= fractions * (np.bincount(hubs, flow) / totals).take(hubs)
        np.minimum(np.maximum(flow, min_flow, out=flow), forward, out=flow)
        residual = unary + np.bincount(members, flow, len(unary))
    unary[:] = residual
    return flow
