"""What each command makes of a picture: an encoder for each output, and the figures to report."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.special import expit

from .._core.arrays import Array
from .._core.keywords import only
from .._core.lazy_picture import LazyPicture
from .._core.picture import Picture
from .._io.write import encode, encode_labels, encode_view
from .._options import Options, Request
from .._partition import partition
from .._render import label_overlay
from .._results.segmentation import encode_cutout, overlay_of
from .._segment import segment

# An encoder takes a file's suffix.
Products: TypeAlias = tuple[dict[str, Callable[[str], bytes]], dict[str, Any]]
_CERTIFICATE = ("ratio", "energy", "lower_bound")


def mask_of(
    picture: Picture | LazyPicture, options: dict[str, Any], style: dict[str, Any]
) -> Products:
    result = segment(picture, **only(Request, options))

    def soft_mask() -> Array:
        return np.where(result.problem.fixed, result.mask, expit(-result.problem.unary))

    figures = {name: getattr(result, name) for name in _CERTIFICATE}
    return {
        "mask": lambda suffix: encode(np.asarray(result.mask), suffix, picture.metadata),
        "overlay": lambda suffix: encode_view(overlay_of(result), suffix),
        "cutout": lambda suffix: encode_cutout(result, suffix, **style),
        "soft_mask": lambda suffix: encode(soft_mask(), suffix, picture.metadata),
    }, figures | {"pixels": int(result.mask.sum())}


def labels_of(picture: Picture, options: dict[str, Any]) -> Products:
    given = {
        name: options[name] for name in ("seeds", "probability", "eps", "executor", "progress")
    }
    result = partition(picture, **given, **only(Options, options))
    if options["out"] is not None:
        result.save(options["out"])
    labels, colours = result.labels, result.colours

    def view() -> Array:
        return label_overlay(picture.filled(), labels, colours, result.seeds)

    figures = {name: getattr(result, name) for name in _CERTIFICATE}
    figures["pixels"] = {label: int(np.count_nonzero(labels == label)) for label in colours}
    figures["colours"] = {label: f"#{bytes(colour).hex()}" for label, colour in colours.items()}
    return {
        "labels": lambda suffix: encode_labels(labels, suffix, picture.metadata, colours),
        "overlay": lambda suffix: encode_view(view(), suffix),
    }, figures
