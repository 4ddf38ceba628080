"""A frame as the tracker sees it, and what the frames that it remembers say of a new one."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.color import rgb2lab
from skimage.segmentation import find_boundaries

from ..._core import arrays
from ..._core.arrays import Array, Floats, Ints, Shape, Slices
from ..._core.resample import resize_nearest
from ..dino.crop_embedding import CropEmbedding
from ..dino.weights import load
from . import params


class FrameFeatures:
    """8-bit RGB, and its latest glances. With no checkpoint it has only its colours."""

    def __init__(self, rgb: Array, spacing: tuple[float, ...], checkpoint: str | None) -> None:
        self.rgb, self.spacing, self._checkpoint = rgb, spacing, checkpoint
        self.shape: Shape = rgb.shape[:2]
        self._glances: dict[bytes, CropEmbedding] = {}

    @cached_property
    def shades(self) -> Floats:
        """Smoothed colours, whose distances are about those of CIELAB."""
        shades = np.array(Image.fromarray(self.rgb).convert("YCbCr"), np.float32)
        shades[..., 0] *= 100 / 255
        return np.asarray(ndimage.gaussian_filter(shades, (0.7, 0.7, 0)))

    def glance(self, window: Slices) -> CropEmbedding | None:
        """Its prompts and answers are in the window's own pixels."""
        if self._checkpoint is None:
            return None
        if (key := np.array(arrays.ends(window)).tobytes()) not in self._glances:
            part = self.rgb[window]
            seen = Image.fromarray(part), arrays.whole(part.shape[:2]), *load(self._checkpoint)
            self._glances[key] = CropEmbedding(*seen)
        return self._glances[key]

    def patches(self, window: Slices) -> tuple[Floats, Floats, Shape]:
        """Return a row of features and one of its cells' colours for each patch, and their grid."""
        glance = self.glance(window)
        assert glance is not None
        rows, columns, length = glance.deepest.shape
        size = params.CELLS * columns, params.CELLS * rows
        cells = rgb2lab(
            np.asarray(Image.fromarray(self.rgb[window]).resize(size, Image.Resampling.BOX))
        )
        colours = cells.reshape(rows, params.CELLS, columns, -1).swapaxes(1, 2).astype(np.float32)
        return (
            glance.deepest.reshape(-1, length),
            colours.reshape(rows * columns, -1),
            (rows, columns),
        )


def load_matcher(checkpoint: str | None) -> None:
    """Load the weights early, so that a failed download stops a run before it writes a frame."""
    if checkpoint is not None:
        load(checkpoint)


class ReferenceFrame(NamedTuple):
    """A frame with its objects numbered from 1, and the window in which it is seen."""

    shot: FrameFeatures
    labels: Ints
    window: Slices
    is_marked: bool

    @property
    def is_in_full(self) -> bool:
        return self.window == arrays.whole(self.shot.shape)

    def in_full(self) -> "ReferenceFrame":
        return self._replace(window=arrays.whole(self.shot.shape))


def by_patches(
    shot: FrameFeatures,
    window: Slices,
    memories: Sequence[ReferenceFrame],
    count: int,
    kernel: tuple[float, float] = params.FOR_OUTLINES,
) -> Floats:
    """Predict each object's share of each cell, by kernel ridge regression on DINOv2's patches.

    Unlike a vote of the nearest patches, a fit also learns what sets an object apart from a
    look-alike beside it.
    """
    described, shades, shares, ridges = [], [], [], []
    for known, labels, seen, is_marked in memories:
        features, colours, grid = known.patches(seen)
        described.append(features)
        shades.append(colours)
        shares.append(_shares(labels[seen], grid, count))
        ridges += [params.RIDGE if is_marked else params.DOUBTFUL_RIDGE] * len(features)
    features, colours, (rows, columns) = shot.patches(window)
    centre, known_count = described[0].mean(axis=0, dtype=np.float32) / 2, sum(map(len, described))
    every, shade = np.vstack([*described, features]) - centre, np.vstack([*shades, colours])
    every *= kernel[0] ** 0.5 / np.linalg.norm(every, axis=1, keepdims=True)
    every = np.hstack([every, shade * np.float32(2**0.5 / kernel[1])])
    halves = np.square(every).sum(axis=1) / 2
    exponents = every @ every[:known_count].T - halves[:, None] - halves[:known_count]
    among, across = np.split(np.exp(exponents.clip(-20, 0)), [known_count])
    among[np.diag_indices(known_count)] += ridges
    weights = np.linalg.solve(among, np.vstack(shares))
    cells = (across @ weights).reshape(rows, columns, params.CELLS, params.CELLS, count)
    return np.asarray(cells.transpose(4, 0, 2, 1, 3).reshape(count, rows * params.CELLS, -1))


def _shares(labels: Ints, grid: Shape, count: int) -> Floats:
    """Return a row for each patch, with each object's share of each of its cells."""
    (rows, columns), cells, each = grid, params.CELLS, params.SAMPLES
    samples = resize_nearest(labels, (rows * cells * each, columns * cells * each))
    samples = samples.reshape(rows, cells, each, columns, cells, each).transpose(0, 3, 1, 4, 2, 5)
    places = np.arange(samples.size) // each**2 * (count + 1) + samples.ravel()
    counts = np.bincount(places, minlength=samples.size // each**2 * (count + 1))
    shares = counts.reshape(-1, count + 1)[:, 1:].reshape(rows * columns, -1) / each**2
    return shares.astype(np.float32)


def by_colours(memories: Sequence[ReferenceFrame], count: int) -> Floats:
    """Count the pixels of each colour's bin, in the background and then in each object."""
    size = int(np.prod(params.BINS))
    counts = np.zeros((count + 1) * size, np.float32)
    for shot, labels, window, is_marked in memories:
        places = labels[window].astype(np.intp) * size + bins_of(shot.rgb[window])
        if not is_marked:
            # If a tracked outline's blends were learned, it would creep a little every frame.
            places = places[~find_boundaries(labels[window] > 0)]
        counts += np.bincount(places.ravel(), minlength=len(counts))
    smooth = ndimage.gaussian_filter(counts.reshape(-1, *params.BINS), (0, 0.6, 0.6, 0.6))
    return np.asarray(smooth.reshape(-1, size))


def bins_of(rgb: Array) -> Ints:
    channels = np.moveaxis(np.asarray(Image.fromarray(rgb).convert("YCbCr")), -1, 0)
    steps = [256 // bins for bins in params.BINS]
    return np.asarray(
        np.ravel_multi_index(tuple(map(np.floor_divide, channels, steps)), params.BINS)
    )
