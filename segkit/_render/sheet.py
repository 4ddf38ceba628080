"""Draw a page of a contact sheet: a grid of thumbnails with captions."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .._core.arrays import Array
from .._core.image import ImageData
from .._core.intensity import rgb
from .backgrounds import in_profile
from .layer import opacity_of

THUMBNAIL = 300
_COLUMNS = 6
_GAP, _LINE, _SQUARE = 12, 20, 10
_PAPER, _INK = (40, 40, 40), (235, 235, 235)


class Tile(NamedTuple):
    thumbnail: Image.Image | None
    name: str
    remark: str


def view_of(image: ImageData, side: int | None = None) -> Image.Image:
    """Convert an image to 8-bit sRGB. To save time, skip pixels down to at least `side`."""
    step = max(max(image.shape) // side, 1) if side else 1
    image = image.crop((slice(None, None, step),) * 2)
    is_deep = image.pixels.dtype == np.uint16 and image.pixels.shape[-1] == 3
    pixels = (image.pixels >> 8).astype(np.uint8) if is_deep else rgb(image.shown())
    view = Image.fromarray(in_profile(pixels, image.metadata.profile, None))
    if image.alpha is not None:
        opacity = opacity_of(image, float(image.alpha.any()))
        view.putalpha(Image.fromarray(np.full(image.shape, np.rint(255 * opacity), np.uint8)))
    return view


def thumbnail_of(image: ImageData) -> Image.Image:
    """Reduce an image for display. What is transparent shows a chequerboard."""
    view = view_of(image, 4 * THUMBNAIL)
    scale = THUMBNAIL / max(view.size)
    width, height = (max(round(side * scale), 1) for side in view.size)
    squares = (np.indices((height, width)) // _SQUARE).sum(axis=0) % 2
    board = Image.fromarray((170 + 30 * squares).astype(np.uint8)).convert("RGBA")
    # A sharper filter would draw a rim that is not in the cut-out.
    view = view.resize((width, height), Image.Resampling.HAMMING)
    return Image.alpha_composite(board, view.convert("RGBA"))


def draw_page(tiles: Iterable[Tile], count: int, title: str) -> Array:
    """Draw `count` tiles, row by row, as 8-bit RGB."""
    import matplotlib  # Pillow's own font has few letters beyond English.

    font = ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), 15)
    across, down, top = THUMBNAIL + _GAP, THUMBNAIL + 2 * _LINE + 2 * _GAP, _LINE + 2 * _GAP
    size = _GAP + across * min(max(count, 2), _COLUMNS), top + down * -(-count // _COLUMNS)
    draw = ImageDraw.Draw(page := Image.new("RGB", size, _PAPER))
    draw.text((_GAP, _GAP), title, _INK, font)
    for index, (thumbnail, name, remark) in enumerate(tiles):
        x, y = _GAP + across * (index % _COLUMNS), top + down * (index // _COLUMNS)
        if thumbnail is None:
            draw.rectangle((x, y, x + THUMBNAIL - 1, y + THUMBNAIL - 1), outline=_INK)
        else:
            left, upper = ((THUMBNAIL - side) // 2 for side in thumbnail.size)
            page.paste(thumbnail, (x + left, y + upper))
        for line, text in enumerate((_shortened(name, font), remark)):
            place = x + THUMBNAIL // 2, y + THUMBNAIL + _GAP // 2 + line * _LINE
            draw.text(place, text, _INK, font, anchor="ma")
    return np.asarray(page)


def _shortened(name: str, font: ImageFont.FreeTypeFont) -> str:
    """Cut the middle out of a long name, as names differ most at their ends."""
    text = name = "".join(letter if letter.isprintable() else "?" for letter in name)
    kept = min(len(name) // 2, 40)
    while font.getlength(text) > THUMBNAIL:
        text, kept = f"{name[:kept]}\N{HORIZONTAL ELLIPSIS}{name[-kept:]}", kept - 1
    return text
