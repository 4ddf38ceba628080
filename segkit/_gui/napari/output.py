"""The Labels layers that show an image's result, its kept objects and its track."""

import weakref
from typing import Any

import numpy as np

from ..._app.editing.requests import TrackRequest
from ..._app.editing.solver import Reply
from ..._app.output_folder import new_objects
from ..._results.base import FIGURES
from ..._results.track import Track
from .layers import is_labels, labels_at, placement_of, sendable_data, shape_of, spacing_of

_PREVIEW = " (preview)"
# The key in a track layer's metadata that holds the labels given so far, by frame.
_GIVEN = "segkit frames"
# Each output layer's image. It outlives the widget, so a reopened widget finds its layers.
_IMAGES: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()


def show(viewer: Any, image: Any, reply: Reply) -> None:
    labels = reply.at_full_size(shape_of(image))
    outputs = _outputs_of(viewer, image)
    layer = outputs[0] if outputs else _add_layer(viewer, image, labels, f"{image.name} segkit")
    _IMAGES[layer] = weakref.ref(image)
    certificate = {name: getattr(reply, name) for name in FIGURES}
    layer.data = labels
    layer.metadata["segkit"] = {} if reply.is_preview else certificate
    layer.name = layer.name.replace(_PREVIEW, "") + _PREVIEW * reply.is_preview
    for name, value in placement_of(image).items():
        setattr(layer, name, value)


def keep(viewer: Any, image: Any) -> int:
    """Move an image's result to its layer of kept objects. Return the highest label there."""
    outputs = _outputs_of(viewer, image)
    if not outputs or not outputs[0].metadata["segkit"] or not outputs[0].data.any():
        raise ValueError("there is no finished object to keep; press Segment, and wait for it")
    labels, name = outputs[0].data, f"{image.name} kept"
    if name not in viewer.layers:
        _add_layer(viewer, image, np.zeros(labels.shape, np.int32), name)
    kept = viewer.layers[name].data
    viewer.layers[name].data = kept + new_objects(kept, labels)
    outputs[0].data = np.zeros_like(labels)
    return int(viewer.layers[name].data.max())


def finished(viewer: Any) -> list[tuple[Any, Any]]:
    """List each image that has a full-size result, with a copy of its labels."""
    return [
        (image, layer.data.copy())
        for image in viewer.layers
        for layer in _outputs_of(viewer, image)
        if layer.metadata["segkit"] and layer.data.any()
    ]


def track_request(viewer: Any, image: Any, smoothness: float) -> TrackRequest:
    """Add the labels on the current frame to those that were given earlier."""
    if image is None or image.ndim != 3:
        raise ValueError("choose an image whose axes are time, rows and columns")
    shape, position = shape_of(image), image.world_to_data(viewer.dims.point)
    frame = int(np.clip(round(position[0]), 0, shape[0] - 1))
    shown = [one for one in reversed(viewer.layers) if one.visible]
    for layer in filter(is_labels, [viewer.layers.selection.active, *shown]):
        given = layer.metadata.get(_GIVEN, {})
        if (labels := labels_at(layer, image, frame)).any() or given:
            given = given | {frame: labels}
            start = min(number for number in given if given[number].any())
            options = {"frame": start, "corrections": given, "smoothness": smoothness}
            return TrackRequest(sendable_data(image), options)
    raise ValueError(f"no labels are shown on frame {frame}; paint the objects there")


def link_request(viewer: Any, image: Any, model: Any) -> TrackRequest:
    """Link the objects of the selected Labels layer, or else those that the model finds."""
    if image is None or image.ndim not in (3, 4):
        raise ValueError("choose an image or a volume whose first axis is time")
    options = {"spacing": spacing_of(image)[1:], "channel_axis": -1 if image.rgb else None}
    active = viewer.layers.selection.active
    if is_labels(active) and shape_of(active) == shape_of(image):
        options["objects"] = sendable_data(active, "labels")
    else:
        options |= {"objects": True, "model": model}
    return TrackRequest(sendable_data(image), options)


def show_track(viewer: Any, image: Any, result: Track, request: TrackRequest) -> str:
    """Put the labels in a layer that can be corrected and tracked again. Return a summary."""
    given = request.options.get("corrections")
    verb = "linked" if given is None else "followed"
    labels = np.asarray(result.labels, np.promote_types(result.labels.dtype, np.uint16))
    if (name := f"{image.name} {verb}") not in viewer.layers:
        _add_layer(viewer, image, labels, name)
    if given is None:
        _replace_tracks(viewer, image, result)
    layer = viewer.layers[name]
    layer.data, viewer.layers.selection.active = labels, layer
    layer.metadata[_GIVEN] = given or {}
    layer.metadata["segkit"] = {"ratio": result.ratio, "confidence": result.confidence}
    return f"{verb} {len(result)} frames; frame {result.confidence.argmin()} is least confident"


def _replace_tracks(viewer: Any, image: Any, result: Track) -> None:
    if (name := f"{image.name} tracks") in viewer.layers:
        viewer.layers.remove(name)
    if len(points := result.tracks):
        style = {"name": name, "metadata": {"segkit": {}}, **placement_of(image)}
        viewer.add_tracks(points, graph=result.parents, **style)


def _outputs_of(viewer: Any, image: Any) -> list[Any]:
    return [layer for layer in viewer.layers if layer in _IMAGES and _IMAGES[layer]() is image]


def _add_layer(viewer: Any, image: Any, labels: Any, name: str) -> Any:
    """Add a Labels layer just above its image. Keep the active layer and its mode."""
    stack = viewer.layers
    active = stack.selection.active
    mode = getattr(active, "mode", None)
    style = {"name": name, "opacity": 0.4, "metadata": {"segkit": {}}}
    layer = viewer.add_labels(labels, **style, **placement_of(image))
    stack.move(len(stack) - 1, stack.index(image) + 1)
    if active is not None:
        stack.selection.active, active.mode = active, mode
    return layer
