"""Solve a large image: presolve the tiles along the band, then cut all that they left undecided."""

import math
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import ndimage

from ..._core import arrays, cancel, memory
from ..._core.arrays import FREE, IN, Floats, Ints, Mask, Shape, Slices, States
from ..._core.lazy_image import tile_of
from ..._core.parallel import Workers
from ..._solver.mincut import GraphSize
from ..._solver.minimize import Solution, solve_remainder
from ..._solver.penalties import clique
from ..._solver.terms import Edges, Energy, SetFamily
from ..._solver.tiles import BYTES_PER_AXIS
from . import params
from .band_energy import BandEnergy
from .cell_grid import CellGrid
from .problem import TiledProblem
from .tile import Residual, Tile, TileResult, presolve_tile, unpacked

# A tile's window, its compressed mask, and the object pixels that the final solve added.
SolvedTile = tuple[Slices, bytes, Ints]

_ADVICE = "lower region_weight or smoothness, or give a smaller box"


def solve(problem: TiledProblem, eps: float, workers: Workers) -> Solution:
    """Return a solution whose mask is a `TiledMask`."""
    image, prompt, band, region_weights = problem.parts
    regions = _regions(band, region_weights)
    low, high = regions.increments()
    side = _tile_side(band)
    halo = min(params.HALO[band.pinned.ndim], max(side // 4, 1))
    # A tile's core is its part of the band, including the cells next to the band.
    near = ndimage.maximum_filter(band.pinned == FREE, 3)
    cores = list(arrays.trimmed(arrays.windows(near.shape, (side,) * near.ndim), near))
    if regions.free.sum() > params.MIN_PIXELS_FOR_PROCESSES:
        workers = workers.for_long_cuts()

    def job(core: Slices) -> tuple[Tile]:
        part = band.crop(arrays.widened(core, halo, band.cells.shape))
        window, inner = part.cells.pixels, band.cells.crop(core).pixels
        inputs = tile_of(image, window), prompt.tile(window), part
        return (Tile(*inputs, inner, band.cells.pixels, low, high),)

    results: list[TileResult] = []
    fixed_in, listed, checked = regions.fixed_in.copy(), 0, 0
    for result in workers.map(presolve_tile, map(job, cores), len(cores), "tiles"):
        cancel.check()
        fixed_in += result.counts
        results.append(result._replace(counts=result.counts[:0].copy()))
        listed += len(result.rest.pixels)
        if listed > 1.2 * checked:
            checked, needed = listed, listed * BYTES_PER_AXIS * len(image.shape)
            memory.require(needed, f"solving the {listed:,} pixels left undecided so far", _ADVICE)

    pixels, terms, states = _residual_energy(results, replace(regions, fixed_in=fixed_in))
    largest = max((result.size for result in results), default=GraphSize())
    solution = solve_remainder(terms, states, eps, largest)

    solved = []
    for core, result in zip(cores, results, strict=True):
        undecided = result.rest.pixels[result.rest.states == FREE]
        added = undecided[solution.mask[pixels.searchsorted(undecided)]]
        part = band.cells.crop(core)
        coords = np.array(np.unravel_index(added, band.cells.extent))
        coords -= arrays.ends(arrays.within(part.pixels, band.cells.pixels))[0][:, None]
        solved.append((part.pixels, result.bits, np.ravel_multi_index(tuple(coords), part.extent)))
    has_object = bool(fixed_in.any() or solution.mask.any())
    mask = TiledMask(image.shape, band.cells, band.pinned == IN, solved, has_object)
    return replace(solution, mask=cast(Mask, mask))


def _regions(band: BandEnergy, weights: Floats) -> SetFamily:
    """Count each region's pixels: in total, fixed as object, and in the band."""
    keys = 3 * band.regions.ravel() + band.pinned.ravel()
    counts = np.bincount(keys, band.cells.sizes.ravel(), 3 * len(weights))
    by_state = counts.astype(int).reshape(-1, 3).T
    no_members = np.zeros(0, np.intp)
    sizes = by_state.sum(axis=0)
    return SetFamily(clique, no_members, no_members, weights, sizes, by_state[IN], by_state[FREE])


def _tile_side(band: BandEnergy) -> int:
    """Choose a tile's side in cells. If one image axis is short, the others can be longer."""
    shape, steps = band.cells.shape, band.cells.steps
    side = params.MIN_TILE_CELLS[len(shape)]
    while side < max(shape) and (
        math.prod(steps) * np.minimum(shape, 2 * side).prod() <= params.TILE[len(shape)]
    ):
        side *= 2
    return side


def _residual_energy(results: list[TileResult], regions: SetFamily) -> tuple[Ints, Energy, States]:
    """Build the energy of the pixels that the tiles list. All decided terms become a constant."""
    empty = Residual._make([np.zeros(0, np.uint8)] * len(Residual._fields))
    residuals = [empty, *(result.rest for result in results)]
    rest = Residual(*map(np.concatenate, zip(*residuals, strict=True)))
    # A pixel that two tiles list was fixed before the presolve, so both give it the same state.
    pixels, first = np.unique(rest.pixels, return_index=True)
    states = rest.states[first]
    members = np.flatnonzero(states == FREE)
    owners = rest.regions[first[members]].astype(np.intp)
    free = np.bincount(owners, minlength=len(regions.sizes))
    family = replace(regions, members=members, owners=owners, free=free)
    tails, heads = pixels.searchsorted(rest.tails), pixels.searchsorted(rest.heads)
    edges = Edges(tails, heads, rest.weights.astype(float))
    unaries = np.where(states == FREE, rest.unaries[first], 0).astype(float)
    constant = sum(result.energy for result in results)
    return pixels, Energy(unaries, (edges,), (family,), constant), states


class TiledMask:
    """The coarse mask, overwritten by each tile's mask and then by the final solve's pixels."""

    dtype = np.dtype(bool)

    def __init__(
        self, shape: Shape, cells: CellGrid, coarse: Mask, tiles: list[SolvedTile], has_object: bool
    ) -> None:
        self.shape, self._has_object = shape, has_object
        self._cells, self._coarse, self._tiles = cells, coarse, tiles
        corners = np.array([arrays.ends(core) for core, _, _ in tiles]).reshape(-1, 2, len(shape))
        self._lows, self._highs = corners.swapaxes(0, 1)

    def any(self) -> bool:
        return self._has_object

    def __getitem__(self, window: Slices) -> Mask:
        low, high = arrays.ends(window)
        mask = np.zeros(high - low, bool)

        def paste(values: Mask, source: Slices) -> None:
            mask[arrays.within(source, window)] = values[arrays.within(window, source)]

        covering = self._cells.covering(window)
        if mask[arrays.within(self._cells.pixels, window)].size and self._coarse[covering].any():
            cells = self._cells.crop(covering)
            paste(cells.spread(self._coarse[covering]), cells.pixels)
        for number in np.flatnonzero(((self._lows < high) & (self._highs > low)).all(axis=1)):
            core, bits, added = self._tiles[number]
            selected = unpacked(bits, tuple(self._highs[number] - self._lows[number]))
            selected.put(added, True)
            paste(selected, core)
        return mask
