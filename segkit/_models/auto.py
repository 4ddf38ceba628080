"""The default model, which chooses another model for each image and job."""

import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import explain
from .._core.warn import warn
from .registry import AUTO, MODELS, as_model, with_default
from .timeouts import short_timeout

# About this many pixels are checked for colour.
_SAMPLES = 10_000
_LOCK = threading.Lock()


class _Fallback:
    """Whether this process has given up on the weights. It waits and warns only once."""

    is_active = False


def is_auto(model: object) -> bool:
    return isinstance(name := with_default(model), str) and name.lower() == AUTO


def chosen(model: Any, preferred: str) -> Any:
    """Replace "auto" and the default by the preferred model, if it can be had."""
    if not is_auto(model):
        return with_default(model)
    return "colour" if preferred == "dino" and not _can_load_dino() else preferred


def preferred_for_masks(image: Any) -> str:
    return "dino" if is_photograph(image) else "colour"


def preferred_for_objects(options: Mapping[str, Any], image: Any) -> str:
    given = {name for name, value in options.items() if value is not None}
    if len(image.shape) != 2 or given & {"dark", "probability"}:
        return "colour"
    if "diameter" in given:
        return "cells"
    if _is_mask(image):
        return "colour"
    is_boxed = "boxes" in given and not options.get("keep_others")
    return "dino" if is_boxed and is_photograph(image) else "cells"


def _is_mask(image: Any) -> bool:
    """Say whether an image in memory has just two values. Its objects are then given exactly."""
    if (pixels := getattr(image, "pixels", None)) is None:
        return False
    step = max(round((pixels[..., 0].size / _SAMPLES) ** 0.5), 1)
    if len(np.unique(pixels[::step, ::step])) > 2:
        return False
    low, high = pixels.min(), pixels.max()
    return bool(low < high and ((pixels == low) | (pixels == high)).all())


def is_photograph(image: Any) -> bool:
    """Say whether an image is in memory, 2-D and in colour, and is not a map or a scan."""
    from .._core.image import ImageData  # It is slow to import.

    tags = image.metadata
    if not isinstance(image, ImageData) or tags.voxel_size or tags.georeference or tags.is_ome:
        return False
    if image.pixels.shape[2:] != (3,):
        return False
    step = max(round((image.pixels.size / 3 / _SAMPLES) ** 0.5), 1)
    red, green, blue = np.moveaxis(image.pixels[::step, ::step], -1, 0)
    return bool(((red < green) | (red > green) | (green < blue) | (green > blue)).any())


def has_downloaded_dino() -> bool:
    """Look in the cache, without loading anything."""
    from huggingface_hub.constants import HF_HUB_CACHE

    folder = Path(HF_HUB_CACHE, f"models--{MODELS['dino'].checkpoint}".replace("/", "--"))
    return any(map(os.path.isfile, folder.glob("snapshots/*/model.safetensors")))


def fall_back() -> None:
    """Use "colour" from now on, as another process has warned that the weights are missing."""
    _Fallback.is_active = True


def allows_sam() -> bool:
    """Say whether "dino" may use SAM for the outlines of large objects."""
    return os.environ.get("SEGKIT_SAM", "").strip() != "0"


def _can_load_dino() -> bool:
    with _LOCK:
        if not _Fallback.is_active:
            try:
                with short_timeout():
                    as_model("dino").load()
            except OSError as error:
                fall_back()
                warn(
                    "using the colour model, which is less accurate on photographs. To get the "
                    "weights of the dino model, run `segkit download` when you are online. To hide "
                    f"this warning, set SEGKIT_MODEL=colour. ({explain(error)})"
                )
        return not _Fallback.is_active
