"""Find and cut the objects of one tile, on any worker."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._core import arrays, memory
from ..._core.arrays import Array, Floats, Ints, Mask, Shape, Slices
from ..._core.blas import single_threaded_blas
from ..._core.lazy_image import AnyImage
from ..._core.parallel import limited_threads
from ..._core.sparse_prompt import SparsePrompt
from ..._core.warn import collect_warnings, warn
from ..._io.annotations.region import Region
from ..._models.cells.model import expected_matched
from ..._solver.labels.sparse_labels import LocalUnary, ObjectProblem
from ..instances.proposals import Hints, ProposalFinder
from ..instances.selection import Coverage, Selection, parts_of
from ..postprocess import solve_for_objects
from . import params
from .packed import Packed, PackedLabels
from .survey import Calibration


class Plan(NamedTuple):
    """What is the same for every tile. Lengths are in pixels along each axis."""

    shape: Shape
    calibration: Calibration
    selection: Selection
    eps: float
    margin: Ints
    context: Floats


class Tile(NamedTuple):
    """A tile's own pixels, the window that the model sees, and what earlier tiles found there."""

    core: Slices
    window: Slices
    earlier: tuple[Packed, ...]
    may_grow: bool = True


class Found(NamedTuple):
    """One tile's objects, with the certificate of its problem."""

    labels: Packed
    sizes: Ints
    coverage: Coverage
    energy: float = 0
    lower_bound: float = 0
    # For each object, "confidence" and "region" where those apply.
    tags: Mapping[str, Array] = {}
    confidence: float | None = None
    warnings: tuple[str, ...] = ()


class TooSmall(NamedTuple):
    """An object of the tile may go on beyond its window. This one holds more of it."""

    window: Slices


def find_in_tile(
    plan: Plan, tile: Tile, image: AnyImage, region: Region | None
) -> Found | TooSmall:
    return cut_tile(plan, tile, image, region)[0]


@single_threaded_blas()
def cut_tile(
    plan: Plan, tile: Tile, image: AnyImage, region: Region | None
) -> tuple[Found | TooSmall, ObjectProblem | None]:
    """Also return the problem that was solved, unless the tile has no object to cut."""
    # Other workers have the other cores.
    with limited_threads(1), collect_warnings() as caught:
        found, problem = _cut(plan, tile, image, region.read() if region else None)
    return found._replace(warnings=tuple(caught)) if isinstance(found, Found) else found, problem


def _cut(
    plan: Plan, tile: Tile, image: AnyImage, region: Ints | None
) -> tuple[Found | TooSmall, ObjectProblem | None]:
    core, shape = arrays.within(tile.core, tile.window), image.shape
    needed = math.prod(shape) * params.BYTES_PER_PIXEL
    memory.require(needed, f"a tile of shape {shape}", "use fewer workers, or a smaller level")
    nothing = Found(Packed.empty(len(shape)), np.zeros(0, int), Coverage(0, 0))
    if region is not None and not region.any():
        return nothing, None
    finder = ProposalFinder(plan.calibration.pipeline(image))
    searched = Coverage.of(
        np.zeros(finder.image.crop(core).shape, bool),
        finder.image.crop(core).absent,
        None if region is None else region[core],
    )
    proposals = finder.find(prompt := SparsePrompt.empty(shape), Hints())
    taken = PackedLabels(plan.shape, tile.earlier, bool)[tile.window]
    own, wider = _choose(plan, tile, proposals.unaries, taken)
    if wider != tile.window and tile.may_grow:
        return TooSmall(wider), None
    if not own:
        return nothing._replace(coverage=searched), None

    unaries = _without_others(proposals.unaries, own, taken)
    problem = finder.problem(proposals._replace(unaries=unaries), prompt)
    selection = plan.selection._replace(region=region)
    problem, solved, kept = solve_for_objects(problem, selection, True, plan.eps)
    labels, tags = solved.labels, dict[str, Array]()
    if region is not None:
        tags["region"] = parts_of(labels, len(kept), region)
    if proposals.confidence is None:
        every = np.zeros(shape, bool)
        for window, costs in proposals.unaries:
            every[window] |= costs < 0
        confidence = finder.pipeline.label_confidence(every)
    else:
        tags["confidence"] = proposals.confidence[own][kept].round(3)
        confidence = expected_matched(proposals.confidence)
    coverage = searched._replace(covered=Coverage.of(labels, None, region).covered)
    sizes, certificate = np.bincount(labels.ravel())[1:], (solved.energy, solved.lower_bound)
    packed = Packed.of(labels, tile.window)
    if wider != tile.window:
        warn("an object is too large for a tile, so it may be divided; pass whole=True if it fits")
    return Found(packed, sizes, coverage, *certificate, tags, confidence), problem


def _choose(
    plan: Plan, tile: Tile, unaries: list[LocalUnary], taken: Mask
) -> tuple[list[int], Slices]:
    """List the tile's own objects, and return a window that would show them whole.

    It owns each object that reaches into its core, unless an earlier tile has most of it. One that
    goes on beyond the window is left to another tile, if its centroid is not near the core.
    """
    origin, own, wider = arrays.ends(tile.window)[0], [], tile.window
    core = arrays.within(tile.core, tile.window)
    low, high = arrays.ends(core)
    for index, (window, costs) in enumerate(unaries):
        inside = costs < 0
        is_taken = 2 * np.count_nonzero(taken[window][inside]) >= np.count_nonzero(inside)
        if is_taken or not inside[arrays.within(core, window)].any():
            continue
        needed = arrays.widened(box := arrays.shifted(window, origin), plan.context, plan.shape)
        if arrays.spanning(needed, tile.window) != tile.window:
            centroid = np.argwhere(inside).mean(axis=0) + arrays.ends(window)[0]
            if ((centroid < low - plan.context) | (centroid > high + plan.context)).any():
                continue
            # Its visible part is the best guess of how much more there is.
            more = np.maximum(plan.margin, np.divide(inside.shape, 2))
            wider = arrays.spanning(wider, arrays.widened(box, more, plan.shape))
        own.append(index)
    return own, wider


def _without_others(unaries: list[LocalUnary], own: list[int], taken: Mask) -> list[LocalUnary]:
    """Forbid the pixels that earlier tiles have, and those that other objects want more."""
    best = np.where(taken, np.float32(-np.inf), np.float32(np.inf))
    for index in sorted({*range(len(unaries))} - {*own}):
        window, costs = unaries[index]
        np.minimum(best[window], costs, out=best[window], where=costs < 0)
    return [
        LocalUnary(window, np.where(best[window] < costs, np.float32(np.inf), costs))
        for window, costs in map(unaries.__getitem__, own)
    ]
