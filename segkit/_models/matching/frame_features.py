"""The features of a video frame, and how they are matched to labelled reference frames."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.linalg import cho_factor, cho_solve
from skimage.color import rgb2lab

from ..._core import arrays
from ..._core.arrays import Array, Floats, Ints, Shape, Slices
from ..._core.resample import resize_nearest
from ..dino.embedding import CropEmbedding
from ..dino.networks import Backbone, Head
from ..dino.weights import load
from ..protocol import Model
from . import params


class FrameFeatures:
    """An 8-bit RGB frame and its cached embeddings. Some models match by colours alone."""

    def __init__(self, rgb: Array, spacing: tuple[float, ...], model: Model) -> None:
        self.rgb, self.spacing, self._model = rgb, spacing, model
        self.shape: Shape = rgb.shape[:2]
        self._embeddings: dict[bytes, CropEmbedding] = {}

    @cached_property
    def colours(self) -> Floats:
        """Smoothed YCbCr colours, scaled so that distances are close to those in CIELAB."""
        colours = np.array(Image.fromarray(self.rgb).convert("YCbCr"), np.float32)
        colours[..., 0] *= 100 / 255
        return np.asarray(ndimage.gaussian_filter(colours, (0.7, 0.7, 0)))

    def embedding(self, window: Slices) -> CropEmbedding | None:
        """Embed a window. Prompts and logits of the result use the window's own coordinates."""
        if (networks := load_matcher(self._model)) is None:
            return None
        if (key := np.array(arrays.ends(window)).tobytes()) not in self._embeddings:
            crop = self.rgb[window]
            inputs = Image.fromarray(crop), arrays.whole(crop.shape[:2]), *networks
            self._embeddings[key] = CropEmbedding(*inputs)
        return self._embeddings[key]

    def patches(self, window: Slices) -> tuple[Floats, Floats, Shape]:
        """Return each patch's features and its cells' colours as rows, and the grid's shape."""
        embedding = self.embedding(window)
        assert embedding is not None
        rows, columns, length = embedding.tokens.shape
        size = params.CELLS * columns, params.CELLS * rows
        small = Image.fromarray(self.rgb[window]).resize(size, Image.Resampling.BOX)
        cells = rgb2lab(np.asarray(small))
        colours = cells.reshape(rows, params.CELLS, columns, -1).swapaxes(1, 2).astype(np.float32)
        features = embedding.tokens.reshape(-1, length)
        return features, colours.reshape(rows * columns, -1), (rows, columns)


def load_matcher(model: Model) -> tuple[Backbone, Head] | None:
    """Load the networks with which a model matches frames, if it has any."""
    checkpoint = model.matching_checkpoint
    return None if checkpoint is None else load(checkpoint, getattr(model, "device", "cpu"))


class ReferenceFrame(NamedTuple):
    """A frame with its objects numbered from 1, and the window that is used for matching."""

    frame: FrameFeatures
    labels: Ints
    window: Slices
    is_prompted: bool

    @property
    def is_whole_frame(self) -> bool:
        return self.window == arrays.whole(self.frame.shape)

    def as_whole_frame(self) -> "ReferenceFrame":
        return self._replace(window=arrays.whole(self.frame.shape))


def match_patches(
    frame: FrameFeatures,
    window: Slices,
    references: Sequence[ReferenceFrame],
    count: int,
    kernel: tuple[float, float] = params.FOREGROUND_KERNEL,
) -> Floats:
    """Predict each object's fraction of each cell, by kernel ridge regression on DINOv2 patches.

    Unlike a nearest-neighbour vote, a regression also learns what distinguishes an object from a
    similar one next to it.
    """
    all_tokens, all_colours, targets, ridges = [], [], [], []
    for known, labels, crop, is_prompted in references:
        features, colours, grid = known.patches(crop)
        all_tokens.append(features)
        all_colours.append(colours)
        targets.append(_label_fractions(labels[crop], grid, count))
        ridges += [params.RIDGE if is_prompted else params.TRACKED_RIDGE] * len(features)
    features, colours, (rows, columns) = frame.patches(window)
    centre = all_tokens[0].mean(axis=0, dtype=np.float32) / 2
    points, colour = np.vstack([*all_tokens, features]) - centre, np.vstack([*all_colours, colours])
    points *= kernel[0] ** 0.5 / np.linalg.norm(points, axis=1, keepdims=True)
    points = np.hstack([points, colour * np.float32(2**0.5 / kernel[1])])
    labelled, new = np.split(points, [len(ridges)])
    gram = _gaussian_kernel(labelled, labelled)
    gram[np.diag_indices_from(gram)] += ridges
    # Unlike NumPy's solver, this stays in single precision. The transpose saves it a copy.
    weights = cho_solve(cho_factor(gram.T, overwrite_a=True), np.vstack(targets))
    cells = _gaussian_kernel(new, labelled) @ weights
    cells = cells.reshape(rows, columns, params.CELLS, params.CELLS, count)
    return np.asarray(cells.transpose(4, 0, 2, 1, 3).reshape(count, rows * params.CELLS, -1))


def _gaussian_kernel(first: Floats, second: Floats) -> Floats:
    """Return ``exp(-squared distance / 2)`` for each pair of rows."""
    exponents: Floats = first @ second.T
    exponents -= np.vecdot(first, first)[:, None] / 2
    exponents -= np.vecdot(second, second) / 2
    return np.exp(exponents.clip(-20, 0, out=exponents), out=exponents)


def _label_fractions(labels: Ints, grid: Shape, count: int) -> Floats:
    """Return a row for each patch, with each object's fraction of each of its cells."""
    (rows, columns), cells, each = grid, params.CELLS, params.SAMPLES
    samples = resize_nearest(labels, (rows * cells * each, columns * cells * each))
    samples = samples.reshape(rows, cells, each, columns, cells, each).transpose(0, 3, 1, 4, 2, 5)
    index = np.arange(samples.size) // each**2 * (count + 1) + samples.ravel()
    counts = np.bincount(index, minlength=samples.size // each**2 * (count + 1))
    fractions = counts.reshape(-1, count + 1)[:, 1:].reshape(rows * columns, -1) / each**2
    return fractions.astype(np.float32)


def colour_histograms(references: Sequence[ReferenceFrame], count: int) -> Floats:
    """Return the colour histogram of the background, and then that of each object."""
    size = int(np.prod(params.BINS))
    counts = np.zeros((count + 1) * size, np.float32)
    for frame, labels, window, _ in references:
        index = labels[window].astype(np.intp) * size + bins_of(frame.rgb[window])
        counts += np.bincount(index.ravel(), minlength=len(counts))
    smooth = ndimage.gaussian_filter(counts.reshape(-1, *params.BINS), (0, 0.6, 0.6, 0.6))
    return np.asarray(smooth.reshape(-1, size))


def bins_of(rgb: Array) -> Ints:
    bins = np.zeros(rgb.shape[:2], np.int32)
    channels = Image.fromarray(rgb).convert("YCbCr").split()
    for channel, count in zip(channels, params.BINS, strict=True):
        bins *= count
        bins += np.asarray(channel) // (256 // count)
    return bins
