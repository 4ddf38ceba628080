"""Train the refiner on duts-train and on drawn shapes, and write it into the package.

It needs torch. On one core it takes about 90 minutes. Everything is seeded, but another processor
rounds differently.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from head import Muon
from refiner import MAX_LOGIT, TorchRefiner, doubled
from refiner_examples import Examples
from refiner_photographs import all_photographs
from safetensors.numpy import save
from torch.nn import functional as F
from tqdm import trange

from segkit._models.refiner.network import WEIGHTS

STEPS, BATCH = 14000, 8
# Pixels along a crop's sides that have no loss, as they have too little context.
RIM = 6


def batch_of(examples, is_matte):
    *layers, exact = zip(*(examples.example(is_matte) for _ in range(BATCH)), strict=True)
    image, *planes = (torch.from_numpy(np.stack(layer)).float() for layer in layers)
    return image.permute(0, 3, 1, 2), *(one[:, None] for one in planes), torch.tensor(exact)


def inner(values):
    return values[..., RIM:-RIM, RIM:-RIM]


def outline_loss(network, examples, rng, may_chain):
    image, alpha, mask, logits, _ = batch_of(examples, is_matte=False)
    if may_chain and rng.random() < 0.3:
        # A large image is refined from coarse to fine, so the guide may be the network's own.
        with torch.no_grad():
            half = F.avg_pool2d(image, 2), mask[..., ::2, ::2], F.avg_pool2d(logits, 2)
            logits = doubled(network(*half).clamp(-MAX_LOGIT, MAX_LOGIT))
            mask = logits.sign()
    truth = ((alpha - 0.5) * 4 + 0.5).clamp(0, 1)
    return F.binary_cross_entropy_with_logits(inner(network(image, mask, logits)), inner(truth))


def matte_loss(network, examples):
    image, alpha, mask, _, is_exact = batch_of(examples, is_matte=True)
    found, alpha = inner(network(image, mask)), inner(alpha)
    # Alpha is clipped when it is used, so going past a true 0 or 1 is no error.
    found = torch.where(alpha < 0.004, found.clamp(min=0), found)
    error = torch.where(alpha > 0.996, found.clamp(max=1), found) - alpha
    # The error of the gradient keeps strands sharp, and keeps noise out of flat parts.
    slopes = sum(error.diff(dim=axis).abs().mean((1, 2, 3)) for axis in (2, 3))
    losses = (error.abs() + error.square()).mean((1, 2, 3)) + 0.5 * slopes
    return 2 * (losses * torch.where(is_exact, 1, 0.6)).mean()


def train(photographs, steps):
    torch.set_num_threads(1)
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng, network = np.random.default_rng(0), TorchRefiner().to(memory_format=torch.channels_last)
    examples = Examples(photographs, rng)
    for layer in network.outputs:
        torch.nn.init.zeros_(layer.weight)
    matrices = [p for p in network.parameters() if p.ndim > 1 and len(p) >= 16]
    others = [p for p in network.parameters() if not any(p is matrix for matrix in matrices)]
    optimisers = Muon(matrices, 0.012, 0.02), torch.optim.AdamW(others, 3e-3, weight_decay=0)
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(
            one, lambda n: min((n + 1) / 50, 1, 1.3 * (1 - n / steps))
        )
        for one in optimisers
    ]
    for step in trange(steps, desc="training", mininterval=30):
        network.zero_grad()
        outline_loss(network, examples, rng, may_chain=step > steps / 10).backward()
        matte_loss(network, examples).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        for stage in (*optimisers, *schedules):
            stage.step()
    return {name: one.contiguous().half().numpy() for name, one in network.state_dict().items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds duts-train")
    parser.add_argument("cache", type=Path, help="a folder in which to keep the head's logits")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    photographs = all_photographs(options.data / "duts-train", options.cache)
    options.output.write_bytes(save(train(photographs, options.steps)))


if __name__ == "__main__":
    main()
