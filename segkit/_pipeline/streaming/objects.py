"""Find the objects of a large image by tile, so that each belongs to exactly one tile.

Tiles run in 2**ndim turns, by whether their position along each axis is even or odd. The tiles of
one turn do not touch, so they run in parallel. The objects of earlier turns are forbidden to them.
"""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from ..._core import arrays, cancel
from ..._core.arrays import Slices
from ..._core.lazy import LazyArray, in_memory, is_lazy
from ..._core.lazy_image import AnyImage, tile_of
from ..._core.parallel import Workers
from ..._core.sparse_prompt import SparsePrompt
from ..._core.warn import warn
from ..._io.annotations.region import Region
from ..._solver.labels.sparse_labels import ObjectProblem
from ..instances.proposals import Hints, ProposalFinder
from ..instances.selection import Selection
from ..pipeline import Pipeline
from . import params
from .object_tile import Found, Plan, Tile, TooSmall, cut_tile, find_in_tile
from .packed import PackedLabels
from .survey import Calibration, Survey, calibrate, even_sides, for_size


class TiledObjectProblem(ObjectProblem):
    """The sum of the tiles' problems. In each, the objects of other tiles count as background."""

    def __init__(self, image: AnyImage, region: Region | None, plan: Plan) -> None:
        self.shape, self._image, self._region, self._plan = image.shape, image, region, plan
        # Each tile as it was last run, and its number of objects. Labels follow this order.
        self._tiles: list[tuple[Tile, int]] = []
        # Whether any tile had an object before the selection.
        self.has_proposals = False

    def tiles(self) -> Iterator[tuple[Slices, int, ObjectProblem]]:
        """Run the model again. Yield each window, the number of earlier labels, and its problem."""
        offset = 0
        for tile, count in self._tiles:
            if count:
                yield tile.window, offset, cast(ObjectProblem, cut_tile(*self._job(tile))[1])
            offset += count

    def energy(self, labels: Any) -> float:
        values = LazyArray.of(labels, "labels") if is_lazy(labels) else np.asarray(labels)
        if values.shape != self.shape:
            raise ValueError(f"labels has shape {values.shape}, but the problem has {self.shape}")
        cores = (in_memory(values[tile.core]) for tile, _ in self._tiles)
        energies, unexplained = [], sum(map(np.count_nonzero, cores))
        for window, offset, problem in self.tiles():
            own = in_memory(values[window]).astype(int) - offset
            own *= (own > 0) & (own < len(problem.claims))
            energies.append(problem.energy(own))
            unexplained -= int(np.count_nonzero(own))
        # A label outside its tile's window is forbidden.
        return math.inf if unexplained else math.fsum(energies)

    def _job(self, tile: Tile) -> tuple[Plan, Tile, AnyImage, Region | None]:
        region = self._region.crop(tile.window) if self._region else None
        return self._plan, tile, tile_of(self._image, tile.window), region

    def __getattr__(self, name: str) -> Any:
        hint = "; each tile has its own problem, so use its tiles(), or pass whole=True"
        raise AttributeError(f"a problem by tile has no {name}{hint}")

    def __repr__(self) -> str:
        return f"ObjectProblem(shape={self.shape}, by tile)"


def find_by_tile(
    pipeline: Pipeline,
    survey: Survey,
    diameter: float | None,
    selection: Selection,
    region: Region | None,
    eps: float,
    workers: Workers,
) -> tuple[TiledObjectProblem, list[Found], float | None]:
    """Return the problem, each tile's objects, and the diameter that the cells network took."""
    image, calibration = pipeline.image, calibrate(pipeline, survey, diameter)
    size = calibration.diameter or _typical_size(calibration, survey)
    steps = np.divide(image.spacing, min(image.spacing))
    margin = np.ceil(max(params.MARGIN * size, params.MIN_MARGIN / 4 ** (len(steps) - 2)) / steps)
    plan = Plan(
        image.shape, calibration, selection, eps, margin.astype(int), params.CONTEXT * size / steps
    )
    # The network enlarges small objects. With large ones, most of a window must not be margin.
    pixels = min(params.TILE, (params.DIAMETERS * max(size, 8)) ** len(steps) / steps.prod())
    sides = even_sides(image, max(pixels, 8 * margin.prod()))
    most = max(params.MAX_GROWTH * params.TILE, 2 * np.add(sides, 2 * margin).prod())

    problem, workers = TiledObjectProblem(image, region, plan), for_size(workers, image)
    cores, done = arrays.windows(image.shape, sides), dict[int, tuple[Tile, Found]]()
    parities = [tuple(arrays.ends(core)[0] // sides % 2) for core in cores]
    for turn, parity in enumerate(turns := sorted({*parities}), start=1):
        waiting = {
            number: Tile(
                core, calibration.aligned(arrays.widened(core, margin, image.shape), image), ()
            )
            for number, core in enumerate(cores)
            if parities[number] == parity
        }
        while waiting:
            waiting = _run(problem, waiting, done, most, workers, f"tiles {turn}/{len(turns)}")
    ordered = [done[number] for number in range(len(cores))]
    problem._tiles = [(tile, len(found.sizes)) for tile, found in ordered]
    problem.has_proposals = any(found.confidence is not None for _, found in ordered)
    for message in dict.fromkeys(one for _, found in ordered for one in found.warnings):
        warn(message)
    return problem, [found for _, found in ordered], calibration.diameter


def _run(
    problem: TiledObjectProblem,
    waiting: dict[int, Tile],
    done: dict[int, tuple[Tile, Found]],
    most: float,
    workers: Workers,
    title: str,
) -> dict[int, Tile]:
    """Run tiles in parallel, and add them to `done`. Return those that must run again."""
    earlier = PackedLabels(problem.shape, [found.labels for _, found in done.values()])
    tiles = [
        tile._replace(earlier=tuple(earlier.tiles[one] for one in earlier.near(tile.window)))
        for tile in waiting.values()
    ]
    results = workers.map(find_in_tile, map(problem._job, tiles), len(tiles), title)
    again, finished = {}, {}
    for number, tile, result in zip(waiting, tiles, results, strict=True):
        cancel.check()
        if not isinstance(result, TooSmall):
            finished[number] = tile, result
        elif np.ptp(arrays.ends(result.window), axis=0).prod() <= most:
            again[number] = tile._replace(
                window=problem._plan.calibration.aligned(result.window, problem._image)
            )
        else:
            again[number] = tile._replace(may_grow=False)
    # Windows that have grown may overlap. The later tile then has to see the objects of the first.
    numbers = [*finished]
    new = PackedLabels(problem.shape, [found.labels for _, found in finished.values()])
    for number, (tile, found) in finished.items():
        if any(numbers[other] in done for other in new.near(found.labels.window)):
            again[number] = tile
        else:
            done[number] = tile, found
    return again


def _typical_size(calibration: Calibration, survey: Survey) -> float:
    """Measure the objects that a pixel classifier finds in the best sample."""
    finder = ProposalFinder(calibration.pipeline(survey.samples[0]))
    unaries = finder.find(SparsePrompt.empty(finder.image.shape), Hints()).unaries
    pixel, ndim = finder.steps.prod(), len(finder.steps)
    sizes = [np.count_nonzero(costs < 0) * pixel for _, costs in unaries]
    return float(np.median(sizes or [1]) ** (1 / ndim))
