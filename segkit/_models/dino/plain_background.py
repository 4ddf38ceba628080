"""What colour knows better than the head on a plain backdrop: drawings and holes."""

import numpy as np
from PIL import Image
from scipy import ndimage

from ..._core.arrays import Floats, Mask
from . import params


def is_drawing(unlike: Mask, image: Image.Image) -> bool:
    """Say whether what stands out is mostly lines or flat paint, and so no photograph."""
    if not unlike.any() or _thin(unlike).sum() >= params.MOSTLY * unlike.sum():
        return True
    step = max(round(unlike.size**0.5 / params.PAINT_CELLS), 1)
    cells = np.asarray(image.reduce(step), np.float32)
    shading = ndimage.morphological_gradient(cells, (3, 3, 1)).max(axis=-1)
    inside = np.asarray(Image.fromarray(unlike).convert("L").reduce(step)) > 127
    inner, outer = (shading[ndimage.minimum_filter(part, 5)] for part in (inside, ~inside))
    if not (inner.size and outer.size):
        return False
    return bool(np.quantile(inner, params.MOSTLY) <= params.FLAT * max(np.median(outer), 1))


def with_holes(odds: Floats, plain: Floats, unlike: Mask) -> Floats:
    """Let colour speak for the backdrop that shows through, as the head misses small holes."""
    holes = ndimage.binary_fill_holes(unlike) & ~unlike
    return np.where(holes, odds + params.HOLE * plain, odds)


def _thin(mask: Mask) -> Mask:
    """Find the parts that are thin beside the mask's own extent."""
    (bounds,) = ndimage.find_objects(mask.view(np.uint8))
    width = max(round(params.LINE * mask[bounds].size ** 0.5), 2) | 1
    thick: Mask = ndimage.maximum_filter(ndimage.minimum_filter(mask, width), width)
    return mask & ~thick
