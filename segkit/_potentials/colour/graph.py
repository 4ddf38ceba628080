"""Everything about a picture that no prompt changes, summarised on its superpixels."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Floats, Ints, Mask, neighbours
from ..._core.lattice import Lattice
from ..edges import affinities
from ..superpixels import Superpixels
from . import tuning
from .palette import quantise
from .walks import Walks


@dataclass(frozen=True)
class SuperpixelGraph:
    """A graph of superpixels with their colours. Sizes are shares of the whole picture."""

    lattice: Lattice
    labels: Ints
    coarse: Lattice
    coarse_labels: Ints
    # Shape (colours, features), and for each pixel, superpixel * colours + colour.
    palette: Floats
    bins: Ints
    # For each superpixel: its histogram, its area, its centre, its share of the picture's frame.
    histograms: Floats
    areas: Floats
    centres: Floats
    frame: Floats
    # For each pair that touch: the cost of their boundary.
    pairs: Ints
    boundaries: Floats
    walks: Walks

    def histograms_of(self, mask: Mask) -> Floats:
        """Count the colours of some pixels in each superpixel."""
        return _histograms(self.bins[mask], None, self.histograms.shape) / self.bins.size

    def weighted_histograms(self, weights: Floats) -> Floats:
        """Sum a weight for every pixel by superpixel and colour."""
        return _histograms(self.bins, weights.ravel(), self.histograms.shape) / self.bins.size


def describe(features: Floats, superpixels: Superpixels) -> SuperpixelGraph:
    """Summarise a picture from its features."""
    lattice, labels, coarse, coarse_labels, small = superpixels
    size = labels.size
    count = int(coarse_labels.max()) + 1

    palette, colours = quantise(features)
    bins = labels * np.int32(len(palette)) + colours
    histograms = _histograms(bins, None, (count, len(palette))) / size
    # A superpixel can lose all of its pixels to its neighbours when it is enlarged.
    areas = np.maximum(histograms.sum(axis=1), 1e-3 / size)

    def mean(values: Array) -> Floats:
        owners = coarse_labels.ravel()
        return np.bincount(owners, values.ravel()) / np.bincount(owners)

    centres = (np.column_stack([*map(mean, np.indices(coarse.shape))]) + 0.5) * coarse.steps
    pairs, boundaries = _boundaries(coarse_labels, small, coarse)
    contrasts = _contrasts(np.column_stack([*map(mean, small)]), areas, pairs)
    return SuperpixelGraph(
        lattice,
        labels,
        coarse,
        coarse_labels,
        palette,
        bins,
        histograms,
        areas,
        centres,
        _frame(coarse_labels, coarse),
        pairs,
        boundaries,
        Walks(count, pairs, contrasts),
    )


def _histograms(bins: Ints, weights: Floats | None, shape: tuple[int, ...]) -> Floats:
    return np.bincount(bins.ravel(), weights, shape[0] * shape[1]).reshape(shape).astype(np.float32)


def _frame(labels: Ints, lattice: Lattice) -> Floats:
    # An object runs right through a few slices or rows, so their ends are no frame.
    thin = min(tuning.THIN_AXIS, max(lattice.shape) / 4)
    axes = [axis for axis, length in enumerate(lattice.shape) if length > thin]
    sides = np.concatenate([labels.take([0, -1], axis).ravel() for axis in axes])
    return np.bincount(sides, minlength=labels.max() + 1) / len(sides)


def _boundaries(labels: Ints, features: Floats, lattice: Lattice) -> tuple[Ints, Floats]:
    count = int(labels.max()) + 1
    keys, costs = [], []
    for axis, affinity in enumerate(
        affinities(features, tuning.BOUNDARY_SHARPNESS, tuning.BOUNDARY_FLOOR)
    ):
        first, second = (labels[ends] for ends in neighbours(axis))
        crossing = first != second
        first, second = first[crossing], second[crossing]
        keys.append(np.minimum(first, second).astype(int) * count + np.maximum(first, second))
        costs.append(affinity[crossing] * lattice.faces[axis])
    distinct, pair = np.unique(np.concatenate(keys), return_inverse=True)
    totals = np.bincount(pair, np.concatenate(costs)).astype(float)
    return np.column_stack(np.divmod(distinct, count)), totals


def _contrasts(means: Floats, areas: Floats, pairs: Ints) -> Floats:
    """Measure differences against the picture's own spread, so a faint change of hue counts."""
    centred = means - areas @ means
    covariance = (centred.T * areas) @ centred + tuning.INVISIBLE**2 * np.eye(means.shape[1])
    differences = means[pairs[:, 0]] - means[pairs[:, 1]]
    distances = np.sqrt((differences * np.linalg.solve(covariance, differences.T).T).sum(axis=1))
    contrasts: Floats = distances / (distances.mean() + 1e-3) if len(pairs) else distances
    return contrasts
