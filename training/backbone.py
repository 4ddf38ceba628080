"""The DINOv2-small vision transformer (Oquab et al., TMLR 2024) in torch, for export to ONNX.

Its tensors are those that `segkit._models.dino.conversion` makes from the published weights.
"""

import torch
from torch import nn
from torch.nn import functional as F

from segkit._models.dino.conversion import HEADS, LAYERS, PATCH, WIDTH

# The layers whose patch tokens, and whose attention from the class token, are the features.
TOKEN_LAYERS, ATTENTION_LAYERS = (3, 6, 9, 12), (10, 11, 12)
# The ImageNet statistics, with which the network was trained.
MEAN, DEVIATION = (123.675, 116.28, 103.53), (58.395, 57.12, 57.375)
POSITIONS = 37


class Linear(nn.Module):
    """A linear layer. A quantised one has integer weights, and rounds its input to 8 bits."""

    def __init__(self, before, after, is_quantised=False):
        super().__init__()
        dtype = torch.int8 if is_quantised else torch.float32
        self.register_buffer("weight", torch.zeros(before, after, dtype=dtype))
        self.register_buffer("scale", torch.zeros(after) if is_quantised else None)
        self.register_buffer("bias", torch.zeros(after))

    def forward(self, values):
        return linear(values, self.weight, self.bias, self.scale)

    def in_parts(self, values, width):
        """Split the weights, once at load time. To split the result would copy it in each run."""
        tensors = (one for one in (self.weight, self.bias, self.scale) if one is not None)
        parts = zip(*(one.split(width, -1) for one in tensors), strict=True)
        return [linear(values, *part) for part in parts]


def linear(values, weight, bias, scale=None):
    if scale is None:
        return values @ weight + bias
    inputs, shape = (values, weight, scale, None, bias), (*values.shape[:-1], len(bias))
    name = "com.microsoft::DynamicQuantizeMatMul"
    return torch.onnx.ops.symbolic(name, inputs, dtype=values.dtype, shape=shape, version=1)


def attention(query, key, value, heads=HEADS):
    if torch.onnx.is_in_onnx_export():
        name, inputs = "com.microsoft::MultiHeadAttention", (query, key, value)
        return torch.onnx.ops.symbolic(
            name, inputs, {"num_heads": heads}, dtype=query.dtype, shape=query.shape, version=1
        )
    by_head = (one.unflatten(-1, (heads, -1)).transpose(1, 2) for one in (query, key, value))
    return F.scaled_dot_product_attention(*by_head).transpose(1, 2).flatten(2)


def cubic_matrix(length, positions=POSITIONS):
    """Resize an axis of the position embeddings. ONNX Runtime resizes all channels far slower."""
    identity = torch.eye(positions)[None, None]
    return F.interpolate(identity, (length, positions), mode="bicubic")[0, 0]


class Layer(nn.Module):
    def __init__(self, is_quantised, is_first):
        super().__init__()
        self.norm1, self.norm2 = nn.LayerNorm(WIDTH, 1e-6), nn.LayerNorm(WIDTH, 1e-6)
        self.qkv = Linear(WIDTH, 3 * WIDTH, is_quantised)
        self.out = Linear(WIDTH, WIDTH, is_quantised)
        # Rounding the first perceptron would cause a third of all the error.
        is_quantised = is_quantised and not is_first
        self.register_buffer("hidden_scale", torch.ones(4 * WIDTH) if is_quantised else None)
        self.fc1 = Linear(WIDTH, 4 * WIDTH, is_quantised)
        self.fc2 = Linear(4 * WIDTH, WIDTH, is_quantised)

    def forward(self, tokens):
        """Return the new tokens, and each head's attention from the class token."""
        query, key, value = self.qkv(self.norm1(tokens)).chunk(3, -1)
        tokens = tokens + self.out(attention(query, key, value))
        hidden = F.gelu(self.fc1(self.norm2(tokens)), approximate="tanh")
        tokens = tokens + self.fc2(
            hidden if self.hidden_scale is None else hidden * self.hidden_scale
        )
        scores = (query[0, 0] * key[0]).unflatten(-1, (HEADS, -1)).sum(-1)
        return tokens, (scores * (WIDTH // HEADS) ** -0.5).softmax(0)


class TorchBackbone(nn.Module):
    def __init__(self, is_quantised=False):
        super().__init__()
        self.patches = Linear(3 * PATCH**2, WIDTH)
        self.register_buffer("first", torch.zeros(1, WIDTH))
        self.register_buffer("positions", torch.zeros(POSITIONS, POSITIONS * WIDTH))
        self.layers = nn.ModuleList(Layer(is_quantised, n == 0) for n in range(LAYERS))
        self.norm = nn.LayerNorm(WIDTH, 1e-6)

    def forward(self, patches):
        """Map 8-bit RGB of shape (rows, PATCH, columns, PATCH, 3) to the features of each patch."""
        rows, _, columns, _, _ = patches.shape
        scaled = (patches.float() - torch.tensor(MEAN)) / torch.tensor(DEVIATION)
        tokens = self.patches(scaled.permute(0, 2, 4, 1, 3).reshape(rows * columns, -1))
        positions = (cubic_matrix(rows) @ self.positions).reshape(rows, POSITIONS, WIDTH)
        positions = (cubic_matrix(columns) @ positions).reshape(-1, WIDTH)
        tokens = torch.cat([self.first, tokens + positions])[None]
        states, attended = [], []
        for number, layer in enumerate(self.layers, start=1):
            tokens, weights = layer(tokens)
            if number in TOKEN_LAYERS:
                states.append(self.norm(tokens[0, 1:]))
            if number in ATTENTION_LAYERS:
                attended.append(torch.log(weights[1:] * (rows * columns + 1) + 0.01))
        return torch.cat(states + attended, -1).reshape(rows, columns, -1)
