"""The network of `training/cells.py` in NumPy, with its gradients, so that `fit` needs no torch.

Arrays have the shape (batch, rows, columns, channels), and a convolution is one matrix product.
"""

from collections.abc import Mapping
from functools import cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.arrays import Array, Floats

Weights = dict[str, Floats]


def from_stored(tensors: Mapping[str, Array]) -> Weights:
    """Give each kernel the shape (rows, columns, inputs, outputs)."""
    return {name: _moved(one, (2, 3, 1, 0), np.float32) for name, one in tensors.items()}


def to_stored(weights: Weights) -> Weights:
    return {name: _moved(one, (3, 2, 0, 1), np.float16) for name, one in weights.items()}


def _moved(tensor: Array, axes: tuple[int, ...], dtype: type) -> Floats:
    return np.array(tensor.transpose(axes) if tensor.ndim == 4 else tensor, dtype, order="C")


class Pass:
    """One forward pass over a batch of scaled images. It keeps what the backward pass needs."""

    def __init__(self, weights: Weights, images: Floats) -> None:
        self._weights = weights
        self._inputs: Weights = {}
        self._outputs: Weights = {}
        self._gradients: Weights = {}
        values = _with_contrast(images)
        for level in range(4):
            values = self._stage(f"down.{level}", values, None)
        for level in range(3):
            values = self._stage(f"up.{level}", values, self._outputs[f"down.{2 - level}"])
        count, rows, columns, _ = values.shape
        blocks = self._convolve("output", values).reshape(count, rows, columns, 3, 2, 2)
        # Each pixel's logit, and its flow down and to the right.
        self.maps = blocks.transpose(0, 1, 4, 2, 5, 3).reshape(images.shape)

    def gradients(self, of_maps: Floats) -> Weights:
        """Return a loss's gradient for each weight, given its gradient for `maps`."""
        count, rows, columns, _ = self._inputs["output"].shape
        blocks = of_maps.reshape(count, rows, 2, columns, 2, 3).transpose(0, 1, 3, 5, 2, 4)
        gradient, skips = self._back("output", blocks.reshape(count, rows, columns, 12)), []
        for level in (2, 1, 0):
            skips.append(gradient := self._back_to_first(f"up.{level}", gradient))
            halved = _separable(gradient, *(_enlarging(n // 2, 2).T for n in gradient.shape[1:3]))
            gradient = self._back(f"up.{level}.first", halved)
        for level in (3, 2, 1, 0):
            gradient = self._back_to_first(f"down.{level}", gradient)
            gradient = self._back_strided(f"down.{level}.first", gradient, skips[level - 1 : level])
        return self._gradients

    def _stage(self, name: str, values: Floats, skip: Floats | None) -> Floats:
        values = self._convolve(f"{name}.first", values, 2 if skip is None else 1)
        if skip is not None:
            values = _separable(values, *(_enlarging(n, 2) for n in values.shape[1:3])) + skip
        for layer in self._residuals(name):
            values += self._convolve(layer, np.maximum(values, 0))
        self._outputs[name] = np.maximum(values, 0, out=values)
        return values

    def _back_to_first(self, name: str, gradient: Floats) -> Floats:
        gradient = gradient * (self._outputs[name] > 0)
        for layer in reversed(self._residuals(name)):
            gradient += self._back(layer, gradient) * (self._inputs[layer] > 0)
        return gradient

    def _residuals(self, name: str) -> list[str]:
        count = sum(key.startswith(f"{name}.rest.") for key in self._weights) // 2
        return [f"{name}.rest.{number}" for number in range(count)]

    def _convolve(self, name: str, values: Floats, stride: int = 1) -> Floats:
        kernel, self._inputs[name] = self._weights[f"{name}.weight"], values
        count, rows, columns, _ = values.shape
        result = _patches(values, len(kernel), stride) @ kernel.reshape(-1, kernel.shape[-1])
        result += self._weights[f"{name}.bias"]
        return result.reshape(count, rows // stride, columns // stride, -1)

    def _back(self, name: str, gradient: Floats) -> Floats:
        """With a stride of 1, the patches of the output's gradient give both gradients."""
        kernel, values = self._weights[f"{name}.weight"], self._inputs[name]
        flipped, patches = kernel[::-1, ::-1].swapaxes(2, 3), _patches(gradient, len(kernel), 1)
        of_flipped = (patches.T @ _as_rows(values)).reshape(flipped.shape)
        self._gradients[f"{name}.weight"] = of_flipped[::-1, ::-1].swapaxes(2, 3).copy()
        self._gradients[f"{name}.bias"] = _as_rows(gradient).sum(axis=0)
        return np.reshape(patches @ _as_rows(flipped), values.shape)

    def _back_strided(self, name: str, gradient: Floats, skip: list[Floats]) -> Floats:
        """Add the input's gradient to that of its skip connection. The image needs none."""
        kernel, values = self._weights[f"{name}.weight"], self._inputs[name]
        flat, (_, rows, columns, depth) = _as_rows(gradient), values.shape
        of_kernel = _patches(values, len(kernel), 2).T @ flat
        self._gradients[f"{name}.weight"] = of_kernel.reshape(kernel.shape)
        self._gradients[f"{name}.bias"] = flat.sum(axis=0)
        if not skip:
            return gradient
        total = _padded(skip[0])
        for row, column in product(range(len(kernel)), repeat=2):
            part = (flat @ kernel[row, column].T).reshape(*gradient.shape[:3], depth)
            total[:, row : row + rows : 2, column : column + columns : 2] += part
        return total[:, 1:-1, 1:-1]


def _as_rows(values: Floats) -> Floats:
    return values.reshape(-1, values.shape[-1])


def _padded(values: Floats) -> Floats:
    count, rows, columns, depth = values.shape
    padded = np.zeros((count, rows + 2, columns + 2, depth), values.dtype)
    padded[:, 1:-1, 1:-1] = values
    return padded


def _patches(values: Floats, side: int, stride: int) -> Floats:
    """Return a row for each place of the kernel (im2col)."""
    if side == 1:
        return _as_rows(values)
    windows = sliding_window_view(_padded(values), (side, side), (1, 2))
    patches = windows[:, ::stride, ::stride].transpose(0, 1, 2, 4, 5, 3)
    return np.reshape(patches, (-1, side * side * values.shape[-1]))


def _separable(values: Floats, down: Floats, across: Floats) -> Floats:
    """Apply one matrix along the rows, and another along the columns."""
    count, rows, columns, depth = values.shape
    return across @ (down @ values.reshape(count, rows, -1)).reshape(count, -1, columns, depth)


@cache
def _enlarging(length: int, factor: int) -> Floats:
    """Return the matrix of linear interpolation."""
    places = ((np.arange(length * factor) + 0.5) / factor - 0.5).clip(0, length - 1)
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(length)), 0), np.float32)


@cache
def _smoothing(length: int) -> Floats:
    """Return the matrix of a mean over about 48 pixels."""
    cells = np.arange(length // 8)
    matrix = np.eye(len(cells)).repeat(8, axis=1) / 8
    for reach in (2, 1):
        is_near = np.abs(cells[:, None] - cells) <= reach
        matrix = is_near / is_near.sum(axis=1, keepdims=True) @ matrix
    return np.asarray(_enlarging(len(cells), 8) @ matrix, np.float32)


def _with_contrast(images: Floats) -> Floats:
    down, across = map(_smoothing, images.shape[1:3])
    images = np.sign(images) * np.log1p(np.abs(images) / 2) * 2
    grey = images @ np.full(3, 1 / 3, images.dtype)
    detail = grey - down @ grey @ across.T
    contrast = detail / (down @ np.abs(detail) @ across.T * 1.5 + 0.03)
    return np.concatenate([images, contrast[..., None]], axis=-1)
