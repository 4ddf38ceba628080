"""Encode seeds and a box for the DINOv2 head, as distances and similarities to each patch."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from ..._core.arrays import Floats, Ints, Mask, Shape, Slices, neighbours
from .conversion import WIDTH

# The head was trained with every number in this file, so changing one requires training it again. A
# prompt is given on a grid with this many cells along a patch's side.
CELLS = 4


class PatchSimilarity(NamedTuple):
    """The cosine similarity of every pair of patches, in a middle layer and in the last one."""

    cosines: Floats
    # Row p has the weights of the patches that are similar to p, and sums to 1.
    affinity: Floats
    # The cost of a step between neighbouring patches.
    steps: sparse.csr_array

    @classmethod
    def of(cls, features: Floats) -> "PatchSimilarity":
        cosines = []
        for layer in (1, 3):
            tokens = features[..., layer * WIDTH : (layer + 1) * WIDTH].reshape(-1, WIDTH)
            tokens = tokens - 0.5 * tokens.mean(axis=0)
            tokens /= np.linalg.norm(tokens, axis=1, keepdims=True)
            cosines.append(tokens @ tokens.T)
        affinity = np.exp(8 * (cosines[1] - 1))
        affinity /= affinity.sum(axis=1, keepdims=True)

        numbers = np.arange(len(affinity), dtype=np.int32).reshape(features.shape[:2])
        ends = [[numbers[end].ravel() for end in neighbours(axis)] for axis in (0, 1)]
        tails, heads = np.hstack(ends)
        costs = (1 - cosines[1][tails, heads]) ** 2 + 0.005
        steps = sparse.csr_array((costs, (tails, heads)), affinity.shape)
        return cls(np.array(cosines), affinity, steps)


class EncodedPrompt(NamedTuple):
    """The prompt's channels for each patch (coarse) and for each cell (fine)."""

    coarse: Floats
    fine: Floats


def seed_cells(seeds: Ints | None, state: int, window: Slices, grid: Shape) -> Mask:
    """Mark each cell that contains the centre of a seed pixel, however thin the stroke."""
    cells = np.zeros(grid, bool)
    if seeds is not None:
        points = (np.argwhere(seeds[window] == state) + 0.5) * grid / seeds[window].shape
        cells[tuple(points.astype(int).T)] = True
    return cells


def encode_prompt(
    similarity: PatchSimilarity, inside: Mask, outside: Mask, box: Floats | None
) -> EncodedPrompt:
    """Encode the seeded cells, and a box whose corners are fractions of the crop's sides."""
    grid = len(inside) // CELLS, inside.shape[1] // CELLS
    positive, negative = _encode_seeds(similarity, inside), _encode_seeds(similarity, outside)
    boxed = _encode_box(similarity, inside.shape, box)
    # Which kind of seed is more similar, and which is nearer by geodesic distance.
    difference = (positive.coarse - negative.coarse)[[1, 2, 8]] * (inside.any() and outside.any())
    coarse = np.vstack([positive.coarse, negative.coarse, boxed.coarse, np.tanh(6 * difference)])
    fine = np.stack([positive.fine, negative.fine, boxed.fine], axis=-1)
    return EncodedPrompt(coarse.T.reshape(*grid, -1).astype(np.float32), fine.astype(np.float32))


def _encode_seeds(similarity: PatchSimilarity, seeds: Mask) -> EncodedPrompt:
    if not seeds.any():
        return EncodedPrompt(np.zeros((10, len(similarity.affinity))), np.zeros(seeds.shape))
    distances = ndimage.distance_transform_edt(~seeds)
    seeded = np.flatnonzero(_pooled(seeds))
    cosines = similarity.cosines[:, seeded]
    path = dijkstra(similarity.steps, False, seeded, min_only=True)
    coarse = [
        np.ones(len(path)),
        *cosines.max(axis=1),
        *cosines.mean(axis=1),
        *(np.exp(-_pooled(distances) / (CELLS * scale)) for scale in (1, 3, 9)),
        *(np.exp(-path / scale) for scale in (0.5, 0.1)),
    ]
    return EncodedPrompt(np.array(coarse), np.exp(-distances / 3))


def _encode_box(similarity: PatchSimilarity, shape: Shape, box: Floats | None) -> EncodedPrompt:
    if box is None:
        return EncodedPrompt(np.zeros((8, len(similarity.affinity))), np.zeros(shape))
    # The offset from the box's centre along each axis, scaled so that its sides are at 1.
    positions = (np.indices(shape) + 0.5) / np.reshape(shape, (2, 1, 1))
    low, high = box[..., None, None]
    offsets = np.abs(2 * positions - low - high) / (high - low)
    beyond = offsets.max(axis=0) > 1
    outside = _pooled(beyond) == 1
    central = np.exp(-3 * _pooled(np.square(offsets).sum(axis=0)).clip(0, 9)).astype(np.float32)
    coarse = [
        np.ones(len(outside)),
        _pooled(beyond),
        *(_pooled(along.clip(0, 1.5)) for along in offsets),
        *similarity.cosines[:, outside].max(axis=1, initial=0),
        similarity.affinity @ outside,
        central @ similarity.cosines[1] / central.sum(),
    ]
    return EncodedPrompt(np.array(coarse), beyond.astype(float))


def _pooled(values: Floats | Mask) -> Floats:
    """Average over each patch, in row-major order."""
    rows = values.reshape(len(values) // CELLS, CELLS, -1).mean(axis=1)
    return np.asarray(rows.reshape(-1, CELLS).mean(axis=1))
