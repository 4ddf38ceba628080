"""Each of several objects as an image of its whole self, which is slid to where it fits a frame.

Patches cannot tell one pair of black trousers from another. A sprite can, as it takes them along
with the shirt above. It also remembers the parts that another object hides.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core import arrays
from ..._core.arrays import Floats, Ints, Slices
from . import params

# The steps that are tried, in strides: first long ones, and then short ones around the best.
_REACH = 6
_AROUND = np.indices((2 * _REACH + 1,) * 2).reshape(2, -1).T - _REACH


class Template(NamedTuple):
    window: Slices
    # How surely each pixel of the window is a part of it, whether seen or hidden.
    cover: Floats
    shades: Floats
    velocity: Floats
    # How well it has foretold its cuts of late, from 0 to 1. That is low for what changes shape.
    record: float

    @property
    def size(self) -> float:
        return max(float(self.cover.sum()) ** 0.5, params.LEAST_SIZE)

    @property
    def say(self) -> float:
        return float(np.interp(self.record, params.TRUSTED, (0, 1)))

    def fit(self, shades: Floats) -> Floats:
        """Say how well it explains each pixel of its window."""
        return self.cover * _alike(shades[self.window], self.shades)

    def claim(self, shades: Floats, window: Slices) -> Floats:
        """Say how much it wants each pixel of a window, by its fit and loosely by its shape."""
        wide = self.through(window)
        fit = ndimage.gaussian_filter(wide.fit(shades), params.FIT_BLUR * self.size)
        shape = ndimage.uniform_filter(wide.cover, round(params.SHAPE_BLUR * self.size) | 1)
        return np.asarray(self.say * (params.FIT * fit + params.SHAPE * shape))

    def through(self, window: Slices) -> "Template":
        """Crop or pad it to another window."""
        shape = np.subtract(*arrays.ends(window)[::-1])
        cover, shades = np.zeros(shape, np.float32), np.zeros((*shape, 3), np.float32)
        new, old = arrays.within(self.window, window), arrays.within(window, self.window)
        cover[new], shades[new] = self.cover[old], self.shades[old]
        return self._replace(window=window, cover=cover, shades=shades)


def match_templates(sprites: Mapping[int, Template], shades: Floats) -> dict[int, Template]:
    """Slide each alone, and then again beside the others, so that none hides in a look-alike."""
    explained = np.zeros(shades.shape[:2], np.float32)
    slid = {label: _slid(one, shades, explained) for label, one in sprites.items()}
    fits = {label: one.fit(shades) for label, one in slid.items()}
    for label, one in slid.items():
        explained[one.window] += fits[label]
    for label in sorted(slid, key=lambda n: fits[n].sum() / sprites[n].cover.sum()):
        explained[slid[label].window] -= fits[label]
        if explained[slid[label].window].max(initial=0) > params.FAINT:
            slid[label] = _slid(sprites[label], shades, explained)
        explained[slid[label].window] += slid[label].fit(shades)
    return {label: one for label, one in slid.items() if one.cover.any()}


def _slid(sprite: Template, shades: Floats, explained: Floats) -> Template:
    """Take the step, near its last one, that explains most of what no other sprite does."""
    points, size = np.argwhere(sprite.cover > sprite.cover.max() / 2), sprite.size
    points = points[np.linspace(0, len(points) - 1, min(len(points), params.PROBES), dtype=int)]
    own, step = sprite.shades[*points.T], np.rint(sprite.velocity).astype(int)
    points += arrays.ends(sprite.window)[0]
    (height, width), longest = explained.shape, max(round(params.LEAP * size / _REACH), 1)
    for stride in sorted({longest, -(-longest // _REACH)}, reverse=True):
        steps = step + stride * _AROUND
        rows, columns = points.T[:, None] + steps.T[..., None]
        is_inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        places = (rows * width + columns) * is_inside
        fits = _alike(shades.reshape(-1, 3).take(places, axis=0), own) * is_inside
        gains = fits - params.EXPLAINED * np.minimum(fits, explained.take(places))
        swerves = np.square((steps - sprite.velocity) / (params.SWERVE * size)).sum(axis=1)
        step = steps[(gains.mean(axis=1) - params.INERTIA * np.log1p(swerves)).argmax()]
    window = arrays.shifted(sprite.window, step)
    moved = sprite._replace(window=window, velocity=(sprite.velocity + step) / 2)
    return moved.through(arrays.within(window, arrays.whole(explained.shape)))


def update_templates(
    sprites: Mapping[int, Template], shades: Floats, labels: Ints
) -> dict[int, Template]:
    """Learn from a frame's cut. An object that was found away from its sprite gets a new one."""
    every = dict.fromkeys(sprites) | dict(enumerate(ndimage.find_objects(labels), start=1))
    learned = {}
    for label, bounds in every.items():
        old = sprites.get(label)
        if bounds and (old is None or not old.cover[labels[old.window] == label].any()):
            cover = (labels[bounds] == label).astype(np.float32)
            learned[label] = Template(bounds, cover, shades[bounds].copy(), np.zeros(2), params.NEW)
        elif old is not None:
            window = arrays.widened(arrays.spanning(old.window, bounds), 2, labels.shape)
            new = _updated(old.through(window), shades, labels[window], label)
            for inner in ndimage.find_objects((new.cover > params.FAINT).view(np.uint8)):
                learned[label] = new.through(arrays.shifted(inner, arrays.ends(window)[0]))
    return learned


def _updated(sprite: Template, shades: Floats, labels: Ints, label: int) -> Template:
    """Learn slowly while it touches others, as the cut may have confused it with them."""
    window, cover, known, velocity, record = sprite
    mine, others = labels == label, (labels != label) & (labels > 0)
    ring = ndimage.maximum_filter(mine, 5) & ~mine
    rate = np.interp(others[ring].mean() if ring.any() else 1, (0, params.CROWDED), params.LEARNING)
    if mine.any():
        foretold = sprite.fit(shades)[mine].sum() / (mine | (cover > 0.5) & ~others).sum()
        record += rate / 2 * (foretold - record)
    rates = np.select([mine, others], [rate, params.HIDDEN], max(rate, params.FADING))
    cover = cover + rates * (mine - cover)
    known = known + (shades[window] - known) * (mine * rate / cover.clip(rate))[..., None]
    return Template(window, cover.astype(np.float32), known.astype(np.float32), velocity, record)


def _alike(shades: Floats, others: Floats) -> Floats:
    scales = np.full(3, -0.5 / params.SHADE**2, np.float32)
    return np.asarray(np.exp(np.square(shades - others) @ scales))
