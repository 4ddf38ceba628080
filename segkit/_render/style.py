"""The options of a cut-out, checked."""

import os
import re
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.arrays import non_negative, whole_number
from .._core.image import ImageData
from .._core.label_colours import as_rgb

# The opacity of ``shadow=True``.
_SHADOW = 0.4
_MAX_CANVAS_PIXELS = 250_000_000
# The time for an edge grows with these radii.
_MAX_RADIUS = 200
_NUMBER = r"\s*(\d+\.?\d*|\.\d+)\s*"


class Margin(NamedTuple):
    """The space on each side of the object: in pixels, or as a share of the output's side."""

    pixels: int = 0
    share: float = 0


class Blur(NamedTuple):
    """The image's own background, blurred. Without a radius, that follows the output's size."""

    radius: float | None = None


# An 8-bit sRGB colour, a blur or a picture.
Background: TypeAlias = tuple[int, ...] | Blur | ImageData


class Style(NamedTuple):
    """How to finish a cut-out. Lengths are in pixels of the output."""

    # None keeps the image's frame.
    margin: Margin | None = None
    # None keeps alpha.
    background: Background | None = None
    # Rows, then columns.
    canvas: tuple[int, int] | None = None
    shadow: float = 0
    feather: float = 0
    shrink: float = 0


def as_style(
    crop: bool = False,
    margin: int | str = 0,
    background: Any = None,
    canvas: Any = None,
    shadow: float = False,
    feather: float = 0,
    shrink: float = 0,
) -> Style:
    """Check a cut-out's options. A margin or a canvas implies a crop. A picture must be open."""
    if not isinstance(crop, bool | np.bool_):
        raise TypeError(f"crop must be True or False, not {crop!r}; for a margin, pass margin=")
    space, shape = _as_margin(margin), None if canvas is None else _as_canvas(canvas)
    if shape and 2 * space.pixels >= min(shape):
        raise ValueError(f"a margin of {margin} pixels leaves no room on the canvas; use less")
    return Style(
        space if crop or margin or shape else None,
        None if background is None else _as_background(background),
        shape,
        _as_shadow(shadow),
        _as_radius(feather, "feather"),
        _as_radius(shrink, "shrink"),
    )


def is_picture(background: Any) -> bool:
    """Tell a picture from a colour or a blur. The name of a colour wins over that of a file."""
    if isinstance(background, str):
        with suppress(ValueError):
            return not _as_background(background)
        return os.path.exists(background)
    if isinstance(background, list | tuple):
        return any(map(np.ndim, background))
    is_file = isinstance(background, os.PathLike | bytes) or hasattr(background, "read")
    return is_file or hasattr(background, "getbands") or np.ndim(background) > 1


def _as_background(background: Any) -> Background:
    if isinstance(background, ImageData):
        if len(background.shape) != 2 or background.pixels.shape[-1] not in (1, 3):
            raise ValueError(
                f"the background has the shape {background.pixels.shape}; give a grey or RGB image"
            )
        return background
    if isinstance(background, str) and (
        blur := re.fullmatch(f"blur(?::{_NUMBER})?", background, re.IGNORECASE)
    ):
        if blur[1] and not float(blur[1]):
            raise ValueError(f"background is {background!r}; give a radius above 0, as in blur:20")
        return Blur(float(blur[1]) if blur[1] else None)
    try:
        return as_rgb(background, "background")
    except ValueError as error:
        raise ValueError(f"{error}; or 'blur', 'blur:20' or an image file that exists") from None


def _as_margin(margin: int | str) -> Margin:
    if not isinstance(margin, str):
        return Margin(whole_number(margin, "margin", least=0))
    if not (percent := re.fullmatch(f"{_NUMBER}%", margin)) or float(percent[1]) >= 50:
        raise ValueError(
            f"margin is {margin!r}; give a whole number of pixels, or a share under 50% as in '8%'"
        )
    return Margin(share=float(percent[1]) / 100)


def _as_canvas(canvas: Any) -> tuple[int, int]:
    sides: Any = (canvas, canvas) if isinstance(canvas, int | np.integer) else canvas
    if np.shape(sides) != (2,):
        raise ValueError(f"canvas must be (width, height), such as (1000, 1000), not {canvas!r}")
    width, height = (whole_number(side, "a side of the canvas") for side in sides)
    if width * height > _MAX_CANVAS_PIXELS:
        raise ValueError(
            f"a canvas of {width} x {height} has over {_MAX_CANVAS_PIXELS:,} pixels; use less"
        )
    return height, width


def _as_shadow(shadow: float) -> float:
    if isinstance(shadow, bool | np.bool_):
        return _SHADOW if shadow else 0
    if (opacity := non_negative(shadow, "shadow")) > 1:
        raise ValueError(f"shadow is an opacity from 0 to 1, such as {_SHADOW}, not {shadow}")
    return opacity


def _as_radius(radius: float, name: str) -> float:
    if (pixels := non_negative(radius, name)) > _MAX_RADIUS:
        raise ValueError(f"{name} must be at most {_MAX_RADIUS} pixels, but it is {radius}")
    return pixels
