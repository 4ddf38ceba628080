"""Run SAM on a crop around the object, and move the head's outline to SAM's."""

from functools import partial

import numpy as np
from PIL import Image

from ..._core import arrays
from ..._core.arrays import IN, OUT, Floats, Ints, Shape, Slices
from . import params
from .prompt_encoder import seed_cells
from .sam_fusion import fused
from .sam_networks import CELL, TILE, SamNetworks


class SamEmbedding:
    """SAM's embedding of one crop of an image."""

    def __init__(
        self, image: Image.Image, window: Slices, sam: SamNetworks, reduction: int
    ) -> None:
        (top, left), (bottom, right) = arrays.ends(window)
        crop = image.crop((left, top, right, bottom))
        is_large = crop.width * crop.height * reduction > params.SAM_LARGE
        tiles = params.SAM_LARGE_TILES if is_large else params.SAM_TILES
        # SAM was trained on stretched images, so the aspect ratio need not match.
        rows, columns = sorted(tiles, reverse=crop.height > crop.width)
        pixels = np.asarray(crop.resize((columns * TILE, rows * TILE), Image.Resampling.LANCZOS))
        self._window, self._grid = window, (rows * TILE // CELL, columns * TILE // CELL)
        self._decode = partial(sam.logits, sam.embed(pixels))

    def refine(self, logits: Floats, seeds: Ints | None) -> bool:
        """Fuse the head's logits of the whole image with SAM's, in place, if they agree."""
        crop = logits[self._window]
        head = _resized(crop, self._grid, Image.Resampling.BOX)
        inside, outside = (
            seed_cells(seeds, state, self._window, self._grid) for state in (IN, OUT)
        )
        if (cells := fused(head, inside, outside, self._decode)) is not None:
            smooth = _resized(cells, crop.shape, Image.Resampling.BICUBIC)
            smooth.clip(-params.MAX_LOGIT, params.MAX_LOGIT, out=crop)
        return cells is not None


def _resized(values: Floats, shape: Shape, method: Image.Resampling) -> Floats:
    return np.asarray(Image.fromarray(values).resize((shape[1], shape[0]), method))
