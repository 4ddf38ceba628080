"""Check a network's input, and turn an image into the tensor that it takes."""

import numpy as np
from PIL import Image

from ..._core import arrays
from ..._core.arrays import Array, Floats, Shape
from ..runtime import Port
from . import params
from .preprocessing import Preprocessing

_DTYPES = {"float": np.float32, "float16": np.float16, "double": np.float64, "uint8": np.uint8}


class ImageInput:
    """The one input of a network. An error's message follows the name of the file."""

    def __init__(self, ports: list[Port], settings: Preprocessing) -> None:
        if len(ports) != 1:
            listed = ", ".join(map(describe, ports)) or "none"
            raise ValueError(f"has {len(ports)} inputs ({listed}); it must take only an image")
        port, self._settings = ports[0], settings
        shape = port.shape
        self._is_last = len(shape) == 4 and shape[1] not in (1, 3) and shape[3] in (1, 3)
        if self._is_last:
            shape = shape[0], shape[3], *shape[1:3]
        if len(shape) != 4 or shape[0] not in (1, None) or shape[1] not in (1, 3, None):
            raise ValueError(
                f"takes {describe(port)}; it must take one 2-D image, of shape (1, C, H, W) or "
                "(1, H, W, C), with 1 or 3 channels"
            )
        if port.dtype not in _DTYPES:
            raise ValueError(f"takes {port.dtype} values; it must take floats or uint8")
        self._dtype, self._is_grey, self.sides = _DTYPES[port.dtype], shape[1] == 1, shape[2:]
        self._require_fitting_settings(port)

    def tensor(self, image: Image.Image) -> tuple[Array, Shape, Floats]:
        """Return the tensor, its sides, and the image's two corners in it, as fractions."""
        settings, own = self._settings, np.array(image.size[::-1])
        inner = sides = self._sides_for(own)
        if settings.resize == "pad":
            inner = np.rint(own * (sides / own).min()).astype(int).clip(1)
        image = image.convert("L") if self._is_grey else image
        image = image.resize(inner[::-1].tolist(), Image.Resampling.LANCZOS)
        resized = np.atleast_3d(np.asarray(image))
        pixels, low = np.zeros((*sides, resized.shape[-1]), np.float32), (sides - inner) // 2
        step = -1 if settings.order == "bgr" else 1
        pixels[arrays.window_between(low, low + inner)] = resized[..., ::step]
        if self._dtype is not np.uint8:
            pixels /= max(pixels.max(), 1) if settings.divisor == "max" else float(settings.divisor)
            pixels -= np.mean(settings.mean) if self._is_grey else settings.mean
            pixels /= np.mean(settings.std) if self._is_grey else settings.std
        tensor = (pixels if self._is_last else pixels.transpose(2, 0, 1))[None].astype(self._dtype)
        return tensor, pixels.shape[:2], np.array([low, low + inner]) / sides

    def _sides_for(self, own: Array) -> Array:
        """Take each side from the file, or else from the settings, or else from the image."""
        fixed = np.array([side or 0 for side in self.sides])
        scale = (fixed / own).max() or min(params.LONGEST_SIDE / own.max(), 1)
        free = params.STRIDE * np.rint(scale * own / params.STRIDE).clip(1)
        free = free.clip(max=max(params.LONGEST_SIDE, 4 * fixed.max()))
        return np.where(fixed, fixed, self._settings.size or free).astype(int)

    def _require_fitting_settings(self, port: Port) -> None:
        settings = self._settings
        sides = zip(self.sides, settings.size or self.sides, strict=True)
        is_raw = self._dtype is np.uint8
        misfits = {
            "size": any(fixed not in (None, wanted) for fixed, wanted in sides),
            "divisor": is_raw,
            "mean": is_raw or (self._is_grey and len(set(settings.mean)) > 1),
            "std": is_raw or (self._is_grey and len(set(settings.std)) > 1),
        }
        for key in filter(misfits.get, settings.given):
            raise ValueError(
                f"takes {port.dtype} {describe(port)}, which {key}={getattr(settings, key)} in "
                "preprocessing does not fit; leave that out"
            )


def describe(port: Port) -> str:
    return f"{port.name!r} of shape ({', '.join(str(side or '?') for side in port.shape)})"
