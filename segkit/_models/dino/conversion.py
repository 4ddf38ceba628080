"""Convert DINOv2's published weights to the tensors of the graph in `training/backbone.py`."""

from collections.abc import Mapping

import numpy as np

from ..._core.arrays import Array, Floats

PATCH, WIDTH, LAYERS, HEADS = 14, 384, 12, 6
# Without VNNI, a processor adds two products in 16 bits. Up to this weight, that cannot overflow.
LARGEST_WEIGHT = 64
# Normalised values are taken to reach this many standard deviations.
_DEVIATIONS = 4

Tensors = dict[str, Array]


def converted(published: Mapping[str, Floats]) -> Tensors:
    """Rename the weights, join the three of attention, and fold in the layer scales."""

    def linear(name: str, *parts: str, scale: Floats | float = 1.0) -> Tensors:
        weight, bias = (
            np.concatenate([published[f"{part}.{kind}"] for part in parts])
            for kind in ("weight", "bias")
        )
        matrix = weight.reshape(len(weight), -1).T * scale
        return {f"{name}.weight": matrix, f"{name}.bias": bias * scale}

    def norm(name: str, theirs: str) -> Tensors:
        return {f"{name}.{kind}": published[f"{theirs}.{kind}"] for kind in ("weight", "bias")}

    positions = published["embeddings.position_embeddings"][0]
    side = round(len(positions) ** 0.5)
    tensors = {
        "first": published["embeddings.cls_token"][0] + positions[0],
        "positions": positions[1:].T.reshape(1, WIDTH, side, side),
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


def quantised(exact: Tensors) -> Tensors:
    """Round the layers' matrices to small integers, with a scale for each output."""
    tensors = dict(exact)
    for number in range(LAYERS):
        tensors |= _balanced(exact, f"layers.{number}.norm1", f"layers.{number}.qkv")
        tensors |= _balanced(exact, f"layers.{number}.norm2", f"layers.{number}.fc1")
    for name, weight in [*tensors.items()]:
        if name.startswith("layers.") and weight.ndim == 2:
            scale = np.abs(weight).max(axis=0) / LARGEST_WEIGHT
            tensors[name] = np.rint(weight / scale).astype(np.int8)
            tensors[name.replace(".weight", ".scale")] = scale
    return tensors


def _balanced(tensors: Tensors, norm: str, linear: str) -> Tensors:
    """Shrink a norm's largest channels, and enlarge their weights in the next layer to match.

    All channels of an input share one step when they are rounded, so a few large ones would leave
    the others no precision. This is SmoothQuant (Xiao et al., ICML 2023), without calibration.
    """
    gain, shift, weight = (
        tensors[name] for name in (f"{norm}.weight", f"{norm}.bias", f"{linear}.weight")
    )
    inputs = _DEVIATIONS * np.abs(gain) + np.abs(shift)
    weights = (np.abs(weight) / np.abs(weight).max(axis=0)).max(axis=1)
    factor = np.sqrt(np.maximum(inputs, 1e-3) / weights)
    scaled = {f"{norm}.weight": gain / factor, f"{norm}.bias": shift / factor}
    return scaled | {f"{linear}.weight": weight * factor[:, None]}
