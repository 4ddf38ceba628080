"""Build the problem of a large image from a cut of its reduced copy, as `EnergyBuilder` does."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import FREE, IN, OUT, Floats, Mask, Slices
from ..._core.lazy_image import AnyImage, LazyImage
from ..._core.parallel import Workers, cores
from ..._core.resample import Lattice
from ..._core.sparse_prompt import SparsePrompt
from ..._scene import params as shared
from ..._solver.minimize import minimize
from ..._solver.problem import GridProblem
from ..builder import BuiltProblem, EnergyBuilder, Preview, Stopwatch
from ..energy import Smoothing
from ..options import Settings
from ..outline import EDGE_WEIGHT
from . import params
from .band_energy import BandEnergy
from .band_unaries import refined_band
from .cell_grid import CellGrid
from .colour_scale import ColourScale
from .downsample import Downsampled, downsample_image, downsample_prompt
from .problem import TiledProblem
from .thin_parts import ThinParts, find_thin_parts


class TiledBuilder:
    """Turns a prompt into the `BandEnergy` from which every tile computes its own terms."""

    def __init__(self, image: AnyImage, roi: Slices, settings: Settings) -> None:
        self.image, self.roi = image, roi
        self._settings = settings
        # A medium picture is here only to save time, so even a small crop of it is reduced.
        is_medium = math.prod(image.shape) <= params.LARGE
        self._cells = CellGrid.over(roi, image.spacing, least=2 if is_medium else 1)
        self._prepared: tuple[Downsampled, ColourScale, EnergyBuilder] | None = None

    def build(self, prompt: SparsePrompt, workers: Workers, clock: Stopwatch) -> BuiltProblem:
        """Cut the reduced copy, and leave a band along that outline free."""
        copy, colour_scale, builder = self._prepare(workers)
        clock.lap("image")
        cells, reduced = self._cells, copy.image
        reduced_prompt, unclear = downsample_prompt(prompt, cells, reduced, workers)
        built, regions = builder.object_problem(reduced_prompt), builder.smoothing().regions
        mask = minimize(built.problem, tile_size=max(cells.shape)).mask

        # A cell stays free if its label contradicts a seed, missing data or the box in any pixel.
        unclear |= mask & (copy.has_missing | self._not_inside(prompt.box))
        is_refined = built.is_refined and len(set(cells.steps)) == 1
        free = reduced_prompt.fixed == FREE
        if thin := None if is_refined else find_thin_parts(copy, colour_scale, mask, free):
            unclear |= thin.unaries != 0
        size = 2 * params.BAND[mask.ndim] + 1
        band = ndimage.maximum_filter(mask, size) > ndimage.minimum_filter(mask, size)
        band |= ndimage.maximum_filter(unclear, 3) if unclear.any() else False
        refined = None
        if is_refined:
            refined = refined_band(self.image, cells, reduced, mask, built.problem.unary, band)
            band[tuple(refined.cells)] = True
        states = np.where(mask, np.uint8(IN), np.uint8(OUT))
        states[band] = FREE

        steps = Lattice.of(cells.extent, self.image.spacing).steps
        side = math.prod(cells.extent) ** (1 / mask.ndim)
        scales = self._settings.smoothness * shared.SMOOTHNESS / steps
        longest = EDGE_WEIGHT / shared.SMOOTHNESS if is_refined else params.LONGEST_SIDE
        scales *= min(1, longest / side)
        region_weight = self._settings.region_weight * shared.REGION_WEIGHT
        # More than all the edges and the region of a pixel could save, so it fixes the pixel.
        fixing_cost = math.ceil(3 * scales.sum() + region_weight + 1)
        rim = [(1, 1)] * mask.ndim
        unaries = np.pad(built.problem.unary, rim, "edge")
        means = np.pad(reduced.filled(), [*rim, (0, 0)], "edge")
        tuned = shared.EDGE_SHARPNESS, shared.EDGE_FLOOR
        upsampling = params.COLOUR_BANDWIDTH, params.MIN_SPATIAL_WEIGHT, params.QUANTUM
        terms = tuple(scales.tolist()), fixing_cost, states, regions, unaries, means
        if thin:
            thin = ThinParts(np.pad(thin.unaries, rim), np.pad(thin.pixels, [*rim, (0, 0)]))
        energy = BandEnergy(cells, colour_scale, *terms, *tuned, *upsampling, thin, refined)

        weights = region_weight / np.maximum(np.bincount(regions.ravel(), cells.sizes.ravel()), 1)
        if self.roi != arrays.whole(self.image.shape):
            weights = np.append(weights, 0)  # All that is outside the ROI is one more region.
        problem = TiledProblem(self.image, replace(prompt, probability=None), energy, weights)
        confidence = built.confidence(mask)
        if not isinstance(self.image, LazyImage):
            return BuiltProblem(problem, prompt.marks(), lambda _: confidence)
        preview = Preview(reduced, replace(reduced_prompt, probability=None), mask)
        return BuiltProblem(problem, None, lambda _: confidence, preview)

    def unaries(self, prompt: SparsePrompt) -> Floats:
        return self._problem(prompt).unary.copy()

    def smoothing(self, prompt: SparsePrompt) -> Smoothing:
        return Smoothing.of(self._problem(prompt))

    def _problem(self, prompt: SparsePrompt) -> GridProblem:
        return self.build(prompt, Workers(count=cores()), Stopwatch()).problem

    def _prepare(self, workers: Workers) -> tuple[Downsampled, ColourScale, EnergyBuilder]:
        """Read the image and make its reduced copy, once."""
        if self._prepared is None:
            copy = downsample_image(self.image, self._cells, workers)
            whole, reduction = arrays.whole(copy.image.shape), math.prod(self._cells.steps)
            builder = EnergyBuilder(copy.image, whole, self._settings, reduction)
            builder.prepare(progress=False)
            self._prepared = copy, ColourScale.of(copy), builder
        return self._prepared

    def _not_inside(self, box: Slices | None) -> Mask:
        """Find the cells that are not wholly inside the box."""
        outside = np.full(self._cells.shape, box is not None)
        if box is not None:
            low, high = arrays.ends(arrays.within(box, self.roi))
            last = np.where(high == self._cells.extent, outside.shape, high // self._cells.steps)
            outside[arrays.window_between(-(-low // self._cells.steps), last)] = False
        return outside
