"""The Labels layer that holds an image's answer."""

import weakref
from typing import Any

import numpy as np

from ..._app.editing.solver import Answer
from ..._results.base import FIGURES
from .layers import placement_of, shape_of

_PREVIEW = " (preview)"
# Each output layer's image. It outlives the widget, so one that is opened again finds its layers.
_IMAGES: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()


def show(viewer: Any, image: Any, answer: Answer) -> None:
    labels = answer.at_full_size(shape_of(image))
    ours = _answers_to(viewer, image)
    layer = ours[0] if ours else added(viewer, image, labels, f"{image.name} segkit")
    _IMAGES[layer] = weakref.ref(image)
    certificate = {name: getattr(answer, name) for name in FIGURES}
    layer.data = labels
    layer.metadata["segkit"] = {} if answer.is_preview else certificate
    layer.name = layer.name.replace(_PREVIEW, "") + _PREVIEW * answer.is_preview
    for name, value in placement_of(image).items():
        setattr(layer, name, value)


def keep(viewer: Any, image: Any) -> int:
    """Move an image's answer to its layer of kept objects, under new labels. Count those."""
    ours = _answers_to(viewer, image)
    if not ours or not ours[0].metadata["segkit"] or not ours[0].data.any():
        raise ValueError("there is no finished object to keep; press Segment, and wait for it")
    answer, name = ours[0].data, f"{image.name} kept"
    if name not in viewer.layers:
        added(viewer, image, np.zeros(answer.shape, np.int32), name)
    kept = viewer.layers[name].data
    viewer.layers[name].data = np.where((kept == 0) & (answer > 0), answer + kept.max(), kept)
    ours[0].data = np.zeros_like(answer)
    return int(viewer.layers[name].data.max())


def finished(viewer: Any) -> list[tuple[Any, Any]]:
    """List each image that has a full-size answer, with a copy of that answer."""
    return [
        (image, layer.data.copy())
        for image in viewer.layers
        for layer in _answers_to(viewer, image)
        if layer.metadata["segkit"] and layer.data.any()
    ]


def _answers_to(viewer: Any, image: Any) -> list[Any]:
    return [layer for layer in viewer.layers if layer in _IMAGES and _IMAGES[layer]() is image]


def added(viewer: Any, image: Any, labels: Any, name: str) -> Any:
    """Put it just above its image, and leave the user painting on the layer that they had."""
    stack = viewer.layers
    active = stack.selection.active
    mode = getattr(active, "mode", None)
    looks = {"name": name, "opacity": 0.4, "metadata": {"segkit": {}}}
    layer = viewer.add_labels(labels, **looks, **placement_of(image))
    stack.move(len(stack) - 1, stack.index(image) + 1)
    if active is not None:
        stack.selection.active, active.mode = active, mode
    return layer
