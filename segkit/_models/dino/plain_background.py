"""Use colour where it beats the DINOv2 head: for drawings and holes on a plain background."""

import numpy as np
from PIL import Image
from scipy import ndimage

from ..._core.arrays import Floats, Mask
from . import params


def is_drawing(foreground: Mask, image: Image.Image) -> bool:
    """Return whether the foreground is mostly lines or flat colour, and so not a photograph."""
    if not foreground.any() or _thin(foreground).sum() >= params.DRAWING * foreground.sum():
        return True
    step = max(round(foreground.size**0.5 / params.FLAT_CELLS), 1)
    cells = np.asarray(image.reduce(step), np.float32)
    gradient = ndimage.morphological_gradient(cells, (3, 3, 1)).max(axis=-1)
    inside = np.asarray(Image.fromarray(foreground).convert("L").reduce(step)) > 127
    inner, outer = (gradient[ndimage.minimum_filter(part, 5)] for part in (inside, ~inside))
    if not (inner.size and outer.size):
        return False
    return bool(np.quantile(inner, params.DRAWING) <= params.FLAT * max(np.median(outer), 1))


def with_holes(logits: Floats, plain: Floats, foreground: Mask) -> Floats:
    """Add the colour logits where the background shows through, as the head misses small holes."""
    holes = ndimage.binary_fill_holes(foreground) & ~foreground
    return np.where(holes, logits + params.HOLE_WEIGHT * plain, logits)


def _thin(mask: Mask) -> Mask:
    """Find the parts that are thin relative to the size of the whole mask."""
    (bounds,) = ndimage.find_objects(mask.view(np.uint8))
    width = max(round(params.LINE * mask[bounds].size ** 0.5), 2) | 1
    thick: Mask = ndimage.maximum_filter(ndimage.minimum_filter(mask, width), width)
    return mask & ~thick
