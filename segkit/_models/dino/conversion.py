"""Convert DINOv2's published weights to the tensors of the graph in `training/backbone.py`."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..._core.arrays import Array, Floats

PATCH, WIDTH, LAYERS, HEADS = 14, 384, 12, 6
# Without VNNI, a processor adds two products in 16 bits. Up to this weight, that cannot overflow.
LARGEST_WEIGHT = 64
# How much of a channel's range is moved to its weights, from 0 to 1.
_BALANCE = 0.4
# For each linear layer, the one whose last outputs are its inputs.
_BEFORE = {"qkv": "norm1", "out": "qkv", "fc1": "norm2"}

Tensors = dict[str, Array]


def linear_layer(
    published: Mapping[str, Floats], name: str, *parts: str, scale: Floats | float = 1.0
) -> Tensors:
    """Join layers that have the same input, as one matrix with a column for each output."""
    weight, bias = (
        np.concatenate([published[f"{part}.{kind}"] for part in parts])
        for kind in ("weight", "bias")
    )
    matrix = weight.reshape(len(weight), -1).T * scale
    return {f"{name}.weight": matrix, f"{name}.bias": bias * scale}


def norm_layer(published: Mapping[str, Floats], name: str, theirs: str) -> Tensors:
    return {f"{name}.{kind}": published[f"{theirs}.{kind}"] for kind in ("weight", "bias")}


def converted(published: Mapping[str, Floats]) -> Tensors:
    """Rename the weights, join the three of attention, and fold in the layer scales."""
    linear, norm = partial(linear_layer, published), partial(norm_layer, published)
    positions = published["embeddings.position_embeddings"][0]
    side = round(len(positions) ** 0.5)
    tensors = {
        "first": published["embeddings.cls_token"][0] + positions[0],
        "positions": positions[1:].reshape(side, side * WIDTH),
        **linear("patches", "embeddings.patch_embeddings.projection"),
        **norm("norm", "layernorm"),
    }
    for number in range(LAYERS):
        ours, theirs = f"layers.{number}", f"encoder.layer.{number}"
        first, second = (published[f"{theirs}.layer_scale{n}.lambda1"] for n in (1, 2))
        parts = (f"{theirs}.attention.attention.{name}" for name in ("query", "key", "value"))
        tensors |= norm(f"{ours}.norm1", f"{theirs}.norm1") | norm(
            f"{ours}.norm2", f"{theirs}.norm2"
        )
        tensors |= linear(f"{ours}.qkv", *parts)
        tensors |= linear(f"{ours}.out", f"{theirs}.attention.output.dense", scale=first)
        tensors |= linear(f"{ours}.fc1", f"{theirs}.mlp.fc1")
        tensors |= linear(f"{ours}.fc2", f"{theirs}.mlp.fc2", scale=second)
    return {name: np.ascontiguousarray(one, np.float32) for name, one in tensors.items()}


def quantised(exact: Tensors, ranges: Mapping[str, Array]) -> Tensors:
    """Round matrices to small integers, with a scale for each output.

    `ranges` has the largest value of each input channel, for the layers that are to be rounded. All
    channels of an input share one step when it is rounded too, so a few large ones would leave the
    others no precision. Those are therefore divided by a factor, and their weights multiplied by it
    (SmoothQuant: Xiao et al., ICML 2023).
    """
    tensors = dict(exact)
    for name, largest in sorted(ranges.items()):
        sizes = np.abs(exact[f"{name}.weight"])
        relative = (sizes / sizes.max(axis=0)).max(axis=1)
        factor = np.maximum(largest, 1e-3, dtype=np.float32) ** _BALANCE / relative ** (
            1 - _BALANCE
        )
        tensors[f"{name}.weight"] = tensors[f"{name}.weight"] * factor[:, None]
        layer, _, kind = name.rpartition(".")
        if kind == "fc2":  # A factor cannot be moved through GELU.
            tensors[f"{layer}.hidden_scale"] = 1 / factor
        else:
            for key in (f"{layer}.{_BEFORE[kind]}.{part}" for part in ("weight", "bias")):
                tensors[key] = tensors[key].copy()
                tensors[key][..., -len(factor) :] /= factor
    for name in ranges:
        weight = tensors[f"{name}.weight"]
        tensors[f"{name}.scale"] = scale = np.abs(weight).max(axis=0) / LARGEST_WEIGHT
        tensors[f"{name}.weight"] = np.rint(weight / scale).astype(np.int8)
    return tensors
