"""A box and seeds, small enough to keep for every stroke and to send to another process."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import IN, Array, Ints, Shape
from ..._core.coordinates import Corrections, ordered_corrections


@dataclass(frozen=True, eq=False)
class Marks:
    """The seeds are held as runs of equal labels and turns, in row-major order."""

    shape: Shape
    box: tuple[int, ...] | None
    starts: Ints
    labels: Ints
    # Each run's place in the order of corrections, or 0 if it is none.
    turns: Ints
    # A box, or else a point, for each of many objects. There is then no other mark.
    many: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def of(cls, seeds: Ints, box: tuple[int, ...] | None, turns: Ints | None = None) -> "Marks":
        flat = seeds.ravel()
        changes = flat[1:] != flat[:-1]
        if turns is not None:
            changes |= turns.ravel()[1:] != turns.ravel()[:-1]
        starts = np.append(0, np.flatnonzero(changes) + 1)
        labels = flat[starts]
        # napari's layers are wide, and the seeds are made again for every cut.
        if 0 <= labels.min() <= labels.max() < 256:
            labels = labels.astype(np.uint8)
        order = np.zeros(len(starts), np.uint16) if turns is None else turns.ravel()[starts]
        return cls(seeds.shape, box, starts, labels, order)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Marks)
            and (self.shape, self.box, self.many) == (other.shape, other.box, other.many)
            and np.array_equal(self.starts, other.starts)
            and np.array_equal(self.labels, other.labels)
            and np.array_equal(self.turns, other.turns)
        )

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts, append=np.prod(self.shape))

    def seeds(self) -> Array:
        return np.repeat(self.labels, self.lengths).reshape(self.shape)

    def seed_turns(self) -> Ints:
        """Give the turn of each seed that is `listed`."""
        return np.repeat(self.turns[self.labels != 0], self.lengths[self.labels != 0])

    def in_order(self) -> tuple[Array, Corrections]:
        """Return the seeds that came first, and the corrections."""
        if not self.turns.any():
            return self.seeds(), []
        places, labels = self.listed()
        first = replace(self, labels=self.labels * (self.turns == 0))
        return first.seeds(), ordered_corrections(places.T, labels, self.seed_turns())

    def listed(self, label: int | None = None) -> tuple[Ints, Ints]:
        """List the seeds, or those of one label: their places, a row an axis, and their labels."""
        chosen = self.labels != 0 if label is None else self.labels == label
        starts, lengths = self.starts[chosen], self.lengths[chosen]
        flat = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(
            lengths.sum()
        )
        return np.array(np.unravel_index(flat, self.shape)), np.repeat(self.labels[chosen], lengths)

    def with_room(self) -> "Marks":
        """An object stroke beyond the box means that the box was too small, so widen it."""
        if self.box is None or not (places := self.listed(IN)[0]).size:
            return self
        low, high = np.reshape(self.box, (2, -1))
        low, high = np.minimum(low, places.min(axis=1)), np.maximum(high, places.max(axis=1) + 1)
        return replace(self, box=(*low.tolist(), *high.tolist()))

    def reduced(self, steps: Shape) -> "Marks":
        """Mark each cell of this many pixels that has a seed in it, however thin the stroke."""
        seeds = np.zeros(-(-np.array(self.shape) // steps), self.labels.dtype)
        places, labels = self.listed()
        cells, turns = tuple(places // np.array(steps)[:, None]), np.zeros(seeds.shape, np.uint16)
        seeds[cells], turns[cells] = labels, self.seed_turns()
        many = tuple(_coarser(one, steps) for one in self.many)
        return replace(Marks.of(seeds, self.box and _coarser(self.box, steps), turns), many=many)


def _coarser(corners: tuple[int, ...], steps: Shape) -> tuple[int, ...]:
    """Give the cells of a point or of a box."""
    low, *rest = np.reshape(corners, (-1, len(steps)))
    return tuple(np.concatenate([low // steps, *(-(-high // steps) for high in rest)]).tolist())
