"""Link each frame's objects to the tracks of the frames before it."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Floats, Ints, Mask, Shape
from . import params
from .assignment import Assignment, assign
from .changes import faded, first_guesses
from .events import Transition
from .moments import Moments


class _Tracks(NamedTuple):
    """The tracks that may continue, each with its latest object."""

    moments: Moments
    labels: Ints
    velocities: Floats
    # The number of frames from its latest object to the next frame.
    gaps: Ints

    def take(self, rows: Mask) -> "_Tracks":
        return _Tracks._make([self.moments.take(rows), *(column[rows] for column in self[1:])])

    def joined(self, other: "_Tracks") -> "_Tracks":
        columns = map(np.concatenate, zip(self[1:], other[1:], strict=True))
        return _Tracks._make([self.moments.joined(other.moments), *columns])


class Linker:
    """Add the frames in order, and then take their `lineage`. It keeps no pixels."""

    def __init__(self, shape: Shape, spacing: tuple[float, ...]) -> None:
        self._spacing, self._extent = spacing, np.subtract(shape, 1) * np.array(spacing)
        self._known = first_guesses(len(shape))
        self._tracks: _Tracks | None = None
        self._labels: list[Ints] = []
        # Each label's parent and first frame. The label 0 is the background.
        self._parents, self._starts = [0], [0]

    def add(self, objects: Ints) -> Floats:
        """Link a label image whose objects are numbered from 1, without gaps.

        Return for each object an estimate of the probability that its link is right.
        """
        moments, old = Moments.of(objects, self._spacing), self._tracks
        count = len(moments.areas)
        new = _Tracks(moments, np.zeros(count, int), 0 * moments.centroids, np.ones(count, int))
        self._labels.append(labels := new.labels)
        confidence: Floats = np.ones(count)
        if old is not None and len(old.labels) and count:
            transition = Transition(old.moments, old.gaps, moments, self._extent)
            found = assign(transition, old.velocities, faded(self._known))
            self._known, confidence = found.known, found.confidence
            old, new = self._follow(old._replace(velocities=found.steps), new, found)
        else:
            labels[:] = self._new_labels(labels)
        if old is not None:
            new = new.joined(old._replace(gaps=old.gaps + 1).take(old.gaps <= params.MAX_GAP))
        self._tracks = new
        return confidence

    def lineage(self) -> tuple[list[Ints], dict[int, int]]:
        """Return the label of each object of each frame, and the parent of each daughter.

        The labels count from 1 without gaps, in the order in which the tracks start.
        """
        used = np.unique(np.concatenate([[0], *self._labels]))
        parents = used.searchsorted(np.take(self._parents, used)).tolist()
        daughters = {label: parent for label, parent in enumerate(parents) if parent}
        return [used.searchsorted(labels) for labels in self._labels], daughters

    def _follow(self, old: _Tracks, new: _Tracks, found: Assignment) -> tuple[_Tracks, _Tracks]:
        """Fill in the new labels and velocities. Return the old and new tracks that stay open."""
        events, is_open = found.events, np.ones(len(new.labels), bool)
        is_waiting = ~np.isin(np.arange(len(old.labels)), events.old)
        i, (j, k), divides = events.old[:, 0], events.new.T, events.is_division
        new.labels[j], new.velocities[j] = old.labels[i], old.velocities[i]
        new.velocities[k[divides]] = old.velocities[i[divides]]
        new.labels[events.new[divides].ravel()] = self._new_labels(old.labels[i[divides]].repeat(2))
        for pair, merged in zip(events.old[events.is_merge], j[events.is_merge], strict=True):
            smaller, larger = old.labels[pair[old.moments.areas[pair].argsort()]]
            new.labels[merged] = larger
            if self._are_newborn_sisters(smaller, larger):
                new.labels[merged] = self._undo_division(smaller, larger)
            elif old.gaps[pair].max() <= params.MAX_GAP:
                # They may part again, so each is sought as it was.
                is_waiting[pair], is_open[merged] = True, False
        is_start = new.labels == 0
        new.labels[is_start] = self._new_labels(new.labels[is_start])
        return old.take(is_waiting), new.take(is_open)

    def _new_labels(self, parents: Ints) -> Ints:
        self._parents += parents.tolist()
        self._starts += [len(self._labels) - 1] * len(parents)
        return np.arange(len(self._parents) - len(parents), len(self._parents))

    def _are_newborn_sisters(self, first: int, second: int) -> bool:
        age = len(self._labels) - 1 - self._starts[first]
        return age <= params.MAX_GAP and self._parents[first] == self._parents[second] != 0

    def _undo_division(self, smaller: int, larger: int) -> int:
        """The mother was only cut in two. Her larger part gets her label, which is returned."""
        mother, self._parents[smaller] = self._parents[larger], 0
        for labels in self._labels[self._starts[larger] :]:
            labels[labels == larger] = mother
        return mother
