"""Read images and prompts from napari's layers, at the position where the viewer shows them."""

import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..._app.editing.prompts import with_wider_box
from ..._app.editing.solver import SolverInput
from ..._core.arrays import IN, OUT, Floats, Ints, Mask, Shape, Slices, window_between
from ..._core.lazy import LazyArray, is_lazy
from ..._core.lazy_image import LazyImage
from ..._core.sparse_prompt import SparsePrompt
from ..._io.inputs import open_image
from ..._pipeline.options import PipelineOptions

# The attributes that position a layer in the viewer.
PLACEMENT = ("scale", "translate", "rotate", "shear", "affine")


def solver_input(image: Any, probability: Any, options: PipelineOptions) -> SolverInput:
    """Read an image layer, with its scale as the spacing."""
    if image is None:
        raise ValueError("open an image, and choose its layer")
    if image.ndim not in (2, 3):
        raise ValueError(
            f"{image.name} has {image.ndim} axes; split the stack into 2-D or 3-D layers"
        )
    spacing, channel_axis = spacing_of(image), -1 if image.rgb else None
    loaded = open_image(_full_resolution(image), channel_axis=channel_axis, spacing=spacing)
    if isinstance(loaded, LazyImage) and not _can_be_sent(loaded.values):
        loaded = loaded.read()
    values: Any = None if probability is None else sendable_data(probability, "probability")
    if is_labels(probability):
        values = values != 0
    elif isinstance(values, np.ndarray):
        values = values.copy()  # The user may paint on the layer while it is being sent.
    return SolverInput(loaded, values, options=options)


def prompt_of(
    image: Any, seeds: Any, box: Any, points: Any, background_points: Any, are_many: bool
) -> SparsePrompt:
    """Read the prompt layers. With `are_many`, each of several shapes or points is an object."""
    shape = shape_of(image)
    painted = np.zeros(shape, np.uint8) if seeds is None else _seeds(seeds, image)
    boxes = [] if box is None else box.data
    clicks = [len(() if layer is None else layer.data) for layer in (points, background_points)]
    if are_many and len(boxes) > 1:
        if painted.any() or any(clicks):
            raise ValueError(
                "seeds and clicks are for one object; remove them, or all shapes but one"
            )
        object_boxes = tuple(_box([one], box, image) for one in boxes)
        return replace(SparsePrompt.empty(shape), object_boxes=object_boxes)
    if are_many and clicks[0] > 1 and not (boxes or clicks[1] or painted.any()):
        unique = dict.fromkeys(map(tuple, _clicks(points, image).tolist()))
        return replace(SparsePrompt.empty(shape), object_points=tuple(unique))
    for layer, label in ((points, IN), (background_points, OUT)):
        if layer is None or not len(layer.data):
            continue
        if painted.max() > OUT:
            raise ValueError("points are for one object; remove them, or use only labels 1 and 2")
        painted = painted.copy()
        painted[tuple(_clicks(layer, image).T)] = label
    window = _box(boxes, box, image) if boxes else None
    return with_wider_box(replace(SparsePrompt.from_seeds(painted), box=window))


def is_labels(layer: Any) -> bool:
    return hasattr(layer, "selected_label")


def sendable_data(layer: Any, name: str = "image") -> Any:
    """Return a layer's data. It stays lazy only if the worker process will be able to read it."""
    data = _full_resolution(layer)
    return data if is_lazy(data) and _can_be_sent(LazyArray.of(data, name)) else np.asarray(data)


def labels_at(layer: Any, image: Any, frame: int) -> Ints:
    """Copy what a Labels layer shows on one frame of an image."""
    shape, labels = shape_of(image), _full_resolution(layer)
    if labels.shape not in (shape, shape[1:]):
        labels = _seeds(layer, image)
    return np.array(labels[frame] if labels.ndim == 3 else labels)


def fingerprint(*layers: Any) -> list[int]:
    """Checksum the layers that are held in memory."""
    held = [_full_resolution(layer) for layer in layers if layer is not None]
    return [zlib.crc32(data.ravel("K").data) for data in held if isinstance(data, np.ndarray)]


def shape_of(image: Any) -> Shape:
    return tuple(_full_resolution(image).shape[: image.ndim])


def spacing_of(image: Any) -> Any:
    return (np.abs(image.scale) * _unit_factors(image, image.units[-1:] * image.ndim)).tolist()


def placement_of(image: Any) -> dict[str, Any]:
    """The arguments that put a new layer exactly on an image."""
    return {name: getattr(image, name) for name in (*PLACEMENT, "units")}


def _can_be_sent(values: LazyArray) -> bool:
    """Say whether the worker process could read an array. It cannot read from an open file."""
    from loky.backend.reduction import dumps

    with suppress(Exception):
        return not values.needs_this_process and bool(dumps(values))
    return False


def _unit_factors(layer: Any, units: tuple[Any, ...]) -> Floats:
    """Return the factors that convert a layer's units to others. Axes are matched from the last."""
    factors = np.ones(layer.ndim)
    for axis in range(-min(layer.ndim, len(units)), 0):
        if (own := layer.units[axis]).is_compatible_with(units[axis]):
            factors[axis] = (1 * own).to(units[axis]).magnitude
    return factors


def _full_resolution(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _seeds(layer: Any, image: Any) -> Ints:
    _require_same_axes(layer, image)
    labels, shape = np.asarray(_full_resolution(layer)), shape_of(image)
    corners = np.vstack([np.zeros(len(shape)), np.diag(shape)])
    if labels.shape == shape and np.abs(_transform(corners, layer, image) - corners).max() < 0.5:
        return labels
    # A layer that napari creates covers all open layers, on the finest grid, so resample it.
    points, values, _ = SparsePrompt.from_seeds(labels).pixels()
    points = np.rint(_transform(points, layer, image)).astype(int)
    inside = _is_inside(points, shape)
    seeds = np.zeros(shape, labels.dtype)
    origin, *ends = _transform(np.sign(corners), image, layer)
    if np.linalg.norm(ends - origin, axis=1).min() < 0.99:  # One of its pixels covers several.
        steps = np.transpose(ends - origin)
        ndimage.affine_transform(labels, steps, origin, shape, seeds, order=0, mode="grid-constant")
    seeds[tuple(points[inside].T)] = values[inside]
    return seeds


def _clicks(layer: Any, image: Any) -> Ints:
    _require_same_axes(layer, image)
    points: Ints = np.rint(_transform(layer.data, layer, image)).astype(int)
    return points[_is_inside(points, shape_of(image))]


def _box(shapes: list[Floats], layer: Any, image: Any) -> Slices:
    """Bound all the shapes. If they lie in one plane of a volume, the box takes every plane."""
    vertices, shape = _transform(np.concatenate(shapes), layer, image), shape_of(image)
    low, high = np.rint(vertices.min(axis=0)), np.rint(vertices.max(axis=0)) + 1
    is_flat = (high - low == 1) & (len(shape) == 3)
    corners = np.clip([np.where(is_flat, 0, low), np.where(is_flat, shape, high)], 0, shape)
    if (corners[0] == corners[1]).any():
        raise ValueError(f"the shapes of {layer.name} lie outside {image.name}; move them onto it")
    return window_between(*corners.astype(int))


def _transform(points: Floats | Ints, layer: Any, image: Any) -> Floats:
    """Transform points from a layer's coordinates to the image's. The transform is affine."""
    basis = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)])
    lacking = max(image.ndim - layer.ndim, 0)
    factors = _unit_factors(layer, image.units)
    worlds = [(*[0] * lacking, *(layer.data_to_world(point) * factors)) for point in basis]
    origin, *ends = np.array([image.world_to_data(point) for point in worlds])
    moved: Floats = origin + points @ (ends - origin)
    return moved


def _is_inside(points: Ints, shape: Shape) -> Mask:
    return np.asarray(((points >= 0) & (points < shape)).all(axis=1))


def _require_same_axes(layer: Any, image: Any) -> None:
    if layer.ndim != image.ndim:
        raise ValueError(
            f"{layer.name} has {layer.ndim} axes but {image.name} has {image.ndim}; "
            "make a new layer while only that image is open"
        )
