"""The region of an image in which objects are counted."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._core import arrays, cancel
from ..._core.arrays import Array, Ints, Shape, Slices
from ..._core.lazy import LazyArray, is_lazy, part_of
from ..._core.lazy_image import AnyImage
from ..inputs import ReadOptions, Source
from ..prompts.load import open_labels
from ..prompts.masks import MASK_WHITES, labels_in
from .boxes import as_patches
from .files import is_annotation, read_for_image
from .raster import Patch

# Pixels that are read at a time to tell a mask from labels.
_BLOCK = 2**22


@dataclass(frozen=True)
class Region:
    """Numbered parts of an image, as labels or as outlines. It is read one window at a time."""

    shape: Shape
    values: Array | LazyArray | None = None
    # Each outline's number and pixels. The later one is on top.
    patches: tuple[tuple[int, Patch], ...] = ()
    # Whether lazy values are black and white, and so have only the part 1.
    is_mask: bool = False

    def crop(self, window: Slices) -> "Region":
        """Take a window, in a form that can be sent to a worker."""
        low, high = arrays.ends(window)
        shape = tuple((high - low).tolist())
        if self.values is not None:
            return Region(shape, part_of(self.values, window), is_mask=self.is_mask)
        patches = [
            (number, Patch(np.maximum(one.origin - low, 0), mask))
            for number, one in self.patches
            if (mask := one.mask[arrays.within(window, one.window)]).size
        ]
        return Region(shape, None, tuple(patches))

    def read(self) -> Ints:
        """Return each pixel's part, or 0 outside the region."""
        if (values := self.values) is not None:
            if isinstance(values, LazyArray):
                values = arrays.whole_labels(values.read(), self.shape, "region", "the image")
            return (values > 0).view(np.uint8) if self.is_mask else values
        labels = np.zeros(self.shape, np.int32)
        for number, patch in self.patches:
            labels[patch.window][patch.mask] = number
        return labels


def open_region(image: AnyImage, source: Source | None, reading: ReadOptions) -> Region | None:
    if source is None:
        return None
    name = image.metadata.name
    if isinstance(source, str | os.PathLike) and is_annotation(Path(source), [Path(name or "")]):
        patches = as_patches(read_for_image(Path(source), name, is_required=True), image)
        return Region(image.shape, None, tuple(enumerate(patches, start=1)))
    opened = open_labels(image, source, reading)
    if isinstance(opened, LazyArray) or is_lazy(opened):
        values = LazyArray.of(opened, "region")
        if values.shape != image.shape:
            raise ValueError(f"region has shape {values.shape}, but the image has {image.shape}")
        return Region(image.shape, values, is_mask=_is_mask(values))
    given = labels_in(image, opened, "region")
    return Region(image.shape, (given.labels > 0).view(np.uint8) if given.is_mask else given.labels)


def _is_mask(values: LazyArray) -> bool:
    """One tile cannot tell white from the label 255, so read on until another value appears."""
    whites, sides = {*MASK_WHITES}, (round(_BLOCK ** (1 / values.ndim)),) * values.ndim
    for window in arrays.windows(values.shape, sides):
        cancel.check()
        block = values[window].read()
        inside = block[block != 0]
        if not (whites := {white for white in whites if (inside == white).all()}):
            return False
    return True
