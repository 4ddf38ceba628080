"""The editor's seeds: a PNG that is both a label image and a layer of red and blue strokes.

Version 1 has the box in a text entry. Version 2 adds one for the order of the corrections: "2",
the CRC-32 of the labels, and each seed's order, row by row, as zipped 32-bit numbers in base 64.
"""

import base64
import io
import zlib
from collections.abc import Mapping

import numpy as np
from PIL import Image, PngImagePlugin

from ..._core.arrays import Array, Ints, States
from ..._core.coordinates import Corrections, ordered_corrections
from ..._core.prompt import SEED_PALETTE
from ..._core.warn import warn

BOX_KEY, _ORDER_KEY = "segkit box", "segkit order"
_VERSION = "2"


def encode_seeds(seeds: States, box: tuple[int, ...] | None, turns: Ints) -> bytes:
    """Encode seeds. `turns` gives each seed's position in the order of the corrections, or 0."""
    image = Image.fromarray(seeds)
    image.putpalette(SEED_PALETTE[:, :3].tobytes())
    text = PngImagePlugin.PngInfo()
    if box is not None:
        text.add_text(BOX_KEY, ",".join(map(str, box)))
    if turns.any():
        packed = base64.b64encode(zlib.compress(turns.astype("<u4").tobytes())).decode()
        text.add_text(_ORDER_KEY, f"{_VERSION} {_checksum(seeds)} {packed}")
    buffer = io.BytesIO()
    image.save(buffer, "PNG", transparency=0, pnginfo=text)
    return buffer.getvalue()


def in_order(seeds: Array, text: Mapping[str, str], name: str) -> tuple[Array, Corrections]:
    """Split a file's seeds into the initial seeds and the ordered corrections."""
    if _ORDER_KEY not in text:
        return seeds, []
    version, checksum, packed, *_ = *text[_ORDER_KEY].split(), "", "", ""
    if version.isdecimal() and int(version) > int(_VERSION):
        raise ValueError(f"{name} is of version {version}, from a newer segkit; upgrade to read it")
    marked = np.argwhere(seeds)
    try:
        content = zlib.decompressobj().decompress(base64.b64decode(packed), 4 * len(marked) + 1)
    except (ValueError, zlib.error):
        content = b""
    if checksum != _checksum(seeds) or len(content) != 4 * len(marked):
        warn(f"{name} has changed since segkit saved it, so its strokes' order is lost")
        return seeds, []
    turns, first = np.frombuffer(content, "<u4"), seeds.copy()
    first[tuple(marked[turns > 0].T)] = 0
    return first, ordered_corrections(marked, seeds[seeds != 0], turns)


def _checksum(seeds: Array) -> str:
    return str(zlib.crc32(np.ascontiguousarray(seeds, np.uint8).data))
