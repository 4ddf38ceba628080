"""The options of a cut-out, checked."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import whole_number
from .._core.label_colours import Colour, as_rgb


class Style(NamedTuple):
    """The margin of the crop (None: do not crop) and an 8-bit sRGB background (None: use alpha)."""

    margin: int | None = None
    background: tuple[int, ...] | None = None


def as_style(crop: bool, margin: int, background: Colour | None) -> Style:
    """Check a cut-out's options. A margin implies a crop."""
    if not isinstance(crop, bool | np.bool_):
        raise TypeError(f"crop must be True or False, not {crop!r}; for a margin, pass margin=")
    margin = whole_number(margin, "margin", least=0)
    colour = None if background is None else as_rgb(background, "background")
    return Style(margin if crop or margin else None, colour)
