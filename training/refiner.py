"""The refiner in torch: a small U-Net that finds an outline and its alpha at full resolution.

The attribute names are the tensor names in `refiner.safetensors`, so they must not change.
"""

import torch
from torch import nn
from torch.nn import functional as F

# The channels at a half, a quarter, an eighth and a sixteenth of the resolution.
WIDTHS = 16, 32, 64, 96
# The logits at which a guide is clipped.
MAX_LOGIT = 8


def conv(before, after, stride=1):
    return nn.Conv2d(before, after, 3, stride, 1)


def doubled(values, factor=2):
    return F.interpolate(values, scale_factor=factor, mode="bilinear")


def box_mean(values, side):
    return F.avg_pool2d(values, side, 1, side // 2, count_include_pad=False)


def local_mean(sums, default):
    """Return a weighted mean at each position, from a weight and the weighted channels.

    Where the weights nearby are small, the mean is over a wider window.
    """
    wide = doubled(box_mean(F.avg_pool2d(sums, 4), 5), 4)
    sums = box_mean(box_mean(sums, 3), 3) + 0.02 * wide
    return (sums[:, 1:] + 1e-7 * default) / (sums[:, :1] + 1e-7)


def colour_cues(image, mask):
    """Compare each pixel with the colours of the object and of the background near it."""
    small, inside = F.avg_pool2d(image, 4), box_mean(F.avg_pool2d(mask * 0.499 + 0.5, 4), 3)
    weights = (share.square().square() for share in (inside, 1 - inside))
    means = [local_mean(torch.cat([weight, weight * small], 1), small) for weight in weights]
    front, back = doubled(torch.cat(means, 1), 4).split(3, 1)

    def dot(one, other):
        return (one * other).sum(1, keepdim=True)

    axis, offset = front - back, image - back
    shared, length, from_back = dot(axis, offset), dot(axis, axis), dot(offset, offset)
    blend = ((2 * shared - length) / (length + 0.02)).clamp(-2, 2)
    from_front = (from_back - 2 * shared + length).relu()
    return blend, (from_front + 0.003).log() / 3 + 0.7, (from_back + 0.003).log() / 3 + 0.7


class Stage(nn.Module):
    def __init__(self, before, width, stride):
        super().__init__()
        self.first, self.second = conv(before, width, stride), conv(width, width)

    def forward(self, values):
        values = F.relu(self.first(values))
        return F.relu(values + self.second(values))


class Merge(nn.Module):
    """Bring features to twice the resolution, and join them with the encoder's."""

    def __init__(self, before, width):
        super().__init__()
        self.narrow, self.mix = nn.Conv2d(before, width, 1), conv(width, width)

    def forward(self, coarse, fine):
        values = F.relu(doubled(self.narrow(coarse)) + fine)
        return values + F.relu(self.mix(values))


class TorchRefiner(nn.Module):
    def __init__(self):
        super().__init__()
        self.stem = nn.Conv2d(8, WIDTHS[0], 4, 2, 1)
        self.detail = conv(WIDTHS[0], WIDTHS[0])
        self.down = nn.ModuleList(map(Stage, WIDTHS, WIDTHS[1:], [2] * 3))
        self.up = nn.ModuleList(map(Merge, WIDTHS[:0:-1], WIDTHS[-2::-1]))
        self.last = conv(WIDTHS[0], WIDTHS[0])
        # For logits and for alpha: a value for each of 2 by 2 pixels, and weights for the cues.
        self.outputs = nn.ModuleList(nn.Conv2d(WIDTHS[0], 8, 1) for _ in range(2))

    def forward(self, image, mask, logits=None):
        """Return sharper logits. Or, if no logits are given, an alpha that is not clipped.

        The image is RGB from 0 to 255, and the mask is -1 and 1. Sides are multiples of 16.
        """
        image, is_matte = image / 64 - 2, logits is None
        with torch.no_grad():
            cues = colour_cues(image, mask)
            logits = torch.zeros_like(mask) if is_matte else logits.clamp(-MAX_LOGIT, MAX_LOGIT)
            guide = (
                MAX_LOGIT * mask if is_matte else logits / 2 + 3 * box_mean(box_mean(mask, 3), 3)
            )
            inputs = torch.cat([image, *cues, logits / 4, mask], 1)
        if self.training:
            inputs = inputs.contiguous(memory_format=torch.channels_last)
        values = F.relu(self.stem(inputs))
        levels = [values + F.relu(self.detail(values))]
        for stage in self.down:
            levels.append(stage(levels[-1]))
        values = levels.pop()
        for merge in self.up:
            values = merge(values, levels.pop())
        offsets, gains = self.outputs[is_matte](values + F.relu(self.last(values))).split(4, 1)
        # The cues have the full resolution, so single hairs need not pass through the network.
        detail = doubled(gains) * torch.cat([*cues, guide / 4], 1)
        change = F.pixel_shuffle(offsets, 2) + detail.sum(1, keepdim=True)
        return 0.5 + guide / 32 + change / 4 if is_matte else guide + 2 * change


def colour_change(image, alpha):
    """Return what to add to each pixel's colour to remove the background from it.

    With local means F and B, ``I - alpha F - (1 - alpha) B`` is shared between the two by least
    squares. See Forte and Pitié, "Approximate Fast Foreground Colour Estimation", ICIP 2021.
    """
    small, rest = F.avg_pool2d(image, 4), 1 - alpha
    weights = (share.square().square() for share in (alpha, rest))
    sums = (F.avg_pool2d(torch.cat([weight, weight * image], 1), 4) for weight in weights)
    front, back = doubled(torch.cat([local_mean(one, small) for one in sums], 1), 4).split(3, 1)
    share = alpha / (alpha.square() + rest.square())
    return front + share * (image - alpha * front - rest * back) - image


class Outline(TorchRefiner):
    """For export: 8-bit RGB, a rough mask and the logits that it was cut from give logits."""

    def forward(self, image, mask, logits):
        image = image.float().permute(2, 0, 1)[None]
        return super().forward(image, mask[None, None], logits[None, None])[0, 0]


class Matte(TorchRefiner):
    """For export: 8-bit RGB and a mask of -1 and 1 give alpha, and the change of each colour."""

    def forward(self, image, mask):
        image = image.float().permute(2, 0, 1)[None]
        alpha = super().forward(image, mask[None, None]).clamp(0, 1)
        return alpha[0, 0], colour_change(image, alpha)[0]
