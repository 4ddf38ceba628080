"""Hand out the tiles that the band crosses, and solve what they leave undecided in one piece."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import ndimage

from ..._core import arrays, cancel, memory
from ..._core.arrays import FREE, IN, Floats, Ints, Mask, Slices, States
from ..._core.image import ImageData
from ..._core.lazy_image import LazyImage, tile_of
from ..._core.parallel import Workers
from ..._core.sparse_prompt import SparsePrompt
from ..._solver.mincut import GraphSize
from ..._solver.minimize import Solution, finish
from ..._solver.penalties import clique
from ..._solver.terms import Edges, Energy, SetFamily
from ..._solver.tiles import BYTES_PER_AXIS, trimmed
from . import params
from .band_energy import BandEnergy
from .mask import TiledMask
from .tile import Residual, Tile, TileResult, settle

_ADVICE = "lower region_weight or smoothness, or give a smaller box"


def solve(
    image: ImageData | LazyImage,
    prompt: SparsePrompt,
    guide: BandEnergy,
    region_weights: Floats,
    eps: float,
    workers: Workers,
) -> Solution:
    """Return a solution whose mask is a `TiledMask`."""
    regions = _regions(guide, region_weights)
    least, most = regions.increments()
    cores = list(_cores(guide))
    if regions.free.sum() > params.WORTH_PROCESSES:
        workers = workers.for_long_cuts()

    def job(core: Slices) -> tuple[Tile]:
        part = guide.crop(arrays.widened(core, _halo(guide), guide.cells.shape))
        window, inner = part.cells.pixels, guide.cells.crop(core).pixels
        pieces = tile_of(image, window), prompt.tile(window), part
        return (Tile(*pieces, inner, guide.cells.pixels, least, most),)

    results: list[TileResult] = []
    fixed_in, listed, checked = regions.fixed_in.copy(), 0, 0
    for result in workers.map(settle, map(job, cores), len(cores), "tiles"):
        cancel.check()
        fixed_in += result.counts
        results.append(result._replace(counts=result.counts[:0].copy()))
        listed += len(result.rest.pixels)
        if listed > 1.2 * checked:
            checked, needed = listed, listed * BYTES_PER_AXIS * len(image.shape)
            memory.require(needed, f"solving the {listed:,} pixels left undecided so far", _ADVICE)

    pixels, terms, states = _joined(results, replace(regions, fixed_in=fixed_in))
    largest = max((result.size for result in results), default=GraphSize())
    solution = finish(terms, states, eps, largest)

    solved = []
    for core, result in zip(cores, results, strict=True):
        undecided = result.rest.pixels[result.rest.states == FREE]
        added = undecided[solution.mask[pixels.searchsorted(undecided)]]
        part = guide.cells.crop(core)
        places = np.array(np.unravel_index(added, guide.cells.extent))
        places -= arrays.ends(arrays.within(part.pixels, guide.cells.pixels))[0][:, None]
        solved.append((part.pixels, result.bits, np.ravel_multi_index(tuple(places), part.extent)))
    is_found = bool(fixed_in.any() or solution.mask.any())
    mask = TiledMask(image.shape, guide.cells, guide.pinned == IN, solved, is_found)
    return replace(solution, mask=cast(Mask, mask))


def _regions(guide: BandEnergy, weights: Floats) -> SetFamily:
    """Count each region's pixels: all, those pinned as object, and those in the band."""
    keys = 3 * guide.regions.ravel() + guide.pinned.ravel()
    counts = np.bincount(keys, guide.cells.sizes.ravel(), 3 * len(weights))
    by_state = counts.astype(int).reshape(-1, 3).T
    nobody = np.zeros(0, np.intp)
    sizes = by_state.sum(axis=0)
    return SetFamily(clique, nobody, nobody, weights, sizes, by_state[IN], by_state[FREE])


def _side(guide: BandEnergy) -> int:
    """Choose a tile's side in cells. An axis that is shorter leaves more to the others."""
    shape, steps = guide.cells.shape, guide.cells.steps
    side = params.LEAST_TILE[len(shape)]
    while side < max(shape) and (
        math.prod(steps) * np.minimum(shape, 2 * side).prod() <= params.TILE[len(shape)]
    ):
        side *= 2
    return side


def _halo(guide: BandEnergy) -> int:
    return min(params.HALO[guide.pinned.ndim], max(_side(guide) // 4, 1))


def _cores(guide: BandEnergy) -> Iterator[Slices]:
    """Find each tile's part of the band, with the cells that have an edge into it."""
    near = ndimage.maximum_filter(guide.pinned == FREE, 3)
    return trimmed(arrays.windows(near.shape, (_side(guide),) * near.ndim), near)


def _joined(results: list[TileResult], regions: SetFamily) -> tuple[Ints, Energy, States]:
    """Make the whole energy over the listed pixels, with all that is settled as a constant."""
    nothing = Residual._make([np.zeros(0, np.uint8)] * len(Residual._fields))
    rests = [nothing, *(result.rest for result in results)]
    rest = Residual(*map(np.concatenate, zip(*rests, strict=True)))
    # A pixel that two tiles list is pinned or fixed, so they agree on it.
    pixels, first = np.unique(rest.pixels, return_index=True)
    states = rest.states[first]
    members = np.flatnonzero(states == FREE)
    owners = rest.regions[first[members]].astype(np.intp)
    free = np.bincount(owners, minlength=len(regions.sizes))
    edges = Edges(pixels.searchsorted(rest.tails), pixels.searchsorted(rest.heads), rest.weights)
    energy = Energy(
        np.where(states == FREE, rest.unaries[first], 0).astype(float),
        (replace(edges, weights=edges.weights.astype(float)),),
        (replace(regions, members=members, owners=owners, free=free),),
        constant=sum(result.energy for result in results),
    )
    return pixels, energy, states
