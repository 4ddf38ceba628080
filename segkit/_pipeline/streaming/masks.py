"""Cut one object out of a large image, with a model that must see every pixel at full size.

Each tile is a problem of its own: no edge or region crosses a seam. The model sees a margin too.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from ..._core import arrays, cancel, memory
from ..._core.arrays import FREE, Mask, Slices, States
from ..._core.blas import single_threaded_blas
from ..._core.lazy_image import AnyImage, tile_of
from ..._core.parallel import Workers, limited_threads
from ..._core.prompt import Prompt, unprompted
from ..._core.sparse_prompt import SparsePrompt
from ..._solver.checks import certificate
from ..._solver.minimize import Solution, minimize
from ..._solver.problem import GridProblem
from ..builder import BuiltProblem, Preview, Stopwatch
from ..energy import Smoothing, build_problem
from ..pipeline import Pipeline
from . import params
from .packed import Packed, PackedLabels
from .survey import Calibration, calibrate, even_sides, for_size, survey_of, weighted_mean


class _Tile(NamedTuple):
    calibration: Calibration
    core: Slices
    image: AnyImage
    prompt: SparsePrompt

    def build(self) -> tuple[GridProblem, BuiltProblem]:
        """Return the problem of the core, and that of the whole window."""
        builder, seeds = (
            self.calibration.pipeline(self.image).untiled_builder(),
            self.prompt.marks(),
        )
        fixed = self.prompt.fixed(seeds, builder.image.absent)
        built = builder.object_problem(Prompt(None, seeds, None, fixed))
        core, (edges, regions, weights) = self.inner, Smoothing.of(built.problem)
        edges = [
            one[(*core[:axis], slice(core[axis].start, core[axis].stop - 1), *core[axis + 1 :])]
            for axis, one in enumerate(edges)
        ]
        used, regions = np.unique(regions[core], return_inverse=True)
        smoothing = Smoothing(edges, regions.reshape(fixed[core].shape), weights[used])
        return build_problem(built.problem.unary[core], smoothing, fixed[core]), built

    @property
    def inner(self) -> Slices:
        return arrays.within(self.core, self.prompt.window)


class BlockProblem(GridProblem):
    """A `GridProblem` that builds its arrays from those of its tiles on first access."""

    def __init__(self, image: AnyImage, prompt: SparsePrompt, calibration: Calibration) -> None:
        self.shape, self._parts = image.shape, (image, prompt, calibration)

    @cached_property
    def _cores(self) -> list[Slices]:
        """The tiles that the box reaches. All other pixels are background, at no cost."""
        image, prompt, calibration = self._parts
        pixels = min(params.TILE, (params.DIAMETERS * max(calibration.diameter or 99, 8)) ** 2)
        cores, box = arrays.windows(self.shape, even_sides(image, pixels)), prompt.box
        return [
            one for one in cores if not box or np.ptp(arrays.ends(arrays.within(box, one)), 0).all()
        ]

    @cached_property
    def fixed(self) -> States:  # type: ignore[override]
        image, prompt, _ = self._parts
        return arrays.frozen(prompt.fixed(prompt.marks(), image.read().absent))

    def _tile(self, core: Slices) -> _Tile:
        image, prompt, calibration = self._parts
        margin = max(params.MARGIN * (calibration.diameter or 0), params.MIN_MARGIN)
        steps = np.divide(image.spacing, min(image.spacing))
        window = arrays.widened(core, margin / 4 ** (len(steps) - 2) / steps, self.shape)
        window = calibration.aligned(window, image)
        return _Tile(calibration, core, tile_of(image, window), prompt.tile(window))

    def __getattr__(self, name: str) -> Any:
        if name not in ("unary", "edges", "regions", "region_weight", "_energy"):
            raise AttributeError(name)
        shape, ndim = self.shape, len(self.shape)
        needed = math.prod(shape) * (28 + 8 * ndim)
        memory.require(needed, f"the whole problem of shape {shape}", "use the mask alone")
        unary, regions, weights = np.zeros(shape, np.float32), np.zeros(shape, np.int32), [0.0]
        edges = [np.zeros_like(unary[arrays.neighbours(axis)[0]]) for axis in range(ndim)]
        for core in self._cores:
            with single_threaded_blas(), limited_threads(1):
                own, origin = self._tile(core).build()[0], arrays.ends(core)[0]
            unary[core], regions[core] = own.unary, np.add(Smoothing.of(own).regions, len(weights))
            weights += own.region_weight.tolist()
            for whole, part in zip(edges, own.edges, strict=True):
                whole[arrays.window_between(origin, origin + part.shape)] = part
        super().__init__(unary, edges, regions, weights, self.fixed)
        return vars(self)[name]

    def __repr__(self) -> str:
        return f"Problem(shape={self.shape}, by tile)"


def segment_by_tile(
    pipeline: Pipeline, prompt: SparsePrompt, eps: float, workers: Workers, clock: Stopwatch
) -> tuple[BuiltProblem, Solution]:
    """Return a solution whose mask is `PackedLabels`."""
    image, survey = pipeline.image, survey_of(pipeline.image, workers)
    problem = BlockProblem(image, prompt, calibrate(pipeline, survey))
    if prompt.box is not None and prompt.seeds is not None:
        for core in arrays.windows(image.shape, even_sides(image, params.BLOCK)):
            (part := prompt.tile(core)).fixed(part.marks(), None)  # Raises for a seed outside it.
    clock.lap("image")
    clock.lap("unaries")
    jobs, results = ((problem._tile(core), eps) for core in problem._cores), []
    for result in for_size(workers, image).map(_cut, jobs, len(problem._cores), "tiles"):
        cancel.check()
        results.append(result)
    tiles, areas, confidences, energies, bounds, nodes, arcs = zip(*results, strict=True)
    mask, energy = PackedLabels(image.shape, tiles, bool), math.fsum(energies)
    proof = certificate(energy, math.fsum(bounds), 1 + eps, energy)
    solution = Solution(cast(Mask, mask), energy, *proof, max(nodes), max(arcs))
    confidence = weighted_mean(confidences, areas)
    overview = survey.overview
    preview = Preview(overview, unprompted(overview.shape), mask.overview(survey.steps))
    return BuiltProblem(problem, None, lambda _: confidence, preview), solution


@single_threaded_blas()
def _cut(tile: _Tile, eps: float) -> tuple[Packed, int, float | None, float, float, int, int]:
    with limited_threads(1):
        problem, built = tile.build()
        found = minimize(problem, eps=eps)
        wide = (built.problem.unary < 0) & (built.problem.fixed == FREE)
        wide[tile.inner] = found.mask
        figures = found.energy, found.lower_bound, found.graph_nodes, found.graph_arcs
        packed = Packed.of(found.mask, tile.core)
        return packed, int(found.mask.sum()), built.confidence(wide), *figures
