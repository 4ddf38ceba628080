"""Convert decoded video frames to arrays, as a player would show them."""

from typing import Any

import numpy as np

from ..._core.arrays import Array


def upright(frame: Any) -> tuple[Array, bool]:
    """Apply the display matrix, which may rotate and mirror. Also say if axes were swapped."""
    # A phone's 10-bit colour becomes 8 bits. A microscope's depth is kept, as it may be dim.
    parts = frame.format.components
    is_grey, bits = len(parts) == 1 and not frame.format.has_palette, parts[0].bits
    deep = "gray16le" if is_grey and bits > 8 else "rgb48le" if bits > 10 else None
    pixels = frame.to_ndarray(format=deep or "rgb24")
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return pixels, False
    # A pixel at (x, y) is shown at (a x + c y, b x + d y).
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    is_turned = abs(b) > abs(a)
    pixels, down, across = (pixels.swapaxes(0, 1), b, c) if is_turned else (pixels, d, a)
    return pixels[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1], is_turned
