"""The colours that stand for labels in scribble images and overlays, and parsing of colours."""

import colorsys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from PIL import ImageColor

from .arrays import numeric

Colour: TypeAlias = str | Sequence[float]
Colours: TypeAlias = dict[int, tuple[int, int, int]]

# Red and blue come first, because they are the object and background seeds of `segment`.
NAMED: Colours = {
    1: (255, 0, 0),  # red
    2: (0, 0, 255),  # blue
    3: (0, 200, 0),  # green
    4: (255, 255, 0),  # yellow
    5: (255, 0, 255),  # magenta
    6: (0, 255, 255),  # cyan
    7: (255, 140, 0),  # orange
    8: (128, 0, 160),  # purple
    9: (255, 255, 255),  # white
    10: (0, 0, 0),  # black
}
_GOLDEN_RATIO = 0.618034


def colours_of(labels: Iterable[int]) -> Colours:
    """Give each label its own colour. Black and white are skipped, as they are hard to see."""

    def colour(label: int) -> tuple[int, int, int]:
        hue = colorsys.hsv_to_rgb(label * _GOLDEN_RATIO % 1, 0.9 - 0.2 * (label % 3), 1)
        red, green, blue = (round(255 * part) for part in hue)
        return NAMED[label] if 1 <= label <= 8 else (red, green, blue)

    return {int(label): colour(int(label)) for label in labels}


def as_rgb(colour: Colour, name: str) -> tuple[int, ...]:
    with suppress(ValueError, TypeError):
        values = numeric(ImageColor.getrgb(colour) if isinstance(colour, str) else colour, "colour")
        if values.dtype.kind == "f" and values.max() <= 1:
            values = 255 * values
        if values.shape == (3,) and 0 <= values.min() <= values.max() <= 255:
            return tuple(np.rint(values).astype(int).tolist())
    raise ValueError(
        f"{name} is {colour!r}; give a name such as 'white', a code such as '#f0f0f0', "
        "or red, green and blue from 0 to 255"
    )
