"""The stages of a large picture. They keep what no prompt changes, as `Stages` does."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._core import arrays
from .._core.arrays import FREE, IN, OUT, Floats, Mask, Shape, Slices
from .._core.lattice import Lattice
from .._core.lazy_picture import LazyPicture
from .._core.lazy_prompt import LazyPrompt
from .._core.parallel import Workers
from .._core.picture import Picture
from .._core.prompt import Prompt
from .._options import Options
from .._scene import tuning as shared
from .._solver.minimize import minimize
from .._solver.problem import Problem
from .._stages import Stages, require_suitable
from . import tuning
from .cells import Cells
from .contrast import Contrast
from .guide import Guide
from .survey import Survey, reduce_prompt, survey


def is_large(shape: Shape, options: Options) -> bool:
    """Say whether a picture goes by tile. The user's own label image cannot be reduced."""
    return math.prod(shape) > tuning.LARGE and not isinstance(options.superpixels, np.ndarray)


class Sketch(NamedTuple):
    """The reduced copy, its prompt and its cut."""

    picture: Picture
    prompt: Prompt
    mask: Mask


class TiledStages:
    """From a picture and a prompt to the `Guide` from which every tile builds its terms."""

    def __init__(self, picture: Picture | LazyPicture, focus: Slices, options: Options) -> None:
        corner = picture.crop(arrays.whole((1,) * len(picture.shape)))
        require_suitable(corner.read(), options)
        self.picture, self.focus = picture, focus
        self._options = options
        self._cells = Cells.over(focus, picture.spacing)
        self._prepared: tuple[Survey, Contrast, Stages] | None = None

    def prepare(self, workers: Workers) -> tuple[Survey, Contrast, Stages]:
        """Read the picture, once."""
        if self._prepared is None:
            seen = survey(self.picture, self._cells, workers)
            stages = Stages(seen.reduced, arrays.whole(seen.reduced.shape), self._options)
            stages.prepare(progress=False)
            self._prepared = seen, Contrast.of(seen), stages
        return self._prepared

    def guide(self, prompt: LazyPrompt, workers: Workers) -> tuple[Guide, Floats, Sketch]:
        """Cut the reduced copy. Return the guide, the regions' weights and that cut."""
        seen, contrast, stages = self.prepare(workers)
        cells, reduced = self._cells, seen.reduced
        small, unclear = reduce_prompt(prompt, cells, reduced, workers)
        unaries, (regions, weights) = stages.unaries(small), stages.regions()
        problem = Problem.from_grid(unaries, stages.edges(), regions, weights, fixed=small.fixed)
        mask = minimize(problem, tile_size=max(cells.shape)).mask

        # A pin must not contradict a seed, a gap or the box in any pixel of its cell.
        unclear |= mask & (seen.gaps | self._straddling(prompt.box))
        reach = 2 * tuning.BAND[mask.ndim] + 1
        band = ndimage.maximum_filter(mask, reach) > ndimage.minimum_filter(mask, reach)
        band |= ndimage.maximum_filter(unclear, 3) if unclear.any() else False
        pinned = np.where(mask, np.uint8(IN), np.uint8(OUT))
        pinned[band] = FREE

        steps = Lattice.of(cells.extent, self.picture.spacing).steps
        side = math.prod(cells.extent) ** (1 / mask.ndim)
        scales = self._options.smoothness * shared.SMOOTHNESS / steps
        scales *= min(1, tuning.LONGEST_SIDE / side)
        region_pull = self._options.region_weight * shared.REGION_WEIGHT
        pin = math.ceil(3 * scales.sum() + region_pull + 1)
        rim = [(1, 1)] * mask.ndim
        around = np.pad(unaries, rim, "edge"), np.pad(reduced.filled(), [*rim, (0, 0)], "edge")
        tuned = shared.EDGE_SHARPNESS, shared.EDGE_FLOOR, tuning.ALIKE, tuning.FAR_SAY
        terms = tuple(scales.tolist()), pin, pinned, regions, *around
        guide = Guide(cells, contrast, *terms, *tuned, tuning.QUANTUM)

        sizes = np.bincount(regions.ravel(), cells.sizes.ravel())
        weights = region_pull / np.maximum(sizes, 1)
        if self.focus != arrays.whole(self.picture.shape):
            weights = np.append(weights, 0)  # All that is beyond the focus is one more region.
        return guide, weights, Sketch(reduced, replace(small, probability=None), mask)

    def _straddling(self, box: Slices | None) -> Mask:
        """Find the cells that are not wholly inside the box."""
        outside = np.full(self._cells.shape, box is not None)
        if box is not None:
            low, high = arrays.ends(arrays.within(box, self.focus))
            last = np.where(high == self._cells.extent, outside.shape, high // self._cells.steps)
            outside[arrays.between_ends(-(-low // self._cells.steps), last)] = False
        return outside
