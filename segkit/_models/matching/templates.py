"""Track each of several objects by matching a colour template of the whole object.

Patch features cannot tell one pair of black trousers from another. A template can, because it
includes the shirt above them. It also remembers the parts that another object occludes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Slices
from . import params

# The shifts to try, in strides. The search uses a long stride, then a short one around the best.
_RADIUS = 6
_OFFSETS = np.indices((2 * _RADIUS + 1,) * 2).reshape(2, -1).T - _RADIUS


class Template(NamedTuple):
    window: Slices
    # The probability that each pixel of the window is part of the object, visible or occluded.
    support: Floats
    colours: Floats
    velocity: Floats
    # How well it predicted recent masks, from 0 to 1. This is low for objects that change shape.
    accuracy: float

    @property
    def size(self) -> float:
        return max(float(self.support.sum()) ** 0.5, params.MIN_SIZE)

    @property
    def weight(self) -> float:
        return float(np.interp(self.accuracy, params.ACCURACY_RANGE, (0, 1)))

    def match(self, colours: Floats) -> Floats:
        """Return how well the template matches each pixel of its window."""
        return self.support * _similarity(colours[self.window], self.colours)

    def score(self, colours: Floats, window: Slices) -> Floats:
        """Score each pixel of a window by the template's match, and loosely by its shape."""
        wide = self.in_window(window)
        match = ndimage.gaussian_filter(wide.match(colours), params.MATCH_BLUR * self.size)
        shape = ndimage.uniform_filter(wide.support, round(params.SHAPE_BLUR * self.size) | 1)
        return np.asarray(self.weight * (params.BY_MATCH * match + params.BY_SHAPE * shape))

    def in_window(self, window: Slices) -> "Template":
        """Crop or pad it to another window."""
        shape = np.subtract(*arrays.ends(window)[::-1])
        support, colours = np.zeros(shape, np.float32), np.zeros((*shape, 3), np.float32)
        new, old = arrays.within(self.window, window), arrays.within(window, self.window)
        support[new], colours[new] = self.support[old], self.colours[old]
        return self._replace(window=window, support=support, colours=colours)


def match_templates(templates: Mapping[int, Template], colours: Floats) -> dict[int, Template]:
    """Align each template alone, and then again with the others so that no two take one object."""
    explained = np.zeros(colours.shape[:2], np.float32)
    aligned = {label: _align(one, colours, explained) for label, one in templates.items()}
    matches = {label: one.match(colours) for label, one in aligned.items()}
    for label, one in aligned.items():
        explained[one.window] += matches[label]
    for label in sorted(aligned, key=lambda n: matches[n].sum() / templates[n].support.sum()):
        explained[aligned[label].window] -= matches[label]
        if explained[aligned[label].window].max(initial=0) > params.MIN_WEIGHT:
            aligned[label] = _align(templates[label], colours, explained)
        explained[aligned[label].window] += aligned[label].match(colours)
    return {label: one for label, one in aligned.items() if one.support.any()}


def _align(template: Template, colours: Floats, explained: Floats) -> Template:
    """Find the shift, close to the velocity, that best matches what no other template explains."""
    points, size = np.argwhere(template.support > template.support.max() / 2), template.size
    points = points[np.linspace(0, len(points) - 1, min(len(points), params.PROBES), dtype=int)]
    own, step = template.colours[*points.T], np.rint(template.velocity).astype(int)
    points += arrays.ends(template.window)[0]
    height, width = explained.shape
    longest = max(round(params.MAX_ACCELERATION * size / _RADIUS), 1)
    for stride in sorted({longest, -(-longest // _RADIUS)}, reverse=True):
        steps = step + stride * _OFFSETS
        rows, columns = points.T[:, None] + steps.T[..., None]
        is_inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        index = (rows * width + columns) * is_inside
        matches = _similarity(colours.reshape(-1, 3).take(index, axis=0), own) * is_inside
        gains = matches - params.OVERLAP_PENALTY * np.minimum(matches, explained.take(index))
        change = np.square((steps - template.velocity) / (params.ACCELERATION_SCALE * size))
        step = steps[(gains.mean(axis=1) - params.INERTIA * np.log1p(change.sum(axis=1))).argmax()]
    window = arrays.shifted(template.window, step)
    moved = template._replace(window=window, velocity=(template.velocity + step) / 2)
    return moved.in_window(arrays.within(window, arrays.whole(explained.shape)))


def update_templates(
    templates: Mapping[int, Template], colours: Floats, labels: Ints
) -> dict[int, Template]:
    """Update the templates from a frame's labels. An object found elsewhere gets a new one."""
    every = dict.fromkeys(templates) | dict(enumerate(ndimage.find_objects(labels), start=1))
    updated = {}
    for label, bounds in every.items():
        old = templates.get(label)
        if bounds and (old is None or not old.support[labels[old.window] == label].any()):
            support, pixels = (labels[bounds] == label).astype(np.float32), colours[bounds].copy()
            updated[label] = Template(bounds, support, pixels, np.zeros(2), params.INITIAL_ACCURACY)
        elif old is not None:
            window = arrays.widened(arrays.spanning(old.window, bounds), 2, labels.shape)
            new = _updated(old.in_window(window), colours, labels[window], label)
            for inner in ndimage.find_objects((new.support > params.MIN_WEIGHT).view(np.uint8)):
                updated[label] = new.in_window(arrays.shifted(inner, arrays.ends(window)[0]))
    return updated


def _updated(template: Template, colours: Floats, labels: Ints, label: int) -> Template:
    """Update slowly while the object touches others, because the cut may have confused them."""
    window, support, known, velocity, accuracy = template
    mine, others = labels == label, (labels != label) & (labels > 0)
    ring = ndimage.maximum_filter(mine, 5) & ~mine
    crowding = others[ring].mean() if ring.any() else 1
    rate = np.interp(crowding, (0, params.CROWDED), params.LEARNING_RATES)
    if mine.any():
        predicted = template.match(colours)[mine].sum() / (mine | (support > 0.5) & ~others).sum()
        accuracy += rate / 2 * (predicted - accuracy)
    rates = np.select([mine, others], [rate, params.OCCLUDED_DECAY], max(rate, params.DECAY))
    support = support + rates * (mine - support)
    known = known + (colours[window] - known) * (mine * rate / support.clip(rate))[..., None]
    return Template(window, support.astype("f4"), known.astype("f4"), velocity, accuracy)


def _similarity(colours: Floats, others: Floats) -> Floats:
    scales = np.full(3, -0.5 / params.COLOUR_SIGMA**2, np.float32)
    return np.asarray(np.exp(np.square(colours - others) @ scales))
