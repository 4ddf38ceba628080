"""What each command makes of a picture: its result, and the figures to report."""

from typing import Any

import numpy as np

from .._core.image import Picture
from .._core.kwargs import only
from .._core.lazy_image import LazyPicture
from .._jobs.objects import objects
from .._jobs.partition import partition
from .._jobs.segment import segment
from .._pipeline.options import Counting, Partitioning, Request
from .._results.base import FIGURES
from .._results.objects import Objects
from .._results.partition import Partition
from .._results.segmentation import Segmentation


def result_of(
    picture: Picture | LazyPicture, flags: dict[str, Any]
) -> Segmentation | Partition | Objects:
    if flags["command"] == "segment":
        return segment(picture, **only(Request, flags))
    result = (
        objects(picture, **only(Counting, flags))
        if flags["command"] == "objects"
        else partition(picture, **only(Partitioning, flags))
    )
    if flags["out"] is not None:
        result.save(flags["out"])
    return result


def figures_of(result: Segmentation | Partition | Objects) -> dict[str, Any]:
    figures = {name: getattr(result, name) for name in FIGURES}
    if isinstance(result, Segmentation):
        return figures | {"pixels": int(result.mask.sum())}
    if isinstance(result, Objects):
        return figures | {"objects": len(result)}
    return figures | {
        "pixels": {label: int((result.labels == label).sum()) for label in result.colours},
        "colours": {label: f"#{bytes(rgb).hex()}" for label, rgb in result.colours.items()},
    }


def is_photograph(picture: Picture | LazyPicture) -> bool:
    """Say whether it is in colour, and no map, scan or micrograph."""
    facts = picture.metadata
    if not isinstance(picture, Picture) or facts.voxel_size or facts.georeference or facts.is_ome:
        return False
    return picture.pixels.shape[2:] == (3,) and bool(np.ptp(picture.pixels[::8, ::8], -1).any())
