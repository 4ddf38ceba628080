"""Check the prompt of `partition`: seeds of several labels, or a probability map for each."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import arrays, memory
from .arrays import Ints, Shape
from .coordinates import as_clicks
from .image import ImageData
from .probability import as_probabilities, class_numbers
from .prompt import LEFT_OUT, Prompt


def as_label_prompt(
    image: ImageData,
    seeds: ArrayLike | None,
    probability: ArrayLike | None,
    points: Mapping[int, ArrayLike] | ArrayLike | None = None,
    known: Sequence[int] = (),
) -> Prompt:
    """Check a prompt and copy its arrays. The labels that a model knows need no seed."""
    if points is not None:
        seeds = _with_points(seeds, points, image.shape)
    if seeds is None and probability is None and not known:
        raise ValueError("give seeds with two or more labels, or a probability for each class")
    fixed = np.zeros(image.shape, np.int32)
    if seeds is not None:
        fixed = np.maximum(arrays.whole_labels(seeds, image.shape, "seeds", "the image"), LEFT_OUT)
    classes = np.union1d(fixed[fixed > 0], np.array(known, fixed.dtype))
    if (absent := image.absent) is not None:
        if (clashes := np.argwhere(absent & (fixed > 0))).size:
            raise ValueError(
                f"the seed at {tuple(clashes[0].tolist())} is where the image is transparent or "
                "has no data; remove it"
            )
        fixed[absent] = LEFT_OUT

    marks = None if seeds is None else arrays.frozen(np.maximum(fixed, 0))
    arrays.frozen(fixed)

    if probability is None:
        if len(classes) < 2:
            raise ValueError(
                f"{'seeds' if points is None else 'the prompt'} has "
                f"{'only one label' if len(classes) else 'no label'}; mark at least two, "
                "the background too, or use segment for one object"
            )
        _require_room(len(classes), image.shape)
        return Prompt(None, marks, None, fixed, tuple(classes.tolist()))
    if (numbers := class_numbers(probability, image.shape)) is not None:
        classes = np.union1d(classes, numbers[numbers >= 0] + 1)
        if len(classes) < 2:
            raise ValueError(
                "probability has only one class; give two, or use segment for one object"
            )
        _require_room(len(classes), image.shape)
        maps = as_probabilities(np.equal.outer(classes - 1, numbers), image.shape, is_first=True)
        return Prompt(None, marks, arrays.frozen(maps), fixed, tuple(classes.tolist()))
    maps = as_probabilities(probability, image.shape)
    if classes.max(initial=0) > len(maps):
        raise ValueError(
            f"seeds has the label {classes[-1]}, but probability has {len(maps)} classes; "
            f"class i is label i + 1, so use 1 to {len(maps)}"
        )
    _require_room(len(maps), image.shape)
    return Prompt(None, marks, arrays.frozen(maps), fixed, tuple(range(1, len(maps) + 1)))


def _with_points(
    seeds: ArrayLike | None, points: Mapping[int, ArrayLike] | ArrayLike, shape: Shape
) -> Ints:
    """Add points to the seeds. In a list, each point gets a new label after those of the seeds."""
    given = np.zeros(shape, np.int32) if seeds is None else seeds
    marks = arrays.whole_labels(given, shape, "seeds", "the image").astype(np.int64)
    if not isinstance(points, Mapping):
        points = dict(enumerate(as_clicks(points, shape, "points"), max(int(marks.max()), 0) + 1))
    for label, places in points.items():
        for place in map(tuple, as_clicks(places, shape, "points").tolist()):
            if marks[place] not in (0, arrays.whole_number(label, "a point's label")):
                raise ValueError(
                    f"the point {place} has both labels {marks[place]} and {label}; remove one"
                )
            marks[place] = label
    return marks


def _require_room(count: int, shape: Shape) -> None:
    # The unaries and their copy, and each label's colour histograms.
    needed = count * (8 * int(np.prod(shape)) + 2**22)
    advice = "use fewer labels or a smaller image, and check that the seeds are labels"
    memory.require(needed, f"an image of shape {shape} with {count:,} labels", advice)
