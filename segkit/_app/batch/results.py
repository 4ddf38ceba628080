"""What each command makes of an image: its result, and the figures to report."""

from typing import Any

import numpy as np

from ..._core.image import ImageData
from ..._core.kwargs import pick_options
from ..._core.lazy_image import LazyImage
from ..._jobs.objects import objects
from ..._jobs.partition import partition
from ..._jobs.segment import segment
from ..._pipeline.options import ObjectsOptions, PartitionOptions, SegmentOptions
from ..._results.base import FIGURES
from ..._results.objects import Objects
from ..._results.partition import Partition
from ..._results.segmentation import Segmentation


def result_of(
    image: ImageData | LazyImage, flags: dict[str, Any]
) -> Segmentation | Partition | Objects:
    if flags["command"] == "segment":
        return segment(image, **pick_options(SegmentOptions, flags))
    result = (
        objects(image, **pick_options(ObjectsOptions, flags))
        if flags["command"] == "objects"
        else partition(image, **pick_options(PartitionOptions, flags))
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


def is_photograph(image: ImageData | LazyImage) -> bool:
    """Say whether it is in colour, and no map, scan or micrograph."""
    facts = image.metadata
    if not isinstance(image, ImageData) or facts.voxel_size or facts.georeference or facts.is_ome:
        return False
    return image.pixels.shape[2:] == (3,) and bool(np.ptp(image.pixels[::8, ::8], -1).any())
