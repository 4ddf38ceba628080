"""Many labels, each allowed only near itself, in time and memory that do not grow with their count.

A label is *dead* at a pixel if it costs more than the cheapest there by more than all the pixel's
edges and its region could repay. No optimum has a dead label, so a pixel with one live label is
settled. Among the rest, labels that never meet in an edge or a region cannot tell each other
apart, and share a *plane*. The few planes are then solved as any labels are.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._compat import public
from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask, Shape, Slices
from ..problem import Sets
from ..terms import Edges
from .problem import LabelProblem


class LocalUnary(NamedTuple):
    """A label's cost at each pixel of a window. It is forbidden outside, and at inf."""

    window: Slices
    costs: Floats


@public
class ObjectProblem:
    """The energy of `objects`: that of a `LabelProblem`, in which each label has a window.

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
        least, total, counted = _least(self), 0.0, 0
        for label, (window, costs) in enumerate(self.claims):
            ours = values[window] == label
            total += np.subtract(costs[ours], least[window][ours], dtype=float).sum()
            counted += int(np.count_nonzero(ours))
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
    """The labels that are settled, and the problem of the other pixels, on planes."""

    labels: Ints
    pixels: Ints
    problem: LabelProblem | None
    # For each plane and each of those pixels, the label that it stands for.
    meanings: Ints


def reduce_problem(problem: ObjectProblem) -> ReducedProblem:
    labels, live = _live(problem)
    is_open = np.zeros(problem.shape, bool)
    is_open.put(live.pixels, True)
    pixels = np.flatnonzero(is_open)
    if not pixels.size:
        return ReducedProblem(labels, pixels, None, np.zeros((0, 0), int))
    numbers = np.zeros(problem.shape, np.int32)
    numbers.put(pixels, np.arange(len(pixels)))
    elements = numbers.take(live.pixels)
    costs, edges = _contracted(problem, labels, is_open, numbers, live)
    regions = problem.regions.take(pixels)
    is_used = np.bincount(regions) > 0
    used, owners = np.flatnonzero(is_used), (is_used.cumsum() - 1)[regions]
    members = _ones(owners, np.arange(len(pixels)), (len(used), len(pixels)))
    is_candidate = _ones(live.labels, elements, (len(problem.claims), len(pixels)))
    planes = _planes(is_candidate, edges, members)

    # Any other plane costs more than could be repaid, and stands for the cheapest label.
    dearest = np.full(len(pixels), -np.inf)
    np.maximum.at(dearest, elements, costs)
    unaries = np.tile(dearest + live.room.take(pixels) + 1, (planes.max() + 1, 1))
    meanings = np.tile(labels.take(pixels), (len(unaries), 1))
    unaries[planes[live.labels], elements] = costs
    meanings[planes[live.labels], elements] = live.labels
    pairs = np.array([edges.tails, edges.heads]).T
    sets = Sets(members, weights=problem.region_weight[used])
    folded = LabelProblem(unaries, edges=pairs, edge_weights=edges.weights, sets=sets)
    return ReducedProblem(labels, pixels, folded, meanings)


class _Candidates(NamedTuple):
    """Each live label of each pixel that has several, and what every pixel's pairs could repay."""

    pixels: Ints
    labels: Ints
    costs: Floats
    room: Floats


def _least(problem: ObjectProblem) -> Floats:
    least = np.full(problem.shape, np.inf, np.result_type(*{c.dtype for _, c in problem.claims}))
    for window, costs in problem.claims:
        np.minimum(least[window], costs, out=least[window])
    return least


def _live(problem: ObjectProblem) -> tuple[Ints, _Candidates]:
    """Also return each pixel's cheapest label."""
    sizes = np.bincount(problem.regions.ravel(), minlength=len(problem.region_weight))
    room = (problem.region_weight * (sizes - 1)).astype(np.float32)[problem.regions]
    for axis, weights in enumerate(problem.edges):
        Edges(*arrays.neighbours(axis), weights).add_to_degrees(room)
    room *= 1.0001  # Single precision must not kill a live label.
    least = _least(problem)
    best, counts = np.zeros((2, *problem.shape), np.int32)
    for label, (window, costs) in enumerate(problem.claims):
        counts[window] += costs - least[window] <= room[window]
        best[window][costs == least[window]] = label
    found = []
    for label, (window, costs) in enumerate(problem.claims):
        ours = (costs - least[window] <= room[window]) & (counts[window] > 1)
        places = np.array(np.nonzero(ours)) + arrays.ends(window)[0][:, None]
        pixels = np.ravel_multi_index(tuple(places), problem.shape)
        found.append((pixels, np.full(len(pixels), label, np.int32), costs[ours].astype(float)))
    pixels, labels, costs = map(np.concatenate, zip(*found, strict=True))
    return best, _Candidates(pixels, labels, costs, room)


def _contracted(
    problem: ObjectProblem, labels: Ints, is_open: Mask, numbers: Ints, live: _Candidates
) -> tuple[Floats, Edges]:
    """Reward a live label for each settled pixel that shares it, and list the edges that stay."""
    owners = problem.regions.take(live.pixels)
    settled = _counts(problem, labels, ~is_open)
    costs = live.costs - problem.region_weight[owners] * settled[owners, live.labels]
    inner = []
    for axis, weights in enumerate(problem.edges):
        stride = math.prod(problem.shape[axis + 1 :])
        blocks, along = np.divmod(live.pixels // stride, problem.shape[axis])
        # Where the edge to the next pixel is, in an array that is one shorter along this axis.
        ahead = live.pixels - blocks * stride
        for way, end in ((1, problem.shape[axis] - 1), (-1, 0)):
            has = np.flatnonzero(along != end)
            others = live.pixels[has] + way * stride
            agrees = ~is_open.take(others) & (labels.take(others) == live.labels[has])
            costs[has] -= agrees * weights.take(ahead[has] + min(way, 0) * stride)
        tails, heads = arrays.neighbours(axis)
        both = is_open[tails] & is_open[heads]
        inner.append((numbers[tails][both], numbers[heads][both], weights[both]))
    return costs, Edges(*map(np.concatenate, zip(*inner, strict=True)))


def _counts(problem: ObjectProblem, labels: Ints, chosen: Mask) -> sparse.csr_array:
    """Count the chosen pixels of each region and label. Label 0, the commonest, is not sorted."""
    shape, rest = (len(problem.region_weight), len(problem.claims)), chosen & (labels != 0)
    first = np.bincount(problem.regions[chosen & ~rest], minlength=shape[0])
    zeros = sparse.csr_array((first, (np.arange(shape[0]), 0 * first)), shape)
    return zeros + _ones(problem.regions[rest], labels[rest], shape)


def _ones(rows: Ints | Slices, columns: Ints | Slices, shape: Shape) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _planes(live: sparse.csr_array, edges: Edges, members: sparse.csr_array) -> Ints:
    """Give each label the first plane that has none of those which it meets."""
    in_regions = live @ members.T
    across = live @ _ones(edges.tails, edges.heads, (live.shape[1],) * 2) @ live.T
    meets = sparse.csr_array(in_regions @ in_regions.T + across + across.T)
    planes = np.full(meets.shape[0], -1)
    for label in np.argsort(-np.diff(meets.indptr), kind="stable"):
        taken = set(planes[meets.indices[meets.indptr[label] : meets.indptr[label + 1]]].tolist())
        planes[label] = min(set(range(len(taken) + 1)) - taken)
    return planes
