"""One row of figures for all the objects of an image."""

import math
from typing import Any

from .._core.arrays import Ints
from .._core.lazy_image import AnyImage
from .._io.annotations.export import Row, area_summary, unit_of
from .._pipeline.instances.selection import Coverage


def summary_of(result: Any, image: AnyImage, sizes: Ints, coverage: Coverage) -> Row:
    """`sizes` has each object's number of pixels. A figure that is not defined is None."""
    pixel, (searched, covered) = math.prod(image.spacing), coverage
    return area_summary(sizes * pixel) | {
        "region_area": searched * pixel,
        "covered_share": covered / searched if searched else None,
        "density": len(sizes) / (searched * pixel) if searched else None,
        "unit": unit_of(image.metadata, image.spacing),
        **{
            name: getattr(result, name, None)
            for name in ("confidence", "diameter", "ratio", "model")
        },
    }
