"""The band along a mask's outline, and the tiles in which the refiner runs on it."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Array, Floats, Mask, Slices
from ..._core.parallel import Workers, limited_threads, thread_count
from ..._core.resample import enlarge
from .network import BLOCK, run

Result = TypeVar("Result")

# Pixels. The distance from the outline is measured on cells of this side.
_CELL = 8
# Cells along a tile's side. The grid of tiles is fixed, so a change of the mask has a local effect.
_TILE = 20
# Pixels along the sides of the network's input on which it was not trained.
_RIM = 8


class BandTile(NamedTuple):
    core: Slices
    # The core with the pixels around it that the network also gets.
    context: Slices
    # For each pixel of the core: 1 near the outline, falling to 0 at the band's rim.
    weight: Floats

    def run(self, task: str, *inputs: Array) -> list[Floats]:
        """Give the network arrays of the context, and return its outputs for the core."""
        low, high = arrays.ends(arrays.within(self.core, self.context))
        shape = np.array(inputs[0].shape[:2])
        # The network is unreliable along its input's sides, so the image's frame is padded too.
        before, after = (np.maximum(_RIM - margin, 0) for margin in (low, shape - high))
        after += -(before + shape + after) % BLOCK
        padding = *zip(before, after, strict=True), (0, 0)
        outputs = run(task, *(np.pad(one, padding[: one.ndim], "edge") for one in inputs))
        rows, columns = arrays.window_between(low + before, high + before)
        return [output[..., rows, columns] for output in outputs]


def map_band(work: Callable[[BandTile], Result], mask: Mask, width: int) -> list[Result]:
    """Call `work` on each tile of a band that reaches `width` pixels out from the outline."""
    weights = _weights(mask, width / _CELL)

    def on_tile(cells: Slices) -> Result:
        core = arrays.window_between(*np.minimum(_CELL * np.array(arrays.ends(cells)), mask.shape))
        around = arrays.widened(cells, 1, weights.shape)
        weight = enlarge(weights[around], tuple(_CELL * side for side in weights[around].shape))
        low, high = arrays.ends(core) - _CELL * arrays.ends(around)[0]
        # A tile is too small to keep several threads busy, so each thread gets its own tiles.
        with limited_threads(1):
            context = arrays.widened(core, BLOCK, mask.shape)
            return work(BandTile(core, context, weight[arrays.window_between(low, high)]))

    tiles = [*arrays.trimmed(arrays.windows(weights.shape, (_TILE, _TILE)), weights > 0)]
    return list(Workers(count=thread_count()).map(on_tile, zip(tiles), len(tiles), ""))


def _weights(mask: Mask, width: float) -> Floats:
    outline = np.zeros([-(-length // _CELL) for length in mask.shape], bool)
    for changes in (mask[1:] != mask[:-1], mask[:, 1:] != mask[:, :-1]):
        rows, columns = np.divmod(np.flatnonzero(changes), max(changes.shape[1], 1))
        outline[rows // _CELL, columns // _CELL] = True
    if not outline.any():
        return np.zeros(outline.shape, np.float32)
    distance: Floats = ndimage.distance_transform_edt(~outline)
    return (2 - 2 * distance / width).clip(0, 1).astype(np.float32)
