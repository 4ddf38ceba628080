"""List what may have happened between two frames, and how likely each event is.

An event's *gain* is the log ratio of its likelihood to that of its old objects ending and its new
objects starting.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._core.arrays import Floats, Ints, Mask
from . import params
from .changes import Distributions
from .moments import Moments

Changes = dict[str, Floats]


class Events(NamedTuple):
    """Moves (one old object and one new), divisions (one and two) and merges (two and one)."""

    # Two columns each. The second is -1 where there is only one object.
    old: Ints
    new: Ints
    gains: Floats

    @property
    def is_division(self) -> Mask:
        return self.new[:, 1] >= 0

    @property
    def is_merge(self) -> Mask:
        return self.old[:, 1] >= 0

    def take(self, rows: Mask) -> "Events":
        return Events(self.old[rows], self.new[rows], self.gains[rows])


class Transition:
    """The objects of a new frame, and the old ones that were last seen `gaps` frames before it.

    `extent` is the position of the image's last pixel. `places` are always the positions at which
    the old objects are expected.
    """

    def __init__(self, old: Moments, gaps: Ints, new: Moments, extent: Floats) -> None:
        self.old, self.gaps, self.new, self._extent = old, gaps, new, extent
        both = old.joined(new)
        self.size, shapes = float(np.median(both.sizes)), both.shapes()
        self._old_shapes, self._new_shapes = np.split(shapes, [len(gaps)])
        self._whitening = old.shapes(-params.ANISOTROPY)
        # How much unrelated objects differ. Slices at the border would make all whole ones alike.
        self._area_spread = float(np.log(both.areas).std())
        whole = shapes[~both.is_cut] if (~both.is_cut).sum() >= params.MIN_WHOLE else shapes
        self._shape_variance = float(whole.var(axis=0).sum())

    def candidates(self, places: Floats, known: Distributions) -> Events:
        """List the events that have a gain."""
        old, new = self.old._replace(centroids=places), self.new
        # A track that was missed must also pay for the gap.
        ending = -np.log(np.take(params.END, self.is_at_border(old)))
        ending += (self.gaps > 1) * self.gaps / 2 * math.log(params.MISS)
        # To enter, an object must move by about twice the depth of its centroid.
        step = known["motion"].scale * self.size
        entering = params.ENTRY * self.is_at_border(new) / (1 + (2 * self._depths(new) / step) ** 2)
        starting, reach = -np.log(params.START + entering), 3 * step

        near = _nearest(old, new)
        i, j = _pairs(near)
        gains = ending[i] + starting[j] - self._move_costs(places, i, j, known)
        moves = _padded(i), _padded(j), gains

        i, j, k = _triples(near, old, new, reach)
        costs = self._division_costs(old.take(i), new.take(j), new.take(k), known)
        gains = ending[i] + starting[j] + starting[k] + math.log(params.DIVISION) - costs
        divisions = _padded(i), np.column_stack([j, k]), gains

        k, i, j = _triples(_nearest(new, old), new, old, reach)
        costs = self._merge_costs(old.take(i).union(old.take(j)), new.take(k), known)
        gains = ending[i] + ending[j] + starting[k] + math.log(params.MERGE) - costs
        merges = np.column_stack([i, j]), _padded(k), gains

        events = Events._make(map(np.concatenate, zip(moves, divisions, merges, strict=True)))
        return events.take(events.gains > 0)

    def observed(self, places: Floats, events: Events) -> Changes:
        """Measure the changes in moves and divisions. Objects that the border cuts are left out."""
        old, new, i, (j, k) = self.old, self.new, events.old[:, 0], events.new.T
        is_cut = old.is_cut[i] | new.is_cut[j] | (new.is_cut[k] & events.is_division)
        divides = events.is_division & ~is_cut
        moves = ~(events.is_division | events.is_merge | is_cut)
        family = old.take(i[divides]), new.take(j[divides]), new.take(k[divides])
        return _division_changes(*family) | self._move_changes(places, i[moves], j[moves])

    def is_at_border(self, objects: Moments) -> Mask:
        return np.asarray(objects.is_cut | (self._depths(objects) < objects.sizes))

    def _depths(self, objects: Moments) -> Floats:
        """Return each centroid's distance from the nearest side that objects can cross."""
        sides = np.minimum(objects.centroids, self._extent - objects.centroids)
        return np.asarray(sides[:, objects.open_axes(self._extent)].min(axis=1, initial=np.inf))

    def _move_changes(self, places: Floats, i: Ints, j: Ints) -> Changes:
        """The changes over a gap are scaled to one frame."""
        old, new, gaps = self.old, self.new, self.gaps[i]
        errors = self._whitening[i] @ (new.centroids[j] - places[i])[..., None]
        return {
            "motion": _norms(errors) / self._units(old)[i] / np.sqrt(gaps),
            "growth": np.log(new.areas[j] / old.areas[i]) / gaps,
            "deformation": _norms(self._new_shapes[j] - self._old_shapes[i]) / np.sqrt(gaps),
        }

    def _move_costs(self, places: Floats, i: Ints, j: Ints, known: Distributions) -> Floats:
        is_cut = self.old.is_cut[i] | self.new.is_cut[j]
        costs = self._costs(self._move_changes(places, i, j), is_cut, known)
        return np.asarray(costs + len(self._extent) / 2 * np.log(self.gaps[i]))

    def _merge_costs(self, both: Moments, merged: Moments, known: Distributions) -> Floats:
        """Two objects that are taken for one keep their area and their shape, as in a move."""
        changes = {
            "motion": self._distances(both, merged),
            "growth": np.log(merged.areas / both.areas),
            "deformation": _norms(merged.shapes() - both.shapes()),
        }
        return self._costs(changes, both.is_cut | merged.is_cut, known)

    def _division_costs(
        self, mother: Moments, first: Moments, second: Moments, known: Distributions
    ) -> Floats:
        changes, both = _division_changes(mother, first, second), first.union(second)
        separation, ndim = changes.pop("separation"), len(self._extent)
        changes["motion"], units = self._distances(mother, both), self._units(mother)
        noise = params.SEPARATION_NOISE * _norms(first.centroids - second.centroids) / units
        is_cut, shape = mother.is_cut | both.is_cut, changes.pop("joint deformation")
        costs = self._costs(changes, is_cut, known, noise)
        # The shape of any pair differs much from that of one object. A rod's halves do not.
        daughters = known["joint deformation"]
        any_pair = daughters._replace(scale=params.PAIR_DEFORMATION / math.sqrt(daughters.ndim))
        costs += daughters.cost(shape, params.CUT_NOISE * is_cut) - any_pair.cost(shape)
        # The daughters may part in any direction, so the density is spread over half a sphere.
        surface = 2 ** (ndim - 2) * np.pi * np.exp(ndim * separation)
        unit = np.sqrt(np.linalg.det(mother.covariances)) / units**ndim
        return np.asarray(costs + known["separation"].cost(separation) + np.log(surface * unit))

    def _costs(
        self, changes: Changes, is_cut: Mask, known: Distributions, noise: Floats | float = 0
    ) -> Floats:
        costs = known["motion"].cost(changes.pop("motion"), noise + params.CUT_MOTION * is_cut)
        for name, values in changes.items():
            ndim = known[name].ndim
            spread = self._area_spread if ndim == 1 else math.sqrt(self._shape_variance / ndim)
            costs += known[name].relative_cost(values, params.CUT_NOISE * is_cut, spread)
        return costs

    def _distances(self, old: Moments, new: Moments) -> Floats:
        errors = old.shapes(-params.ANISOTROPY) @ (new.centroids - old.centroids)[..., None]
        return _norms(errors) / self._units(old)

    def _units(self, objects: Moments) -> Floats:
        """Motion is measured in the usual size, but a much larger object may move further."""
        return np.maximum(self.size, objects.sizes / 2)


def _division_changes(mother: Moments, first: Moments, second: Moments) -> Changes:
    """Compare the two daughters with each other, and together with their mother."""
    both, apart = first.union(second), (first.centroids - second.centroids)[..., None]
    squares = apart.swapaxes(1, 2) @ np.linalg.solve(mother.covariances, apart)
    return {
        "joint growth": np.log(both.areas / mother.areas),
        "joint deformation": _norms(both.shapes() - mother.shapes()),
        "asymmetry": np.log(first.areas / second.areas),
        # In standard deviations of the mother. The halves of a rod are 1.7 of those apart.
        "separation": np.log(squares.ravel() + 1e-9) / 2,
    }


def _nearest(objects: Moments, others: Moments) -> Ints:
    ranks = [*range(1, min(params.NEIGHBOURS, len(others.areas)) + 1)]
    return np.asarray(KDTree(others.centroids).query(objects.centroids, ranks)[1])


def _pairs(near: Ints) -> tuple[Ints, Ints]:
    return np.arange(len(near)).repeat(near.shape[1]), near.ravel()


def _triples(near: Ints, wholes: Moments, parts: Moments, reach: float) -> tuple[Ints, Ints, Ints]:
    """List each object with the pairs near it whose middle and total area are not far from its."""
    j, k = (near[:, side].ravel() for side in np.triu_indices(near.shape[1], 1))
    i = np.arange(len(near)).repeat(len(j) // len(near))
    ratios = (parts.areas[j] + parts.areas[k]) / wholes.areas[i]
    errors = _norms((parts.centroids[j] + parts.centroids[k]) / 2 - wholes.centroids[i])
    is_kept = (errors < wholes.sizes[i] + reach) & (ratios > 1 / 3) & (ratios < 3)
    return i[is_kept], j[is_kept], k[is_kept]


def _padded(rows: Ints) -> Ints:
    return np.column_stack([rows, np.full(len(rows), -1)])


def _norms(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.square(values).sum(axis=tuple(range(1, values.ndim)))))
