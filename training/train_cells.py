"""Train the network of model="cells" on cells/train and on synthetic scenes.

It needs torch and OpenCV. On one core it takes about 100 minutes. Everything is seeded, but another
processor rounds differently. The first stage leaves two kinds out, and its weights show how the
network does on kinds that it has never seen. The later stages go on with all kinds.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from cell_examples import Examples
from cells import TorchCells
from head import Muon
from safetensors.numpy import save
from torch.nn import functional as F
from tqdm import tqdm

from segkit._models.cells.network import WEIGHTS


class Stage(NamedTuple):
    steps: int
    batch: int
    side: int
    rate: float
    # The shares of the kinds that differ from the usual ones.
    shares: dict[str, int]


FIRST = Stage(3400, 12, 96, 0.012, {"bacteria": 0, "unstained": 0})
SECOND = Stage(12200, 10, 128, 0.008, {})
# Small and faint nuclei are learned slowly.
THIRD = Stage(1200, 10, 128, 0.0015, {"nuclei": 80})


def batch_of(examples, count, side, shares):
    crops = zip(*(examples.crop(side, shares) for _ in range(count)), strict=True)
    image, targets, octaves = (torch.from_numpy(np.stack(layer)).float() for layer in crops)
    return image.permute(0, 3, 1, 2), targets.permute(0, 3, 1, 2), octaves[:, None, None]


def losses_of(network, image, targets, octaves):
    maps, sizes = network(image)
    inside = targets[:, 0]
    # Far from the right scale, outlines are not worth learning.
    weight = (2.2 - octaves.abs()).clamp(0, 1.5) / 1.5 * targets[:, 3].clamp(min=1)
    foreground = F.binary_cross_entropy_with_logits(maps[:, 0], inside, reduction="none")
    flows = (maps[:, 1:] - targets[:, 1:3]).square().sum(1) * (0.3 + inside)
    share = F.avg_pool2d(inside, 8)
    right = share * torch.exp(-octaves.square() / (2 * 0.6**2))
    scale = F.binary_cross_entropy_with_logits(sizes[:, 0], right)
    error = F.smooth_l1_loss(sizes[:, 1], octaves.expand_as(share), reduction="none", beta=0.3)
    return torch.stack(
        [
            (weight * foreground).mean(),
            2 * (weight * flows).mean(),
            0.4 * scale,
            0.15 * (share * error).mean(),
        ]
    )


def new_network():
    torch.manual_seed(0)
    network = TorchCells().to(memory_format=torch.channels_last)
    for layer in (network.output, network.size):
        torch.nn.init.zeros_(layer.weight)
    return network


def train(network, examples, stage):
    """Yield the losses of each step."""
    matrices = [p for p in network.parameters() if p.ndim > 1 and len(p) >= 16]
    others = [p for p in network.parameters() if not any(p is matrix for matrix in matrices)]
    optimisers = Muon(matrices, stage.rate, 0.03), torch.optim.AdamW(others, stage.rate / 5)
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(one, lambda n: min((n + 1) / 50, 1 - n / stage.steps))
        for one in optimisers
    ]
    for _ in range(stage.steps):
        network.zero_grad()
        losses = losses_of(network, *batch_of(examples, stage.batch, stage.side, stage.shares))
        losses.sum().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        for part in (*optimisers, *schedules):
            part.step()
        yield losses.detach().numpy()


def write(network, path):
    tensors = {name: one.contiguous().half().numpy() for name, one in network.state_dict().items()}
    path.write_bytes(save(tensors))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds cells/train")
    parser.add_argument("first", type=Path, help="a file for the weights of the first stage")
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    network = new_network()
    examples = Examples(options.data / "cells" / "train", np.random.default_rng(0))
    for stage, path in ((FIRST, options.first), (SECOND, options.output), (THIRD, options.output)):
        for losses in (bar := tqdm(train(network, examples, stage), total=stage.steps)):
            bar.set_postfix(loss=losses.sum(), refresh=False)
        write(network, path)


if __name__ == "__main__":
    main()
