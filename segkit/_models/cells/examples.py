"""Bring the user's examples to the network's scale, and hold a part of each out for a score."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.segmentation import find_boundaries, relabel_sequential

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Mask, Slices
from ..._core.image import ImageData
from ..._core.resample import resize_nearest
from ..runtime import Network
from . import params
from .crops import Example
from .flows import confidence_of, group_pixels
from .merging import merge_parts
from .model import Detector
from .network import mean_of_views, shipped_network
from .targets import typical_diameter
from .tuned import VIEWS

# The share of the objects that is held out.
_HELD_OUT = 0.25
# Pixels at the network's scale, in all examples. Training has no time to look at more.
_MAX_PIXELS = 2**23


class Prepared(NamedTuple):
    examples: list[Example]
    mix: Floats
    diameter: float
    # The number of labelled pixels, at the images' own resolution.
    pixels: int


def prepared(labelled: Iterable[tuple[ImageData, Ints]], count: int) -> Prepared:
    scaled, empty, diameters, pixels = [], [], [], 0
    for image, labels in labelled:
        pixels += int(np.count_nonzero(labels >= 0))
        if (labels > 0).any():
            diameters.append(typical_diameter(labels) * _pixel_area(image) ** 0.5)
            scaled.append(_scaled(image, labels, diameters[-1], _MAX_PIXELS / count))
        else:
            empty.append((image, labels))
    if (total := sum(labels.max() for _, labels in scaled)) < 2:
        raise ValueError(
            f"the masks show {'only one' if total > 0 else 'no'} object; number at least two, "
            "or learn a mask with instances=False (--no-instances)"
        )
    diameter = float(np.exp(np.log(diameters).mean()))
    scaled += [_scaled(*one, diameter, _MAX_PIXELS / count) for one in empty]
    mix = _mix_for(scaled)
    # Rounding the running total holds out a share even of images that have one object each.
    totals = np.ceil(_HELD_OUT * np.cumsum([0, *(labels.max(initial=0) for _, labels in scaled)]))
    examples = [
        Example(values @ mix if mix.size else values, labels, _last_objects(labels, int(held)))
        for (values, labels), held in zip(scaled, np.diff(totals), strict=True)
    ]
    return Prepared(examples, mix, diameter, pixels)


def _pixel_area(image: ImageData) -> float:
    return max(image.spacing) / min(image.spacing)


def _scaled(image: ImageData, labels: Ints, diameter: float, most: float) -> tuple[Floats, Ints]:
    """Scale an example as `Detector` would, but keep all its channels."""
    detector, channels = Detector(shipped_network(), [image]), image.pixels.shape[-1]
    detector.levels = detector.levels._replace(mix=np.eye(channels, dtype=np.float32))
    zoom = min(params.DIAMETER / diameter, params.MAX_ZOOM)
    window = _window_of(labels, most / (zoom**2 * _pixel_area(image)))
    values = detector.scaled(image.crop(window), zoom)
    if channels == 3 and (values == values[..., :1]).all():
        values = values[..., :1]
    labels = resize_nearest(labels[window], values.shape[:2])
    return values, np.where(labels < 0, -1, relabel_sequential(labels.clip(0))[0])


def _window_of(labels: Ints, area: float) -> Slices:
    """Return a window of at most this area, around the object that is nearest to the others."""
    places = np.argwhere(labels >= min(labels.max(), 1))
    centre = places[np.abs(places - np.median(places, axis=0)).sum(axis=1).argmin()]
    sides = np.ceil(np.multiply(labels.shape, min(area / labels.size, 1) ** 0.5)).astype(int)
    start = (centre - sides // 2).clip(0, labels.shape - sides)
    return arrays.window_between(start, start + sides)


def _mix_for(scaled: Sequence[tuple[Floats, Ints]]) -> Floats:
    """Reduce channels that are not colours to three, which show the objects and their outlines.

    A mean would lose an object that only one channel shows, or a membrane between two cells.
    """
    if (channels := scaled[0][0].shape[-1]) in (1, 3):
        return np.zeros((0, 3), np.float32)
    values = np.vstack([one[labels >= 0] for one, labels in scaled])
    targets = np.vstack(
        [np.dstack([one > 0, find_boundaries(one)])[one >= 0] for _, one in scaled]
    ).astype(np.float32)
    centred = values - values.mean(axis=0)
    covariance = centred.T @ centred + 1e-3 * len(values) * np.eye(channels)
    objects, outlines = np.linalg.solve(covariance, centred.T @ targets).T
    mix = np.column_stack([objects, objects - outlines, objects - 2 * outlines])
    spread = np.ptp(np.percentile(values @ mix, [0.1, 99.9], axis=0), axis=0) / 4
    return np.asarray(mix / np.where(spread > 0, spread, 1), np.float32)


def _last_objects(labels: Ints, count: int) -> Mask:
    """Mark the end of the image's longer axis that has this many objects, and those objects."""
    places = np.indices(labels.shape, np.int32)[np.argmax(labels.shape)]
    if (total := labels.max()) <= 0 or not count:
        return np.asarray((places > (1 - _HELD_OUT) * places.max()) & (labels <= 0))
    centres = ndimage.mean(places, labels, np.arange(1, total + 1))
    order = np.argsort(centres, kind="stable")
    first = centres[order[max(total - count - 1, 0) :][:2]].mean()
    return np.where(labels > 0, np.isin(labels, order[-count:] + 1), places >= first)


def held_out_scores(network: Network, examples: Sequence[Example]) -> tuple[float, float]:
    """Return the share of the held-out objects that are matched, and the foreground's IoU there."""
    counts = np.sum([_counts(network, one) for one in examples if one.held_out.any()], axis=0)
    matches, objects, shared, covered = counts
    return float(matches / max(objects, 1)), float(shared / max(covered, 1))


def _counts(network: Network, example: Example) -> tuple[int, int, int, int]:
    (bounds,) = ndimage.find_objects(example.held_out.view(np.uint8))
    window = arrays.widened(bounds, 2 * params.DIAMETER, example.labels.shape)
    truth, maps = example.labels[window], mean_of_views(network, example.image[window], VIEWS)
    is_scored, found = (
        example.held_out[window] & (truth >= 0),
        merge_parts(maps, group_pixels(maps)),
    )
    is_kept = confidence_of(maps, found) >= params.MIN_CONFIDENCE
    found = found * (np.append(False, is_kept)[found] & (maps[0] > 0))
    areas, true_areas = np.bincount(found.ravel()), np.bincount(truth.clip(0).ravel())
    is_shared = (found > 0) & (truth > 0)
    pairs = np.array([found[is_shared], truth[is_shared]])
    (ours, theirs), shared = np.unique(pairs, axis=1, return_counts=True)
    is_match = 3 * shared > areas[ours] + true_areas[theirs]
    held = np.unique(truth[is_scored & (truth > 0)])
    is_false = 2 * np.bincount(found[is_scored], minlength=len(areas)) > areas
    is_false[[0, *ours[is_match]]] = False
    return (
        int(np.isin(theirs[is_match], held).sum()),
        len(held) + int(is_false.sum()),
        int((is_shared & is_scored).sum()),
        int((((found > 0) | (truth > 0)) & is_scored).sum()),
    )
