"""The stages of a large picture. They keep what no prompt changes, as `Stages` does."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import FREE, IN, OUT, Floats, Ints, Mask, Slices
from ..._core.image import Picture
from ..._core.lazy_image import LazyPicture
from ..._core.parallel import Workers, cores
from ..._core.resample import Lattice
from ..._core.sparse_prompt import LazyPrompt
from ..._scene import params as shared
from ..._solver.minimize import Solution, minimize
from ..._solver.problem import GridProblem
from ..builder import Posed, Sketch, Stages, Stopwatch
from ..options import Settings
from . import params
from .band_energy import Guide
from .cell_grid import Cells
from .colour_scale import Contrast
from .downsample import Survey, reduce_prompt, survey
from .problem import TiledProblem
from .solve import solve
from .thin_parts import Strays, strays_of


class TiledStages:
    """From a picture and a prompt to the `Guide` from which every tile builds its terms."""

    def __init__(self, picture: Picture | LazyPicture, focus: Slices, settings: Settings) -> None:
        self.picture, self.focus = picture, focus
        self._settings = settings
        self._cells = Cells.over(focus, picture.spacing)
        self._prepared: tuple[Survey, Contrast, Stages] | None = None

    def pose(self, prompt: LazyPrompt, workers: Workers, clock: Stopwatch) -> Posed:
        self._prepare(workers)
        clock.lap("image")
        guide, weights, sketch, confidence = self._guide(prompt, workers)
        problem = TiledProblem(self.picture, replace(prompt, probability=None), guide, weights)
        if isinstance(self.picture, LazyPicture):
            return Posed(problem, None, lambda mask: confidence, sketch)
        return Posed(problem, prompt.marks(), lambda mask: confidence)

    def solve(self, problem: GridProblem, eps: float, workers: Workers) -> Solution:
        assert isinstance(problem, TiledProblem)
        return solve(*problem.parts, eps, workers)

    def unaries(self, prompt: LazyPrompt) -> Floats:
        return self._problem(prompt).unary.copy()

    def edges(self, prompt: LazyPrompt) -> tuple[Floats, ...]:
        return tuple(weights.copy() for weights in self._problem(prompt).edges)

    def regions(self, prompt: LazyPrompt) -> tuple[Ints, Floats]:
        problem = self._problem(prompt)
        return np.asarray(problem.regions), problem.region_weight.copy()

    def _problem(self, prompt: LazyPrompt) -> GridProblem:
        return self.pose(prompt, Workers(count=cores()), Stopwatch()).problem

    def _prepare(self, workers: Workers) -> tuple[Survey, Contrast, Stages]:
        """Read the picture, once."""
        if self._prepared is None:
            seen = survey(self.picture, self._cells, workers)
            stages = Stages(seen.reduced, arrays.whole(seen.reduced.shape), self._settings)
            stages.prepare(progress=False)
            self._prepared = seen, Contrast.of(seen), stages
        return self._prepared

    def _guide(
        self, prompt: LazyPrompt, workers: Workers
    ) -> tuple[Guide, Floats, Sketch, float | None]:
        """Cut the reduced copy. Return the guide, the regions' weights, that cut and its merit."""
        seen, contrast, stages = self._prepare(workers)
        cells, reduced = self._cells, seen.reduced
        small, unclear = reduce_prompt(prompt, cells, reduced, workers)
        (problem, _, judge, _), (regions, _) = stages.posed(small), stages.regions()
        mask = minimize(problem, tile_size=max(cells.shape)).mask

        # A pin must not contradict a seed, a gap or the box in any pixel of its cell.
        unclear |= mask & (seen.gaps | self._straddling(prompt.box))
        if strays := strays_of(seen, contrast, mask, small.fixed == FREE):
            unclear |= strays.unaries != 0
        reach = 2 * params.BAND[mask.ndim] + 1
        band = ndimage.maximum_filter(mask, reach) > ndimage.minimum_filter(mask, reach)
        band |= ndimage.maximum_filter(unclear, 3) if unclear.any() else False
        pinned = np.where(mask, np.uint8(IN), np.uint8(OUT))
        pinned[band] = FREE

        steps = Lattice.of(cells.extent, self.picture.spacing).steps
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
            strays = Strays(np.pad(strays.unaries, rim), np.pad(strays.pixels, [*rim, (0, 0)]))
        guide = Guide(cells, contrast, *terms, *tuned, params.QUANTUM, strays)

        sizes = np.bincount(regions.ravel(), cells.sizes.ravel())
        weights = region_pull / np.maximum(sizes, 1)
        if self.focus != arrays.whole(self.picture.shape):
            weights = np.append(weights, 0)  # All that is beyond the focus is one more region.
        return guide, weights, Sketch(reduced, replace(small, probability=None), mask), judge(mask)

    def _straddling(self, box: Slices | None) -> Mask:
        """Find the cells that are not wholly inside the box."""
        outside = np.full(self._cells.shape, box is not None)
        if box is not None:
            low, high = arrays.ends(arrays.within(box, self.focus))
            last = np.where(high == self._cells.extent, outside.shape, high // self._cells.steps)
            outside[arrays.between_ends(-(-low // self._cells.steps), last)] = False
        return outside
