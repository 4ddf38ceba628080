"""The network of model="cells" in torch: a U-Net that finds objects about 24 pixels across.

The attribute names are the tensor names in `cells.safetensors`, so they must not change.
"""

from itertools import pairwise

import torch
from torch import nn
from torch.nn import functional as F

# The channels at a half, a quarter, an eighth and a sixteenth of the resolution.
WIDTHS = 24, 48, 96, 128
# The residual convolutions of the encoder at each of those.
DEPTHS = 1, 2, 2, 3


def doubled(values, factor=2):
    return F.interpolate(values, scale_factor=factor, mode="bilinear")


def smooth(values):
    """Return a mean over about 48 pixels."""
    values = F.avg_pool2d(values, 8)
    for side in (5, 3):
        values = F.avg_pool2d(values, side, 1, side // 2, count_include_pad=False)
    return doubled(values, 8)


def inputs_of(image):
    """Compress the range of the colours, and add the local contrast, which shows faint objects."""
    image = image.sign() * (image.abs() / 2).log1p() * 2
    grey = image.mean(1, keepdim=True)
    detail = grey - smooth(grey)
    return torch.cat([image, detail / (smooth(detail.abs()) * 1.5 + 0.03)], 1)


class Stage(nn.Module):
    def __init__(self, first, depth):
        super().__init__()
        width = first.out_channels
        self.first = first
        self.rest = nn.ModuleList(nn.Conv2d(width, width, 3, 1, 1) for _ in range(depth))

    def forward(self, values, skip=None):
        values = self.first(values)
        if skip is not None:
            values = doubled(values) + skip
        for layer in self.rest:
            values = values + layer(F.relu(values))
        return F.relu(values)


class TorchCells(nn.Module):
    def __init__(self):
        super().__init__()
        firsts = [nn.Conv2d(4, WIDTHS[0], 4, 2, 1)]
        firsts += [nn.Conv2d(a, b, 3, 2, 1) for a, b in pairwise(WIDTHS)]
        self.down = nn.ModuleList(map(Stage, firsts, DEPTHS))
        narrows = [nn.Conv2d(a, b, 1) for a, b in zip(WIDTHS[:0:-1], WIDTHS[-2::-1], strict=True)]
        self.up = nn.ModuleList(map(Stage, narrows, (1, 2, 1)))
        self.output = nn.Conv2d(WIDTHS[0], 3 * 4, 1)
        self.size = nn.Conv2d(WIDTHS[2], 2, 1)

    def forward(self, image):
        """Take three scaled channels whose sides are multiples of 16, and return two arrays.

        The first has each pixel's logit of being in an object, and its flow down and to the right.
        The second has an eighth of the resolution. It has the logit of being in an object of an
        image that has the right scale, and the octaves by which the image's objects are too large.
        """
        values, levels = inputs_of(image), []
        if self.training:
            values = values.contiguous(memory_format=torch.channels_last)
        for stage in self.down:
            levels.append(values := stage(values))
        coarse = values = self.up[0](values, levels[2])
        values = self.up[2](self.up[1](values, levels[1]), levels[0])
        return F.pixel_shuffle(self.output(values), 2), self.size(coarse)


class Exported(TorchCells):
    def forward(self, image):
        maps, sizes = super().forward(image.permute(2, 0, 1)[None])
        return maps[0], sizes[0]
