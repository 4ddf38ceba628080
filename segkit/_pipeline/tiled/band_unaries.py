"""The unaries of a large photograph's band, which the refiner predicts from the full pixels."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask, Slices
from ..._core.image import ImageData
from ..._core.lazy_image import AnyImage, read_tile
from ..._models.refiner.network import BLOCK, Levels
from ..._models.refiner.outline import LATER_BAND, enlarged, following
from . import params
from .cell_grid import CellGrid


class BandUnaries(NamedTuple):
    """The cells of the band, and the unaries of each one's pixels."""

    # Of shape (2, N).
    cells: Ints
    # Of shape (N, step, step).
    values: Floats

    def crop(self, window: Slices) -> "BandUnaries":
        low, high = (end[:, None] for end in arrays.ends(window))
        inside = ((self.cells >= low) & (self.cells < high)).all(axis=0)
        return BandUnaries(self.cells[:, inside] - low, self.values[inside])


def refined_band(
    image: AnyImage, cells: CellGrid, copy: ImageData, mask: Mask, unaries: Floats, band: Mask
) -> BandUnaries:
    """Refine the cut of the reduced copy. The band gains the cells that the outline moves to."""
    levels, step = Levels.of(copy), cells.steps[0]
    logits = following(mask, -unaries)
    near = ndimage.maximum_filter(band, LATER_BAND - 3)
    side = max(params.REFINED_TILE // step, 2 * BLOCK)
    places, values = [np.zeros((0, 2), int)], [np.zeros((0, step, step), np.float16)]
    for core in arrays.trimmed(arrays.windows(cells.shape, (side, side)), near):
        context = arrays.widened(core, BLOCK // 2, cells.shape)
        pixels = levels.rgb(read_tile(image.crop(cells.crop(context).pixels)))
        found = _by_cell(enlarged(pixels, logits[context], step), step)
        found = found[arrays.within(core, context)]
        moved = ((found > 0) != mask[core][..., None, None]).any(axis=(2, 3))
        free = band[core] | ndimage.maximum_filter(moved, 3)
        places.append(np.argwhere(free) + arrays.ends(core)[0])
        values.append(-found[free].astype(np.float16))
    return BandUnaries(np.concatenate(places).T.astype(np.int32), np.concatenate(values))


def _by_cell(pixels: Floats, step: int) -> Floats:
    whole = np.pad(pixels, [(0, -length % step) for length in pixels.shape], "edge")
    return whole.reshape(len(whole) // step, step, -1, step).swapaxes(1, 2)
