"""A first flow for sets that overlap widely, which changes no cut.

There, flow must cross the whole graph, and Boykov-Kolmogorov sends it one long path at a time.
Letting every set even out its members' unaries, a few times over, sends most of it at once.
"""

import numpy as np

from .._core.arrays import Floats, Ints

# It pays from this many memberships, if the mean element has at least this many.
_LEAST_MEMBERSHIPS, _LEAST_OVERLAP = 2**14, 2
_ROUNDS = 12


def pays(memberships: int, elements: int) -> bool:
    return memberships >= max(_LEAST_MEMBERSHIPS, _LEAST_OVERLAP * elements)


def head_start(
    unary: Floats, members: Ints, hubs: Ints, forward: Floats, backward: Floats
) -> Floats | None:
    """Choose a flow from each member to its hub, within the capacities, and add it to `unary`."""
    if not pays(len(members), len(unary)):
        return None
    # All of an element's sets act at once, so each may move only its share of the unary.
    shares = 1 / np.bincount(members)[members]
    totals = np.maximum(np.bincount(hubs, shares), 1e-300)
    flow, least, evened = np.zeros(len(members)), -backward, unary
    for _ in range(_ROUNDS):
        flow -= shares * evened.take(members)
        flow -= shares * (np.bincount(hubs, flow) / totals).take(hubs)
        np.minimum(np.maximum(flow, least, out=flow), forward, out=flow)
        evened = unary + np.bincount(members, flow, len(unary))
    unary[:] = evened
    return flow
