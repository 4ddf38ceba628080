"""The second pass, on one tile: build its terms, settle what can be proved, and return the rest."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import arrays
from ..._core.arrays import FREE, IN, Floats, Ints, Mask, Shape, Slices, States, neighbours
from ..._core.image import ImageData
from ..._core.lazy_image import LazyImage, read_tile
from ..._core.sparse_prompt import SparsePrompt
from ..._solver.mincut import GraphSize
from ..._solver.persistency import UnaryRange
from ..._solver.terms import Edges, Energy
from .band_energy import BandEnergy


@dataclass(frozen=True)
class Tile:
    """A window to cut, and the core within it for which this tile answers."""

    image: ImageData | LazyImage
    prompt: SparsePrompt
    guide: BandEnergy
    core: Slices
    # The window of the whole energy. Pixels are numbered in it, in row-major order.
    focus: Slices
    # For each region, the least and the most that one more object pixel can add to its cost.
    least: Floats
    most: Floats


class Residual(NamedTuple):
    """Edges whose cost is still open, with both of their ends as far as the tile can answer."""

    pixels: Ints
    states: States
    unaries: Floats
    regions: Ints
    tails: Ints
    heads: Ints
    weights: Floats


class TileResult(NamedTuple):
    """The core's object pixels as zipped bits, and what they cost apart from their regions."""

    bits: bytes
    energy: float
    # For each region, how many of its pixels in the band are settled as object.
    counts: Ints
    rest: Residual
    size: GraphSize


def settle(tile: Tile) -> TileResult:
    """Prove the labels that the smallest optimum of the whole image has in this tile's core."""
    guide, cells = tile.guide, tile.guide.cells
    image = read_tile(tile.image)
    unaries, weights = guide.terms(image)
    edges = tuple(Edges(*neighbours(axis), along) for axis, along in enumerate(weights))
    regions, pinned = cells.spread(guide.regions), cells.spread(guide.pinned)
    known = tile.prompt.fixed(tile.prompt.marks(), image.absent)
    np.copyto(known, pinned, where=known == FREE)

    free = known == FREE
    part = Energy(unaries, edges).contract(known)
    owners, doubt = regions[free], _beyond(tile)[free]
    low, high = part.unary + tile.least[owners] - doubt, part.unary + tile.most[owners] + doubt
    states = known.copy()
    states[free], size = UnaryRange(low, high, part.edges).cut()

    # Another tile answers for the halo, and may have proved less of it.
    core = arrays.within(tile.core, cells.pixels)
    agreed = known.copy()
    agreed[core] = states[core]
    selected, decided = states[core] == IN, states[core] != FREE
    disobeyed = decided & (selected == (unaries[core] > 0))
    energy = float(np.abs(unaries[core][disobeyed]).sum(dtype=float))
    cut, rest = _divide_edges(tile, Energy(unaries, edges), regions, agreed, free)
    in_band = pinned[core] == FREE
    counts = np.bincount(regions[core][selected & in_band], minlength=len(tile.least))
    bits = zlib.compress(np.packbits(selected).data, 1)
    return TileResult(bits, energy + cut, counts, rest, size)


def unpacked(bits: bytes, shape: Shape) -> Mask:
    flat = np.unpackbits(np.frombuffer(zlib.decompress(bits), np.uint8), count=int(np.prod(shape)))
    return flat.view(bool).reshape(shape)


def _beyond(tile: Tile) -> Floats:
    """Bound how much the edges that leave the window can change each unary."""
    cells = tile.guide.cells
    doubt = np.zeros(cells.extent, np.float32)
    for axis, (side, whole) in enumerate(zip(cells.pixels, tile.focus, strict=True)):
        for face, is_inner in ((0, side.start > whole.start), (-1, side.stop < whole.stop)):
            if is_inner:
                doubt[(slice(None),) * axis + (face,)] += 2 * tile.guide.edge_scales[axis]
    return doubt


def _divide_edges(
    tile: Tile, energy: Energy, regions: Ints, states: States, in_play: Mask
) -> tuple[float, Residual]:
    """Add up the settled edges that start in the core, and list the others."""
    window = tile.guide.cells.pixels
    core = arrays.within(tile.core, window)
    is_core = np.zeros(states.shape, bool)
    is_core[core] = True
    listed = is_core & (states == FREE)
    cut, tails, heads, weights = 0.0, [], [], []
    for axis, edges in enumerate(energy.edges):
        # A tile before this one may have an edge that ends on this face.
        face = (*core[:axis], core[axis].start, *core[axis + 1 :])
        listed[face] |= in_play[face]
        first, second, ours = states[edges.tails], states[edges.heads], is_core[edges.tails]
        is_open = ours & ((first == FREE) | (second == FREE))
        cut += float(edges.weights[ours & ~is_open & (first != second)].sum(dtype=float))
        places = np.unravel_index(np.flatnonzero(is_open), is_open.shape)
        tails.append(np.ravel_multi_index(places, states.shape))
        heads.append(tails[-1] + int(np.prod(states.shape[axis + 1 :])))
        weights.append(edges.weights[places])
    starts, ends = np.concatenate(tails), np.concatenate(heads)
    listed.put(np.concatenate([starts, ends[states.take(ends) != FREE]]), True)

    origin, end = arrays.ends(tile.focus)
    shift = (arrays.ends(window)[0] - origin)[:, None]

    def numbered(flat: Ints) -> Ints:
        places = np.array(np.unravel_index(flat, states.shape)) + shift
        return np.asarray(np.ravel_multi_index(tuple(places), tuple(end - origin)))

    return cut, Residual(
        numbered(np.flatnonzero(listed)),
        states[listed],
        energy.unary[listed],
        regions[listed],
        numbered(starts),
        numbered(ends),
        np.concatenate(weights),
    )
