"""Read a mask or a label image, whether it holds numbers, shades of grey or colours."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._core import arrays
from ..._core.arrays import Array, Ints
from ..._core.image import ImageData
from ..._core.label_colours import Colours
from ..._core.lazy import in_memory
from ..._core.lazy_image import AnyImage
from ..decoded import Decoded
from ..inputs import ReadOptions, Source
from . import soft_edges
from .load import open_labels

WHITE = 255
# Labels that have only 0 and one of these are a mask.
MASK_WHITES = WHITE, 2**16 - 1


class LabelImage(NamedTuple):
    """Read-only whole numbers of the image's shape, with 0 for the background."""

    labels: Ints
    # Whether it is black and white, so that its number means nothing. White is then 255.
    is_mask: bool = False
    # The colour of each label, if it has a palette or was given in colours.
    colours: Mapping[int, tuple[int, int, int]] = {}
    # Whether it had only colours, so that the numbers are not the user's.
    is_numbered_here: bool = False


def read_labels(image: ImageData, source: Source, reading: ReadOptions, name: str) -> LabelImage:
    """Read a mask or a label image of `image`. `name` is what errors call it.

    Numbers are kept. Colours are numbered from 1 in the order of `colour_code`. A pixel of a soft
    edge goes to the label that covers most of it.
    """
    return labels_in(image, open_labels(image, source, reading), name)


def labels_in(image: AnyImage, opened: Any, name: str) -> LabelImage:
    """Do the same for what `open_labels` has opened."""
    if not isinstance(opened, Decoded):
        opened = Decoded(arrays.numeric(in_memory(opened), name), "auto")
    values = opened.array
    if values.shape[:-1] == image.shape and values.shape[-1] <= 4:
        values = _without_alpha(values, opened.has_alpha)
    else:
        arrays.require_shape(values, image.shape, name, "the image")
        values = values[..., None]
    arrays.finite_range(values, name)
    if opened.is_jpeg:
        return _as_mask(soft_edges.mask_in_jpeg(values, name))
    is_grey = bool((values == values[..., :1]).all())
    if is_grey and soft_edges.is_soft_mask(grey := values[..., 0]):
        return _as_mask(grey > grey.max() / 2)
    if opened.indices is not None and _are_labels(opened.indices, values):
        labels = arrays.whole_labels(opened.indices, image.shape, name, "the image")
        numbers, first = np.unique(labels, return_index=True)
        palette = _eight_bit(values, name).reshape(labels.size, -1)[first] * np.ones(3, int)
        return LabelImage(labels, _is_mask(labels), _as_colours(numbers, palette))
    if not is_grey:
        return _from_colours(_eight_bit(values, name), name)
    if values.dtype == bool:
        return _as_mask(values[..., 0])
    labels = arrays.whole_labels(values[..., 0], image.shape, name, "the image")
    return _as_mask(labels > 0) if _is_mask(labels) else LabelImage(labels)


def colour_code(colours: Array | tuple[int, int, int]) -> Ints:
    """Return red + 256 green + 256² blue, as COCO's panoptic format does."""
    return np.asarray(np.asarray(colours) @ np.array([1, 2**8, 2**16], np.int32))


def _is_mask(labels: Ints) -> bool:
    return any(((labels == 0) | (labels == white)).all() for white in MASK_WHITES)


def _as_mask(mask: Array) -> LabelImage:
    return LabelImage(arrays.frozen(np.where(mask, np.int32(WHITE), np.int32(0))), is_mask=True)


def _as_colours(labels: Array, colours: Array) -> Colours:
    return {n: (r, g, b) for n, (r, g, b) in zip(labels.tolist(), colours.tolist(), strict=True)}


def _without_alpha(values: Array, has_alpha: bool | None) -> Array:
    """Make transparent pixels black. Return the alpha itself if it is the mask."""
    if not (values.shape[-1] in (2, 4) if has_alpha is None else has_alpha):
        return values
    colours, alpha = values[..., :-1], values[..., -1:]
    is_shown = alpha > alpha.max() / 2
    if is_shown.all():
        return colours
    shown = colours * is_shown
    # The object is drawn in black, or it is a cut-out of a photograph.
    if not shown.any() or soft_edges.is_photograph(shown, is_shown[..., 0]):
        return np.asarray(is_shown)
    return np.asarray(shown)


def _eight_bit(colours: Array, name: str) -> Array:
    low, high = arrays.finite_range(colours, name)
    if low < 0 or high >= 2**16:
        raise ValueError(f"{name} has channels that are not colours; give one label for each pixel")
    is_fraction = high <= 1 and colours.dtype.kind in "fb"
    scale = WHITE if is_fraction else 1 if high <= WHITE else 1 / 257
    return colours if colours.dtype == np.uint8 else np.rint(colours * scale).astype(np.uint8)


def _border(values: Array) -> Array:
    """Return the outermost pixels of each plane."""
    rows, columns = values[..., [0, -1], :], values[..., [0, -1]]
    return np.concatenate([rows, columns], axis=None)


def _are_labels(indices: Array, colours: Array) -> bool:
    """A program that makes a palette to save space may give a black background any index."""
    is_black = np.asarray(~colours.any(axis=-1))
    return bool(is_black[indices == 0].any() or _border(is_black).mean() <= 0.5)


def _from_colours(colours: Array, name: str) -> LabelImage:
    """Number the colours. The background is black, or else the colour of most of the border."""
    if colours.shape[-1] != 3 or soft_edges.is_photograph(colours):
        raise ValueError(
            f"{name} is not made of flat colours; give each label one colour or one number"
        )
    codes = colour_code(colours)
    codes = colour_code(soft_edges.without_blends(colours, codes))
    present = np.unique(codes)
    outer, counts = np.unique(_border(codes), return_counts=True)
    has_canvas = present[0] != 0 and 2 * counts.max() > counts.sum()
    background = outer[counts.argmax()] if has_canvas else 0
    numbers = np.cumsum(present != background, dtype=np.int32) * (present != background)
    palette = present[:, None] >> np.array([0, 8, 16]) & WHITE
    labels = arrays.frozen(numbers[present.searchsorted(codes)])
    return LabelImage(labels, False, _as_colours(numbers, palette), is_numbered_here=True)
