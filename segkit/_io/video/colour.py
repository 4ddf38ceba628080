"""Convert HDR and wide-gamut video to the 8-bit BT.709 colours that segkit reads and writes.

References
----------
ITU-R BT.2100 defines the transfer functions PQ and HLG, and ITU-R BT.2408 their reference white.
"""

from functools import cache

import numpy as np

from ..._core.arrays import Array, Floats
from ..._core.intensity import WHITE

# Transfer functions and primaries have the numbers of ITU-T H.273, as in FFmpeg.
_PQ, _HLG = 16, 18
_TO_BT709 = {
    # BT.2020
    9: [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]],
    # Display P3
    12: [[1.2249, -0.2249, 0.0], [-0.0421, 1.0421, 0.0], [-0.0196, -0.0786, 1.0983]],
}
_GAMMA = 2.2
# HDR light up to this share of reference white is kept. Brighter light is compressed.
_KNEE = 0.7


def needs_conversion(transfer: int, primaries: int) -> bool:
    return transfer in (_PQ, _HLG) or primaries in _TO_BT709


def to_bt709(signal: Array, transfer: int, primaries: int) -> Array:
    """Convert 16-bit RGB. The curve is fixed, so that a video does not flicker."""
    light = _linear_light(transfer)[signal]
    if primaries in _TO_BT709:
        light = light @ np.array(_TO_BT709[primaries], np.float32).T
    if transfer in (_PQ, _HLG):
        # Reinhard's curve above the knee. Scaling all channels alike keeps the hue.
        peak = np.maximum(np.maximum(light[..., 0], light[..., 1]), light[..., 2].clip(_KNEE))
        excess, room = peak - _KNEE, 1 - _KNEE
        light *= ((_KNEE + room * excess / (excess + room)) / peak)[..., None]
    shown: Array = np.rint(255 * light.clip(0, 1) ** np.float32(1 / _GAMMA)).astype(np.uint8)
    return shown


@cache
def _linear_light(transfer: int) -> Floats:
    """Tabulate the light of each 16-bit value, with reference white at 1."""
    signal = np.linspace(0, 1, WHITE + 1)
    if transfer == _PQ:
        root = signal ** (1 / 78.84375)
        ratio = (root - 0.8359375).clip(0) / (18.8515625 - 18.6875 * root)
        light = 10_000 / 203 * ratio ** (1 / 0.1593017578125)
    elif transfer == _HLG:
        upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        light = np.where(signal <= 0.5, signal**2 / 3, upper)
        light /= light[round(0.75 * WHITE)]
    else:
        light = signal**_GAMMA
    return np.asarray(light, np.float32)
