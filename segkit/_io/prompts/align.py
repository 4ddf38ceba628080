"""Align a prompt with its image, using the world coordinates in their files."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core import memory
from ..._core.arrays import Array, Floats, Shape
from ..._core.file_metadata import Metadata
from ..._core.warn import warn
from .. import units
from ..images.crs import crs_of
from ..images.georeference import affine_of

# Grids that differ by less than this share of a pixel are the same.
_SAME = 0.01


class Grid(NamedTuple):
    """The map from an array's indices, with 1 appended, to a pixel's centre in some space."""

    space: str
    affine: Floats
    # The coordinate reference system of a map, if its file has one.
    crs: str | None = None


def _grid_of(metadata: Metadata, from_corner: bool) -> Grid | None:
    if (placement := metadata.placement) is not None:
        affine = np.diag([*3 * [units.factor(metadata.unit, "mm")], 1]) @ placement.affine
        is_volume = len(metadata.voxel_size or "zyx") == 3
        order = ([2, 1, 0] if is_volume else [1, 0, 2]) if placement.is_reversed else [0, 1, 2]
        return Grid("the scanner", affine[:, [*order, 3]])
    if (found := affine_of(metadata.georeference)) is not None:
        crs = crs_of(metadata.georeference)
        return Grid("the map", found, crs.name or (crs.unit and "a system of its own"))
    if (pyramid := metadata.pyramid) is not None:
        factors = [units.factor(unit, "um") for _, unit in pyramid.axes]
        affine = np.diag([*np.multiply(pyramid.scales[0], factors), 1])
        affine[:-1, -1] = np.multiply(pyramid.translations[0], factors)
        affine[:-1, -1] += from_corner * affine.diagonal()[:-1] / 2
        return Grid("the sample", affine)
    return None


def transform_between(
    given: Metadata, wanted: Metadata, shapes: tuple[Shape, Shape], name: str
) -> Floats | None:
    """Return the affine map from the image's indices to the prompt's, or None if they agree."""
    # OME-Zarr levels with no translation share their corner, not their first pixel's centre.
    shifts = [one.pyramid.translations[0] for one in (given, wanted) if one.pyramid]
    prompt, image = (_grid_of(one, not any(map(any, shifts))) for one in (given, wanted))
    if prompt is None or image is None or prompt.affine.shape != image.affine.shape:
        return None
    if prompt.space != image.space:
        return None
    if prompt.crs and image.crs and prompt.crs != image.crs:
        raise ValueError(
            f"{name} is georeferenced in {prompt.crs} and the image in {image.crs}; "
            "reproject it to the image's grid"
        )
    transform = np.linalg.inv(prompt.affine) @ image.affine
    if shapes[0] == shapes[1]:
        # Labels are often written with the image's shape but with a default scale.
        has_default_scale = prompt.space == "the sample" and not any(shifts[0])
        offset = _offset(transform, np.eye(len(transform)), shapes[1])
        if has_default_scale or offset < _SAME:
            return None
    return transform


def aligned(
    array: Array, transform: Floats, shape: Shape, is_map: bool, is_scan: bool, name: str
) -> Array:
    """Transpose, flip, crop and resample a prompt to the image's grid. Channels come last."""
    ndim = len(transform) - 1
    sides = (*shape, 1)[:ndim]
    array = array.reshape(*(*array.shape[:-1], 1)[:ndim], -1)
    source = np.abs(transform[:-1, :-1]).argmax(axis=0)
    own = np.array(array.shape)[source]
    # The map that would apply if the prompt and the image had the same extent.
    steps = np.sign(transform[source, range(ndim)]) * own / sides
    stretch = np.eye(ndim + 1) * (np.arange(ndim + 1) == ndim)
    stretch[source, range(ndim)] = steps
    stretch[source, -1] = (own - 1 - steps * (np.array(sides) - 1)) / 2
    is_same_extent = len(set(source)) == ndim and _offset(transform, stretch, sides) <= 0.5
    if is_same_extent and (is_map or tuple(own) == sides):
        array = np.flip(array.transpose(*source, ndim), tuple(np.flatnonzero(steps < 0).tolist()))
        return array.reshape(*array.shape[: len(shape)], -1)

    elsewhere = ValueError(f"{name} lies elsewhere than the image; resample it to the image's grid")
    # A scan of the same size in another place has more likely lost its header than been moved.
    if is_scan and sorted(array.shape[:-1]) == sorted(sides):
        raise elsewhere
    needed = math.prod(sides) * (array.shape[-1] * max(array.itemsize, 4) + 2)
    memory.require(needed, f"aligning {name} with the image", "resample it to the image's grid")
    covered = _resampled(np.ones(array.shape[:-1], np.uint8), transform, sides, 0) > 0
    channels = np.moveaxis(array, -1, 0)
    if is_map:
        planes = [_resampled(one, transform, sides, 1) * covered for one in channels]
        if covered.any() and not covered.all():
            warn(f"the extent of {name} is {covered.mean():.0%} of the image; the rest counts as 0")
    else:
        planes = [_resampled_labels(one, transform, sides) for one in channels]
    if not covered.any() or (not is_map and array.any() and not np.any(planes)):
        raise elsewhere
    return np.stack(planes, axis=-1).reshape(*shape, -1)


def _offset(first: Floats, second: Floats, shape: Shape) -> float:
    """Return the largest difference between two affine maps, over the corners of an image."""
    sides = np.array([*shape, 1][: len(first) - 1]) - 1
    difference = (first - second)[:-1]
    centre = difference @ [*sides / 2, 1]
    return float((np.abs(centre) + np.abs(difference[:, :-1]) @ sides / 2).max())


def _resampled(values: Array, transform: Floats, shape: Shape, order: int) -> Array:
    values = values.astype(np.float32) if order else values
    mode = "nearest" if order else "grid-constant"
    return np.asarray(ndimage.affine_transform(values, transform, 0, shape, order=order, mode=mode))


def _resampled_labels(labels: Array, transform: Floats, shape: Shape) -> Array:
    """Resample labels by nearest neighbour, but keep strokes that are thinner than a pixel."""
    labels = labels.view(np.uint8) if labels.dtype == bool else labels
    result = _resampled(labels, transform, shape, 0)
    if np.abs(transform[:-1, :-1]).max() > 1 + _SAME:
        back, marked = np.linalg.inv(transform)[:-1], np.argwhere(labels)
        places = np.rint(marked @ back[:, :-1].T + back[:, -1]).astype(int)
        inside = ((places >= 0) & (places < shape)).all(axis=1)
        result[tuple(places[inside].T)] = labels[tuple(marked[inside].T)]
    return result
