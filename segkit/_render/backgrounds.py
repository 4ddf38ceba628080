"""What goes behind a cut-out."""

import io
from contextlib import suppress

import numpy as np
from PIL import Image, ImageCms

from .._core.arrays import Floats


def in_profile(colour: tuple[int, ...], profile: bytes | None) -> Floats:
    """Convert an sRGB colour to the image's own colour space."""
    swatch = Image.new("RGB", (1, 1), colour)
    if profile:
        with suppress(ImageCms.PyCMSError):
            srgb = ImageCms.createProfile("sRGB")
            swatch = ImageCms.profileToProfile(swatch, srgb, io.BytesIO(profile)) or swatch
    return np.array(swatch, float).reshape(3)
