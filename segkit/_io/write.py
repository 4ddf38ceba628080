"""Encode results, and write them so that a file is either whole or absent."""

import io
import os
import secrets
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, PngImagePlugin

from .._core.arrays import IN, OUT, Array, Mask, States
from .._core.levels import rgb
from .._core.picture import Picture
from .._core.prompt import SEED_COLOURS

# The PNG text entry in which a seeds file keeps its box.
BOX_KEY = "segkit box"


def encode(array: Array, suffix: str, colour: bool = False) -> bytes:
    """Encode an array as a file's bytes. A mask becomes 0 and 255, except in .npy."""
    buffer, suffix = io.BytesIO(), suffix.lower()
    if suffix == ".npy":
        np.save(buffer, array)
        return buffer.getvalue()
    if array.dtype != np.uint8:
        array = np.rint(array * np.float32(255)).astype(np.uint8)
    if suffix in (".tif", ".tiff"):
        photometric = "rgb" if colour else "minisblack"
        tifffile.imwrite(buffer, array, photometric=photometric, compression="zlib")
    elif array.ndim - colour == 3:
        raise ValueError(f"a {suffix} file cannot hold a volume; write to .tif or .npy")
    else:
        Image.fromarray(array).save(buffer, Image.registered_extensions()[suffix])
    return buffer.getvalue()


def cutout(picture: Picture, mask: Mask) -> Array:
    """Return 8-bit RGBA in which all but the object is transparent and blank."""
    opacity = np.full(mask.shape, 255, np.uint8)
    if picture.alpha is not None and picture.alpha.any():
        opaque = 255 if picture.alpha.dtype == np.uint8 else float(picture.alpha.max())
        opacity = np.rint(picture.alpha / opaque * 255).astype(np.uint8)
    rgba = np.concatenate([rgb(picture.pixels), opacity[..., None]], axis=-1)
    rgba[~mask] = 0
    return rgba


def encode_seeds(seeds: States, box: tuple[int, ...] | None) -> bytes:
    """Encode a PNG that is both a label image and a transparent layer of red and blue strokes."""
    image = Image.fromarray(seeds)
    image.putpalette([0, 0, 0, *SEED_COLOURS[IN], *SEED_COLOURS[OUT]])
    text = PngImagePlugin.PngInfo()
    if box is not None:
        text.add_text(BOX_KEY, ",".join(map(str, box)))
    buffer = io.BytesIO()
    image.save(buffer, "PNG", transparency=0, pnginfo=text)
    return buffer.getvalue()


def write(path: Path, content: bytes) -> None:
    """Write beside the target and rename, which is atomic."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".segkit-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
