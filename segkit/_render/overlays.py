"""Draw masks, labels and prompts over an image as 8-bit RGB, and put a certificate in words."""

import math
from functools import cache
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from .._core.arrays import Array, Ints, Mask, in_plane
from .._core.intensity import rgb
from .._core.label_colours import Colours
from .._core.prompt import SEED_COLOURS

TINT = (255, 214, 0)
BOX_COLOUR = (0, 229, 255)
_MAX_SLICES = 12
_font = cache(ImageFont.load_default)


def certificate(ratio: float, open_share: float) -> str:
    """Describe a ratio in words that cannot be mistaken for the accuracy of the mask."""
    # Round up, because it is a guarantee, but ignore floating-point error.
    percent = math.ceil((ratio - 1) * 1e4 - 1e-8) / 100
    where = f"within {percent:g}% of" if percent else "at"
    return f"energy proven {where} its minimum{band_note(open_share)} (not a measure of accuracy)"


def band_note(open_share: float) -> str:
    percent = float(f"{100 * open_share:.2g}")
    return "" if open_share == 1 else f", for a band of {percent:g}% of the pixels only"


def overlay(
    pixels: Array,
    mask: Mask,
    seeds: Ints | None = None,
    box: tuple[int, ...] | None = None,
    longest_side: int | None = None,
) -> Array:
    """Tint and outline the object, dim the rest and draw the prompt. A volume gives a montage."""
    step, shown = _display_index(mask, longest_side)
    inside = mask[shown]
    width = max(1, round(max(inside.shape[-2:]) / 400))

    view = rgb(pixels[shown])
    view[inside] = view[inside] // 8 * 7 + np.array(TINT, np.uint8) // 8
    view[~inside] //= 2
    view[_outline(inside, width)] = TINT
    if box is not None:
        within = np.zeros(mask.shape, bool)
        within[tuple(map(slice, box[: mask.ndim], box[mask.ndim :]))] = True
        view[_outline(within[shown], width)] = BOX_COLOUR
    if seeds is not None:
        for state, colour in SEED_COLOURS.items():
            view[_enlarge_clicks(seeds == state, width * step)[shown]] = colour
    return _montage(view) if mask.ndim == 3 else view


def label_overlay(
    pixels: Array,
    labels: Ints,
    colours: Colours,
    seeds: Ints | None = None,
    longest_side: int | None = None,
    are_objects: bool = False,
) -> Array:
    """Tint and outline each label in its colour, and draw the seeds. A volume gives a montage."""
    step, shown = _display_index(labels > 0, longest_side)
    width = max(1, round(max(labels[shown].shape[-2:]) / 400))
    size = in_plane(2 * width + 1, labels)

    tints = coloured(labels[shown], colours)
    view = rgb(pixels[shown]) // 3 * 2 + tints // 3
    borders = ndimage.morphological_gradient(labels[shown], size) > 0
    view[borders] = tints[borders]
    if are_objects:
        np.copyto(view, rgb(pixels[shown]), where=labels[shown][..., None] == 0)
        for plane in np.ndindex(view.shape[:-3]):
            view[plane] = _with_numbers(view[plane], labels[shown][plane])
    if seeds is not None:
        marked = _enlarge_clicks(seeds > 0, width * step)[shown]
        view[ndimage.maximum_filter(marked, size)] = 255
        view[marked] = tints[marked]
    return _montage(view) if labels.ndim == 3 else view


def _with_numbers(view: Array, labels: Ints) -> Array:
    """Write each label's number on its object, unless the number would hide the object."""
    draw = ImageDraw.Draw(image := Image.fromarray(view))
    for label, window in enumerate(ndimage.find_objects(labels), start=1):
        if window and (side := min(part.stop - part.start for part in window)) >= 9:
            y, x = ((part.start + part.stop) / 2 for part in window)
            font = _font(min(max(side // 3, 9), 48))
            draw.text((x, y), str(label), "white", font, "mm", stroke_width=1, stroke_fill="black")
    return np.asarray(image)


def _display_index(mask: Mask, longest_side: int | None) -> tuple[int, tuple[Any, ...]]:
    """Return the stride for display, and the index that selects the displayed pixels."""
    step = math.ceil(max(mask.shape[-2:]) / longest_side) if longest_side else 1
    depth = [_slices_to_show(mask)] if mask.ndim == 3 else []
    return step, (*depth, *2 * [slice(None, None, step)])


def coloured(labels: Ints, colours: Colours) -> Array:
    """Paint labels in their colours, and 0 in black."""
    known = sorted(colours)
    table = np.array([(0, 0, 0), *map(colours.get, known)], np.uint8)
    return table[np.searchsorted(known, labels, side="right")]


def _slices_to_show(mask: Mask) -> Array:
    """Choose which slices of a volume to show: all, or some spread evenly over the object."""
    planes = np.arange(len(mask))
    if len(planes) > _MAX_SLICES and mask.any():
        planes = np.flatnonzero(mask.any(axis=(1, 2)))
    return np.unique(planes[np.linspace(0, len(planes) - 1, _MAX_SLICES).round().astype(int)])


def _montage(planes: Array) -> Array:
    """Arrange slices in a grid."""
    columns = math.ceil(math.sqrt(len(planes)))
    blanks = np.zeros((-len(planes) % columns, *planes.shape[1:]), planes.dtype)
    rows = np.concatenate([planes, blanks]).reshape(-1, columns, *planes.shape[1:])
    return np.vstack([np.hstack(row) for row in rows])


def _enlarge_clicks(seeds: Mask, width: int) -> Mask:
    """Enlarge each isolated seed pixel, which is a click, to a visible dot."""
    neighbours = ndimage.correlate(seeds.view("u1"), np.ones(in_plane(3, seeds)), mode="constant")
    dots: Mask = ndimage.maximum_filter(seeds & (neighbours == 1), in_plane(4 * width + 1, seeds))
    return seeds | dots


def _outline(mask: Mask, width: int) -> Mask:
    inner: Mask = ndimage.minimum_filter(mask, in_plane(2 * width + 1, mask), mode="constant")
    return mask & ~inner
