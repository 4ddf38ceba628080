"""A network of one hidden layer, from a pixel's features to a score for each class."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._core.arrays import Floats, Ints, Mask
from . import tuning

_CHUNK = 2**13


class Network(NamedTuple):
    first: Floats
    first_bias: Floats
    second: Floats
    second_bias: Floats

    def scores(self, features: Floats) -> Floats:
        """Both the features and the classes run along the first axis."""
        columns = features.reshape(len(features), -1)
        scores = np.empty((len(self.second), columns.shape[1]), np.float32)
        for start in range(0, columns.shape[1], _CHUNK):
            hidden = self.first @ columns[:, start : start + _CHUNK] + self.first_bias
            scores[:, start : start + _CHUNK] = self.second @ np.maximum(hidden, 0, out=hidden)
        return (scores + self.second_bias).reshape(-1, *features.shape[1:])


def blended(parts: Sequence[tuple[float, Network]]) -> Network:
    """Make one network whose scores are a weighted sum of those of several."""
    return Network(
        np.vstack([part.first for _, part in parts]),
        np.vstack([part.first_bias for _, part in parts]),
        np.hstack([say * part.second for say, part in parts]),
        np.sum([say * part.second_bias for say, part in parts], axis=0),
    )


def train(features: Floats, labels: Ints, count: int, used: Mask) -> Network:
    """Minimise the cross-entropy by Adam (Kingma and Ba, ICLR 2015), with the `used` features."""
    rng = np.random.default_rng(0)
    mean = features.mean(axis=1, keepdims=True)
    scale = (used[:, None] / (features.std(axis=1, keepdims=True) + 1e-3)).astype(np.float32)
    rows = np.ascontiguousarray(((features - mean) * scale).T)
    noise = (tuning.JITTER * used * rng.normal(size=(8 * tuning.BATCH, len(used)))).astype(
        np.float32
    )
    shapes = (tuning.HIDDEN, len(features)), (tuning.HIDDEN, 1), (count, tuning.HIDDEN), (count, 1)
    weights = [rng.normal(0, 0.1, shape).astype(np.float32) for shape in shapes]
    moments = [np.zeros((2, *shape), np.float32) for shape in shapes]
    first, first_bias, second, second_bias = weights
    for step in range(1, tuning.STEPS + 1):
        chosen = rng.integers(0, len(rows), tuning.BATCH)
        batch = rows[chosen] + noise[rng.integers(0, len(noise), tuning.BATCH)]
        hidden = np.maximum(first @ batch.T + first_bias, 0)
        error = softmax(second @ hidden + second_bias, axis=0)
        error[labels[chosen], np.arange(tuning.BATCH)] -= 1
        error /= tuning.BATCH
        back = (second.T @ error) * (hidden > 0)
        gradients = (
            back @ batch + tuning.DECAY * first,
            back.sum(axis=1, keepdims=True),
            error @ hidden.T + tuning.DECAY * second,
            error.sum(axis=1, keepdims=True),
        )
        rate = tuning.RATE * (1 - step / tuning.STEPS) * (1 - 0.99**step) ** 0.5
        for values, gradient, (drift, spread) in zip(weights, gradients, moments, strict=True):
            drift += 0.1 * (gradient - drift)
            spread += 0.01 * (gradient * gradient - spread)
            values -= rate * drift / (np.sqrt(spread) + 1e-8)
    first *= scale.T
    return Network(first, first_bias - first @ mean, second, second_bias)
