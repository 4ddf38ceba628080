"""Read training masks or strokes as classes, or as numbered objects."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from skimage.measure import label

from ..._core import arrays
from ..._core.arrays import IN, OUT, Ints, Mask
from ..._core.image import ImageData
from ..._core.warn import warn
from ..inputs import ReadOptions, Source
from .load import load_strokes
from .masks import WHITE, LabelImage, colour_code, read_labels

# Classes that are shades of grey, such as 0, 128 and 255, are further apart than this.
_SMALL_NUMBER = 40
_VOC_VOID = 224, 224, 192
# Labels that number objects: one image has at least this many, this share of them are connected,
# and the quartiles of their areas differ by at most this factor.
_MANY, _CONNECTED, _AREA_RATIO = 8, 0.8, 4


def listed(sources: Any) -> list[Any]:
    """List the examples. An array is always one example, as a stack would look like a volume."""
    is_one = isinstance(sources, str | bytes | os.PathLike) or hasattr(sources, "shape")
    if is_one or hasattr(sources, "read") or not isinstance(sources, Iterable):
        return [sources]
    return list(sources)


class Labelled(NamedTuple):
    """An image, its labels as they were given, and their name for messages."""

    image: ImageData
    given: LabelImage
    name: str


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

    def read(self, source: Source, loaded: ImageData, image: str) -> Labelled:
        name = f"the {'seeds' if self.are_seeds else 'mask'} of {image}"
        if not self.are_seeds:
            return Labelled(loaded, read_labels(loaded, source, self.reading, name), name)
        strokes = load_strokes(loaded, source, self.reading)
        given = LabelImage(arrays.whole_labels(strokes, loaded.shape, name, "the image"))
        return Labelled(loaded, given, name)

    def indices(self, example: Labelled) -> Ints:
        """Return the index of each pixel's value, or 0 where it has none."""
        loaded, given, name = example
        is_labelled = given.labels >= int(self.are_seeds)
        if (absent := loaded.absent) is not None:
            is_labelled &= ~absent
        if not (present := np.unique(given.labels[is_labelled]).tolist()):
            raise ValueError(f"{name} has no label; mark it, or leave that image out")
        values = _values_of(given, present)
        self._backgrounds += [values[0]] if 0 in values else []
        if not self.are_seeds:
            self._void |= _void_among([*values.values()])
        indices = [self._indices.setdefault(v, len(self._indices) + 1) for v in values.values()]
        count = len(values) if len(values) > WHITE else len({*self._keys().values()})
        if count > self.most_classes:
            raise ValueError(
                f"with {name} there are {count} classes, and a model takes {self.most_classes}; "
                "if the labels number single objects, give instances=True (--instances), "
                "or labels > 0 to learn only their foreground"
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
        _warn_of_void(self._void)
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


def _values_of(given: LabelImage, labels: list[int]) -> dict[int, _Value]:
    return {n: _Value(None if given.is_numbered_here else n, given.colours.get(n)) for n in labels}


def _void_among(values: list[_Value]) -> set[_Value]:
    """Find the value for unlabelled pixels: white beside small numbers, or Pascal VOC's cream."""
    numbers = [value.number for value in values if value.number]
    if len(numbers) > 1 and numbers[-1] in (WHITE, 2**16 - 1) and numbers[-2] <= _SMALL_NUMBER:
        return {values[-1]}
    return {value for value in values if value == _Value(None, _VOC_VOID)}


def _warn_of_void(values: set[_Value]) -> None:
    for void in sorted({str(value.number or value.colour) for value in values}):
        warn(
            f"{void} in the masks is taken to mean unlabelled, as in Pascal VOC; "
            "if it is a class, give it a small number"
        )


def are_instances(examples: Sequence[LabelImage], most_classes: int) -> bool:
    """Say whether the labels plainly number objects. In doubt they are classes."""
    present = [np.unique_counts(one.labels[one.labels > 0]) for one in examples]
    if (most := max(len(one.values) for one in present)) < _MANY:
        return False
    is_compact = [_are_connected(one.labels) & ~_are_layers(one.labels) for one in examples]
    if np.concatenate(is_compact).mean() < _CONNECTED:
        return False
    pairs = zip(examples, present, strict=True)
    sets = {frozenset(_values_of(one, found.values.tolist()).values()) for one, found in pairs}
    if len(frozenset().union(*sets)) > most_classes:
        return True
    small, large = np.percentile(np.concatenate([one.counts for one in present]), [25, 75])
    if large > _AREA_RATIO * small or not all((one.labels == 0).any() for one in examples):
        return False
    return len(sets) > 1 if len(examples) > 1 else most >= 2 * _MANY


def instances_of(example: Labelled) -> Ints:
    """Number the objects from 1. The background is 0, and unlabelled pixels are -1."""
    image, given, name = example
    values = _values_of(given, np.unique(given.labels[given.labels >= 0]).tolist())
    _warn_of_void(void := _void_among([*values.values()]))
    is_unlabelled = (given.labels < 0) | np.isin(
        given.labels, [number for number, value in values.items() if value in void]
    )
    if (absent := image.absent) is not None:
        is_unlabelled |= absent
    if is_unlabelled.all():
        raise ValueError(f"{name} has no label; mark it, or leave that image out")
    labels = np.where(is_unlabelled, 0, given.labels)
    # A number may have two parts, if its object is partly hidden. A mask has many.
    is_whole = _are_connected(labels)
    if is_whole.sum() < _CONNECTED * len(is_whole):
        labels = label(labels, connectivity=1)
    numbers = np.unique(labels[labels > 0]).searchsorted(labels, "right")
    return np.where(is_unlabelled, -1, numbers).astype(np.int32)


def _are_connected(labels: Ints) -> Mask:
    """Say for each positive label whether one connected component has nearly all its pixels."""
    inside = labels > 0
    _, first, areas = np.unique(label(labels)[inside], return_index=True, return_counts=True)
    numbers, owners = np.unique_inverse(labels[inside][first])
    largest = np.zeros(len(numbers), int)
    np.maximum.at(largest, owners, areas)
    return np.asarray(largest >= _CONNECTED * np.bincount(owners, areas))


def _are_layers(labels: Ints) -> Mask:
    """Say for each positive label whether it touches two opposite sides of the image."""
    pairs = (labels[0], labels[-1]), (labels[:, 0], labels[:, -1])
    return np.isin(
        np.unique(labels[labels > 0]), np.hstack([np.intersect1d(*one) for one in pairs])
    )
