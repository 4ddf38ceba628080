"""SAM 2.1 tiny (Ravi et al., ICLR 2025) in torch, for export to ONNX.

The encoder is Hiera (Ryali et al., ICML 2023), for an image that is a whole number of its largest
windows. The decoder is that of transformers. `segkit._models.dino.sam_networks` makes the tensors.
"""

import torch
from backbone import DEVIATION, MEAN, Linear, attention, cubic_matrix
from torch import nn
from torch.nn import functional as F

from segkit._models.dino.sam_networks import TILE

# Each layer's channels, and the tokens in its window of attention. None is the whole image.
WIDTHS = 96, *[192] * 2, *[384] * 7, *[768] * 2
WINDOWS = 64, 64, 16, 16, 196, None, 196, None, 196, None, 196, 49
HEAD_WIDTH, POSITIONS, EMBEDDING = 96, 7, 256


def nested(image, levels):
    """List the positions by tile, and within it as the leaves of 7 by 7 quadtrees.

    Every window of attention, and every square that is pooled, is then a run of tokens.
    """
    side, channels = 7 * 2**levels, image.shape[-1]
    tiles = image.reshape(-1, side, image.shape[1] // side, side, channels).transpose(1, 2)
    return tiles.reshape(-1, side * side, channels)[:, _order(levels)].reshape(-1, channels)


def raster(tokens, levels, columns):
    """Undo `nested`, and return a batch of one image with its channels first."""
    side, channels = 7 * 2**levels, tokens.shape[-1]
    tiles = tokens.reshape(-1, side * side, channels)[:, _order(levels).argsort()]
    tiles = tiles.reshape(-1, columns, side, side, channels).permute(4, 0, 2, 1, 3)
    return tiles.reshape(1, channels, -1, columns * side)


def _order(levels):
    axes = torch.arange(49 * 4**levels).reshape([7, *[2] * levels] * 2)
    return axes.permute([n + k * (levels + 1) for n in range(levels + 1) for k in (0, 1)]).flatten()


def pooled(tokens):
    return tokens.reshape(-1, 4, tokens.shape[-1]).amax(1)


class Layer(nn.Module):
    def __init__(self, before, width, window, is_quantised):
        super().__init__()
        self.width, self.window, self.pools = width, window, before != width
        self.norm1, self.norm2 = nn.LayerNorm(before, 1e-6), nn.LayerNorm(width, 1e-6)
        # A layer that pools also projects its shortcut, which is the first part of this.
        self.qkv = Linear(before, (3 + self.pools) * width, is_quantised)
        self.out = Linear(width, width, is_quantised)
        self.register_buffer("hidden_scale", torch.ones(4 * width) if is_quantised else None)
        self.fc1 = Linear(width, 4 * width, is_quantised)
        self.fc2 = Linear(4 * width, width, is_quantised)

    def forward(self, tokens):
        *shortcut, query, key, value = self.qkv.in_parts(self.norm1(tokens), self.width)
        if self.pools:
            tokens, query = pooled(*shortcut), pooled(query)
        if self.window:
            key, value = (one.reshape(-1, self.window, self.width) for one in (key, value))
            query = query.reshape(-1, self.window // 4**self.pools, self.width)
        else:
            query, key, value = query[None], key[None], value[None]
        attended = attention(query, key, value, self.width // HEAD_WIDTH)
        tokens = tokens + self.out(attended.reshape(-1, self.width))
        hidden = F.gelu(self.fc1(self.norm2(tokens)), approximate="tanh")
        return tokens + self.fc2(
            hidden if self.hidden_scale is None else hidden * self.hidden_scale
        )


class SamEncoder(nn.Module):
    def __init__(self, is_quantised=False):
        super().__init__()
        self.patches = nn.Conv2d(3, WIDTHS[0], 7, stride=4, padding=3)
        self.register_buffer("positions", torch.zeros(POSITIONS, POSITIONS, WIDTHS[0]))
        self.register_buffer("window_positions", torch.zeros(8, 8, WIDTHS[0]))
        layers = zip((WIDTHS[0], *WIDTHS), WIDTHS, WINDOWS, strict=False)
        self.layers = nn.ModuleList(Layer(*layer, is_quantised) for layer in layers)
        self.necks = nn.ModuleList(map(Linear, sorted({*WIDTHS}), (32, 64, EMBEDDING, EMBEDDING)))

    def forward(self, tiles):
        """Map 8-bit RGB of shape (rows, TILE, columns, TILE, 3) to features at three scales."""
        rows, _, columns, _, _ = tiles.shape
        scaled = (tiles.float() - torch.tensor(MEAN)) / torch.tensor(DEVIATION)
        image = scaled.reshape(1, rows * TILE, columns * TILE, 3).permute(0, 3, 1, 2)
        down, across = (cubic_matrix(n * TILE // 4, POSITIONS) for n in (rows, columns))
        positions = across @ (down @ self.positions.flatten(1)).unflatten(1, (POSITIONS, -1))
        tokens = nested(self.patches(image)[0].permute(1, 2, 0) + positions, 3)
        first = _order(3)[:64]
        in_window = self.window_positions.flatten(0, 1)[first // 56 * 8 + first % 56]
        tokens = (tokens.reshape(-1, *in_window.shape) + in_window).flatten(0, 1)
        stages = {}
        for layer in self.layers:
            tokens = stages[layer.width] = layer(tokens)
        fine, middle, coarse, top = (
            neck(stage) for neck, stage in zip(self.necks, stages.values(), strict=True)
        )
        coarse = coarse.reshape(-1, 4, EMBEDDING) + top[:, None]
        return raster(fine, 3, columns), raster(middle, 2, columns), raster(coarse, 1, columns)


class SamDecoder(nn.Module):
    def __init__(self):
        from transformers import Sam2Config, Sam2Model  # It is slow to import.

        super().__init__()
        model = Sam2Model(Sam2Config(attn_implementation="eager"))
        self.prompt_encoder, self.mask_decoder = model.prompt_encoder, model.mask_decoder

    def forward(self, fine, middle, coarse, corners, mask):
        """Decode a box and a mask's logits. Corners are (x, y), as fractions of the sides."""
        prompts, decoder, (rows, columns) = self.prompt_encoder, self.mask_decoder, coarse.shape[2:]
        y, x = ((torch.arange(n) + 0.5) / n for n in (rows, columns))
        grid = torch.stack(torch.broadcast_tensors(x, y[:, None]), -1)
        positions = prompts.shared_embedding(grid).permute(2, 0, 1)[None]
        outputs = decoder.obj_score_token, decoder.iou_token, decoder.mask_tokens
        box = prompts.shared_embedding(corners) + prompts.point_embed.weight[2:]
        queries = [*(one.weight for one in outputs), box, prompts.not_a_point_embed.weight]
        dense = prompts.mask_embed(mask[None, None])
        queries, image = decoder.transformer(
            torch.cat(queries)[None, None], coarse + dense, positions, None
        )
        image = decoder.upscale_conv1(image.transpose(2, 3).reshape(coarse.shape))
        image = F.gelu(decoder.upscale_layer_norm(image + middle))
        image = F.gelu(decoder.upscale_conv2(image) + fine)
        # The first of the four masks is the one for a prompt that is not ambiguous.
        weights = decoder.output_hypernetworks_mlps[0](queries[0, 0, 2:3])
        return (weights @ image[0].flatten(1)).reshape(fine.shape[2:])
