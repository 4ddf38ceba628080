"""Find a subject that fills the frame, with a second head that was trained on close-ups.

That head is worse in busy scenes, so it is used only where the first head is unsure and it is not.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file
from scipy.special import expit

from ..._core.arrays import Floats
from ..protocol import expected_iou
from . import params
from .networks import Head

CLOSE_UP_HEAD = Path(__file__).with_name("close_up_head.safetensors")


def close_up_logits(first: Floats, decode: Callable[[Head], Floats]) -> Floats | None:
    """Return the logits that should replace the first head's, if the image is a close-up."""
    error = _expected_error(first)
    is_large = np.mean(first > 0) >= params.CLOSE_UP_AREA
    if error < (params.UNSURE_IF_LARGE if is_large else params.UNSURE):
        return None
    second = decode(_head())
    is_surer = _expected_error(second) < params.CLOSE_UP_ERROR * error
    is_close_up = params.CLOSE_UP_AREA <= np.mean(second > 0) <= params.TEXTURE_AREA
    return second if is_surer and is_close_up else None


def _expected_error(logits: Floats) -> float:
    # The head's own output has about this many values, so more would only cost time.
    step = max(int(logits.size**0.5) // 200, 1)
    sample = logits[::step, ::step]
    return 1 - expected_iou(sample > 0, expit(sample))


@cache
def _head() -> Head:
    return Head(load_file(CLOSE_UP_HEAD))
