"""A multilayer perceptron with one hidden layer, from a pixel's features to its class scores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._core.arrays import Floats, Ints, Mask
from . import params

_CHUNK = 2**13


class MLP(NamedTuple):
    first: Floats
    first_bias: Floats
    second: Floats
    second_bias: Floats

    def scores(self, features: Floats) -> Floats:
        """Return the class scores. Both features and classes are along the first axis."""
        columns = features.reshape(len(features), -1)
        scores = np.empty((len(self.second), columns.shape[1]), np.float32)
        for start in range(0, columns.shape[1], _CHUNK):
            hidden = self.first @ columns[:, start : start + _CHUNK] + self.first_bias
            scores[:, start : start + _CHUNK] = self.second @ np.maximum(hidden, 0, out=hidden)
        return (scores + self.second_bias).reshape(-1, *features.shape[1:])


def blended(parts: Sequence[tuple[float, MLP]]) -> MLP:
    """Make one network whose scores are a weighted sum of those of several."""
    return MLP(
        np.vstack([part.first for _, part in parts]),
        np.vstack([part.first_bias for _, part in parts]),
        np.hstack([weight * part.second for weight, part in parts]),
        np.sum([weight * part.second_bias for weight, part in parts], axis=0),
    )


def train(features: Floats, labels: Ints, count: int, used: Mask, steps: int) -> MLP:
    """Minimise the cross-entropy by Adam (Kingma and Ba, ICLR 2015), with the `used` features."""
    rng, own = np.random.default_rng(0), features[used]
    mean, scale = own.mean(axis=1, keepdims=True), 1 / (own.std(axis=1, keepdims=True) + 1e-3)
    own -= mean
    own *= scale
    rows = np.ascontiguousarray(own.T, np.float32)
    noise = params.JITTER * rng.standard_normal((8 * params.BATCH, len(own)), np.float32)
    shapes = (params.HIDDEN, len(own)), (params.HIDDEN, 1), (count, params.HIDDEN), (count, 1)
    # The weights are views of one vector, because call overhead dominates such a small step.
    ends = np.cumsum(np.prod(shapes, axis=1))
    weights = 0.1 * rng.standard_normal(ends[-1], np.float32)
    first, first_bias, second, second_bias = map(np.reshape, np.split(weights, ends[:-1]), shapes)
    momentum, variance = np.zeros((2, len(weights)), np.float32)
    for step, chosen in enumerate(rng.integers(0, len(rows), (steps, params.BATCH)), start=1):
        batch = rows.take(chosen, axis=0) + noise[step % (7 * params.BATCH) :][: params.BATCH]
        hidden = np.maximum(first @ batch.T + first_bias, 0)
        error = softmax(second @ hidden + second_bias, axis=0)
        error[labels[chosen], np.arange(params.BATCH)] -= 1
        error /= params.BATCH
        back = (second.T @ error) * (hidden > 0)
        of_first = back @ batch + params.DECAY * first
        of_second = error @ hidden.T + params.DECAY * second
        gradients = of_first, back.sum(axis=1), of_second, error.sum(axis=1)
        gradient = np.concatenate(gradients, axis=None)
        momentum += 0.1 * (gradient - momentum)
        variance += 0.01 * (gradient * gradient - variance)
        rate = params.RATE * (1 - step / steps) * (1 - 0.99**step) ** 0.5
        weights -= rate * momentum / (np.sqrt(variance) + 1e-8)
    first *= scale.T
    on_all = np.zeros((params.HIDDEN, len(features)), np.float32)
    on_all[:, used] = first
    return MLP(on_all, first_bias - first @ mean.astype(np.float32), second, second_bias)
