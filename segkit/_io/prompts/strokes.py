"""Seeds from an image: a label image, or red and blue strokes from a drawing program."""

import numpy as np
from scipy import ndimage

from ..._core.arrays import IN, OUT, Array, Mask, require_shape
from ..._core.image import ImageData, as_image
from ..._core.intensity import rgb
from ..._core.lazy_image import LazyImage
from ..._core.prompt import SEED_PALETTE
from ..decoded import Decoded

_LEGEND = "paint the object in pure red and the background in pure blue"
# In 8-bit levels: what JPEG compression can do to a pixel, and what only paint can.
_NOISE = 30
_PAINT = 96
_GREY = 128


def seeds_from(decoded: Decoded, image: ImageData | LazyImage, name: str) -> Array:
    """Return labels, which the prompt will check."""
    array = decoded.array
    if array.ndim <= len(image.shape) and decoded.channel_axis != -1:
        if decoded.is_jpeg:
            raise ValueError(f"{name} is a grey JPEG, which blurs labels; save them as PNG")
        if array.dtype == bool and array.mean() > 0.5:
            raise ValueError(f"{name} looks like black strokes on white; {_LEGEND}")
        return array
    if decoded.indices is not None and _has_our_palette(decoded.indices, array):
        require_shape(decoded.indices, image.shape, name, "the image")
        return decoded.indices
    layer = as_image(array, -1, has_alpha=decoded.has_alpha)
    require_shape(layer.pixels[..., 0], image.shape, name, "the image")
    is_grey = not np.ptp(layer.pixels, axis=-1).any()
    if is_grey and 0 < layer.pixels.max() <= OUT:
        return layer.pixels[..., 0]

    image = image.read()
    paint, ground, on_photograph = paint_and_ground(layer, image)
    seeds, stray = _strokes(paint, ground, on_photograph)
    if image.pixels.dtype != np.uint8:
        # Viewers show deep images with many different contrasts.
        stray &= np.ptp(paint, axis=-1) > _PAINT

    if decoded.indices is not None and decoded.indices.max() <= OUT:
        # A palette's order is an accident if its colours are the two that we ask for.
        painted = (seeds > 0) & (paint.max(axis=-1) > 255 - 2 * _NOISE)
        if (decoded.indices == seeds)[painted].all():
            return decoded.indices
    if stray.any():
        where = tuple(np.argwhere(stray)[0].tolist())
        colour = tuple(paint[where].tolist())
        raise ValueError(
            f"{name} has a stroke of the colour {colour} at {where}; {_LEGEND} "
            "(in a JPEG, with a brush of 5 pixels or more), or use partition for more labels"
        )
    if not seeds.any():
        raise ValueError(f"{name} has no strokes; {_LEGEND}")
    return seeds


def _has_our_palette(indices: Array, colours: Array) -> bool:
    """Know the editor's own file, which needs none of the slow search for strokes."""
    if colours.shape[-1] != 4 or indices.max() > OUT:
        return False
    for index, ours in enumerate(SEED_PALETTE):
        first = np.unravel_index((indices == index).argmax(), indices.shape)
        if indices[first] == index and not np.array_equal(colours[first], ours):
            return False
    return True


def paint_and_ground(layer: ImageData, image: ImageData) -> tuple[Array, Array, bool]:
    """Return a layer's colours, what they were painted on, and whether that is the photograph."""
    paint, photograph = rgb(layer.pixels).astype(np.int16), rgb(image.shown()).astype(np.int16)
    if layer.alpha is not None:
        # Strokes differ in opacity, so each is compared with its own.
        opacity = ndimage.maximum_filter(layer.alpha.astype(float), 7)
        clear = layer.alpha <= np.maximum(opacity / 2, opacity.max() / 16)
        paint[clear] = photograph[clear] = _GREY
    if (hidden := image.transparent) is not None:
        # A copy may have been flattened onto any colour.
        photograph[hidden] = np.median(paint[hidden], axis=0)
    blank = np.median(paint.reshape(-1, 3)[:: max(1, paint.size // 30_000)], axis=0)
    like_blank, like_photograph = (
        np.count_nonzero(np.abs(paint - ground).max(axis=-1) < _NOISE)
        for ground in (blank, photograph)
    )
    return (paint, photograph, True) if like_photograph > like_blank else (paint, blank, False)


def _strokes(paint: Array, ground: Array, on_photograph: bool) -> tuple[Array, Mask]:
    """Find the pixels that are about half covered by red or blue, and strokes in other colours."""
    plane = (1,) * (paint.ndim - 3)

    seeds = np.zeros(paint.shape[:-1], np.uint8)
    faint = np.zeros(seeds.shape, bool)
    for state, channel in ((IN, 0), (OUT, 2)):
        before = 0
        if on_photograph:
            # JPEG smears colour into the neighbours.
            before = ndimage.maximum_filter(_dominance(ground, channel), (*plane, 3, 3)).clip(0)
        dominance = _dominance(paint, channel)
        faint |= dominance > _NOISE
        painted = dominance > before + np.maximum((255 - before) // 4, _NOISE)
        if (vivid := dominance[painted & (dominance > _PAINT)]).size:
            # Drawing programs offer many reds and blues, so the ink's strength is measured.
            ink = np.percentile(vivid, 90)
            seeds[painted & (2 * dominance > ink + before)] = state

    changed = np.abs(paint - ground).max(axis=-1) > _PAINT
    changed &= on_photograph or np.ptp(ground) < _PAINT
    # Soft brushes and JPEG leave a faint rim around a stroke.
    parts, _ = ndimage.label(faint | (seeds > 0))
    rim = ndimage.maximum_filter(np.isin(parts, parts[seeds > 0]), (*plane, 5, 5))
    stray = changed & ~rim
    return seeds, stray & (stray.sum() > 0.02 * np.count_nonzero(seeds))


def _dominance(colours: Array, channel: int) -> Array:
    """Measure how far one channel stands above both others."""
    others = np.maximum(colours[..., 1], colours[..., 2 - channel])
    return np.subtract(colours[..., channel], others)
