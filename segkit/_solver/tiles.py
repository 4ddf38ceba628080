"""Presolve a large grid problem one tile at a time, optionally on several workers.

Like a set, the outside of a tile can change a unary inside it only within a known range. So the
proof in `persistency` holds for each tile alone, and tiles leave no seams.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from .._core import arrays, memory
from .._core.arrays import FREE, IN, OUT, Shape, Slices, States
from .._core.parallel import Workers
from .mincut import ADVICE, GraphSize
from .persistency import UnaryRange
from .terms import Edges, Energy, SetFamily

# Elements in a tile. A grid of up to four times as many is a single tile.
TILE = 2**20
# The most memory that an undecided element needs, in arrays and graphs, per axis of its grid.
BYTES_PER_AXIS = 300
# For each pass: the factor on the tile's side, and the shift as a fraction of that side.
_PASSES = [(1, 0), (1, 1 / 2), (1, 1 / 4), (2, 3 / 8), (2, 7 / 8), (4, 1 / 32)]
# If the remainder fits in memory, another pass is made only if the last decided this fraction.
_MIN_PROGRESS = 0.5
# Tiles that have been sent to an executor and not yet collected.
_IN_FLIGHT = 16


def presolve_grid(
    energy: Energy, fixed: States, tile_size: int | None, executor: Executor | None, progress: bool
) -> tuple[States, GraphSize]:
    """Presolve in passes of shifted, then larger tiles, until the rest can be solved at once."""
    element_bytes = BYTES_PER_AXIS * fixed.ndim
    tile = _tile_shape(fixed.shape) if tile_size is None else (tile_size,) * fixed.ndim
    states, largest = fixed, GraphSize()
    workers = Workers(executor, progress=progress, in_flight=_IN_FLIGHT)
    left = int(np.count_nonzero(states == FREE))
    for number, (scale, shift) in enumerate(_PASSES, start=1):
        sides = tuple(scale * side for side in tile)
        if scale > 1 and not memory.fits(min(math.prod(sides), states.size) * element_bytes / 2):
            break
        every = list(_windows(states.shape, sides, shift))
        windows = list(arrays.trimmed(every, states == FREE))
        jobs = _jobs(energy, states, windows)
        results = workers.map(UnaryRange.cut_grid, jobs, len(windows), f"tiles, pass {number}")
        # Every tile of a pass sees the same states, so the result is the same on any executor.
        states = states.copy()
        for (decided, size), window in zip(results, windows, strict=True):
            states[window] = decided
            largest = max(largest, size)

        before, left = left, int(np.count_nonzero(states == FREE))
        diminishing = left <= math.prod(tile) / 4 or left > (1 - _MIN_PROGRESS) * before
        if len(every) == 1 or (diminishing and memory.fits(left * element_bytes)):
            break
    memory.require(left * element_bytes, f"the {left:,} elements left undecided", ADVICE)
    return states, largest


def _tile_shape(shape: Shape) -> Shape:
    """Halve the longest side until a tile is small enough."""
    sides = list(shape)
    while math.prod(shape) > 4 * TILE and math.prod(sides) > TILE:
        longest = sides.index(max(sides))
        sides[longest] = -(-sides[longest] // 2)
    return tuple(sides)


def _windows(shape: Shape, sides: Shape, shift: float) -> Iterator[Slices]:
    spans = []
    for length, side in zip(shape, sides, strict=True):
        inner = range(int(shift * side) or side, length, side) if side < length else ()
        spans.append([slice(*ends) for ends in itertools.pairwise([0, *inner, length])])
    return itertools.product(*spans)


def _jobs(
    energy: Energy, states: States, windows: list[Slices]
) -> Iterator[tuple[UnaryRange, States]]:
    """Yield each tile, with its edges to the outside included in its range of unaries."""
    families = [family.given(states) for family in energy.families]
    for window in windows:
        tile = UnaryRange.of(Energy(energy.unary[window], *cropped(energy.edges, families, window)))

        whole = (slice(None),) * states.ndim
        for axis, side in enumerate(window):
            faces = (0, side.start - 1, side.start - 1), (-1, side.stop, side.stop - 1)
            for inner, outer, edge in faces:
                if 0 <= outer < states.shape[axis]:
                    outside = states[_along(window, axis, outer, outer + 1)]
                    weights = energy.edges[axis].weights[_along(window, axis, edge, edge + 1)]
                    face = _along(whole, axis, inner, inner + 1 or None)
                    tile.low[face] += np.where(outside == OUT, weights, -weights)
                    tile.high[face] += np.where(outside == IN, -weights, weights)
        yield tile, states[window]


def cropped(
    edges: Sequence[Edges], regions: Sequence[SetFamily], window: Slices
) -> tuple[tuple[Edges, ...], tuple[SetFamily, ...]]:
    """Keep the edges and memberships within a window of a grid. Regions keep their counts."""
    inner = tuple(
        replace(bundle, weights=bundle.weights[_along(window, axis, side.start, side.stop - 1)])
        for axis, (bundle, side) in enumerate(zip(edges, window, strict=True))
    )
    return inner, tuple(replace(family, owners=family.owners[window]) for family in regions)


def _along(window: Slices, axis: int, start: int, stop: int | None) -> Slices:
    return (*window[:axis], slice(start, stop), *window[axis + 1 :])
