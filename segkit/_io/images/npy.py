"""NumPy's .npy format, which does not say what its axes mean."""

import io
import math
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from ..._core.arrays import Array
from ..._core.file_metadata import Metadata
from ..._core.image import MAX_COLOUR_CHANNELS
from ..decoded import Decoded, ReadRequest, UnsupportedFile


def read_npy(file: BinaryIO, request: ReadRequest) -> Decoded:
    request.require_single()
    is_old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise UnsupportedFile("holds Python objects; save an array of numbers")
    channels = 1
    if isinstance(axis := request.channel_axis, int) and -len(shape) <= axis < len(shape):
        channels = max(shape[axis], 1)
    elif axis == "auto" and len(shape) > 2 and 0 < shape[-1] <= MAX_COLOUR_CHANNELS:
        channels = shape[-1]
    request.check_size(math.prod(shape) // channels, channels * dtype.itemsize)
    file.seek(0)
    return Decoded(np.load(file), "auto")


def encode_npy(array: Array, metadata: Metadata, has_alpha: bool = False) -> bytes:
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()
