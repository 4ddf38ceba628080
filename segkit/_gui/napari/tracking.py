"""Track the labels that napari shows, along an image's first axis."""

from typing import Any

import numpy as np

from ..._app.editing.requests import TrackRequest
from ..._results.track import Track
from . import layers, output

# The key in the result layer's metadata that holds the labels given so far, by frame.
_GIVEN = "segkit frames"


def request_for(viewer: Any, image: Any, smoothness: float) -> TrackRequest:
    """Add the labels on the current frame to those that were given earlier."""
    if image is None or image.ndim != 3:
        raise ValueError("choose an image whose axes are time, rows and columns")
    shape, position = layers.shape_of(image), image.world_to_data(viewer.dims.point)
    frame = int(np.clip(round(position[0]), 0, shape[0] - 1))
    shown = [one for one in reversed(viewer.layers) if one.visible]
    for layer in filter(layers.is_labels, [viewer.layers.selection.active, *shown]):
        given = layer.metadata.get(_GIVEN, {})
        if (labels := layers.labels_at(layer, image, frame)).any() or given:
            return TrackRequest(layers.sendable_data(image), given | {frame: labels}, smoothness)
    raise ValueError(f"no labels are shown on frame {frame}; paint the objects there")


def show(viewer: Any, image: Any, result: Track, given: dict[int, Any]) -> str:
    """Put the labels in a layer that can be corrected and tracked again. Return a summary."""
    name = f"{image.name} followed"
    if name not in viewer.layers:
        output.add_layer(viewer, image, result.labels, name)
    layer = viewer.layers[name]
    layer.data, viewer.layers.selection.active = result.labels.astype(np.uint16), layer
    layer.metadata[_GIVEN] = given
    layer.metadata["segkit"] = {"ratio": result.ratio, "confidence": result.confidence}
    return f"followed {len(result)} frames; frame {result.confidence.argmin()} is least confident"
