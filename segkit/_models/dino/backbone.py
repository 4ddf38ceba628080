"""The DINOv2-small vision transformer (Oquab et al., TMLR 2024), implemented in NumPy."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..._core.arrays import Array, Floats, Shape

PATCH, WIDTH = 14, 384
_LAYERS, _HEADS = 12, 6
# The layers whose patch tokens, and whose attention from the class token, are the features.
_TOKEN_LAYERS, _ATTENTION_LAYERS = (3, 6, 9, 12), (10, 11, 12)
FEATURES = len(_TOKEN_LAYERS) * WIDTH + len(_ATTENTION_LAYERS) * _HEADS
# The ImageNet statistics, with which the network was trained.
_MEAN, _DEVIATION = np.array([(123.675, 116.28, 103.53), (58.395, 57.12, 57.375)], np.float32)


class Network:
    """Named weights, and the linear layers that they define."""

    def __init__(self, weights: Mapping[str, Floats]) -> None:
        self._weights = {name: np.asarray(one, np.float32) for name, one in weights.items()}

    def _linear(self, name: str, values: Floats) -> Floats:
        weight = self._weights[f"{name}.weight"]
        result: Floats = values.reshape(-1, values.shape[-1]) @ weight.reshape(len(weight), -1).T
        result += self._weights[f"{name}.bias"]
        return result.reshape(*values.shape[:-1], -1)


class Backbone(Network):
    """The transformer. Its weights have the names that transformers uses."""

    def embed(self, image: Array) -> Floats:
        """Return the features of each patch of an 8-bit RGB image: tokens, and then attention."""
        tokens, attention = [], []
        for number, (state, attended) in enumerate(self.layers(image), start=1):
            if number in _TOKEN_LAYERS:
                tokens.append(self._norm("layernorm", state[1:]))
            if number in _ATTENTION_LAYERS:
                attention.append(np.log(attended[1:] * len(state) + 0.01))
        return np.hstack(tokens + attention).reshape(len(image) // PATCH, -1, FEATURES)

    def layers(self, image: Array) -> Iterator[tuple[Floats, Floats]]:
        """Yield the tokens after each layer, and each head's attention from the class token."""
        tokens = self._patch_tokens(image)
        for number in range(_LAYERS):
            layer = f"encoder.layer.{number}"
            mixed, attended = self._attend(layer, self._norm(f"{layer}.norm1", tokens))
            tokens = tokens + mixed * self._weights[f"{layer}.layer_scale1.lambda1"]
            hidden = gelu(self._linear(f"{layer}.mlp.fc1", self._norm(f"{layer}.norm2", tokens)))
            scale = self._weights[f"{layer}.layer_scale2.lambda1"]
            tokens += self._linear(f"{layer}.mlp.fc2", hidden) * scale
            yield tokens, attended

    def _patch_tokens(self, image: Array) -> Floats:
        rows, columns = grid = image.shape[0] // PATCH, image.shape[1] // PATCH
        patches = ((image - _MEAN) / _DEVIATION).reshape(rows, PATCH, columns, PATCH, 3)
        patches = patches.transpose(0, 2, 4, 1, 3).reshape(rows * columns, -1)
        positions = self._weights["embeddings.position_embeddings"][0]
        tokens = self._linear("embeddings.patch_embeddings.projection", patches)
        tokens += _interpolated(positions[1:], grid)
        return np.vstack([self._weights["embeddings.cls_token"][0] + positions[0], tokens])

    def _attend(self, layer: str, tokens: Floats) -> tuple[Floats, Floats]:
        names = (f"{layer}.attention.attention.{name}" for name in ("query", "key", "value"))
        queries, keys, values = (np.hsplit(self._linear(name, tokens), _HEADS) for name in names)
        mixed, attended = [], []
        # One attention head at a time, so that its scores stay in the processor's cache.
        for query, key, value in zip(queries, keys, values, strict=True):
            scores = (query * (WIDTH // _HEADS) ** -0.5) @ key.T
            scores -= scores.max(axis=1, keepdims=True)
            # Clipped, as products of subnormal numbers are slow.
            np.exp(np.maximum(scores, -50, out=scores), out=scores)
            totals = scores.sum(axis=1, keepdims=True)
            mixed.append(scores @ value / totals)
            attended.append(scores[0] / totals[0])
        output = self._linear(f"{layer}.attention.output.dense", np.hstack(mixed))
        return output, np.column_stack(attended)

    def _norm(self, name: str, tokens: Floats) -> Floats:
        result = layer_norm(tokens)
        result *= self._weights[f"{name}.weight"]
        result += self._weights[f"{name}.bias"]
        return result


def layer_norm(values: Floats) -> Floats:
    """Give the last axis a mean of 0 and a variance of 1."""
    centred: Floats = values - values.mean(axis=-1, keepdims=True)
    variances = np.einsum("...i,...i", centred, centred)[..., None] / values.shape[-1]
    centred /= np.sqrt(variances + 1e-6)
    return centred


def gelu(values: Floats) -> Floats:
    """Apply GELU in place, by its usual approximation with tanh, which is far faster than erf."""
    for rows in np.array_split(values, values.size // 2**16 + 1):
        gate = rows * rows
        gate *= 0.035677408
        gate += 0.797884561
        gate *= rows
        np.tanh(gate, out=gate)
        gate += 1
        rows *= gate
        rows *= 0.5
    return values


def _interpolated(positions: Floats, grid: Shape) -> Floats:
    """Resize the square grid of position embeddings to a grid of patches."""
    side = round(len(positions) ** 0.5)
    down, across = (_cubic(side, length) for length in grid)
    rows = (down @ positions.reshape(side, -1)).reshape(-1, side, WIDTH)
    return np.asarray(across @ rows).reshape(-1, WIDTH)


def _cubic(old: int, new: int) -> Floats:
    """Return the matrix of torch's bicubic resizing: Keys's kernel with a = -0.75."""
    centres = (np.arange(new)[:, None] + 0.5) * old / new - 0.5
    taps = np.floor(centres).astype(int) + np.arange(-1, 3)
    x = np.abs(taps - centres)
    kernel = np.where(x <= 1, (1.25 * x - 2.25) * x**2 + 1, -0.75 * (x - 1) * (x - 2) ** 2)
    matrix = np.zeros((new, old), np.float32)
    np.add.at(matrix, (np.arange(new)[:, None], taps.clip(0, old - 1)), kernel)
    return matrix
