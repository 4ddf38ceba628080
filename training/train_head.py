"""Train the heads of model="dino" on duts-train alone, and write them into the package.

The first stage starts from random weights. The second makes the close-up head from the first: it
adds subjects that fill the frame, and on all other views it distils the first head.

It needs torch and about 10 GiB of memory. On one core the first stage takes 70 minutes, and the
second 20. Everything is seeded, but another processor or BLAS rounds differently.
"""

import argparse
import copy
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from head import Muon, TorchHead
from prompts import KINDS, SimulatedUser
from safetensors.numpy import load_file, save
from torch.nn import functional as F
from tqdm import trange
from views import all_examples

from segkit._models.dino.close_up import CLOSE_UP_HEAD
from segkit._models.dino.networks import FEATURES
from segkit._models.dino.prompt_encoder import PatchSimilarity, encode_prompt
from segkit._models.dino.weights import HEAD

BATCH = 6
# For each stage: the steps, and the factor on the learning rates.
STEPS, RATES = (3600, 900), (1, 0.15)
# How often each of the KINDS of prompt is given: for a salient object (True), and in a collage.
FREQUENCIES = {True: (0.45, 0.2, 0.2, 0.15), False: (0, 0.25, 0.5, 0.25)}
CLOSE_UP_FREQUENCIES = 0.7, 0.1, 0.1, 0.1
# The fraction of the backbone's feature channels that is dropped in each batch.
DROPOUT = 0.2


def simulate_user(example, rng):
    """Choose a target and a prompt. Return the user, the target, and whether to correct it."""
    usual = FREQUENCIES[bool(example.is_salient)]
    kind = rng.choice(KINDS, p=CLOSE_UP_FREQUENCIES if example.is_close_up else usual)
    objects = example.objects
    numbers = [n for n in range(1, objects.max() + 1) if (objects == n).mean() > 0.002]
    if (
        kind == "none"
        or not numbers
        or (example.is_salient and kind != "clicks" and rng.random() < 0.3)
    ):
        target = objects > 0
    else:
        target = np.isin(objects, rng.choice(numbers, 1 + (kind != "box" and rng.random() < 0.15)))
    others = (objects > 0) & ~target
    user = SimulatedUser.with_prompt(kind, target[::2, ::2], others[::2, ::2], rng)
    # Every target object must have a click or a stroke on it.
    if kind in ("clicks", "strokes"):
        for number in np.unique(objects[::2, ::2][user.truth]):
            if not user.inside[piece := objects[::2, ::2] == number].any():
                user.inside |= SimulatedUser.with_prompt(kind, piece, others[::2, ::2], rng).inside
    # With several labels, one of them is the background, so sometimes that is the target.
    if kind == "strokes" and user.outside.any() and rng.random() < 0.12:
        return SimulatedUser(~user.truth, user.outside, user.inside), ~target, True
    return user, target, kind in ("clicks", "strokes") or rng.random() < 0.3


def loss_of(logits, truth):
    """Return the cross-entropy, weighted towards the outline, plus the soft IoU loss."""
    with torch.no_grad():
        pooled = F.avg_pool2d(truth[:, None], 4)
        blurred = F.interpolate(pooled, truth.shape[1:], mode="bilinear")[:, 0]
        weights = 1 + 8 * blurred * (1 - blurred)
    entropy = F.binary_cross_entropy_with_logits(logits, truth, weights)
    probability = logits.sigmoid()
    shared = (probability * truth).sum((1, 2))
    return entropy + (1 - (shared + 1) / ((probability + truth).sum((1, 2)) - shared + 1)).mean()


def distillation_loss(logits, taught):
    """Compare the probabilities, and also the logits, which differ where both are sure."""
    entropy = F.binary_cross_entropy_with_logits(logits, taught.sigmoid())
    return 4 * entropy + 0.05 * F.smooth_l1_loss(logits, taught)


def mirrored(example):
    """Mirrored features approximate those of the mirrored image."""
    names = "features", "pixels", "objects"
    return example._replace(**{name: getattr(example, name)[:, ::-1] for name in names})


def stacked(arrays):
    return torch.from_numpy(np.stack(arrays)).float()


def step(head, teacher, batch, means, deviations, rng):
    if rng.random() < 0.5:
        batch = [*map(mirrored, batch)]
    features = stacked([example.features for example in batch])
    similarities = [PatchSimilarity.of(one.numpy()) for one in features]
    affinity = stacked([similarity.affinity for similarity in similarities])
    kept = torch.from_numpy(rng.random(len(means)) > DROPOUT) / (1 - DROPOUT)

    def tokens_of(network, features):
        weight = network.tokens.weight * kept / deviations
        return F.linear(features, weight, network.tokens.bias - weight @ means)

    tokens = tokens_of(head, features)
    users, truths, corrects = zip(*(simulate_user(example, rng) for example in batch), strict=True)

    def encode(n):
        return encode_prompt(similarities[n], users[n].inside, users[n].outside, users[n].box)

    given = [encode(n) for n in range(len(batch))]
    correcting = np.flatnonzero(corrects)
    while len(correcting := correcting[rng.random(len(correcting)) < 0.55]):
        with torch.no_grad():
            coarse = stacked([given[n].coarse for n in correcting])
            _, auxiliary = head.decode_patches(tokens[correcting], affinity[correcting], coarse)
        for n, mask in zip(correcting, auxiliary.numpy() > 0, strict=True):
            users[n].correct(mask, rng)
            given[n] = encode(n)

    coarse, fine = map(stacked, zip(*given, strict=True))
    state, auxiliary = head.decode_patches(tokens, affinity, coarse)
    pixels, truth = stacked([example.pixels for example in batch]), stacked(truths)
    logits = head.decode_pixels(state, *head.encode_pixels(pixels), fine)
    if teacher is None:
        return loss_of(logits, truth) + 0.5 * loss_of(auxiliary, F.avg_pool2d(truth, 2))

    # The auxiliary layer is not stored, so it is learned again, with no effect on the others.
    loss = loss_of(head.cell_logits(state.detach()), F.avg_pool2d(truth, 2))
    new = torch.tensor([bool(example.is_close_up) for example in batch])
    if new.any():
        loss = loss + new.float().mean() * loss_of(logits[new], truth[new])
    if (old := ~new).any():
        with torch.no_grad():
            tokens = tokens_of(teacher, features[old])
            state, _ = teacher.decode_patches(tokens, affinity[old], coarse[old])
            taught = teacher.decode_pixels(state, *teacher.encode_pixels(pixels[old]), fine[old])
        loss = loss + old.float().mean() * distillation_loss(logits[old], taught)
    return loss


def train(examples, steps, rate, start=None):
    """Return the head's weights. If there are weights to `start` from, they also teach."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng, head = np.random.default_rng(0), TorchHead().to(memory_format=torch.channels_last)
    sample = stacked([one.features.reshape(-1, FEATURES)[:576:3] for one in examples[::20]])
    means, deviations = sample.mean((0, 1)), sample.std((0, 1))
    teacher = None
    if start is not None:
        head.load_state_dict(head.state_dict() | imported(start, means, deviations))
        teacher = copy.deepcopy(head)
    by_grid = defaultdict(list)
    for example in examples:
        by_grid[example.pixels.shape].append(example)
    groups = list(by_grid.values())
    shares = np.array([len(group) for group in groups]) / len(examples)

    matrices = [p for p in head.parameters() if p.ndim > 1 and min(p.flatten(1).shape) >= 16]
    others = [p for p in head.parameters() if not any(p is matrix for matrix in matrices)]
    optimisers = Muon(matrices, 0.012, 0.03), torch.optim.AdamW(others, 3e-3, weight_decay=0)
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(
            one, lambda n: rate * min((n + 1) / 50, 1, 1.4 * (1 - n / steps))
        )
        for one in optimisers
    ]
    for _ in trange(steps, desc="training", mininterval=10):
        group = groups[rng.choice(len(groups), p=shares)]
        batch = [group[n] for n in rng.integers(len(group), size=BATCH)]
        loss = step(head, teacher, batch, means, deviations, rng)
        head.zero_grad()
        loss.backward()
        for stage in (*optimisers, *schedules):
            stage.step()
    return exported(head, means, deviations)


def exported(head, means, deviations):
    """Fold the feature normalisation into the first layer, and convert to half precision."""
    weights = {name: value for name, value in head.state_dict().items() if "auxiliary" not in name}
    weights["tokens.weight"] = weights["tokens.weight"] / deviations
    weights["tokens.bias"] = weights["tokens.bias"] - weights["tokens.weight"] @ means
    return {name: value.contiguous().half().numpy() for name, value in weights.items()}


def imported(stored, means, deviations):
    """Undo `exported`."""
    weights = {name: torch.from_numpy(value).float() for name, value in stored.items()}
    weights["tokens.bias"] = weights["tokens.bias"] + weights["tokens.weight"] @ means
    weights["tokens.weight"] = weights["tokens.weight"] * deviations
    return weights


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds duts-train")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep the examples (11 GB)")
    parser.add_argument("--steps", type=int, nargs=2, default=STEPS, help="for each stage")
    parser.add_argument("--close-ups-only", action="store_true", help="keep the first head")
    parser.add_argument("--output", type=Path, default=HEAD.parent, help="a folder")
    options = parser.parse_args()
    options.output.mkdir(exist_ok=True)
    weights = load_file(HEAD) if options.close_ups_only else None
    for stage in range(options.close_ups_only, 2):
        examples = all_examples(options.data / "duts-train", options.cache, stage)
        weights = train(examples, options.steps[stage], RATES[stage], weights)
        del examples
        (options.output / (HEAD, CLOSE_UP_HEAD)[stage].name).write_bytes(save(weights))


if __name__ == "__main__":
    main()
