"""Follow the labels that napari shows along an image's first axis."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._core.warn import collect_warnings, warn
from ..._jobs.track import track
from ..._models.registry import as_model
from ..._results.track import Track
from . import layers, output

# The labels that were given so far, by frame, in the metadata of the layer that they led to.
_GIVEN = "segkit frames"


def work_for(
    viewer: Any, image: Any, smoothness: float
) -> tuple[Callable[[], Any], dict[int, Any]]:
    """Return the work for the solver's process, and the labels that it is given on each frame."""
    if image is None or image.ndim != 3:
        raise ValueError("choose an image whose axes are time, rows and columns")
    shape, place = layers.shape_of(image), image.world_to_data(viewer.dims.point)
    frame = int(np.clip(round(place[0]), 0, shape[0] - 1))
    shown = [one for one in reversed(viewer.layers) if one.visible]
    for layer in filter(layers.is_labels, [viewer.layers.selection.active, *shown]):
        given = layer.metadata.get(_GIVEN, {})
        if (labels := layers.labels_at(layer, image, frame)).any() or given:
            given = given | {frame: labels}
            return partial(_follow, layers.frames_of(image), given, smoothness), given
    raise ValueError(f"no labels are shown on frame {frame}; paint the objects there")


def _follow(frames: Any, given: dict[int, Any], smoothness: float) -> tuple[Track, list[str]]:
    start, model = min(frame for frame, labels in given.items() if labels.any()), as_model("dino")
    with collect_warnings() as caught:
        try:
            model.load()
        except OSError as error:
            warn(f"following by colour alone, which knows less: {error}")
            model = as_model("colour")
        return track(
            frames, frame=start, corrections=given, model=model, smoothness=smoothness
        ), caught


def show(viewer: Any, image: Any, result: Track, given: dict[int, Any]) -> str:
    """Put the labels in a layer that can be corrected and followed again. Say how it went."""
    name = f"{image.name} followed"
    if name not in viewer.layers:
        output.added(viewer, image, result.labels, name)
    layer = viewer.layers[name]
    layer.data, viewer.layers.selection.active = result.labels.astype(np.uint16), layer
    layer.metadata[_GIVEN] = given
    layer.metadata["segkit"] = {"ratio": result.ratio, "confidence": result.confidence}
    return f"followed {len(result)} frames; frame {result.confidence.argmin()} is the least sure"
