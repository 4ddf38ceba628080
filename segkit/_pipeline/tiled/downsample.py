"""The first pass over a large image: read it and its prompt once, and downsample both."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import IN, OUT, Array, Floats, Ints, Mask, Shape, States
from ..._core.file_metadata import Metadata
from ..._core.image import ImageData, as_image
from ..._core.lazy import LazyArray, in_memory, part_of
from ..._core.lazy_image import AnyImage, LazyImage, read_tile, tile_of
from ..._core.nodata import warn_of_fill
from ..._core.parallel import Workers
from ..._core.probability import as_fractions
from ..._core.prompt import Prompt
from ..._core.sparse_prompt import SparsePrompt, as_sparse_prompt
from ..._core.warn import collect_warnings
from . import params
from .cell_grid import CellGrid


@dataclass(frozen=True)
class Downsampled:
    """The downsampled image, and the statistics that were collected in the same pass."""

    image: ImageData
    # The cells in which some pixel is transparent or has no data.
    has_missing: Mask
    # For each axis, some pairs of neighbours, in an array of shape (pairs, 2, channels).
    pairs: list[Array]
    # The minimum and the maximum of each cell and channel, stacked along the first axis.
    extremes: Array


def downsample_image(image: AnyImage, cells: CellGrid, workers: Workers) -> Downsampled:
    """Downsample an image. The result does not depend on its chunks or on the order of reading."""
    chunks = image.values.chunks[: len(cells.steps)] if isinstance(image, LazyImage) else None
    blocks = cells.blocks(chunks)
    starts = _sample_pairs(cells)

    def job(part: CellGrid) -> tuple[AnyImage, CellGrid, list[Ints]]:
        low, high = arrays.ends(part.pixels)
        rows = [tails[slice(*tails[:, 0].searchsorted([low[0], high[0]]))] for tails in starts]
        inside = [tails[((tails >= low) & (tails < high)).all(axis=1)] for tails in rows]
        return tile_of(image, part.pixels), part, [tails - low for tails in inside]

    jobs = (job(cells.crop(block)) for block in blocks)
    gaps, missing, transparent = np.zeros((3, *cells.shape), bool)
    samples: list[list[Array]] = []
    results = workers.map(_downsample_block, jobs, len(blocks), "reading")
    for block, (average, flags, pairs, ends) in zip(blocks, results, strict=True):
        if not samples:
            extremes = np.empty((2, *cells.shape, ends.shape[-1]), ends.dtype)
            means = np.empty(cells.shape + average.shape[-1:], average.dtype)
        means[block], (gaps[block], missing[block], transparent[block]) = average, flags
        extremes[(slice(None), *block)] = ends
        samples.append(pairs)

    pairs = [np.concatenate(along) for along in zip(*samples, strict=True)]
    if isinstance(image, LazyImage) and image.nodata is None and pairs[-1].size:
        warn_of_fill(pairs[-1], float(pairs[-1].min()), float(pairs[-1].max()))
    if has_alpha := bool(transparent.any()):
        means = np.concatenate([means, ~transparent[..., None]], axis=-1)
    spacing = np.multiply(image.spacing, cells.steps)
    display = image.window or image.metadata.display
    metadata = Metadata(display=display, negative=image.metadata.negative)
    with collect_warnings():
        reduced = as_image(means, -1, spacing.tolist(), None, has_alpha, missing, metadata)
    return Downsampled(reduced, gaps, pairs, extremes)


def _sample_pairs(cells: CellGrid) -> list[Ints]:
    """Sample the first pixels of neighbour pairs on each axis, sorted by row. None spans blocks."""
    rng = np.random.default_rng(0)
    origin, end = arrays.ends(cells.pixels)
    starts = []
    for axis, step in enumerate(cells.steps):
        tails = rng.integers(0, cells.extent, (params.PAIRS, len(origin)))
        tails[:, 0].sort()
        heads = tails[:, axis] + 1
        starts.append(origin + tails[(heads % max(step, 2) > 0) & (heads < (end - origin)[axis])])
    return starts


def _downsample_block(
    tile: AnyImage, cells: CellGrid, starts: list[Ints]
) -> tuple[Floats, Mask, list[Array], Array]:
    image = read_tile(tile)
    pixels, absent = image.clipped, image.absent
    pairs = []
    for tails, step in zip(starts, np.eye(len(starts), dtype=int), strict=True):
        ends = tuple(np.stack([tails, tails + step], axis=-1).swapaxes(0, 1))
        pairs.append(pixels[ends] if absent is None else pixels[ends][~absent[ends].any(axis=1)])

    flags = np.zeros((3, *cells.shape), bool)
    extremes = np.array([cells.pooled(pixels, join) for join in (np.fmin, np.fmax)])
    if absent is None:
        return cells.means(pixels), flags, pairs, extremes
    gaps, missing, transparent = flags
    counts = cells.pooled(~absent, np.add, int)
    gaps[...] = counts < cells.sizes
    if image.missing is not None:
        missing[...] = cells.pooled(image.missing, np.logical_and)
    transparent[...] = (counts == 0) & ~missing
    valid = np.where(absent[..., None], pixels.dtype.type(0), pixels)
    return cells.means(valid, counts), flags, pairs, extremes


def downsample_prompt(
    prompt: SparsePrompt, cells: CellGrid, reduced: ImageData, workers: Workers
) -> tuple[Prompt, Mask]:
    """Return the downsampled prompt, and the cells whose seeds it cannot represent."""
    seeds, ambiguous = None, np.zeros(cells.shape, bool)
    if prompt.seeds is not None or prompt.states.size:
        if prompt.seeds is not None and cells.pixels != prompt.window:
            # This also checks the seeds that lie outside the cells.
            _seeds_in(prompt, CellGrid.over(prompt.window, reduced.spacing), workers)
        seeds = _seeds_in(prompt, cells, workers)
        ambiguous = seeds == IN | OUT
        if (absent := reduced.absent) is not None:
            ambiguous |= absent & (seeds == IN)  # Its tile will report the invalid seed.
        seeds[ambiguous] = 0
    box = None
    if prompt.box is not None:
        box = np.concatenate(arrays.ends(cells.covering(prompt.box))).tolist()
    probability = prompt.probability
    if probability is not None and probability.shape == prompt.shape:
        probability = _pool_probability(probability, cells, workers)
    elif probability is not None:
        probability = _sample_probability(in_memory(probability), prompt.shape, cells)
    small = as_sparse_prompt(reduced.shape, box, seeds, probability).read(reduced)
    return prompt.ordering(small, arrays.ends(cells.pixels)[0], cells.steps), ambiguous


def _seeds_in(prompt: SparsePrompt, cells: CellGrid, workers: Workers) -> States:
    """Return the bitwise OR of the seed labels in each cell."""
    blocks = cells.blocks(getattr(prompt.seeds, "chunks", None))
    if prompt.seeds is None:
        blocks = [block for block in blocks if prompt.tile(cells.crop(block).pixels).states.size]
    seeds = np.zeros(cells.shape, np.uint8)
    jobs = ((prompt.tile(part.pixels), part) for part in map(cells.crop, blocks))
    results = workers.map(_seeds_of_block, jobs, len(blocks), "seeds")
    for block, bits in zip(blocks, results, strict=True):
        seeds[block] = bits
    return seeds


def _seeds_of_block(prompt: SparsePrompt, cells: CellGrid) -> States:
    seeds = prompt.marks()
    assert seeds is not None
    if prompt.box is not None:
        prompt.fixed(seeds, None)  # Raises if a seed is outside the box.
    return cells.pooled(seeds, np.bitwise_or)


def _pool_probability(probability: Array | LazyArray, cells: CellGrid, workers: Workers) -> Floats:
    blocks = cells.blocks(getattr(probability, "chunks", None))
    jobs = ((part_of(probability, part.pixels), part) for part in map(cells.crop, blocks))
    means, extremes = np.empty(cells.shape, np.float32), []
    results = workers.map(_probability_of_block, jobs, len(blocks), "probability")
    for block, (average, low, high) in zip(blocks, results, strict=True):
        means[block] = average
        extremes += [low, high]
    # Only the range of the whole map shows whether its scale is 1 or 255.
    scale = as_fractions(np.array(extremes)).max() / (max(extremes) or 1)
    fractions: Floats = (means * scale).clip(0, 1)
    return fractions


def _probability_of_block(part: Array | LazyArray, cells: CellGrid) -> tuple[Floats, Array, Array]:
    values = arrays.numeric(in_memory(part), "probability")
    arrays.finite_range(values, "probability")
    return cells.means(values), values.min(), values.max()


def _sample_probability(fractions: Floats, shape: Shape, cells: CellGrid) -> Floats:
    """Sample a low-resolution probability map of the whole image at the centre of each cell."""
    scale = np.divide(fractions.shape, shape)
    first = (arrays.ends(cells.pixels)[0] + np.divide(cells.steps, 2)) * scale - 0.5
    sampled: Floats = ndimage.affine_transform(
        fractions, np.diag(scale * cells.steps), first, cells.shape, order=1, mode="nearest"
    )
    return sampled
