"""Read seeds from an image: either a label image, or strokes from a drawing program.

The colour of a stroke is called its ink. Strokes may be painted on a plain or transparent canvas,
or on a copy of the image. A pixel is a seed if an ink covers at least half of it.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import IN, OUT, Array, Ints, Mask, neighbours, require_shape, whole_number
from ..._core.image import ImageData, as_image
from ..._core.intensity import rgb
from ..._core.label_colours import NAMED, Colour, Colours, as_rgb
from ..._core.lazy_image import AnyImage
from ..decoded import Decoded

Inks: TypeAlias = Mapping[Any, int] | Sequence[Colour]

# These are differences between 8-bit colours, in the channel that differs most.
_NOISE = 30  # JPEG compression can change a pixel this much.
_SAME_INK = 40  # A stroke differs at most this much from its ink,
_CHANGED = 60  # and at least this much from the canvas under it.
_VIVID = 96  # A red or blue ink has one channel this far above the others.
_AS_NAMED = 100  # A drawing program's green may be this far from the green that the user names.

_MAX_INKS = 24
# The width in pixels of the rim around a stroke that antialiasing or JPEG may tint.
_RIM = 3
# In a label image, at most this share of the marked pixels touch another label.
_MAX_TOUCHING = 0.25
# Other colours are ignored if they cover less than this share of what red and blue cover.
_MAX_STRAY = 0.02
_USE_FEW_COLOURS = (
    "paint with a hard brush in a few distinct colours, or save the labels as grey levels"
)
_USE_RED_AND_BLUE = "paint the object in pure red and the background in pure blue"


class _Painting(NamedTuple):
    """The colours of a seeds image, and those of the canvas that it was painted on."""

    paint: Array
    canvas: Array
    contrast: Array
    changed: Mask
    # False if the canvas is neither plain nor the image, so that `canvas` is only a guess.
    is_canvas_known: bool = True


def as_inks(inks: Inks | None) -> dict[tuple[int, ...], int]:
    """Check the user's inks. The inks of a list get the labels 1, 2 and so on."""
    if isinstance(inks, str):
        raise TypeError(f"inks must be a list of colours or a dict, as in {{{inks!r}: 1}}")
    pairs = inks.items() if isinstance(inks, Mapping) else zip(inks or (), itertools.count(1))
    return {as_rgb(ink, "an ink"): whole_number(label, "an ink's label") for ink, label in pairs}


def seeds_from(decoded: Decoded, image: AnyImage, name: str) -> Array:
    """Read object and background seeds, which are red and blue if they are painted."""
    array, indices = decoded.array, decoded.indices
    if _is_single_channel(decoded, image, name):
        if array.dtype == bool and array.mean() > 0.5:
            raise ValueError(f"{name} looks like black strokes on white; {_USE_RED_AND_BLUE}")
        return array
    if indices is not None and _are_seeds(indices, array):
        require_shape(indices, image.shape, name, "the image")
        return indices
    layer = _as_layer(array, decoded, image, name)
    if not np.ptp(layer.pixels, axis=-1).any() and 0 < layer.pixels.max() <= OUT:
        return layer.pixels[..., 0]

    painting = _compare(layer, image := image.read(), decoded.is_jpeg)
    # Viewers show deep images with many different contrasts, so their greys may have changed.
    greys = np.ptp(painting.paint[painting.changed], axis=-1) < _NOISE
    is_rescaled = image.pixels.dtype != np.uint8 and greys.sum() > _MAX_STRAY * len(greys)
    if is_rescaled or not painting.is_canvas_known:
        # Compare only the hues.
        paint, canvas = (colours - colours.min(axis=-1, keepdims=True) for colours in painting[:2])
        painting = _difference(paint, canvas, _VIVID)
    return _red_and_blue_seeds(painting, name)


def labels_from(
    decoded: Decoded, image: ImageData, name: str, named: dict[tuple[int, ...], int]
) -> tuple[Array, Colours]:
    """Read seeds of any number of labels. Also return the colours that they were painted in."""
    array, indices = decoded.array, decoded.indices
    if _is_single_channel(decoded, image, name):
        is_on_white = array.dtype == np.uint8 and array.all() and np.median(array) == 255
        if not is_on_white:
            return array, {}
        array = array[..., None]
    layer = _as_layer(array, decoded, image, name)
    if indices is not None and not named and _are_labels(indices, layer):
        labels, first = np.unique(indices, return_index=True)
        palette = rgb(layer.pixels).reshape(-1, 3)[first[labels > 0]]
        has_hues = np.ptp(palette, axis=1).any()
        return indices, _as_colours(labels[labels > 0], palette) if has_hues else {}
    is_grey = not np.ptp(layer.pixels, axis=-1).any() and layer.transparent is None
    if is_grey and _are_labels(layer.pixels[..., 0], layer):
        return layer.pixels[..., 0], {}

    if not (painting := _compare(layer, image, decoded.is_jpeg)).is_canvas_known:
        raise ValueError(f"{name} is not strokes on a blank or on this image; {_USE_FEW_COLOURS}")
    if not 0 < len(inks := _find_inks(painting)) <= _MAX_INKS:
        fault = f"more than {_MAX_INKS} colours" if len(inks) else "no strokes"
        raise ValueError(f"{name} has {fault}; {_USE_FEW_COLOURS}")
    inks, numbers = _as_named(inks, named, name) if named else (inks, _default_labels(inks))
    return np.append(0, numbers)[_assign_inks(painting, inks)], _as_colours(numbers, inks)


def _is_single_channel(decoded: Decoded, image: AnyImage, name: str) -> bool:
    is_single = decoded.array.ndim <= len(image.shape) and decoded.channel_axis != -1
    if is_single and decoded.is_jpeg:
        raise ValueError(f"{name} is a grey JPEG, which blurs labels; save them as PNG")
    return is_single


def _as_layer(array: Array, decoded: Decoded, image: AnyImage, name: str) -> ImageData:
    layer = as_image(array, -1, has_alpha=decoded.has_alpha)
    require_shape(layer.pixels[..., 0], image.shape, name, "the image")
    return layer


def _are_seeds(indices: Array, colours: Array) -> bool:
    """Check that a palette's indices are 0 to 2, and that no colour in it means another index."""
    if indices.max() > OUT:
        return False
    for index in range(OUT + 1):
        first = np.unravel_index((indices == index).argmax(), indices.shape)
        colour, alpha = colours[first][:3], colours[first][3:]
        meaning = _red_or_blue(colour) if colour.max() > 255 - 2 * _NOISE else 0
        meaning = colour[0] if colour.min() == colour.max() <= OUT else meaning
        if indices[first] == index and alpha.all() and meaning not in (0, index):
            return False
    return True


def _are_labels(values: Array, layer: ImageData) -> bool:
    """Tell labels from strokes. Strokes have rims of many values, or a canvas that is not 0."""
    marked = values != 0
    touching = np.zeros(values.shape, bool)
    for tails, heads in map(neighbours, range(values.ndim)):
        differ = marked[tails] & marked[heads] & (values[tails] != values[heads])
        touching[tails] |= differ
        touching[heads] |= differ
    blank = (layer.pixels == layer.white).all(axis=-1) | ~layer.pixels.any(axis=-1)
    if layer.transparent is not None:
        blank |= layer.transparent
    return bool((blank & marked).mean() < 0.5 and touching.sum() <= _MAX_TOUCHING * marked.sum())


def _compare(layer: ImageData, image: ImageData, is_jpeg: bool) -> _Painting:
    """Find out what the strokes were painted on, and which pixels they changed."""
    paint, photo = rgb(layer.pixels).astype(np.int16), rgb(image.shown()).astype(np.int16)
    if (hidden := image.transparent) is not None:
        # A copy of a transparent image may have been flattened onto any colour.
        photo[hidden] = np.median(paint[hidden], axis=0)
    if layer.transparent is not None:
        # Strokes differ in opacity, so each pixel is compared with the most opaque one near it.
        opacity = np.asarray(layer.alpha, float)
        nearby = ndimage.maximum_filter(opacity, 2 * _RIM + 1)
        covered = opacity > np.maximum(nearby / 2, opacity.max() / 16)
        is_copy = 2 * (_distance(paint, photo)[covered] < _NOISE).sum() > covered.sum()
        if not is_copy or (image.transparent is None and covered.mean() < 0.5):
            # On a transparent canvas, an ink keeps its colour however thinly it is applied.
            return _Painting(paint, np.full(3, 128), np.int16(255) * covered, covered)
        photo[~covered] = paint[~covered]
    plain = np.median(paint.reshape(-1, 3)[:: max(1, paint.size // 30_000)], axis=0)
    options = _difference(paint, plain.astype(np.int16)), _difference(paint, photo)
    best = max(options, key=lambda option: np.count_nonzero(option.contrast < _NOISE))
    if is_jpeg and best.canvas is photo:
        # JPEG smears colours into their neighbours, which must not be taken for strokes.
        low = ndimage.minimum_filter(photo, (3, 3, 1))
        high = ndimage.maximum_filter(photo, (3, 3, 1))
        best.changed[_distance(paint, paint.clip(low, high)) <= _SAME_INK] = False
    is_plausible = best.canvas is photo or np.ptp(plain) < _CHANGED
    return best._replace(is_canvas_known=is_plausible and np.median(best.contrast) <= _SAME_INK / 2)


def _difference(paint: Array, canvas: Array, threshold: int = _CHANGED) -> _Painting:
    contrast = _distance(paint, canvas)
    return _Painting(paint, canvas, contrast, contrast > threshold)


def _find_inks(painting: _Painting) -> Ints:
    """Take the commonest strong colour, remove its strokes and their rims, and repeat."""
    paint, _, contrast, changed, _ = painting
    strokes, _ = ndimage.label(changed, np.ones((3,) * changed.ndim))
    inks: list[Ints] = []
    left = changed.copy()
    while left.any() and len(inks) <= _MAX_INKS:
        colours = paint[left]
        bins = (colours // 32).astype(int) @ [64, 8, 1]
        commonest = np.bincount(bins, contrast[left].astype(float) ** 4).argmax()
        inks.append(ink := np.median(colours[bins == commonest], axis=0).round().astype(int))
        solid = changed.copy()
        solid[changed] = _distance(paint[changed], ink) <= _SAME_INK
        left &= ~ndimage.maximum_filter(solid, arrays.in_plane(2 * _RIM + 1, solid))
        # A soft brush fades into the canvas over a wider rim.
        rest = left & np.isin(strokes, strokes[solid])
        left[rest] = _unmix(painting, rest, ink)[1] > _SAME_INK
    return np.array(inks, int).reshape(-1, 3)


def _unmix(painting: _Painting, where: Mask, ink: Ints) -> tuple[Array, Array]:
    """Fit pixels as a blend of the canvas and an ink. Return the ink's share and the residual."""
    canvas = np.broadcast_to(painting.canvas, painting.paint.shape)[where].astype(float)
    full, actual = ink - canvas, painting.paint[where] - canvas
    share = ((actual * full).sum(axis=1) / (np.square(full).sum(axis=1) + 1)).clip(0, 1)
    return share, _distance(actual, share[:, None] * full)


def _assign_inks(painting: _Painting, inks: Ints) -> Ints:
    """Give each pixel the number, from 1, of the ink that covers at least half of it, or 0."""
    paint, _, contrast, changed, _ = painting
    # Label 0 competes as an ink that is just too far from every pixel.
    too_far = np.full(changed.sum(), _SAME_INK + 0.5)
    found = np.zeros(changed.shape, np.uint8)
    found[changed] = np.argmin([too_far, *(_distance(paint[changed], ink) for ink in inks)], axis=0)
    # One ink's faint rim may look like another ink. Where two meet, the stronger is kept.
    size = arrays.in_plane(2 * _RIM - 1, changed)
    lowest = ndimage.minimum_filter(np.where(found, found, 255), size)
    is_contested = ndimage.maximum_filter(found, size) > lowest
    found[is_contested & (contrast < ndimage.maximum_filter(contrast, size) - _SAME_INK)] = 0
    # A pixel in a rim goes to the ink that explains it best, if it touches a stroke of that ink.
    rim = (contrast > _NOISE) & (found == 0)
    grown, least = found.copy(), np.full(rim.sum(), float(_VIVID))
    for number, ink in enumerate(inks, start=1):
        share, residual = _unmix(painting, rim, ink)
        grown[rim] = np.where(residual < least, number * (share >= 0.5), grown[rim])
        least = np.minimum(least, residual)
    for number in range(1, len(inks) + 1):
        strokes, _ = ndimage.label(grown == number, np.ones((3,) * rim.ndim))
        found[np.isin(strokes, strokes[found == number])] = number
    return found


def _red_and_blue_seeds(painting: _Painting, name: str) -> Array:
    inks = _find_inks(painting)
    found = _assign_inks(painting, inks)
    seeds = np.zeros(found.shape, np.uint8)
    for number, state in enumerate(_red_or_blue(inks, _NOISE), start=1):
        # JPEG dulls a thin stroke, so it is enough that a part of it is vivid.
        if state in _red_or_blue(painting.paint[found == number]):
            seeds[found == number] = state
    # The faint rim that a soft brush or JPEG leaves around the seeds is not another colour.
    parts, _ = ndimage.label(_red_or_blue(painting.paint, _NOISE) | seeds)
    rim = ndimage.maximum_filter(np.isin(parts, parts[seeds > 0]), arrays.in_plane(5, seeds))
    stray = (painting.contrast > _VIVID) & ~rim
    if stray.sum() > _MAX_STRAY * np.count_nonzero(seeds):
        where = tuple(np.argwhere(stray)[0].tolist())
        colour = tuple(painting.paint[where].tolist())
        raise ValueError(
            f"{name} has a stroke of the colour {colour} at {where}; "
            f"{_USE_RED_AND_BLUE} (in a JPEG, with a brush of 5 pixels or more), "
            "or use partition for more labels"
        )
    if not seeds.any():
        raise ValueError(f"{name} has no strokes; {_USE_RED_AND_BLUE}")
    return seeds


def _red_or_blue(colours: Array, margin: int = _VIVID) -> Array:
    """Return IN for a red, OUT for a blue, and 0 for any other colour."""
    red, green, blue = np.moveaxis(colours.astype(np.int16), -1, 0)
    is_red = red > np.maximum(green, blue) + margin
    is_blue = blue > np.maximum(red, green) + margin
    return np.asarray(is_red * np.uint8(IN) + is_blue * np.uint8(OUT))


def _default_labels(inks: Ints) -> Ints:
    """Give each ink the label of the nearest named colour, so that all images of a batch agree.

    If a nearer ink has taken that label, it gets the next free one after the named colours.
    """
    distances = np.linalg.norm(inks[:, None] - np.array(list(NAMED.values())), axis=-1)
    numbers, spare = np.zeros(len(inks), int), len(NAMED) + 1
    for ink in np.lexsort((*inks.T, distances.min(axis=1))):
        if (number := distances[ink].argmin() + 1) in numbers:
            number, spare = spare, spare + 1
        numbers[ink] = number
    return numbers


def _as_named(found: Ints, named: dict[tuple[int, ...], int], name: str) -> tuple[Ints, Ints]:
    """Give each ink the label of the nearest colour that the user has named."""
    known, labels = np.array(list(named)), np.array(list(named.values()))
    distances = _distance(found[:, None], known)
    for ink in found[distances.min(axis=1) > _AS_NAMED]:
        raise ValueError(
            f"{name} has a stroke of #{bytes(ink.tolist()).hex()}; add it to inks (--inks)"
        )
    nearest = np.linalg.norm(found[:, None] - known, axis=-1).argmin(axis=1)
    # Two very similar inks are found as one, so the named colours are searched for as well.
    close = np.flatnonzero(distances.min(axis=0) <= _SAME_INK)
    return np.vstack([known[close], found]), labels[np.concatenate([close, nearest])]


def _as_colours(labels: Ints, inks: Array) -> Colours:
    return {int(n): (r, g, b) for n, (r, g, b) in zip(labels, inks.tolist(), strict=True)}


def _distance(first: Array, second: Array) -> Array:
    return np.asarray(np.abs(first - second).max(axis=-1))
