"""Whatever the user passes, an array, a PIL image or a path, as a Picture and a Prompt."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from .._core.arrays import Array, whole_number
from .._core.picture import ChannelAxis, Picture, as_picture
from .._core.prompt import Prompt, as_prompt
from .decoded import Decoded
from .formats import MAX_PIXELS
from .read import from_pillow, read
from .strokes import seeds_from
from .write import BOX_KEY

Source: TypeAlias = ArrayLike | Image.Image | os.PathLike[str] | str


def load_picture(
    image: Source | Picture,
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Picture:
    """Read and check an image. A file knows its own channel axis, unless the user names one."""
    if isinstance(image, Picture):
        return image
    source = _decode(image, whole_number(max_pixels, "max_pixels"))
    if not isinstance(source, Decoded):
        return as_picture(source, channel_axis, spacing)
    axis = source.channel_axis if channel_axis == "auto" else channel_axis
    return as_picture(source.array, axis, spacing)


def load_prompt(
    picture: Picture,
    box: Sequence[float] | None,
    seeds: Source | None,
    points: ArrayLike | None,
    background_points: ArrayLike | None,
    probability: Source | None,
    max_pixels: int,
) -> Prompt:
    """Read and check a prompt. Seeds from the editor bring their box, unless another is given."""
    marks = None if seeds is None else _decode(seeds, max_pixels)
    if isinstance(marks, Decoded):
        if box is None and BOX_KEY in marks.text:
            box = [int(corner) for corner in marks.text[BOX_KEY].split(",")]
        name = "seeds" if isinstance(seeds, Image.Image) else f"the seeds file {seeds!s}"
        marks = seeds_from(marks, picture, name)
    belief = None if probability is None else _decode(probability, max_pixels)
    if isinstance(belief, Decoded):
        belief = _as_fractions(belief)
    return as_prompt(picture, box, marks, belief, points, background_points)


def _decode(source: Source, max_pixels: int) -> Decoded | ArrayLike:
    if isinstance(source, str | os.PathLike):
        return read(Path(source), max_pixels)
    return from_pillow(source) if isinstance(source, Image.Image) else source


def _as_fractions(decoded: Decoded) -> Array:
    """Scale a grey picture so that white is 1."""
    values = decoded.array
    if decoded.channel_axis == -1:
        if np.ptp(values[..., :3], axis=-1).any() or not values[..., 3:].all():
            raise ValueError("probability has colours or transparency; save it as a grey image")
        values = values[..., 0]
    # A .npy file is an array, and has no white.
    if decoded.channel_axis != "auto" and values.dtype.kind in "iu" and values.max(initial=0) > 1:
        values = values / (255 if values.max() <= 255 else 65535)
    return values
