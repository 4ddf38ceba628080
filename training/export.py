"""Export the built-in networks to ONNX, and write the graphs into the package.

The graphs hold no weights. segkit joins them with their tensors when it loads them. This needs
torch, onnx and onnxscript. It also measures the ranges by which the weights are rounded.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import torch
from backbone import TorchBackbone
from cells import Exported
from head import CUES, MIDDLE, NARROW, WIDE, TorchHead
from onnx.helper import make_tensor_value_info
from onnxscript.optimizer import optimize
from PIL import Image
from refiner import Matte, Outline
from safetensors.numpy import load_file, save
from sam import EMBEDDING, SamDecoder, SamEncoder
from skimage import data
from torch.export import Dim

from segkit._models.cells import network as cells
from segkit._models.dino import networks, sam_networks
from segkit._models.dino.conversion import PATCH, converted
from segkit._models.dino.sam_networks import TILE
from segkit._models.hub import file_of
from segkit._models.refiner import network as refiner
from segkit._models.registry import MODELS

# Those that the oldest allowed ONNX Runtime reads.
OPSET, IR_VERSION = 20, 9
SAMPLES = "astronaut", "camera", "chelsea", "coffee", "coins", "rocket"
ROWS, COLUMNS = Dim("rows", min=2, max=256), Dim("columns", min=2, max=256)


class Encoder(TorchHead):
    """The part of the head that no prompt changes."""

    def forward(self, features, pixels):
        return self.tokens(features[None]), *self.encode_pixels(pixels[None].float())


class Decoder(TorchHead):
    def forward(self, tokens, middle, detail, affinity, coarse, fine):
        state, _ = self.decode_patches(tokens, affinity[None], coarse[None])
        return self.decode_pixels(state, middle, detail, fine[None])[0]


def graph_of(network, inputs, outputs):
    """Export a network. `inputs` maps each name to an example and to its axes of free length."""
    examples, axes = zip(*inputs.values(), strict=True)
    names = {"input_names": [*inputs], "output_names": outputs}
    options = {"dynamic_shapes": axes, "opset_version": OPSET, "optimize": False, "verbose": False}
    model = torch.onnx.export(network.eval(), examples, **names, **options).model_proto
    # The optimiser would fold and rename the weights, so they are inputs while it runs.
    weights = [one for one in model.graph.initializer if one.name in network.state_dict()]
    for one in weights:
        model.graph.input.append(make_tensor_value_info(one.name, one.data_type, one.dims))
        model.graph.initializer.remove(one)
    graph = (model := optimize(model)).graph
    used = {name for node in graph.node for name in node.input}
    for one in (one for one in weights if one.name in used):
        tensor = graph.initializer.add(name=one.name, data_type=one.data_type, dims=one.dims)
        tensor.data_location = tensor.EXTERNAL
        tensor.external_data.add(key="location", value="given-at-load-time")
    del graph.input[len(inputs) :], graph.value_info[:]
    # These hold stack traces, with the paths of the machine that exports.
    for part in (model, graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        part.ClearField("metadata_props")
    model.ir_version = IR_VERSION
    return model.SerializeToString()


def on_grid(factor, channels, is_batch=False, dtype=torch.float32):
    """Describe an input that has this many positions along a patch's side."""
    example = torch.zeros(*[1] * is_batch, 5 * factor, 7 * factor, channels, dtype=dtype)
    sides = (ROWS, COLUMNS) if factor == 1 else (factor * ROWS, factor * COLUMNS)
    return example, dict(enumerate(sides, is_batch))


def graphs():
    patches = {
        "patches": (torch.zeros(5, PATCH, 7, PATCH, 3, dtype=torch.uint8), {0: ROWS, 2: COLUMNS})
    }
    yield "backbone", graph_of(TorchBackbone(), patches, ["features"])
    yield "backbone_8bit", graph_of(TorchBackbone(is_quantised=True), patches, ["features"])

    pixels = on_grid(networks.PIXELS, 3, dtype=torch.uint8)
    inputs = {"features": on_grid(1, networks.FEATURES), "image": pixels}
    yield "head_encoder", graph_of(Encoder(), inputs, ["patches", "half", "detail"])
    inputs = {
        "patches": on_grid(1, WIDE, is_batch=True),
        "half": on_grid(2, MIDDLE, is_batch=True),
        "detail": on_grid(4, NARROW, is_batch=True),
        "affinity": (torch.zeros(35, 35), {0: Dim.DYNAMIC, 1: Dim.DYNAMIC}),
        "coarse_prompt": on_grid(1, CUES),
        "fine_prompt": on_grid(4, 3),
    }
    yield "head_decoder", graph_of(Decoder(), inputs, ["object"])


def sam_graphs():
    rows, columns = Dim("rows", min=1, max=16), Dim("columns", min=1, max=16)
    tiles = torch.zeros(2, TILE, 3, TILE, 3, dtype=torch.uint8), {0: rows, 2: columns}
    scales = {"fine": (32, 4), "middle": (64, 2), "coarse": (EMBEDDING, 1)}
    yield "sam_encoder", graph_of(SamEncoder(is_quantised=True), {"tiles": tiles}, [*scales])
    inputs = {
        name: (torch.zeros(1, channels, 5 * n, 7 * n), {2: Dim.DYNAMIC, 3: Dim.DYNAMIC})
        for name, (channels, n) in scales.items()
    }
    inputs |= {
        "corners": (torch.zeros(2, 2), {}),
        "mask": (torch.zeros(20, 28), {0: Dim.DYNAMIC, 1: Dim.DYNAMIC}),
    }
    yield "sam_decoder", graph_of(SamDecoder(), inputs, ["logits"])


def refiner_graphs():
    image, (plane, axes) = on_grid(refiner.BLOCK, 3, dtype=torch.uint8), on_grid(refiner.BLOCK, 1)
    inputs = {"image": image, "mask": (plane[..., 0], axes)}
    yield "matte", graph_of(Matte(), inputs, ["alpha", "change"])
    inputs["logits"] = plane[..., 0].clone(), axes
    yield "outline", graph_of(Outline(), inputs, ["sharp"])


def cells_graphs():
    yield "cells", graph_of(Exported(), {"image": on_grid(cells.BLOCK, 3)}, ["maps", "sizes"])


def input_ranges(kind, tensors, side, grid):
    """Find the largest input of each quantised layer's channels, on scikit-image's samples."""
    network, ranges, (rows, columns) = kind(), {}, grid
    network.load_state_dict({name: torch.from_numpy(one) for name, one in tensors.items()})

    def record(name, layer, inputs):
        largest = inputs[0].abs().flatten(0, -2).amax(0).numpy()
        ranges[name] = np.maximum(ranges.get(name, 0), largest)

    for name, layer in kind(is_quantised=True).named_modules():
        if getattr(layer, "scale", None) is not None:
            network.get_submodule(name).register_forward_pre_hook(partial(record, name))
    for name in SAMPLES:
        image = Image.fromarray(getattr(data, name)()).convert("RGB")
        pixels = np.array(image.resize((columns * side, rows * side)))
        with torch.no_grad():
            network(torch.from_numpy(pixels).reshape(rows, side, columns, side, 3))
    return save({name: largest.astype(np.float16) for name, largest in ranges.items()})


def published(model):
    return load_file(file_of(MODELS[model].checkpoint, "model.safetensors"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    exports = {"dino": graphs, "sam": sam_graphs, "refiner": refiner_graphs, "cells": cells_graphs}
    parser.add_argument("network", nargs="?", choices=exports, default="dino")
    parser.add_argument("--output", type=Path, help="a folder, in place of the package's own")
    arguments = parser.parse_args()
    own = {"refiner": refiner.WEIGHTS.parent, "cells": cells.WEIGHTS.parent}
    (folder := arguments.output or own.get(arguments.network, networks.GRAPHS)).mkdir(exist_ok=True)
    for name, content in exports[arguments.network]():
        (folder / f"{name}.onnx").write_bytes(content)
    if arguments.network == "sam":
        tensors = sam_networks.encoder_tensors(published("sam2"))
        ranges = input_ranges(SamEncoder, tensors, TILE, (2, 3))
        (folder / sam_networks.RANGES.name).write_bytes(ranges)
    elif arguments.network == "dino":
        ranges = input_ranges(TorchBackbone, converted(published("dino")), PATCH, (21, 28))
        (folder / networks.RANGES.name).write_bytes(ranges)


if __name__ == "__main__":
    main()
