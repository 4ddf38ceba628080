"""Train the shipped network further on a few images with numbered objects."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce

import numpy as np
from safetensors.numpy import load_file
from scipy.special import expit
from tqdm import tqdm

from ..._core import cancel
from ..._core.arrays import Floats, Ints
from ..._core.blas import single_threaded_blas
from ..._core.image import ImageData
from ..._core.parallel import thread_count
from .backprop import Pass, Weights, from_stored, to_stored
from .crops import Crops, Example
from .examples import held_out_scores, prepared
from .network import WEIGHTS, network_of
from .tuned import CellsState

# There is one step for this many labelled pixels, within these limits.
PIXELS_PER_STEP, MIN_STEPS, MAX_STEPS = 900, 40, 600
# A batch has this many parts of this many crops. Each part can run on its own thread.
PARTS, CROPS = 2, 2
# The share of the steps after which the held-out objects are scored, and then learned too.
HELD_OUT_STEPS = 0.6
# The largest learning rates of Muon and of Adam, and the share of the steps until them.
MUON_RATE, ADAM_RATE, WARM_UP = 5e-3, 1e-3, 0.04


@single_threaded_blas()
def fine_tune(labelled: Iterable[tuple[ImageData, Ints]], count: int, progress: bool) -> CellsState:
    """Learn from `count` images, each with labels in which 0 is background and -1 is unlabelled."""
    examples, mix, diameter, pixels = prepared(labelled, count)
    steps = int(np.clip(pixels // PIXELS_PER_STEP, MIN_STEPS, MAX_STEPS))
    weights, split = from_stored(load_file(WEIGHTS)), round(HELD_OUT_STEPS * steps)
    # The mean of the latest weights is free of their noise, as the final weights will be.
    mean, averaged = dict(weights), range(split - split // 4, split + 1)
    training = _steps(weights, examples, steps, split)
    for step in tqdm(training, "learning", steps, leave=False, unit="step", disable=not progress):
        if step in averaged:
            share = 1 / (averaged.index(step) + 1)
            mean = {name: one + share * (weights[name] - one) for name, one in mean.items()}
    scores = held_out_scores(network_of(to_stored(mean)), examples)
    return CellsState(dict(sorted(to_stored(weights).items())), mix, diameter, *scores)


def _steps(weights: Weights, examples: Sequence[Example], steps: int, split: int) -> Iterator[int]:
    """Change the weights in place. Each part has its own seed, so threads change no result."""
    optimiser = _Optimiser()
    with ThreadPoolExecutor(min(PARTS, thread_count())) as threads:
        for step in range(1, steps + 1):
            cancel.check()
            if step in (1, split + 1):
                crops = Crops(examples, uses_all=step > split)
            seeds = [(step, part) for part in range(PARTS)]
            parts = [*threads.map(partial(_gradients, weights, crops), seeds)]
            gradients = {name: reduce(np.add, (part[name] for part in parts)) for name in parts[0]}
            optimiser.step(
                weights, gradients, min(step / (WARM_UP * steps), 1 - (step - 1) / steps)
            )
            yield step


def _gradients(weights: Weights, crops: Crops, seed: tuple[int, int]) -> Weights:
    """The loss is that of `training/train_cells.py`, without its terms for the size."""
    images, targets, known = crops.batch(np.random.default_rng(seed), CROPS)
    forward, inside = Pass(weights, images), targets[..., :1]
    of_logits = expit(forward.maps[..., :1]) - inside
    of_flows = 4 * (forward.maps[..., 1:] - targets[..., 1:]) * (0.3 + inside)
    return forward.gradients(np.concatenate([of_logits, of_flows], -1) * (known / known.size))


class _Optimiser:
    """Muon (Jordan et al. 2024) for the inner kernels, and Adam for the rest, as in training."""

    def __init__(self) -> None:
        self._momenta: Weights = {}
        self._variances: Weights = {}
        self._count = 0

    def step(self, weights: Weights, gradients: Weights, factor: float) -> None:
        self._count += 1
        for name, gradient in gradients.items():
            momentum = self._momenta.setdefault(name, np.zeros_like(gradient))
            momentum += 0.1 * (gradient - momentum)
            if gradient.ndim == 4 and name != "output.weight":
                update = MUON_RATE * _orthogonal(momentum + 0.1 * (gradient - momentum))
            else:
                variance = self._variances.setdefault(name, np.zeros_like(gradient))
                variance += 0.01 * (gradient * gradient - variance)
                rate = ADAM_RATE * (1 - 0.99**self._count) ** 0.5 / (1 - 0.9**self._count)
                update = rate * momentum / (np.sqrt(variance) + 1e-8)
            weights[name] -= factor * update


def _orthogonal(kernel: Floats) -> Floats:
    """Make the singular values nearly 1. The Newton-Schulz steps run on the small Gram matrix."""
    tall = kernel.reshape(-1, kernel.shape[-1]) / (np.linalg.norm(kernel) + 1e-20)
    gram, total = tall.T @ tall, (identity := np.eye(tall.shape[1], dtype=np.float32))
    for _ in range(4):
        factor = 3.4445 * identity - 4.775 * gram + 2.0315 * gram @ gram
        gram, total = factor @ gram @ factor, total @ factor
    return np.reshape(tall @ total, kernel.shape)
