"""The Labels layer that holds an image's answer."""

import weakref
from typing import Any

from ..._results.shared import FIGURES
from ..solver import Answer
from .layers import placement_of, shape_of

_PREVIEW = " (preview)"
# Each output layer's image. It outlives the widget, so one that is opened again finds its layers.
_IMAGES: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()


def show(viewer: Any, image: Any, answer: Answer) -> None:
    labels = answer.at_full_size(shape_of(image))
    ours = [layer for layer in viewer.layers if layer in _IMAGES and _IMAGES[layer]() is image]
    layer = ours[0] if ours else _added(viewer, image, labels)
    certificate = {name: getattr(answer, name) for name in FIGURES}
    layer.data = labels
    layer.metadata["segkit"] = {} if answer.is_preview else certificate
    layer.name = layer.name.replace(_PREVIEW, "") + _PREVIEW * answer.is_preview
    for name, value in placement_of(image).items():
        setattr(layer, name, value)


def _added(viewer: Any, image: Any, labels: Any) -> Any:
    """Put it just above its image, and leave the user painting on the layer that they had."""
    stack = viewer.layers
    active = stack.selection.active
    mode = getattr(active, "mode", None)
    looks = {"name": f"{image.name} segkit", "opacity": 0.4, "metadata": {"segkit": {}}}
    layer = viewer.add_labels(labels, **looks, **placement_of(image))
    stack.move(len(stack) - 1, stack.index(image) + 1)
    _IMAGES[layer] = weakref.ref(image)
    if active is not None:
        stack.selection.active, active.mode = active, mode
    return layer
