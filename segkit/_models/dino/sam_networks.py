"""The networks of SAM 2.1 tiny. `training/sam.py` defines them."""

import re
from collections.abc import Mapping
from functools import partial

import numpy as np
from safetensors.numpy import load_file

from ..._core.arrays import Array, Floats
from ..runtime import Network
from .conversion import Tensors, linear_layer, norm_layer, quantised
from .networks import GRAPHS

# The input ranges of the layers that have 8-bit weights.
RANGES = GRAPHS / "sam_ranges.safetensors"
# The side of the encoder's largest window, in pixels. Its input is a whole number of these tiles.
TILE = 224
# Pixels along the side of a cell, in the grid of the decoder's logits.
CELL = 4
_LAYERS = 12
# The published tensors that the decoder's graph uses.
_DECODER = re.compile(
    r"prompt_encoder\.(?!no_mask)|mask_decoder\.(transformer|upscale|\w+_token|\w+_mlps\.0)"
)


class SamNetworks:
    """The encoder, with 8-bit weights, and the decoder. Both run on the CPU."""

    def __init__(self, tensors: Mapping[str, Array]) -> None:
        early = dict(tensors)
        late = {name: early.pop(name) for name in tensors if _DECODER.match(name)}
        self._encoder = Network(GRAPHS / "sam_encoder.onnx", early)
        self._decoder = Network(GRAPHS / "sam_decoder.onnx", late)

    def embed(self, image: Array) -> list[Floats]:
        """Return the features of an 8-bit RGB image at three scales."""
        return self._encoder.run(image.reshape(len(image) // TILE, TILE, -1, TILE, 3))

    def logits(self, features: list[Floats], box: Floats, mask: Floats) -> Floats:
        """Decode a rough mask's logits, and a box whose corners are fractions of the sides."""
        (logits,) = self._decoder.run(*features, box[:, ::-1].astype(np.float32), mask)
        return logits


def sam_tensors(published: Mapping[str, Floats]) -> Tensors:
    """Make the tensors of both graphs."""
    decoder = {name: one for name, one in published.items() if _DECODER.match(name)}
    return quantised(encoder_tensors(published), load_file(RANGES)) | decoder


def encoder_tensors(published: Mapping[str, Floats]) -> Tensors:
    """Rename the weights, and join the linear layers that share an input or follow each other."""
    own = {name.removeprefix("vision_encoder."): one for name, one in published.items()}
    linear, norm = partial(linear_layer, own), partial(norm_layer, own)
    tensors = norm("patches", "backbone.patch_embed.projection") | {
        "positions": own["backbone.pos_embed"][0].transpose(1, 2, 0),
        "window_positions": own["backbone.pos_embed_window"][0].transpose(1, 2, 0),
    }
    for number in range(_LAYERS):
        ours, theirs = f"layers.{number}", f"backbone.blocks.{number}"
        shortcut = [f"{theirs}.proj"] * (f"{theirs}.proj.bias" in own)
        tensors |= norm(f"{ours}.norm1", f"{theirs}.layer_norm1")
        tensors |= norm(f"{ours}.norm2", f"{theirs}.layer_norm2")
        tensors |= linear(f"{ours}.qkv", *shortcut, f"{theirs}.attn.qkv")
        tensors |= linear(f"{ours}.out", f"{theirs}.attn.proj")
        tensors |= linear(f"{ours}.fc1", f"{theirs}.mlp.proj_in")
        tensors |= linear(f"{ours}.fc2", f"{theirs}.mlp.proj_out")
    for stage in range(4):
        weight, bias = linear("", f"neck.convs.{3 - stage}").values()
        if stage < 2:
            second, offset = linear("", f"mask_decoder.conv_s{stage}").values()
            weight, bias = weight @ second, bias @ second + offset
        tensors |= {f"necks.{stage}.weight": weight, f"necks.{stage}.bias": bias}
    tensors["necks.3.bias"] += own["no_memory_embedding"].ravel()
    return {name: np.ascontiguousarray(one, np.float32) for name, one in tensors.items()}
