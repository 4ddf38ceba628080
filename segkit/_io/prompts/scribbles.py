"""Seeds of several labels from an image: a label image, or strokes in a few distinct colours."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import ndimage

from ..._core.arrays import Array, Ints, Mask, neighbours, require_shape, whole_number
from ..._core.image import ImageData, as_image
from ..._core.intensity import rgb
from ..._core.label_colours import NAMED, Colour, Colours, as_rgb
from ..decoded import Decoded
from .strokes import paint_and_ground

Inks: TypeAlias = Mapping[Any, int] | Sequence[Colour]

_MOST_INKS = 24
# In 8-bit levels, of the channel that differs most: a stroke differs this much from what is under
# it, and this little from its ink.
_CHANGED, _SAME_INK = 60, 40
# A drawing program's green may be this far from the green that the user names.
_AS_NAMED = 100
# Pixels around a stroke that antialiasing or JPEG may tint.
_RIM = 3
# In a label image, under this share of the marked pixels border on another label.
_BORDERING = 0.25
_ADVICE = "paint with a hard brush in a few distinct colours, or save the labels as grey levels"


def as_inks(inks: Inks | None) -> dict[tuple[int, ...], int]:
    """Check the user's inks. In a list, they are the labels from 1."""
    if isinstance(inks, str):
        raise TypeError(f"inks must be a list of colours or a dict, as in {{{inks!r}: 1}}")
    pairs = inks.items() if isinstance(inks, Mapping) else zip(inks or (), itertools.count(1))
    return {as_rgb(ink, "an ink"): whole_number(label, "an ink's label") for ink, label in pairs}


def labels_from(
    decoded: Decoded, image: ImageData, name: str, named: dict[tuple[int, ...], int]
) -> tuple[Array, Colours]:
    """Return labels, which the prompt will check, and the colours that they were painted in."""
    array = decoded.array
    if array.ndim <= len(image.shape) and decoded.channel_axis != -1:
        if decoded.is_jpeg:
            raise ValueError(f"{name} is a grey JPEG, which blurs labels; save them as PNG")
        is_on_white = array.dtype == np.uint8 and array.all() and np.median(array) == 255
        if not is_on_white:
            return array, {}
        array = array[..., None]
    layer = as_image(array, -1, has_alpha=decoded.has_alpha)
    require_shape(layer.pixels[..., 0], image.shape, name, "the image")
    if decoded.indices is not None and not named and _are_labels(decoded.indices, layer):
        labels, first = np.unique(decoded.indices, return_index=True)
        shown = rgb(layer.pixels).reshape(-1, 3)[first[labels > 0]]
        has_hues = np.ptp(shown, axis=1).any()
        return decoded.indices, _as_colours(labels[labels > 0], shown) if has_hues else {}
    grey = layer.pixels[..., 0]
    if (
        not np.ptp(layer.pixels, axis=-1).any()
        and layer.transparent is None
        and _are_labels(grey, layer)
    ):
        return grey, {}

    paint, ground, on_photograph = paint_and_ground(layer, image)
    contrast = np.abs(paint - ground).max(axis=-1)
    if layer.transparent is None:
        changed = contrast > _CHANGED
        if np.median(contrast) > _SAME_INK / 2 or not (on_photograph or np.ptp(ground) < _CHANGED):
            raise ValueError(f"{name} is not strokes on a blank or on this image; {_ADVICE}")
    else:
        # Paint keeps its own colour on a transparent layer, however thinly it covers.
        opacity = np.asarray(layer.alpha, float)
        changed = 2 * opacity > ndimage.maximum_filter(opacity, 2 * _RIM + 1)
        paint, contrast = rgb(layer.pixels).astype(np.int16), np.ones_like(contrast)
    inks = _find_inks(paint, ground, changed, contrast, name)
    if named:
        inks, numbers = _as_named(inks, named, name)
    else:
        numbers = _numbers(inks)
    return np.append(0, numbers)[_covered(paint, changed, contrast, inks)], _as_colours(
        numbers, inks
    )


def _are_labels(values: Array, layer: ImageData) -> bool:
    """Tell labels from strokes, whose rims have many values, or whose blank ground is not 0."""
    marked = values != 0
    bordering = np.zeros(values.shape, bool)
    for tails, heads in map(neighbours, range(values.ndim)):
        differ = marked[tails] & marked[heads] & (values[tails] != values[heads])
        bordering[tails] |= differ
        bordering[heads] |= differ
    blank = (layer.pixels == layer.white).all(axis=-1) | ~layer.pixels.any(axis=-1)
    if layer.transparent is not None:
        blank |= layer.transparent
    return bool((blank & marked).mean() < 0.5 and bordering.sum() <= _BORDERING * marked.sum())


def _find_inks(paint: Array, ground: Array, changed: Mask, contrast: Array, name: str) -> Ints:
    """Take the commonest strong colour, set its strokes and their rims aside, and repeat."""
    strokes, _ = ndimage.label(changed, np.ones((3,) * changed.ndim))
    inks: list[Ints] = []
    left = changed.copy()
    while left.any():
        colours = paint[left]
        cells = (colours // 32).astype(int) @ [64, 8, 1]
        commonest = np.bincount(cells, contrast[left].astype(float) ** 4).argmax()
        ink = np.median(colours[cells == commonest], axis=0).round().astype(int)
        solid = changed & (np.abs(paint - ink).max(axis=-1) <= _SAME_INK)
        inks.append(ink)
        left &= ~ndimage.maximum_filter(solid, _in_plane(2 * _RIM + 1, solid))
        # A soft brush fades into the ground over a wider rim.
        rest = left & np.isin(strokes, strokes[solid])
        left[rest] = ~_is_blend(paint[rest], np.broadcast_to(ground, paint.shape)[rest], ink)
        if len(inks) > _MOST_INKS:
            raise ValueError(f"{name} has more than {_MOST_INKS} colours; {_ADVICE}")
    if not inks:
        raise ValueError(f"{name} has no strokes; {_ADVICE}")
    return np.array(inks)


def _is_blend(colours: Array, ground: Array, ink: Ints) -> Mask:
    towards, moved = (ink - ground).astype(float), (colours - ground).astype(float)
    share = ((moved * towards).sum(axis=1) / (np.square(towards).sum(axis=1) + 1)).clip(0, 1)
    blend: Mask = np.abs(moved - share[:, None] * towards).max(axis=1) <= _SAME_INK
    return blend


def _covered(paint: Array, changed: Mask, contrast: Array, inks: Ints) -> Ints:
    """Number the pixels that an ink covers, from 1. One ink's faint rim may look like another."""
    distances = np.array([np.abs(paint[changed] - ink).max(axis=-1) for ink in inks])
    found = np.zeros(changed.shape, np.uint8)
    found[changed] = (distances.argmin(axis=0) + 1) * (distances.min(axis=0) <= _SAME_INK)
    size = _in_plane(2 * _RIM - 1, changed)
    lowest = ndimage.minimum_filter(np.where(found, found, 255), size)
    is_contested = ndimage.maximum_filter(found, size) > lowest
    found[is_contested & (contrast < ndimage.maximum_filter(contrast, size) - _SAME_INK)] = 0
    return found


def _numbers(inks: Ints) -> Ints:
    """Give each ink the number of the named colour nearest to it, so that a batch agrees.

    An ink that another is nearer to gets the next number after the named ones.
    """
    distances = np.linalg.norm(inks[:, None] - np.array(list(NAMED.values())), axis=-1)
    numbers, spare = np.zeros(len(inks), int), len(NAMED) + 1
    for ink in np.lexsort((*inks.T, distances.min(axis=1))):
        if (number := distances[ink].argmin() + 1) in numbers:
            number, spare = spare, spare + 1
        numbers[ink] = number
    return numbers


def _as_named(found: Ints, named: dict[tuple[int, ...], int], name: str) -> tuple[Ints, Ints]:
    """Give each ink the label of the nearest that the user has named. Those are sought as well."""
    known, labels = np.array(list(named)), np.array(list(named.values()))
    distances = np.abs(found[:, None] - known).max(axis=-1)
    for ink in found[distances.min(axis=1) > _AS_NAMED]:
        raise ValueError(
            f"{name} has a stroke of #{bytes(ink.tolist()).hex()}; add it to inks (--inks)"
        )
    nearest = np.linalg.norm(found[:, None] - known, axis=-1).argmin(axis=1)
    # Two inks that are very alike are found as one.
    close = np.flatnonzero(distances.min(axis=0) <= _SAME_INK)
    return np.vstack([known[close], found]), labels[np.concatenate([close, nearest])]


def _as_colours(labels: Ints, inks: Array) -> Colours:
    return {int(n): (r, g, b) for n, (r, g, b) in zip(labels, inks.tolist(), strict=True)}


def _in_plane(side: int, like: Array) -> tuple[int, ...]:
    return (1,) * (like.ndim - 2) + (side, side)
