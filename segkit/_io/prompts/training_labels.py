"""Read training masks or strokes as labels from 1, with 0 for unlabelled pixels."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core import arrays
from ..._core.arrays import IN, OUT, Array, Ints
from ..._core.image import ImageData
from ..inputs import ReadOptions, Source
from .load import load_labels

_WHITE = 255
# A mask from black to white with more grey levels than this has a soft edge.
_SOFT = 16


def listed(sources: Any) -> list[Any]:
    """List the examples. An array is always one example, as a stack would look like a volume."""
    is_one = isinstance(sources, str | bytes | os.PathLike) or hasattr(sources, "shape")
    if is_one or hasattr(sources, "read") or not isinstance(sources, Iterable):
        return [sources]
    return list(sources)


def without_soft_edge(mask: Array) -> Array:
    if mask.max(initial=0) != _WHITE:
        return mask
    # A soft mask is mostly white. In a label image, 255 is about as common as other labels.
    is_soft = len(np.unique(mask)) > _SOFT and (mask == _WHITE).sum() > (mask > 0).sum() / _SOFT
    return _WHITE * (mask > _WHITE / 2) if is_soft else mask


@dataclass
class LabelReader:
    """Reads the labels of each example, and then maps all their values to class labels."""

    are_seeds: bool
    reading: ReadOptions
    _seen: set[int] = field(default_factory=set)

    def read(self, source: Source, loaded: ImageData, image: str, most: int) -> Ints:
        """Return seeds as they are, and a mask's values plus one."""
        name = f"the {'seeds' if self.are_seeds else 'mask'} of {image}"
        given = arrays.numeric(load_labels(loaded, source, self.reading, self.are_seeds), name)
        arrays.require_shape(given, loaded.shape, name, "the image")
        given = given if self.are_seeds else without_soft_edge(given)
        labels = arrays.whole_labels(given, loaded.shape, name, "the image").astype(np.int64)
        labels = np.maximum(labels + (not self.are_seeds), 0)
        if (absent := loaded.absent) is not None:
            labels[absent] = 0
        if not labels.any():
            raise ValueError(f"{name} has no label; mark it, or leave that image out")
        self._seen |= set(np.unique(labels[labels > 0]).tolist())
        if len(self._seen) > most:
            raise ValueError(
                f"with {name} there are {len(self._seen)} classes, and a model takes {most}; "
                "if the labels number single objects, give labels > 0"
            )
        return labels.astype(np.min_scalar_type(labels.max()))

    def numbers(self) -> dict[int, int]:
        """Map each value that was read to its label."""
        seen = sorted(self._seen)
        if len(seen) < 2:
            raise ValueError(
                "the examples show only one class; mark both the object and the background"
            )
        if self.are_seeds:
            return {number: number for number in seen}
        if seen[0] > 1:
            return {number: number - 1 for number in seen}
        # White is 1 in an array and 255 in a file.
        if len(seen) == 2 or seen == [1, 2, _WHITE + 1]:
            return {number: OUT if number == 1 else IN for number in seen}
        return {number: number for number in seen}
