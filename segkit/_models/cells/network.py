"""Run the network on an image of any size. `training/cells.py` defines it."""

from collections.abc import Mapping
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image
from safetensors.numpy import load_file

from ..._core import arrays, cancel
from ..._core.arrays import Array, Floats, Shape
from ..runtime import Network
from .params import VIEWS

WEIGHTS = Path(__file__).with_name("cells.safetensors")
# Pixels. The sides of the network's input are multiples of this.
BLOCK = 16
# Pixels. A large image is run in tiles of at most this side, each with this margin around it.
_TILE, _MARGIN = 1024, 48


def network_of(weights: Mapping[str, Array]) -> Network:
    tensors = {name: one.astype(np.float32) for name, one in weights.items()}
    return Network(WEIGHTS.with_suffix(".onnx"), tensors)


@cache
def shipped_network() -> Network:
    return network_of(load_file(WEIGHTS))


def resized(values: Floats, shape: Shape) -> Floats:
    """Resize an array of shape (M, N, C) by linear interpolation, without aliasing."""
    if values.shape[:2] == shape:
        return values
    size, planes = (shape[1], shape[0]), map(Image.fromarray, np.moveaxis(values, -1, 0))
    return np.dstack([np.asarray(one.resize(size, Image.Resampling.BILINEAR)) for one in planes])


def run(network: Network, image: Floats) -> list[Floats]:
    """Return the network's two outputs for an image of one or three channels, padded to blocks."""
    cancel.check()
    rows, columns = image.shape[:2]
    padded = np.zeros((rows + -rows % BLOCK, columns + -columns % BLOCK, 3), np.float32)
    padded[:rows, :columns] = image
    return network.run(padded)


def predict(network: Network, image: Floats) -> Floats:
    """Return each pixel's logit, and its flow down and to the right, of shape (3, M, N)."""
    # The network has learned that the image is 0 beyond its border.
    border = BLOCK // 2
    image = np.pad(image, [(border, border), (border, border), (0, 0)])
    shape = image.shape[:2]
    maps = np.empty((3, *shape), np.float32)
    for tile in product(*map(_parts, shape)):
        window = arrays.widened(tile, _MARGIN, shape)
        maps[:, *tile] = run(network, image[window])[0][:, *arrays.within(tile, window)]
    return maps[:, border:-border, border:-border]


def mean_of_views(network: Network, image: Floats, count: int) -> Floats:
    """Average what `predict` gives for flipped and enlarged copies of an image."""
    shape, total = image.shape[:2], predict(network, image)
    for zoom, axes in VIEWS[1:count]:
        view = resized(np.flip(image, axes), tuple(round(side * zoom) for side in shape))
        maps = resized(np.flip(np.moveaxis(predict(network, view), 0, -1), axes), shape)
        maps[..., [axis + 1 for axis in axes]] *= -1
        total += np.moveaxis(maps, -1, 0)
    return total / count


def _parts(length: int) -> list[slice]:
    count = -(-length // (_TILE + 2 * _MARGIN))
    side = -(-length // (count * BLOCK)) * BLOCK
    return [slice(start, min(start + side, length)) for start in range(0, length, side)]
