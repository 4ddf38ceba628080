"""Convert decoded video frames to arrays, as a player would show them."""

from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.image import Window
from ..._core.intensity import WHITE
from . import colour


class FrameConverter:
    """Gives every frame the size and the dtype of the first, as they may change within a video."""

    def __init__(self, first: Any) -> None:
        self._size = {"width": first.width, "height": first.height}
        layout, parts = first.format, first.format.components
        self._has_alpha = layout.has_palette or any(part.is_alpha for part in parts)
        is_grey, bits = len(parts) == 1 and not layout.has_palette, parts[0].bits
        # A phone's 10-bit colour becomes 8 bits. A microscope's depth is kept, as it may be dim.
        self._is_deep = bits > (8 if is_grey else 10) and not _needs_conversion(first)
        self._is_grey = is_grey and self._is_deep
        # The values of black and white. Dim measurements have none, and are stretched for display.
        self.display: Window | None = None
        if self._is_deep:
            is_yuv = len(parts) >= 3 and not layout.is_rgb
            if is_yuv or np.ptp(np.atleast_3d(self._array(first))[..., :3]) > WHITE / 4:
                self.display = 0, WHITE

    def convert(self, frame: Any, aspect: float) -> tuple[Array, float]:
        """Return the upright pixels, and their `aspect` once they are upright."""
        pixels = self._array(frame)
        # Some encoders leave an unused alpha channel at 0. A real one would not hide a picture.
        if self._has_alpha and not pixels[..., 3].any() and (pixels != pixels[0, 0]).any():
            pixels = pixels[..., :3]
        pixels, is_turned = _upright(pixels, frame.side_data.get("DISPLAYMATRIX"))
        return pixels, 1 / aspect if is_turned else aspect

    def _array(self, frame: Any) -> Array:
        converts = _needs_conversion(frame) and not self._is_deep
        deep, plain = ("rgba64le", "rgba") if self._has_alpha else ("rgb48le", "rgb24")
        layout = "gray16le" if self._is_grey else deep if self._is_deep or converts else plain
        pixels: Array = frame.to_ndarray(format=layout, **self._size)
        if not converts:
            return pixels
        shown = colour.to_bt709(pixels[..., :3], frame.color_trc, frame.color_primaries)
        return np.dstack([shown, (pixels[..., 3:] >> 8).astype(np.uint8)])


def _needs_conversion(frame: Any) -> bool:
    return colour.needs_conversion(frame.color_trc, frame.color_primaries)


def _upright(pixels: Array, matrix: Any) -> tuple[Array, bool]:
    """Apply the display matrix, which may rotate and mirror. Also say if axes were swapped."""
    if matrix is None:
        return pixels, False
    # A pixel at (x, y) is shown at (a x + c y, b x + d y).
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    is_turned = abs(b) > abs(a)
    pixels, down, across = (pixels.swapaxes(0, 1), b, c) if is_turned else (pixels, d, a)
    return pixels[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1], is_turned
