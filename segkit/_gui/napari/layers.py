"""napari's layers as a `Subject` and `Marks`. A layer is used where it lies in the viewer."""

import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..._app.editing.marks import Marks
from ..._app.editing.solver import Subject
from ..._core.arrays import IN, OUT, Floats, Ints, Shape
from ..._core.lazy import LazyArray, is_lazy
from ..._core.lazy_image import LazyImage
from ..._io.inputs import open_image
from ..._pipeline.options import PipelineOptions

# What places a layer in the viewer.
PLACEMENT = ("scale", "translate", "rotate", "shear", "affine")


def subject_of(image: Any, probability: Any, options: PipelineOptions) -> Subject:
    """Take the layer's scale as the spacing."""
    if image is None:
        raise ValueError("open an image, and choose its layer")
    if image.ndim not in (2, 3):
        raise ValueError(
            f"{image.name} has {image.ndim} axes; split the stack into 2-D or 3-D layers"
        )
    axis, spacing = (
        -1 if image.rgb else None,
        (np.abs(image.scale) * _lengths(image, image.units[-1:] * image.ndim)).tolist(),
    )
    loaded = open_image(_finest(image), channel_axis=axis, spacing=spacing)
    if isinstance(loaded, LazyImage) and not _can_be_sent(loaded.values):
        loaded = loaded.read()
    belief = None if probability is None else _finest(probability)
    if belief is not None and not (
        is_lazy(belief) and _can_be_sent(LazyArray.of(belief, "probability"))
    ):
        belief = np.array(belief)
    if is_labels(probability):
        belief = belief != 0
    return Subject(loaded, belief, options=options)


def marks_of(
    image: Any, seeds: Any, box: Any, points: Any, background_points: Any, are_many: bool
) -> Marks:
    shape = shape_of(image)
    painted = np.zeros(shape, np.uint8) if seeds is None else _seeds(seeds, image, shape)
    boxes = [] if box is None else box.data
    clicks = [len(() if layer is None else layer.data) for layer in (points, background_points)]
    if are_many and len(boxes) > 1:
        if painted.any() or any(clicks):
            raise ValueError(
                "seeds and clicks are for one object; remove them, or all shapes but one"
            )
        many = tuple(_box([one], box, image, shape) for one in boxes)
        return replace(Marks.of(painted, None), many=many)
    if are_many and clicks[0] > 1 and not (boxes or clicks[1] or painted.any()):
        _require_same_axes(points, image)
        places = np.rint(_moved(points.data, points, image)).astype(int)
        many = tuple(dict.fromkeys(map(tuple, places[_is_inside(places, shape)].tolist())))
        return replace(Marks.of(painted, None), many=many)
    for layer, label in ((points, IN), (background_points, OUT)):
        if layer is None or not len(layer.data):
            continue
        if painted.max() > OUT:
            raise ValueError("points are for one object; remove them, or use only labels 1 and 2")
        _require_same_axes(layer, image)
        painted = painted.copy()
        places = np.rint(_moved(layer.data, layer, image)).astype(int)
        painted[tuple(places[_is_inside(places, shape)].T)] = label
    corners = _box(boxes, box, image, shape) if boxes else None
    return Marks.of(painted, corners).with_room()


def is_labels(layer: Any) -> bool:
    return hasattr(layer, "selected_label")


def frames_of(image: Any) -> Any:
    frames = _finest(image)
    return (
        frames
        if is_lazy(frames) and _can_be_sent(LazyArray.of(frames, "image"))
        else np.asarray(frames)
    )


def labels_at(layer: Any, image: Any, frame: int) -> Ints:
    """Copy what a Labels layer shows on one frame of an image."""
    shape, labels = shape_of(image), _finest(layer)
    if labels.shape not in (shape, shape[1:]):
        labels = _seeds(layer, image, shape)
    return np.array(labels[frame] if labels.ndim == 3 else labels)


def fingerprint(*layers: Any) -> list[int]:
    """Checksum the layers that are held in memory."""
    held = [_finest(layer) for layer in layers if layer is not None]
    return [zlib.crc32(data.ravel("K").data) for data in held if isinstance(data, np.ndarray)]


def shape_of(image: Any) -> Shape:
    return tuple(_finest(image).shape[: image.ndim])


def placement_of(image: Any) -> dict[str, Any]:
    """The arguments that put a new layer exactly on an image."""
    return {name: getattr(image, name) for name in (*PLACEMENT, "units")}


def _can_be_sent(values: LazyArray) -> bool:
    """Say whether the solver's process could read an array, which it cannot from an open file."""
    from loky.backend.reduction import dumps

    with suppress(Exception):
        return not values.needs_this_process and bool(dumps(values))
    return False


def _lengths(layer: Any, units: tuple[Any, ...]) -> Floats:
    """Say how many of other units make one of the layer's, axis by axis from the last."""
    factors = np.ones(layer.ndim)
    for axis in range(-min(layer.ndim, len(units)), 0):
        if (own := layer.units[axis]).is_compatible_with(units[axis]):
            factors[axis] = (1 * own).to(units[axis]).magnitude
    return factors


def _finest(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _seeds(layer: Any, image: Any, shape: Shape) -> Ints:
    _require_same_axes(layer, image)
    labels = np.asarray(_finest(layer))
    corners = np.vstack([np.zeros(len(shape)), np.diag(shape)])
    if labels.shape == shape and np.abs(_moved(corners, layer, image) - corners).max() < 0.5:
        return labels
    # napari's own new layer covers all that is open, on the finest grid.
    places, values = Marks.of(labels, None).listed()
    places = np.rint(_moved(places.T, layer, image)).astype(int)
    inside = _is_inside(places, shape)
    seeds = np.zeros(shape, labels.dtype)
    origin, *ends = _moved(np.sign(corners), image, layer)
    if np.linalg.norm(ends - origin, axis=1).min() < 0.99:  # One of its pixels covers several.
        steps = np.transpose(ends - origin)
        ndimage.affine_transform(labels, steps, origin, shape, seeds, order=0, mode="grid-constant")
    seeds[tuple(places[inside].T)] = values[inside]
    return seeds


def _box(shapes: list[Floats], layer: Any, image: Any, shape: Shape) -> tuple[int, ...]:
    """Bound all the shapes. If they lie in one plane of a volume, the box takes every plane."""
    vertices = _moved(np.concatenate(shapes), layer, image)
    low, high = np.rint(vertices.min(axis=0)), np.rint(vertices.max(axis=0)) + 1
    is_flat = (high - low == 1) & (len(shape) == 3)
    corners = np.clip([np.where(is_flat, 0, low), np.where(is_flat, shape, high)], 0, shape)
    if (corners[0] == corners[1]).any():
        raise ValueError(f"the shapes of {layer.name} lie outside {image.name}; move them onto it")
    return tuple(corners.astype(int).ravel().tolist())


def _moved(places: Floats | Ints, layer: Any, image: Any) -> Floats:
    """Take rows of one layer's coordinates to the image's. The map is affine."""
    basis = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)])
    lacking = max(image.ndim - layer.ndim, 0)
    factors = _lengths(layer, image.units)
    worlds = [(*[0] * lacking, *(layer.data_to_world(place) * factors)) for place in basis]
    origin, *ends = np.array([image.world_to_data(place) for place in worlds])
    moved: Floats = origin + places @ (ends - origin)
    return moved


def _is_inside(places: Ints, shape: Shape) -> Any:
    return ((places >= 0) & (places < shape)).all(axis=1)


def _require_same_axes(layer: Any, image: Any) -> None:
    if layer.ndim != image.ndim:
        raise ValueError(
            f"{layer.name} has {layer.ndim} axes but {image.name} has {image.ndim}; "
            "make a new layer while only that image is open"
        )
