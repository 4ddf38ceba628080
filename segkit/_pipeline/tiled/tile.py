"""The second pass over a large image: build one tile's energy and prove most of its labels."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import arrays
from ..._core.arrays import FREE, IN, Floats, Ints, Mask, Shape, Slices, States, neighbours
from ..._core.lazy_image import AnyImage, read_tile
from ..._core.sparse_prompt import SparsePrompt
from ..._solver.mincut import GraphSize
from ..._solver.persistency import UnaryRange
from ..._solver.terms import Edges, Energy
from .band_energy import BandEnergy


@dataclass(frozen=True)
class Tile:
    """A window to cut. Only the labels in its `core` are used; the rest is overlap."""

    image: AnyImage
    prompt: SparsePrompt
    band: BandEnergy
    core: Slices
    # The window of the whole energy. Pixels are numbered in it, in row-major order.
    roi: Slices
    # For each region, the least and the most that one more object pixel can add to its cost.
    min_increment: Floats
    max_increment: Floats


class Residual(NamedTuple):
    """The edges of a tile whose cost is undecided, and the pixels at their ends that it knows."""

    pixels: Ints
    states: States
    unaries: Floats
    regions: Ints
    tails: Ints
    heads: Ints
    weights: Floats


class TileResult(NamedTuple):
    """The core's proven object pixels as compressed bits, and their energy without the regions."""

    bits: bytes
    energy: float
    # For each region, how many of its pixels in the band are proven to be object.
    counts: Ints
    rest: Residual
    size: GraphSize


def presolve_tile(tile: Tile) -> TileResult:
    """Prove the labels that the smallest optimum of the whole image has in this tile's core."""
    band, cells = tile.band, tile.band.cells
    image = read_tile(tile.image)
    unaries, weights = band.terms(image)
    edges = tuple(Edges(*neighbours(axis), along) for axis, along in enumerate(weights))
    regions, coarse = cells.spread(band.regions), cells.spread(band.pinned)
    known = tile.prompt.fixed(tile.prompt.marks(), image.absent)
    np.copyto(known, coarse, where=known == FREE)

    free = known == FREE
    part = Energy(unaries, edges).contract(known)
    owners, slack = regions[free], _border_slack(tile)[free]
    low = part.unary + tile.min_increment[owners] - slack
    high = part.unary + tile.max_increment[owners] + slack
    states = known.copy()
    states[free], size = UnaryRange(low, high, part.edges).cut()

    # The overlap belongs to another tile, which may have proved fewer of its labels.
    core = arrays.within(tile.core, cells.pixels)
    trusted = known.copy()
    trusted[core] = states[core]
    selected, decided = states[core] == IN, states[core] != FREE
    pays_unary = decided & (selected == (unaries[core] > 0))
    energy = float(np.abs(unaries[core][pays_unary]).sum(dtype=float))
    cut, rest = _split_edges(tile, Energy(unaries, edges), regions, trusted, free)
    in_band = coarse[core] == FREE
    counts = np.bincount(regions[core][selected & in_band], minlength=len(tile.min_increment))
    bits = zlib.compress(np.packbits(selected).data, 1)
    return TileResult(bits, energy + cut, counts, rest, size)


def unpacked(bits: bytes, shape: Shape) -> Mask:
    flat = np.unpackbits(np.frombuffer(zlib.decompress(bits), np.uint8), count=int(np.prod(shape)))
    return flat.view(bool).reshape(shape)


def _border_slack(tile: Tile) -> Floats:
    """Bound how much the edges that leave the window can change each unary."""
    cells = tile.band.cells
    slack = np.zeros(cells.extent, np.float32)
    for axis, (side, whole) in enumerate(zip(cells.pixels, tile.roi, strict=True)):
        for face, is_inner in ((0, side.start > whole.start), (-1, side.stop < whole.stop)):
            if is_inner:
                slack[(slice(None),) * axis + (face,)] += 2 * tile.band.edge_scales[axis]
    return slack


def _split_edges(
    tile: Tile, energy: Energy, regions: Ints, states: States, was_free: Mask
) -> tuple[float, Residual]:
    """Sum the cost of the decided edges that start in the core, and list the undecided ones."""
    window = tile.band.cells.pixels
    core = arrays.within(tile.core, window)
    is_core = np.zeros(states.shape, bool)
    is_core[core] = True
    listed = is_core & (states == FREE)
    cut, tails, heads, weights = 0.0, [], [], []
    for axis, edges in enumerate(energy.edges):
        # A tile before this one may have an edge that ends on this face.
        face = (*core[:axis], core[axis].start, *core[axis + 1 :])
        listed[face] |= was_free[face]
        first, second, in_core = (states[edges.tails], states[edges.heads], is_core[edges.tails])
        is_open = in_core & ((first == FREE) | (second == FREE))
        cut += float(edges.weights[in_core & ~is_open & (first != second)].sum(dtype=float))
        coordinates = np.unravel_index(np.flatnonzero(is_open), is_open.shape)
        tails.append(np.ravel_multi_index(coordinates, states.shape))
        heads.append(tails[-1] + int(np.prod(states.shape[axis + 1 :])))
        weights.append(edges.weights[coordinates])
    starts, ends = np.concatenate(tails), np.concatenate(heads)
    listed.put(np.concatenate([starts, ends[states.take(ends) != FREE]]), True)

    origin, end = arrays.ends(tile.roi)
    shift = (arrays.ends(window)[0] - origin)[:, None]

    def numbered(flat: Ints) -> Ints:
        coordinates = np.array(np.unravel_index(flat, states.shape)) + shift
        return np.asarray(np.ravel_multi_index(tuple(coordinates), tuple(end - origin)))

    pixels = numbered(np.flatnonzero(listed)), states[listed], energy.unary[listed], regions[listed]
    open_edges = numbered(starts), numbered(ends), np.concatenate(weights)
    return cut, Residual(*pixels, *open_edges)
