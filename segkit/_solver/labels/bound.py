"""A lower bound, from letting each label choose its elements alone.

With f the binary energy of the edges and regions, and S_l the elements of label l, the energy is
the sum over l of ``u_l(S_l) + f(S_l) / 2``. Drop the rule that each element has exactly one label,
and pay it a price instead. For any prices,

    sum of prices + sum over l of the least (u_l - prices)(S) + f(S) / 2   <=   the optimum

as every labelling is among the choices, and there the prices cancel. They are raised where no
label takes an element and lowered where several do, by Polyak's subgradient step.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.arrays import Floats, Ints
from ..checks import require_order
from ..lower_bound import connected_parts
from ..minimize import best_mask
from ..penalties import ROUNDING
from ..terms import Energy
from .potts import UNDECIDED, Potts, halved

# A step that does not raise the bound makes the later ones this much shorter.
_DAMPING = 0.9


def tighten(potts: Potts, labels: Ints) -> Iterator[tuple[Ints, float]]:
    """Yield ever better labels, each with how far above the optimum they can be.

    No expansion move may improve the first ones. It ends only if the gap closes. Parts that no
    edge or region joins have their own bounds and steps, and are left alone once they are solved.
    """
    labels, elements = labels.copy(), np.arange(len(labels))
    parts = connected_parts(Energy(potts.unaries[0], potts.edges, potts.families))
    count = parts.max(initial=0) + 1
    upper = np.bincount(parts, potts.shares(labels), count)
    lower, pace = upper / 2, np.ones(count)
    prices = potts.two_cheapest()[1] / 2
    latest, scale = np.full(count, -np.inf), upper.sum() + prices.sum()
    while True:
        excess = np.maximum(lower - upper, 0).sum()
        require_order(excess, 0, scale, "no part's bound is above its energy")
        gaps = np.where(upper - lower > ROUNDING * upper, upper - lower, 0)
        yield labels.copy(), float(gaps.sum())
        if not gaps.any():
            return
        if not (is_open := gaps[parts] > 0).all():
            potts = potts.contract(np.where(is_open, UNDECIDED, labels[elements]))
            elements, parts, prices = elements[is_open], parts[is_open], prices[is_open]

        shares, takers, taken = _choose(potts, prices)
        bound = np.bincount(parts, shares, count)
        proposal = np.where(takers == 1, taken, labels[elements])
        energy = np.bincount(parts, potts.shares(proposal), count)
        better = (gaps > 0) & (energy < upper)
        labels[elements] = np.where(better[parts], proposal, labels[elements])
        upper = np.where(better, energy, upper)
        lower = np.where(gaps > 0, np.maximum(lower, bound), lower)
        pace[bound <= latest] *= _DAMPING
        latest = bound

        slope = 1 - takers
        steps = pace * (upper - bound) / np.maximum(np.bincount(parts, slope**2, count), 1)
        prices = prices + steps[parts] * slope


def _choose(potts: Potts, prices: Floats) -> tuple[Floats, Ints, Ints]:
    """Return each element's share of the bound, how many labels take it, and one that does."""
    edges = tuple(replace(bundle, weights=bundle.weights / 2) for bundle in potts.edges)
    families = tuple(map(halved, potts.families))
    shares, takers, taken = prices.copy(), np.zeros(len(prices), int), np.zeros(len(prices), int)
    for label, costs in enumerate(potts.unaries):
        mask = best_mask(Energy(costs - prices, edges, families), np.zeros(len(prices), np.uint8))
        if mask.any():
            shares += mask * (costs - prices) + potts.pair_shares(mask.view(np.uint8)) / 2
            takers += mask
            taken[mask] = label
    return shares, takers, taken
