"""The DINOv2 head in torch, for training and for export to ONNX.

The attribute names are the tensor names in `head.safetensors`, so they must not change.
"""

import torch
from torch import nn
from torch.nn import functional as F

from segkit._models.dino.networks import FEATURES

WIDE, MIDDLE, NARROW, CUES = 80, 32, 16, 31
DILATIONS = 1, 2, 4, 1


class Conv(nn.Conv2d):
    """A 3 by 3 convolution with the channels last."""

    def __init__(self, before, after, stride=1, dilation=1):
        super().__init__(before, after, 3, stride, dilation, dilation)

    def forward(self, values):
        return super().forward(values.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)


def pixel_shuffle(values):
    """Rearrange each position's channels into two by two positions, with the channels last."""
    return F.pixel_shuffle(values.permute(0, 3, 1, 2), 2).permute(0, 2, 3, 1)


class Block(nn.Module):
    """A residual block that mixes each patch with its neighbours, similar patches and the mean."""

    def __init__(self, dilation):
        super().__init__()
        self.near = Conv(WIDE, WIDE, dilation=dilation)
        self.alike, self.all, self.out = (nn.Linear(WIDE, WIDE) for _ in range(3))

    def forward(self, state, affinity):
        normed = F.layer_norm(state, (WIDE,), eps=1e-6)
        pooled = (affinity @ normed.flatten(1, 2)).view(normed.shape)
        mixed = self.near(normed) + self.alike(pooled) + self.all(normed.mean((1, 2), keepdim=True))
        return state + self.out(F.relu(mixed))


class TorchHead(nn.Module):
    def __init__(self):
        super().__init__()
        self.tokens = nn.Linear(FEATURES, WIDE)
        self.pixels = nn.ModuleList([Conv(12, NARROW), Conv(NARROW, MIDDLE, stride=2)])
        self.cues = nn.ModuleList([nn.Linear(CUES, WIDE), nn.Linear(WIDE, WIDE)])
        self.blocks = nn.ModuleList(map(Block, DILATIONS))
        self.middle = nn.ModuleList([nn.Linear(WIDE, 4 * MIDDLE), Conv(MIDDLE, MIDDLE)])
        self.narrow = nn.Linear(MIDDLE, NARROW)
        self.marks = nn.Linear(3, NARROW)
        self.fine = nn.ModuleList([Conv(NARROW, NARROW), Conv(NARROW, NARROW)])
        self.logits = nn.Linear(NARROW, 4)
        # Used only in training: for an auxiliary loss, and to find errors for simulated clicks.
        self.auxiliary = nn.Linear(WIDE, 16)

    def decode_patches(self, tokens, affinity, coarse):
        """Return the patches' hidden state, and auxiliary logits for the cells."""
        state = tokens + self.cues[1](F.relu(self.cues[0](2 * coarse)))
        for block in self.blocks:
            state = block(state, affinity)
        state = F.layer_norm(state, (WIDE,), eps=1e-6)
        return state, self.cell_logits(state)

    def cell_logits(self, state):
        return F.pixel_shuffle(self.auxiliary(state).permute(0, 3, 1, 2), 4)[:, 0]

    def encode_pixels(self, pixels):
        """Return the image's features, at 2 and at 4 positions along a patch's side."""
        folded = F.pixel_unshuffle(pixels.permute(0, 3, 1, 2) / 64 - 2, 2).permute(0, 2, 3, 1)
        detail = F.relu(self.pixels[0](folded.contiguous()))
        return self.pixels[1](detail), detail

    def decode_pixels(self, state, middle, detail, fine):
        """Return logits for the pixels."""
        middle = F.relu(pixel_shuffle(self.middle[0](state)) + middle)
        narrow = self.narrow(middle + F.relu(self.middle[1](middle))).permute(0, 3, 1, 2)
        narrow = F.interpolate(narrow, scale_factor=2, mode="bilinear").permute(0, 2, 3, 1)
        narrow = narrow + self.marks(fine)
        hidden = F.relu(self.fine[0](F.relu(narrow + detail)))
        return pixel_shuffle(self.logits(narrow + F.relu(self.fine[1](hidden))))[..., 0]


class Muon(torch.optim.Optimizer):
    """Momentum, made orthogonal by Newton-Schulz steps (Jordan et al. 2024).

    torch's own Muon uses bfloat16, which is far too slow on most CPUs, and rejects convolutions.
    """

    def __init__(self, matrices, lr, decay):
        super().__init__(matrices, {"lr": lr, "decay": decay})

    @torch.no_grad()
    def step(self):
        (group,) = self.param_groups
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
            update = matrix.grad.lerp(momentum.lerp_(matrix.grad, 0.1), 0.9).flatten(1)
            is_tall = update.shape[0] > update.shape[1]
            wide = (update.T if is_tall else update) / (update.norm() + 1e-12)
            for _ in range(5):
                square = wide @ wide.T
                wide = 3.4445 * wide + (2.0315 * square @ square - 4.775 * square) @ wide
            matrix *= 1 - group["lr"] * group["decay"]
            matrix -= group["lr"] * (wide.T if is_tall else wide).reshape(matrix.shape)
