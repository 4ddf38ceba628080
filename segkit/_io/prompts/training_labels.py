"""Read training masks or strokes as labels from 1, with 0 for unlabelled pixels."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._core import arrays
from ..._core.arrays import IN, OUT, Ints
from ..._core.image import ImageData
from ..._core.warn import warn
from ..inputs import ReadOptions, Source
from .load import load_strokes
from .masks import WHITE, LabelImage, colour_code, read_labels

# Classes that are shades of grey, such as 0, 128 and 255, are further apart than this.
_SMALL_NUMBER = 40
_VOC_VOID = 224, 224, 192


def listed(sources: Any) -> list[Any]:
    """List the examples. An array is always one example, as a stack would look like a volume."""
    is_one = isinstance(sources, str | bytes | os.PathLike) or hasattr(sources, "shape")
    if is_one or hasattr(sources, "read") or not isinstance(sources, Iterable):
        return [sources]
    return list(sources)


class _Value(NamedTuple):
    """What marks a class in one example: a number, a colour, or both in a file with a palette."""

    number: int | None
    colour: tuple[int, int, int] | None = None


@dataclass
class LabelReader:
    """Reads the labels of each example, and then maps all their values to class labels."""

    are_seeds: bool
    reading: ReadOptions
    most_classes: int
    # Each value's index, from 1, in the order in which they were met.
    _indices: dict[_Value, int] = field(default_factory=dict)
    # The values that an example has as its background, and those that mean unlabelled.
    _backgrounds: list[_Value] = field(default_factory=list)
    _void: set[_Value] = field(default_factory=set)

    def read(self, source: Source, loaded: ImageData, image: str) -> Ints:
        """Return the index of each pixel's value, or 0 where it has none."""
        name = f"the {'seeds' if self.are_seeds else 'mask'} of {image}"
        if self.are_seeds:
            strokes = load_strokes(loaded, source, self.reading)
            given = LabelImage(arrays.whole_labels(strokes, loaded.shape, name, "the image"))
        else:
            given = read_labels(loaded, source, self.reading, name)
        is_labelled = given.labels >= int(self.are_seeds)
        if (absent := loaded.absent) is not None:
            is_labelled &= ~absent
        if not (present := np.unique(given.labels[is_labelled]).tolist()):
            raise ValueError(f"{name} has no label; mark it, or leave that image out")
        values = {
            n: _Value(None if given.is_numbered_here else n, given.colours.get(n)) for n in present
        }
        self._backgrounds += [values[0]] if 0 in values else []
        if not self.are_seeds:
            self._void |= _void_among([*values.values()])
        indices = [self._indices.setdefault(v, len(self._indices) + 1) for v in values.values()]
        count = len(values) if len(values) > WHITE else len({*self._keys().values()})
        if count > self.most_classes:
            raise ValueError(
                f"with {name} there are {count} classes, and a model takes {self.most_classes}; "
                "if the labels number single objects, give labels > 0"
            )
        table = np.array(indices, np.min_scalar_type(max(indices)))
        places = np.searchsorted(present, given.labels)
        return np.asarray(table.take(places, mode="clip") * is_labelled)

    def numbers(self) -> dict[int, int]:
        """Map each index to its class label, or to 0 if it means unlabelled."""
        keys = self._keys()
        seen = sorted({*keys.values()})
        if len(seen) < 2:
            raise ValueError(
                "the examples show only one class; mark both the object and the background"
            )
        for void in sorted({str(value.number or value.colour) for value in self._void}):
            warn(
                f"{void} in the masks is taken to mean unlabelled, as in Pascal VOC; "
                "if it is a class, give it a small number"
            )
        if seen[0] > 0:
            labels = seen
        # White is 1 in an array and 255 in a file.
        elif len(seen) == 2 or seen == [0, 1, WHITE]:
            labels = [OUT, IN, IN]
        else:
            labels = [key + 1 for key in seen]
        return {
            index: labels[seen.index(keys[value])] if value in keys else 0
            for value, index in self._indices.items()
        }

    def _keys(self) -> dict[_Value, int]:
        """Give each value that is a class a number that is the same in all the examples."""
        void = {value.number for value in self._void} - {None}
        values = [v for v in self._indices if v not in self._void and v.number not in void]
        # Palettes that were made for each file give one colour different numbers.
        coloured = [value for value in values if value.colour]
        numbers, colours = {v.number for v in coloured}, {v.colour for v in coloured}
        palettes_differ = max(len(numbers), len(colours)) < len(coloured)
        if not palettes_differ and all(value.number is not None for value in values):
            return {value: value.number or 0 for value in values}

        def code(value: _Value) -> int:
            grey = value.number or 0
            return int(colour_code(value.colour or (grey, grey, grey)))

        codes = {code(value) for value in values}
        background = min(map(code, self._backgrounds), default=None)
        order = sorted(codes, key=lambda one: (one != background, one))
        return {value: order.index(code(value)) + (background is None) for value in values}


def _void_among(values: list[_Value]) -> set[_Value]:
    """Find the value for unlabelled pixels: white beside small numbers, or Pascal VOC's cream."""
    numbers = [value.number for value in values if value.number]
    if len(numbers) > 1 and numbers[-1] in (WHITE, 2**16 - 1) and numbers[-2] <= _SMALL_NUMBER:
        return {values[-1]}
    return {value for value in values if value == _Value(None, _VOC_VOID)}
