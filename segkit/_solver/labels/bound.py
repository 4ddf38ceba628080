"""Compute a lower bound on a Potts energy by Lagrangian relaxation, with one cut for each label.

With f the binary energy of the edges and regions, and S_l the elements of label l, the energy is
the sum over l of ``u_l(S_l) + f(S_l) / 2``. Relax the constraint that each element has exactly one
label, with a Lagrange multiplier m for each element. For any multipliers,

    sum(m) + sum over l of (min over S of (u_l - m)(S) + f(S) / 2)   <=   the optimum

because every labelling is a feasible choice, in which the multipliers cancel. Polyak's subgradient
step raises them where no label selects an element, and lowers them where several do.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.arrays import Floats, Ints
from ..checks import require_order
from ..lower_bound import components_of
from ..minimize import best_mask
from ..penalties import ROUNDING
from ..terms import Energy
from .potts import UNDECIDED, Potts, halved

# After a step that does not raise the bound, the step size is multiplied by this.
_DAMPING = 0.9


def tighten(potts: Potts, labels: Ints) -> Iterator[tuple[Ints, float]]:
    """Yield improving labels, each with an upper bound on their gap to the optimum.

    The initial labels must be a local optimum for expansion moves. It stops only if the gap closes.
    Each connected component has its own bound and step size, and is dropped once it is solved.
    """
    labels, elements = labels.copy(), np.arange(len(labels))
    components = components_of(Energy(potts.unaries[0], potts.edges, potts.families))
    count = components.max(initial=0) + 1
    upper = np.bincount(components, potts.per_element(labels), count)
    lower, step_size = upper / 2, np.ones(count)
    duals = potts.two_cheapest()[1] / 2
    previous, scale = np.full(count, -np.inf), upper.sum() + duals.sum()
    while True:
        excess = np.maximum(lower - upper, 0).sum()
        require_order(excess, 0, scale, "no part's bound is above its energy")
        gaps = np.where(upper - lower > ROUNDING * upper, upper - lower, 0)
        yield labels.copy(), float(gaps.sum())
        if not gaps.any():
            return
        if not (is_open := gaps[components] > 0).all():
            potts = potts.contract(np.where(is_open, UNDECIDED, labels[elements]))
            elements, components, duals = (elements[is_open], components[is_open], duals[is_open])

        terms, votes, chosen = _solve_relaxation(potts, duals)
        bound = np.bincount(components, terms, count)
        proposal = np.where(votes == 1, chosen, labels[elements])
        energy = np.bincount(components, potts.per_element(proposal), count)
        better = (gaps > 0) & (energy < upper)
        labels[elements] = np.where(better[components], proposal, labels[elements])
        upper = np.where(better, energy, upper)
        lower = np.where(gaps > 0, np.maximum(lower, bound), lower)
        step_size[bound <= previous] *= _DAMPING
        previous = bound

        subgradient = 1 - votes
        norms = np.maximum(np.bincount(components, subgradient**2, count), 1)
        steps = step_size * (upper - bound) / norms
        duals = duals + steps[components] * subgradient


def _solve_relaxation(potts: Potts, duals: Floats) -> tuple[Floats, Ints, Ints]:
    """Return each element's part of the bound, how many labels select it, and one that does."""
    edges = tuple(replace(bundle, weights=bundle.weights / 2) for bundle in potts.edges)
    families = tuple(map(halved, potts.families))
    terms, votes, chosen = (duals.copy(), np.zeros(len(duals), int), np.zeros(len(duals), int))
    for label, costs in enumerate(potts.unaries):
        mask = best_mask(Energy(costs - duals, edges, families), np.zeros(len(duals), np.uint8))
        if mask.any():
            terms += mask * (costs - duals) + potts.pairwise_per_element(mask.view(np.uint8)) / 2
            votes += mask
            chosen[mask] = label
    return terms, votes, chosen
