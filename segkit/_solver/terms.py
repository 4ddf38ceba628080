"""The solver's internal energy (unaries, edges and sets), and its reduction by fixing elements.

Grids and general problems share this code because NumPy indexes both alike: the ends of a grid's
edges are slices where a general problem has index arrays.
"""

from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np

from .._core.arrays import FREE, IN, Floats, Ints, Mask, Shape, Slices, States
from .penalties import Penalty


@dataclass(frozen=True)
class Edges:
    """Pairs of elements, each paying its weight when only one of the two is selected."""

    tails: Ints | Slices
    heads: Ints | Slices
    weights: Floats

    def add_to_degrees(self, degrees: Floats) -> None:
        for ends in (self.tails, self.heads):
            if isinstance(ends, tuple):
                degrees[ends] += self.weights
            else:
                degrees += np.bincount(ends, self.weights, len(degrees))


@dataclass(frozen=True)
class SetFamily:
    """Sets that share one penalty. A set keeps its number when its members are fixed."""

    penalty: Penalty
    # For each membership, the element and its set. `...` is every element of a grid, once.
    members: Ints | EllipsisType
    owners: Ints
    # For each set, its weight, its size, and how many members are fixed in and still free.
    weights: Floats
    sizes: Ints
    fixed_in: Ints
    free: Ints

    @classmethod
    def of(
        cls, penalty: Penalty, members: Ints | EllipsisType, owners: Ints, weights: Floats
    ) -> "SetFamily":
        """Make a family with one set for each weight, in which every member is free."""
        sizes = np.bincount(owners.ravel(), minlength=len(weights))
        return cls(penalty, members, owners, weights, sizes, np.zeros_like(sizes), sizes)

    def counts(self, mask: Mask) -> Ints:
        """Count the selected members of each set."""
        return np.bincount(self.owners[mask[self.members]], minlength=len(self.sizes))

    def given(self, states: States) -> "SetFamily":
        """Count the members that `states` fixes, but keep them listed."""
        if not states.any():
            return self
        fixed_in = self.fixed_in + self.counts(states == IN)
        return replace(self, fixed_in=fixed_in, free=self.counts(states == FREE))

    def cost(self, counts: Ints | int, sets: Ints | EllipsisType = ...) -> Floats:
        """Evaluate the penalty of `sets` when `counts` of their free members are selected."""
        return self.weights[sets] * self.penalty(self.fixed_in[sets] + counts, self.sizes[sets])

    def scale(self) -> Floats:
        """Estimate each set's largest cost, which is the scale of its rounding errors."""
        return self.cost(0) + self.cost(self.free // 2) + self.cost(self.free)

    def increments(self) -> tuple[Floats, Floats]:
        """Return the least and the most that one more member can add to each set's cost."""
        one = np.minimum(self.free, 1)
        return self.cost(self.free) - self.cost(self.free - one), self.cost(one) - self.cost(0)

    def spread(self, per_set: Floats, shape: Shape) -> Floats:
        """Give each element the sum of the values of its sets."""
        if self.members is ...:
            return per_set.take(self.owners)
        return np.bincount(self.members, per_set.take(self.owners), shape[0]).astype(float)


@dataclass(frozen=True)
class Energy:
    """A sum of unaries, edges and set penalties."""

    unary: Floats
    edges: tuple[Edges, ...]
    families: tuple[SetFamily, ...] = ()
    # The cost of the elements that are not listed here.
    constant: float = 0.0

    def __call__(self, mask: Mask) -> float:
        # Each element's cheaper label costs 0, so every term is non-negative.
        total = self.constant + np.abs(self.unary[mask == (self.unary > 0)]).sum(dtype=float)
        for edges in self.edges:
            total += edges.weights[mask[edges.tails] != mask[edges.heads]].sum(dtype=float)
        for family in self.families:
            total += family.cost(family.counts(mask)).sum()
        return float(total)

    def contract(self, states: States) -> "Energy":
        """Return the energy of the free elements, in row-major order, up to a constant."""
        free = states == FREE
        unary = self.unary[free].astype(float, copy=False)
        # Half the memory of intp, and PyMaxflow cannot take more nodes than this holds.
        number = np.empty(free.shape, np.int32)
        number[free] = np.arange(unary.size, dtype=np.int32)

        inner_edges = []
        for edges in self.edges:
            free_tail, free_head = free[edges.tails], free[edges.heads]
            for near, far, mixed in (
                (edges.tails, edges.heads, free_tail > free_head),
                (edges.heads, edges.tails, free_head > free_tail),
            ):
                if mixed.any():
                    signed = edges.weights[mixed] * np.where(states[far][mixed] == IN, -1.0, 1.0)
                    unary += np.bincount(number[near][mixed], signed, unary.size)
            inner = free_tail & free_head
            tails = number[edges.tails][inner].astype(np.intp)
            heads = number[edges.heads][inner].astype(np.intp)
            inner_edges.append(Edges(tails, heads, edges.weights[inner]))

        families = []
        for family in self.families:
            kept = free[family.members]
            owners = family.owners[kept].astype(np.intp, copy=False)
            members = number[family.members][kept].astype(np.intp)
            families.append(replace(family.given(states), members=members, owners=owners))
        return Energy(unary, tuple(inner_edges), tuple(families))


class Remainder:
    """The elements that are still undecided, their energy, and the labels of all the others."""

    def __init__(self, energy: Energy, states: States) -> None:
        self._selected = states == IN
        self._elements = np.flatnonzero(states == FREE)
        self.energy = energy.contract(states)

    def __len__(self) -> int:
        return len(self._elements)

    def fix(self, states: States) -> None:
        """Decide the undecided elements whose state is not FREE."""
        if states.any():
            self._selected.put(self._elements[states == IN], True)
            self._elements = self._elements[states == FREE]
            self.energy = self.energy.contract(states)

    def whole(self, mask: Mask) -> Mask:
        """Complete a mask of the undecided elements to a mask of the original problem."""
        selected: Mask = self._selected.copy()
        selected.put(self._elements[mask], True)
        return selected
