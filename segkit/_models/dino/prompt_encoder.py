"""A prompt as the head reads it: where the marks are, and how much each patch resembles them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from ..._core.arrays import Floats, Mask, neighbours
from .backbone import WIDTH

# The head was trained with every number in this file, so none can change without it.
# Cells along a patch's side, on which marks are given.
CELLS = 4


class PatchSimilarity(NamedTuple):
    """The cosine of every two patches, by a middle layer and by the last, and what follows."""

    cosines: Floats
    # Row p weighs the patches that are like p, and sums to 1.
    kin: Floats
    # The cost of a step between neighbouring patches.
    steps: sparse.csr_array

    @classmethod
    def of(cls, description: Floats) -> "PatchSimilarity":
        cosines = []
        for layer in (1, 3):
            tokens = description[..., layer * WIDTH : (layer + 1) * WIDTH].reshape(-1, WIDTH)
            tokens = tokens - 0.5 * tokens.mean(axis=0)
            tokens /= np.linalg.norm(tokens, axis=1, keepdims=True)
            cosines.append(tokens @ tokens.T)
        kin = np.exp(8 * (cosines[1] - 1))
        kin /= kin.sum(axis=1, keepdims=True)

        numbers = np.arange(len(kin), dtype=np.int32).reshape(description.shape[:2])
        ends = [[numbers[end].ravel() for end in neighbours(axis)] for axis in (0, 1)]
        tails, heads = np.hstack(ends)
        costs = (1 - cosines[1][tails, heads]) ** 2 + 0.005
        return cls(np.array(cosines), kin, sparse.csr_array((costs, (tails, heads)), kin.shape))


class EncodedPrompt(NamedTuple):
    """Channels for each patch, and for each cell."""

    coarse: Floats
    fine: Floats


def encode_prompt(
    likeness: PatchSimilarity, inside: Mask, outside: Mask, box: Floats | None
) -> EncodedPrompt:
    """Describe the cells that are marked, and a box whose corners are shares of the sides."""
    grid = len(inside) // CELLS, inside.shape[1] // CELLS
    ours, theirs, boxed = (
        _of_marks(likeness, inside),
        _of_marks(likeness, outside),
        _of_box(likeness, inside.shape, box),
    )
    # Which kind of mark is the more alike, and the nearer by path.
    contest = (ours.coarse - theirs.coarse)[[1, 2, 8]] * (inside.any() and outside.any())
    coarse = np.vstack([ours.coarse, theirs.coarse, boxed.coarse, np.tanh(6 * contest)])
    fine = np.stack([ours.fine, theirs.fine, boxed.fine], axis=-1)
    return EncodedPrompt(coarse.T.reshape(*grid, -1).astype(np.float32), fine.astype(np.float32))


def _of_marks(likeness: PatchSimilarity, marks: Mask) -> EncodedPrompt:
    if not marks.any():
        return EncodedPrompt(np.zeros((10, len(likeness.kin))), np.zeros(marks.shape))
    distances = ndimage.distance_transform_edt(~marks)
    marked = np.flatnonzero(_pooled(marks))
    cosines = likeness.cosines[:, marked]
    path = dijkstra(likeness.steps, False, marked, min_only=True)
    coarse = [
        np.ones(len(path)),
        *cosines.max(axis=1),
        *cosines.mean(axis=1),
        *(np.exp(-_pooled(distances) / (CELLS * reach)) for reach in (1, 3, 9)),
        *(np.exp(-path / reach) for reach in (0.5, 0.1)),
    ]
    return EncodedPrompt(np.array(coarse), np.exp(-distances / 3))


def _of_box(likeness: PatchSimilarity, shape: tuple[int, ...], box: Floats | None) -> EncodedPrompt:
    if box is None:
        return EncodedPrompt(np.zeros((8, len(likeness.kin))), np.zeros(shape))
    # From the box's centre along each axis, so that its sides are at 1.
    places = (np.indices(shape) + 0.5) / np.reshape(shape, (2, 1, 1))
    low, high = box[..., None, None]
    offsets = np.abs(2 * places - low - high) / (high - low)
    beyond = offsets.max(axis=0) > 1
    outside = _pooled(beyond) == 1
    central = np.exp(-3 * _pooled(np.square(offsets).sum(axis=0)).clip(0, 9)).astype(np.float32)
    coarse = [
        np.ones(len(outside)),
        _pooled(beyond),
        *(_pooled(along.clip(0, 1.5)) for along in offsets),
        *likeness.cosines[:, outside].max(axis=1, initial=0),
        likeness.kin @ outside,
        central @ likeness.cosines[1] / central.sum(),
    ]
    return EncodedPrompt(np.array(coarse), beyond.astype(float))


def _pooled(values: Floats | Mask) -> Floats:
    """Average over each patch, in row-major order."""
    rows = values.reshape(len(values) // CELLS, CELLS, -1).mean(axis=1)
    means: Floats = rows.reshape(-1, CELLS).mean(axis=1)
    return means
