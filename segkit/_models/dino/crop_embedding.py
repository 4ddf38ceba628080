"""One pass of the backbone over a window of the image, which then answers any prompt cheaply."""

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.morphology import skeletonize

from ..._core import arrays
from ..._core.arrays import IN, OUT, Floats, Ints, Mask, Shape, Slices
from ..._core.prompt import Prompt
from ..._core.resample import enlarge, shrink
from . import params
from .backbone import PATCH, WIDTH, Backbone
from .head import DETAIL, Head
from .prompt_encoder import CELLS, PatchSimilarity, encode_prompt


class CropEmbedding:
    def __init__(self, image: Image.Image, window: Slices, backbone: Backbone, head: Head) -> None:
        self._window, self._head = window, head
        (top, left), (bottom, right) = low, high = arrays.ends(window)
        self._shape: Shape = tuple((high - low).tolist())
        rows, columns = self._grid = _grid_for(self._shape)
        part = image.crop((left, top, right, bottom))
        large, small = (
            np.asarray(part.resize((side * columns, side * rows), Image.Resampling.LANCZOS))
            for side in (PATCH, DETAIL)
        )
        description = backbone.describe(large)
        # The last two layers, for a model that is fitted to them.
        self.deepest = description[..., 2 * WIDTH : 4 * WIDTH].astype(np.float16)
        self._likeness, self._seen = PatchSimilarity.of(description), head.see(description, small)

    def logits(self, prompt: Prompt) -> Floats:
        """Return the head's log odds of being object, for each pixel of the window."""
        inside, outside = (self._cells(prompt.seeds, state) for state in (IN, OUT))
        if prompt.probability is not None:
            believed = self._believed(prompt.probability)
            inside, outside = (
                inside | _spine(believed & ~outside),
                outside | _spine(~believed & ~inside),
            )
        box = None
        if prompt.box is not None:
            box = np.divide(arrays.ends(arrays.within(prompt.box, self._window)), self._shape)
        cues = encode_prompt(self._likeness, inside, outside, box)
        logits = self._head.logits(self._seen, self._likeness.kin, cues)
        logits = shrink(logits[None], tuple(map(min, logits.shape, self._shape)))[0]
        return enlarge(logits, self._shape)

    def _cells(self, seeds: Ints | None, state: int) -> Mask:
        """Mark each cell that holds the centre of a seed, however thin the stroke."""
        cells = np.zeros(np.multiply(self._grid, CELLS), bool)
        if seeds is not None:
            places = (np.argwhere(seeds[self._window] == state) + 0.5) * cells.shape / self._shape
            cells[tuple(places.astype(int).T)] = True
        return cells

    def _believed(self, probability: Floats) -> Mask:
        rows, columns = np.multiply(self._grid, CELLS)
        cells = Image.fromarray(probability[self._window]).resize(
            (columns, rows), Image.Resampling.BOX
        )
        return np.asarray(cells) > 0.5


def _spine(cells: Mask) -> Mask:
    """Draw the strokes that a user might, well inside a part of another model's mask."""
    spine: Mask = skeletonize(cells) & ndimage.minimum_filter(cells, 2 * params.CLEAR + 1)
    return spine


def _grid_for(shape: Shape) -> Shape:
    """Choose rows and columns of patches that are about square."""
    oblong = np.clip(shape[0] / shape[1], 1 / params.OBLONG, params.OBLONG)
    return round((params.PATCHES * oblong) ** 0.5), round((params.PATCHES / oblong) ** 0.5)
