"""Encode the files that the command and the editor write for a result."""

from typing import Any

import numpy as np
from scipy.special import expit

from .._io.provenance import with_note
from .._io.write import encode_image, encode_mask, encode_view
from .base import ImageResult, overlay_of
from .segmentation import Segmentation


def encode_output(
    result: ImageResult,
    kind: str,
    suffix: str,
    note: dict[str, Any],
    simplify: float = 0,
    name: str = "",
) -> bytes:
    """Encode one output. `note` has each cut-out's options, and is stored in the mask's file."""
    if kind == "overlay":
        return encode_view(overlay_of(result), suffix)
    if kind == "part":
        return result._encode_part(simplify, name)
    if not isinstance(result, Segmentation):
        return result._encode(suffix, simplify)
    if kind == "cutout":
        style = note.get("cutouts", {}).get(suffix, {})
        return encode_image(result._cut_out(style).image, suffix)
    if kind == "soft_mask":
        soft = np.where(result.problem.fixed, result.mask, expit(-result.problem.unary))
        return encode_mask(soft, suffix, result._picture.metadata)
    stored = {name: value for name, value in note.items() if value}
    if result.confidence is not None:
        stored["confidence"] = round(result.confidence, 3)
    content = result._encode(suffix)
    return with_note(content, stored) if stored else content
