"""Encode the files that the command and the editor write for a result."""

from typing import Any

import numpy as np
from scipy.special import expit

from .._io.write import Content, encode_image, encode_mask, encode_view, pieces_of
from .base import ImageResult, overlay_of
from .cutouts import CutoutResult
from .segmentation import Segmentation


def encode_output(
    result: ImageResult,
    kind: str,
    suffix: str,
    cutout: Any,
    simplify: float = 0,
    name: str = "",
) -> bytes:
    """Encode one output. `cutout` has the options of a cut-out, and `name` is that of the image."""
    return b"".join(pieces_of(stream_output(result, kind, suffix, cutout, simplify, name)))


def stream_output(
    result: ImageResult, kind: str, suffix: str, cutout: Any, simplify: float, name: str
) -> Content:
    """Like `encode_output`, but a table or a part is measured only as its pieces are taken."""
    if kind == "overlay":
        return encode_view(overlay_of(result), suffix)
    if kind == "part":
        return result._encode_part(simplify, name)
    if kind == "cutout" and isinstance(result, CutoutResult):
        return encode_image(result._cut_out(cutout).image, suffix)
    if kind == "soft_mask" and isinstance(result, Segmentation):
        soft = np.where(result.problem.fixed, result.mask, expit(-result.problem.unary))
        return encode_mask(soft, suffix, result._picture.metadata)
    if kind in ("cutout", "soft_mask"):
        raise ValueError(
            f"several labels have no {kind.replace('_', ' ')}; use a model of two classes"
        )
    return result._encode(suffix, simplify)
