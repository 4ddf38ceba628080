"""The stages of a large image. They keep what no prompt changes, as `EnergyBuilder` does."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import FREE, IN, OUT, Floats, Ints, Mask, Slices
from ..._core.image import ImageData
from ..._core.lazy_image import LazyImage
from ..._core.parallel import Workers, cores
from ..._core.resample import Lattice
from ..._core.sparse_prompt import SparsePrompt
from ..._scene import params as shared
from ..._solver.minimize import Solution, minimize
from ..._solver.problem import GridProblem
from ..builder import BuiltProblem, EnergyBuilder, Preview, Stopwatch
from ..options import Settings
from . import params
from .band_energy import BandEnergy
from .cell_grid import CellGrid
from .colour_scale import ColourScale
from .downsample import Downsampled, reduce_prompt, survey
from .problem import TiledProblem
from .solve import solve
from .thin_parts import ThinParts, find_thin_parts


class TiledBuilder:
    """From an image and a prompt to the `BandEnergy` from which every tile builds its terms."""

    def __init__(self, image: ImageData | LazyImage, focus: Slices, settings: Settings) -> None:
        self.image, self.focus = image, focus
        self._settings = settings
        self._cells = CellGrid.over(focus, image.spacing)
        self._prepared: tuple[Downsampled, ColourScale, EnergyBuilder] | None = None

    def pose(self, prompt: SparsePrompt, workers: Workers, clock: Stopwatch) -> BuiltProblem:
        self._prepare(workers)
        clock.lap("image")
        guide, weights, sketch, confidence = self._guide(prompt, workers)
        problem = TiledProblem(self.image, replace(prompt, probability=None), guide, weights)
        if isinstance(self.image, LazyImage):
            return BuiltProblem(problem, None, lambda mask: confidence, sketch)
        return BuiltProblem(problem, prompt.marks(), lambda mask: confidence)

    def solve(self, problem: GridProblem, eps: float, workers: Workers) -> Solution:
        assert isinstance(problem, TiledProblem)
        return solve(*problem.parts, eps, workers)

    def unaries(self, prompt: SparsePrompt) -> Floats:
        return self._problem(prompt).unary.copy()

    def edges(self, prompt: SparsePrompt) -> tuple[Floats, ...]:
        return tuple(weights.copy() for weights in self._problem(prompt).edges)

    def regions(self, prompt: SparsePrompt) -> tuple[Ints, Floats]:
        problem = self._problem(prompt)
        return np.asarray(problem.regions), problem.region_weight.copy()

    def _problem(self, prompt: SparsePrompt) -> GridProblem:
        return self.pose(prompt, Workers(count=cores()), Stopwatch()).problem

    def _prepare(self, workers: Workers) -> tuple[Downsampled, ColourScale, EnergyBuilder]:
        """Read the image, once."""
        if self._prepared is None:
            seen = survey(self.image, self._cells, workers)
            stages = EnergyBuilder(seen.reduced, arrays.whole(seen.reduced.shape), self._settings)
            stages.prepare(progress=False)
            self._prepared = seen, ColourScale.of(seen), stages
        return self._prepared

    def _guide(
        self, prompt: SparsePrompt, workers: Workers
    ) -> tuple[BandEnergy, Floats, Preview, float | None]:
        """Cut the reduced copy. Return the guide, the regions' weights, that cut and its merit."""
        seen, contrast, stages = self._prepare(workers)
        cells, reduced = self._cells, seen.reduced
        small, unclear = reduce_prompt(prompt, cells, reduced, workers)
        (problem, _, judge, _), (regions, _) = stages.posed(small), stages.regions()
        mask = minimize(problem, tile_size=max(cells.shape)).mask

        # A pin must not contradict a seed, a gap or the box in any pixel of its cell.
        unclear |= mask & (seen.gaps | self._straddling(prompt.box))
        if strays := find_thin_parts(seen, contrast, mask, small.fixed == FREE):
            unclear |= strays.unaries != 0
        reach = 2 * params.BAND[mask.ndim] + 1
        band = ndimage.maximum_filter(mask, reach) > ndimage.minimum_filter(mask, reach)
        band |= ndimage.maximum_filter(unclear, 3) if unclear.any() else False
        pinned = np.where(mask, np.uint8(IN), np.uint8(OUT))
        pinned[band] = FREE

        steps = Lattice.of(cells.extent, self.image.spacing).steps
        side = math.prod(cells.extent) ** (1 / mask.ndim)
        scales = self._settings.smoothness * shared.SMOOTHNESS / steps
        scales *= min(1, params.LONGEST_SIDE / side)
        region_pull = self._settings.region_weight * shared.REGION_WEIGHT
        pin = math.ceil(3 * scales.sum() + region_pull + 1)
        rim = [(1, 1)] * mask.ndim
        around = (
            np.pad(problem.unary, rim, "edge"),
            np.pad(reduced.filled(), [*rim, (0, 0)], "edge"),
        )
        tuned = shared.EDGE_SHARPNESS, shared.EDGE_FLOOR, params.ALIKE, params.FAR_SAY
        terms = tuple(scales.tolist()), pin, pinned, regions, *around
        if strays:
            strays = ThinParts(np.pad(strays.unaries, rim), np.pad(strays.pixels, [*rim, (0, 0)]))
        guide = BandEnergy(cells, contrast, *terms, *tuned, params.QUANTUM, strays)

        sizes = np.bincount(regions.ravel(), cells.sizes.ravel())
        weights = region_pull / np.maximum(sizes, 1)
        if self.focus != arrays.whole(self.image.shape):
            weights = np.append(weights, 0)  # All that is beyond the focus is one more region.
        return guide, weights, Preview(reduced, replace(small, probability=None), mask), judge(mask)

    def _straddling(self, box: Slices | None) -> Mask:
        """Find the cells that are not wholly inside the box."""
        outside = np.full(self._cells.shape, box is not None)
        if box is not None:
            low, high = arrays.ends(arrays.within(box, self.focus))
            last = np.where(high == self._cells.extent, outside.shape, high // self._cells.steps)
            outside[arrays.window_between(-(-low // self._cells.steps), last)] = False
        return outside
