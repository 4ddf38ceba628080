"""Reduce a problem with many labels, each limited to a window, to a problem with few labels.

A label is a *candidate* at a pixel unless its unary exceeds the cheapest by more than the pixel's
edges and region could save. An optimum uses only candidates, so a pixel with one is decided. Labels
whose candidates share no edge or region do not interact, so greedy graph colouring merges them into
a few *groups*. These are solved as ordinary labels, so time and memory do not grow with the count.

Weak unaries leave many candidates. Then one binary cut first proves where label 0, the background,
is optimal, as in `presolve`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._compat import public
from ..._core import arrays, memory
from ..._core.arrays import IN, Floats, Ints, Mask, Shape, Slices
from ..penalties import clique
from ..problem import Sets
from ..terms import Edges, Energy, SetFamily
from ..tiles import presolve_grid
from .problem import LabelProblem

# The background is proved first if more than this share of the pixels has several candidates.
_MANY_UNDECIDED = 0.25
# The bytes for each candidate, and those of an undecided pixel for each axis and for each group.
_CANDIDATE_BYTES, _AXIS_BYTES, _GROUP_BYTES = 70, 110, 40


class LocalUnary(NamedTuple):
    """A label's cost at each pixel of a window. The label is forbidden outside it and at inf."""

    window: Slices
    costs: Floats


@public
class ObjectProblem:
    """The energy of `objects`: like a `LabelProblem`, but each label is limited to a window.

    Attributes
    ----------
    claims : sequence of (window, costs)
        For each label from 0, its window as slices, and its cost there. It is forbidden elsewhere,
        and where the cost is inf. A pixel's cheapest label counts as 0.
    edges, regions, region_weight, shape
        As in `GridProblem`.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> result = segkit.objects(data.coins())
    >>> result.problem.energy(result.labels) == result.energy
    True
    """

    def __init__(
        self,
        claims: Sequence[LocalUnary],
        edges: Sequence[Floats],
        regions: Ints,
        region_weight: Floats,
    ) -> None:
        self.claims, self.edges, self.regions = claims, edges, regions
        self.region_weight = region_weight
        self.shape: Shape = regions.shape

    def energy(self, labels: ArrayLike) -> float:
        """Evaluate a label image. The energy is inf if a label is where it is forbidden.

        Parameters
        ----------
        labels : array_like of int, with the problem's shape

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> result = segkit.objects(data.coins())
        >>> result.problem.energy(0 * result.labels + 1)
        inf
        """
        values = arrays.whole_labels(labels, self.shape, "labels", "the problem")
        min_cost, total, counted = _min_cost(self.shape, self.claims), 0.0, 0
        for label, (window, costs) in enumerate(self.claims):
            selected = values[window] == label
            total += np.subtract(costs[selected], min_cost[window][selected], dtype=float).sum()
            counted += int(np.count_nonzero(selected))
        if counted < values.size:
            return math.inf
        for axis, weights in enumerate(self.edges):
            tails, heads = arrays.neighbours(axis)
            total += weights[values[tails] != values[heads]].sum(dtype=float)
        shared = _counts(self, values, np.ones(self.shape, bool))
        pairs = shared.sum(axis=1) ** 2 - shared.power(2).sum(axis=1)
        return float(total + self.region_weight @ pairs / 2)

    def __repr__(self) -> str:
        return f"ObjectProblem(shape={self.shape}, {len(self.claims)} labels)"


class ReducedProblem(NamedTuple):
    """Each pixel's cheapest label, the undecided pixels, and their problem over label groups."""

    labels: Ints
    pixels: Ints
    problem: LabelProblem | None
    # For each group and each undecided pixel, the original label that the group stands for.
    original_labels: Ints


def reduce_problem(problem: ObjectProblem) -> ReducedProblem:
    labels, candidates = _find_candidates(problem)
    undecided = np.zeros(problem.shape, bool)
    undecided.put(candidates.pixels, True)
    pixels = np.flatnonzero(undecided)
    if not pixels.size:
        return ReducedProblem(labels, pixels, None, np.zeros((0, 0), int))
    numbers = np.zeros(problem.shape, np.int32)
    numbers.put(pixels, np.arange(len(pixels)))
    elements = numbers.take(candidates.pixels)
    costs, edges = _contracted(problem, labels, undecided, numbers, candidates)
    regions = problem.regions.take(pixels)
    is_used = np.bincount(regions) > 0
    used, owners = np.flatnonzero(is_used), (is_used.cumsum() - 1)[regions]
    members = _ones(owners, np.arange(len(pixels)), (len(used), len(pixels)))
    is_candidate = _ones(candidates.labels, elements, (len(problem.claims), len(pixels)))
    groups = _group_labels(is_candidate, edges, members)
    _require_memory(len(pixels), (groups.max() + 1) * _GROUP_BYTES * len(pixels))

    # Where a group has no candidate, it costs too much to win and stands for the cheapest label.
    highest = np.full(len(pixels), -np.inf)
    np.maximum.at(highest, elements, costs)
    unaries = np.tile(highest + candidates.max_saving.take(pixels) + 1, (groups.max() + 1, 1))
    original_labels = np.tile(labels.take(pixels), (len(unaries), 1))
    unaries[groups[candidates.labels], elements] = costs
    original_labels[groups[candidates.labels], elements] = candidates.labels
    pairs = np.array([edges.tails, edges.heads]).T
    sets = Sets(members, weights=problem.region_weight[used])
    reduced = LabelProblem(unaries, edges=pairs, edge_weights=edges.weights, sets=sets)
    return ReducedProblem(labels, pixels, reduced, original_labels)


class _Candidates(NamedTuple):
    """The candidates of the pixels that have several, and the most that each pixel's pairs save."""

    pixels: Ints
    labels: Ints
    costs: Floats
    max_saving: Floats


def _min_cost(shape: Shape, unaries: Sequence[LocalUnary]) -> Floats:
    min_cost = np.full(shape, np.inf, np.result_type(*{costs.dtype for _, costs in unaries}))
    for window, costs in unaries:
        np.minimum(min_cost[window], costs, out=min_cost[window])
    return min_cost


def _find_candidates(problem: ObjectProblem) -> tuple[Ints, _Candidates]:
    """Return each pixel's cheapest label, and the candidates."""
    sizes = np.bincount(problem.regions.ravel(), minlength=len(problem.region_weight))
    max_saving = (problem.region_weight * (sizes - 1)).astype(np.float32)[problem.regions]
    for axis, weights in enumerate(problem.edges):
        Edges(*arrays.neighbours(axis), weights).add_to_degrees(max_saving)
    max_saving *= 1.0001  # Rounding in float32 must not remove a candidate.
    min_cost = _min_cost(problem.shape, problem.claims)
    best, counts = np.zeros((2, *problem.shape), np.int32)
    for label, (window, costs) in enumerate(problem.claims):
        counts[window] += costs - min_cost[window] <= max_saving[window]
        best[window][costs == min_cost[window]] = label
    if np.count_nonzero(counts > 1) > _MANY_UNDECIDED * counts.size:
        is_background = _proven_background(problem, max_saving)
        best[is_background], counts[is_background] = 0, 1
    several = counts[counts > 1]
    pairs = _AXIS_BYTES * counts.ndim * len(several)
    _require_memory(len(several), pairs + _CANDIDATE_BYTES * several.sum())
    found = []
    for label, (window, costs) in enumerate(problem.claims):
        selected = (costs - min_cost[window] <= max_saving[window]) & (counts[window] > 1)
        places = np.array(np.nonzero(selected)) + arrays.ends(window)[0][:, None]
        pixels = np.ravel_multi_index(tuple(places), problem.shape)
        found.append((pixels, np.full(len(pixels), label, np.int32), costs[selected].astype(float)))
    pixels, labels, costs = map(np.concatenate, zip(*found, strict=True))
    return best, _Candidates(pixels, labels, costs, max_saving)


def _proven_background(problem: ObjectProblem, max_saving: Floats) -> Mask:
    """Cut label 0 against the cheapest of the others. Some optimum gives it the pixels it wins."""
    (first, own), *others = problem.claims
    unary = np.full(problem.shape, np.inf)
    unary[first] = own
    unary -= _min_cost(problem.shape, others)
    # A larger cost would decide nothing more, and the cut needs finite ones.
    limit = max_saving + 1
    unary.clip(-limit, limit, out=unary)
    edges = tuple(Edges(*arrays.neighbours(axis), w) for axis, w in enumerate(problem.edges))
    regions = SetFamily.of(clique, ..., problem.regions, problem.region_weight)
    free = np.zeros(problem.shape, np.uint8)
    states, _ = presolve_grid(Energy(unary, edges, (regions,)), free, None, None, False)
    return np.asarray(states == IN)


def _require_memory(pixels: int, needed: int) -> None:
    what = f"the cut of {pixels:,} pixels with several possible labels"
    memory.require(int(needed), what, "crop or shrink the image, or give fewer objects")


def _contracted(
    problem: ObjectProblem, labels: Ints, undecided: Mask, numbers: Ints, candidates: _Candidates
) -> tuple[Floats, Edges]:
    """Add the pairs with decided pixels to the candidates' costs, and list the remaining edges."""
    owners = problem.regions.take(candidates.pixels)
    decided = _counts(problem, labels, ~undecided)
    costs = candidates.costs - problem.region_weight[owners] * decided[owners, candidates.labels]
    inner = []
    for axis, weights in enumerate(problem.edges):
        stride = math.prod(problem.shape[axis + 1 :])
        blocks, along = np.divmod(candidates.pixels // stride, problem.shape[axis])
        # The index of the edge to the next pixel, in an array that is one shorter along this axis.
        ahead = candidates.pixels - blocks * stride
        for direction, end in ((1, problem.shape[axis] - 1), (-1, 0)):
            has = np.flatnonzero(along != end)
            others = candidates.pixels[has] + direction * stride
            agrees = ~undecided.take(others) & (labels.take(others) == candidates.labels[has])
            costs[has] -= agrees * weights.take(ahead[has] + min(direction, 0) * stride)
        tails, heads = arrays.neighbours(axis)
        both = undecided[tails] & undecided[heads]
        inner.append((numbers[tails][both], numbers[heads][both], weights[both]))
    return costs, Edges(*map(np.concatenate, zip(*inner, strict=True)))


def _counts(problem: ObjectProblem, labels: Ints, chosen: Mask) -> sparse.csr_array:
    """Count the chosen pixels by region and label. Label 0 is most common, so it avoids a sort."""
    shape, rest = (len(problem.region_weight), len(problem.claims)), chosen & (labels != 0)
    first = np.bincount(problem.regions[chosen & ~rest], minlength=shape[0])
    zeros = sparse.csr_array((first, (np.arange(shape[0]), 0 * first)), shape)
    return zeros + _ones(problem.regions[rest], labels[rest], shape)


def _ones(rows: Ints | Slices, columns: Ints | Slices, shape: Shape) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _group_labels(candidates: sparse.csr_array, edges: Edges, members: sparse.csr_array) -> Ints:
    """Colour the labels greedily, so that labels which interact are in different groups."""
    in_regions = candidates @ members.T
    across = candidates @ _ones(edges.tails, edges.heads, (candidates.shape[1],) * 2) @ candidates.T
    interacts = sparse.csr_array(in_regions @ in_regions.T + across + across.T)
    groups = np.full(interacts.shape[0], -1)
    for label in np.argsort(-np.diff(interacts.indptr), kind="stable"):
        neighbours = interacts.indices[interacts.indptr[label] : interacts.indptr[label + 1]]
        taken = set(groups[neighbours].tolist())
        groups[label] = min(set(range(len(taken) + 1)) - taken)
    return groups
